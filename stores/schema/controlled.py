"""Variables that the two controlled-source workflows share."""

from stores.schema import Variable, coordinate, position

SHOT = coordinate("shot", "1", "name of the shot", "str")


def place(dims: str) -> dict[str, Variable]:
    """Declare a position on the map. Degrees are written only if the survey came in them."""
    plane = {name: coordinate(dims, "km", name) for name in ("easting", "northing")}
    return plane | position(dims)
