"""The groups that the potential workflow writes. A field is in mGal or in nT."""

from stores.schema import Group, Variable, X, coordinate
from stores.schema.controlled import place

UNITS = {"gravity": "mGal", "magnetic": "nT"}

# Each attribute's units, with the field's left open, and its meaning.
_ATTRIBUTES = {
    "anomaly": ("{}", "anomaly"),
    "residual": ("{}", "anomaly less its polynomial trend"),
    "continued": ("{}", "residual continued upward, if that is asked for"),
    "east_derivative": ("{}/km", "derivative toward grid east"),
    "north_derivative": ("{}/km", "derivative toward grid north"),
    "horizontal_derivative": ("{}/km", "magnitude of the horizontal gradient"),
    "vertical_derivative": ("{}/km", "derivative downward, positive over excess mass"),
    "analytic_signal": ("{}/km", "magnitude of the whole gradient"),
    "enhanced_analytic_signal": ("{}/km3", "analytic signal of the second vertical derivative"),
    "tilt": ("degree", "tilt angle, positive over excess mass"),
    "wavenumber": ("degree/km", "magnitude of the tilt's horizontal gradient"),
}


def _attributes(dims: str, unit: str) -> dict[str, Variable]:
    return {n: Variable(dims, units.format(unit), text) for n, (units, text) in _ATTRIBUTES.items()}


def grid_group(unit: str) -> Group:
    """Declare the maps of a field that is in a unit."""
    return Group(
        "grid",
        "The field and its attributes, NaN where blank. Attributes name its `field`, and its "
        "`projection` if that is known.",
        {name: coordinate(name, "km", name) for name in ("easting", "northing")}
        | _attributes("northing easting", unit),
    )


def stations_group(unit: str) -> Group:
    """Declare the stations of a field that is in a unit."""
    return Group(
        "stations",
        "The stations that were gridded, with those at one position merged.",
        {
            **place("station"),
            "anomaly": Variable("station", unit, "anomaly, as given or as reduced", "float64"),
            "readings": Variable("station", "1", "number of rows merged", "int32"),
        },
    )


def profile_group(unit: str) -> Group:
    """Declare the profile of a field that is in a unit."""
    return Group(
        "profiles/<name>",
        "The grid at the traces of a seismic line. Attributes name the `store`, `line` and `part`.",
        {"x": X, **place("x"), **_attributes("x", unit)},
    )


WELL = Group(
    "wells/<name>",
    "A well's synthetic seismogram. Attributes give its `frequency_hz` and, if it is tied to a "
    "line, the `store`, `line`, `part`, `x_km` and `offset_km`.",
    {
        "time": coordinate("time", "s", "two-way time"),
        "depth": Variable("time", "km", "depth below the well's zero", "float64"),
        "velocity": Variable("time", "km/s", "P velocity"),
        "density": Variable("time", "g/cm3", "density, measured or by Gardner's relation"),
        "density_measured": Variable("time", "1", "1 where density is measured", "int8"),
        "reflectivity": Variable("time", "1", "positive where impedance increases downward"),
        "synthetic": Variable("time", "1", "reflectivity convolved with a Ricker wavelet"),
        "formation": coordinate("top", "1", "name of the formation", "str"),
        "top_depth": Variable("top", "km", "depth of its top below the well's zero", "float64"),
        "top_time": Variable("top", "s", "two-way time to its top; NaN below the log", "float64"),
    },
)

GROUPS = (*(group("mGal or nT") for group in (grid_group, stations_group, profile_group)), WELL)
