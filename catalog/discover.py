"""Find the tables that lie with a folder of waveforms."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from catalog.errors import InputError
from catalog.events import read_events
from catalog.stations import read_stations
from catalog.velocity import read_models

_READERS: dict[str, Callable[[Path], Any]] = {
    "events": read_events,
    "stations": read_stations,
    "velocity": read_models,
}


def discover(data: Path) -> dict[str, Any]:
    """Return the project's paths for a folder: its waveforms, and whichever tables it holds.

    A table is known by its usual name, so that a mistake in it is reported, or else by its content.
    """
    inside = data / "waveforms"
    found = {"waveforms": inside if inside.is_dir() else data}
    for key, read in _READERS.items():
        named = [path for path in (data / f"{key}.csv", data / key) if path.exists()]
        named = [path for path in named if key == "velocity" or path.is_file()]
        if path := (named or [path for path in sorted(data.glob("*.csv")) if _reads(read, path)]):
            found[key] = path[0]
    return found


def _reads(read: Callable[[Path], Any], path: Path) -> bool:
    with contextlib.suppress(InputError):
        read(path)
        return True
    return False
