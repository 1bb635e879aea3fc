"""Map projections, with easting and northing always in km, and the units of bare coordinates."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Transformer

from catalog.errors import InputError

Values = NDArray[Any]
Units = Literal["km", "m", "ft", "degrees"]

KILOMETRES = {"km": 1.0, "m": 1e-3, "ft": 0.3048e-3}
# No easting or northing in km is larger, and no regional survey has cells of fewer metres.
_LARGEST_KM = 20_000
_LEAST_CELL_M = 10


def local_projection(longitude: Values, latitude: Values) -> str:
    """Return a transverse Mercator projection about the middle of some points."""
    middle = np.degrees(np.angle(np.exp(1j * np.radians(longitude)).mean()))
    north = (latitude.min() + latitude.max()) / 2
    return f"+proj=tmerc +lat_0={north:.2f} +lon_0={middle:.2f} +datum=WGS84 +units=km"


def to_map(projection: str, longitude: Values, latitude: Values) -> tuple[Values, Values]:
    """Return easting and northing."""
    transformer, km = _transformer(projection)
    east, north = transformer.transform(longitude, latitude)
    return np.asarray(east) * km, np.asarray(north) * km


def to_degrees(projection: str, easting: Values, northing: Values) -> tuple[Values, Values]:
    """Return longitude and latitude."""
    transformer, km = _transformer(projection)
    longitude, latitude = transformer.transform(easting / km, northing / km, direction="INVERSE")
    return np.asarray(longitude), np.asarray(latitude)


def scale_error(projection: str, easting: Values, northing: Values) -> float:
    """Return the largest share by which the map's distances are wrong at some points."""
    steps = ((0, 0), (1, 0), (0, 1))
    here, *ends = (to_degrees(projection, easting + e, northing + n) for e, n in steps)
    earth: Any = CRS("EPSG:4326").get_geod()
    return float(max(np.abs(1000 / earth.inv(*here, *end)[2] - 1).max() for end in ends))


def guess_units(
    path: Path, x: Values, y: Values, cell: float, notes: list[str], *, projected: bool
) -> Units:
    """Choose units for coordinates that state none, unless they could well be degrees."""
    if not projected and cell < _LEAST_CELL_M and abs(x).max() <= 360 and abs(y).max() <= 90:
        raise InputError(
            f"{path}: does not give the units of its coordinates, which may be degrees. "
            'Set coordinate_units = "degrees", "km", "m" or "ft" in the project file.'
        )
    large = max(abs(x).max(), abs(y).max()) > _LARGEST_KM or cell >= _LEAST_CELL_M
    units: Units = "m" if large else "km"
    notes.append(
        f"{path.name} does not give the units of its coordinates, so they are read as {units}. "
        "Set coordinate_units to confirm or change that."
    )
    return units


def _transformer(projection: str) -> tuple[Transformer, float]:
    system = CRS(projection)
    km = system.axis_info[0].unit_conversion_factor / 1000
    return Transformer.from_crs("EPSG:4326", system, always_xy=True), km
