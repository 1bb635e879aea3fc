"""The units of coordinates that a file may not state."""

from pathlib import Path
from typing import Literal

from catalog.errors import InputError
from catalog.projection import Values

Units = Literal["km", "m", "ft", "degrees"]

KILOMETRES = {"km": 1.0, "m": 1e-3, "ft": 0.3048e-3}
# No easting or northing in km is larger, and no regional survey has cells of fewer metres.
_LARGEST_KM = 20_000
_LEAST_CELL_M = 10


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
