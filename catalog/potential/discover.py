"""Find a field and wells in a folder."""

import contextlib
import re
from pathlib import Path
from typing import Any

from catalog.errors import InputError, some
from catalog.potential.grids import grid_format, open_grid
from catalog.potential.points import read_points

_TABLES = {".csv", ".tsv", ".txt", ".dat", ".xyz", ".xlsx", ".ast", ".asc"}


def discover(data: Path) -> dict[str, Any]:
    """Return a project's keys for a file, or for a folder that holds one field and any logs."""
    files = [data] if data.is_file() else sorted(p for p in data.glob("[!.~]*") if p.is_file())
    logs = [path for path in files if path.suffix.lower() == ".las"]
    others = [path for path in files if path not in logs]
    found = {path: key for path in others if (key := _key_for(path))}
    if len(found) > 1:
        names = some([path.name for path in found])
        raise InputError(f"{data}: holds several surveys ({names}). Name the one file to map.")
    if not found:
        # A table with no header: planning it says how to name its columns.
        tables = [p for p in others if p == data or _TABLES & {s.lower() for s in p.suffixes}]
        if tables and not logs:
            found = {max(tables, key=lambda path: path.stat().st_size): "stations"}
    if not (found or logs):
        raise InputError(
            f"{data}: holds no grid, table of stations or LAS log. Name the file or its folder."
        )
    keys: dict[str, Any] = {key: path for path, key in found.items()}
    for path in found:
        if re.search(
            r"(?<![a-z])((aero)?mag(netics?)?|tmi)(?![a-z])", "/".join(path.parts[-2:]).lower()
        ):
            keys["field"] = "magnetic"
    return keys | ({"wells": [{"log": path} for path in logs]} if logs else {})


def _key_for(path: Path) -> str | None:
    if grid_format(path):
        return "grid"
    suffixes = {suffix.lower() for suffix in path.suffixes}
    if ".xyz" in suffixes:
        with contextlib.suppress(InputError):
            open_grid(path, units="km")
            return "grid"
    if suffixes & _TABLES:
        with contextlib.suppress(InputError):
            read_points(path, units="km")
            return "stations"
    return None
