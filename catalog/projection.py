"""Map projections, with easting and northing always in km."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Transformer

Values = NDArray[Any]


def local_projection(longitude: Values, latitude: Values, decimals: int = 2) -> str:
    """Return a transverse Mercator projection about the middle of some points, rounded."""
    middle = np.degrees(np.angle(np.exp(1j * np.radians(longitude)).mean()))
    north = (np.min(latitude) + np.max(latitude)) / 2
    origin = f"+lat_0={north:.{decimals}f} +lon_0={middle:.{decimals}f}"
    return f"+proj=tmerc {origin} +datum=WGS84 +units=km"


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


@lru_cache(maxsize=8)
def _transformer(projection: str) -> tuple[Transformer, float]:
    system = CRS(projection)
    km = system.axis_info[0].unit_conversion_factor / 1000
    return Transformer.from_crs("EPSG:4326", system, always_xy=True), km
