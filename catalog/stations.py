"""Stations, from a table or from the headers of waveform files.

Both give a frame indexed by `station` (`NET.STA`) with the columns `latitude`, `longitude`,
`elevation_m`, `line`, `reference` and `velocity_model` (empty for the project's only model).
"""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from catalog.errors import InputError, suggest
from catalog.index import WaveformIndex
from catalog.tables import read_table

COLUMNS = ("network", "station", "latitude", "longitude")
DEFAULT_LINE = "main"


def read_stations(path: Path) -> pd.DataFrame:
    """Read a table of stations. A blank `line`, where others have one, means off every line."""
    table = read_table(path, COLUMNS)
    codes = zip(table.text("network", ""), table.text("station"), strict=True)
    names = pd.Index([f"{network}.{code}" for network, code in codes], name="station")
    if names.has_duplicates:
        row = int(names.duplicated().argmax())
        raise table.error(row, f"station {names[row]} is listed twice. Keep one of its rows.")
    lines = table.text("line", "")
    for row, line in enumerate(lines):
        if set(line) & set("/\\") or line.startswith((".", "__")) or line == "zarr.json":
            raise table.error(row, f"line '{line}' cannot name a folder. Use letters and digits.")
    latitude, longitude = table.positions()
    return pd.DataFrame(
        {
            "latitude": latitude,
            "longitude": longitude,
            "elevation_m": table.numbers("elevation_m", -11_000, 9_000, default=0.0),
            "line": lines if any(lines) else DEFAULT_LINE,
            "reference": table.flags("reference", default=True),
            "velocity_model": table.text("velocity_model", ""),
        },
        index=names,
    )


def stations_from_headers(index: WaveformIndex) -> pd.DataFrame:
    """Collect the stations that SAC headers describe, as one line of reference stations."""
    names = {f"station_{name}": name for name in ("latitude", "longitude", "elevation_m")}
    found = index.files[list(names)].rename(columns=names).iloc[index.records["file"]]
    found = found.set_axis(pd.Index(index.records["station"].astype(str), name="station"))
    stations = found.dropna(subset=["latitude", "longitude"]).groupby("station").median()
    if stations.empty:
        raise InputError(
            f"{index.source}: no waveform header gives a station's position. "
            'Add stations = "stations.csv" to the project, with the columns '
            "network, station, latitude, longitude."
        )
    stations = stations.fillna({"elevation_m": 0.0}).round(5)
    return stations.assign(line=DEFAULT_LINE, reference=True, velocity_model="")


def find_station(name: str, known: Iterable[str], where: str) -> str:
    """Return the full name of a station given as `NET.STA`, or as a code that only one has."""
    names = list(known)
    matches = [full for full in names if name in (full, full.partition(".")[2])]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{where}: '{name}' could be {' or '.join(matches)}. Add its network.")
    raise InputError(f"{where}: there is no station '{name}'. {suggest(name, names)}")
