"""Earthquakes, from a table or from the headers of waveform files.

Both give a frame indexed by `event`, in order of time, with the columns `time` (s since 1970),
`latitude`, `longitude`, `depth_km` and `magnitude` (NaN when unknown).
"""

from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from catalog.errors import InputError
from catalog.index import WaveformIndex
from catalog.tables import read_table

COLUMNS = ("time", "latitude", "longitude", "depth_km")


def read_events(path: Path) -> pd.DataFrame:
    """Read a table of events. Those without a name are named after their origin time."""
    table = read_table(path, COLUMNS)
    latitude, longitude = table.positions()
    events = pd.DataFrame(
        {
            "time": table.times("time"),
            "latitude": latitude,
            "longitude": longitude,
            "depth_km": table.numbers("depth_km", -10, 800, hint="Is it in metres?"),
            "magnitude": table.numbers("magnitude", -5, 10, default=np.nan),
        }
    )
    given = table.text("event", "")
    names = [name or made for name, made in zip(given, _names(events["time"]), strict=True)]
    if (repeated := pd.Index(names).duplicated()).any():
        row = int(repeated.argmax())
        raise table.error(row, f"event '{names[row]}' is listed twice. Give each its own name.")
    return events.set_axis(pd.Index(names, name="event")).sort_values("time", kind="stable")


def events_from_headers(index: WaveformIndex) -> pd.DataFrame:
    """Collect the events that SAC headers describe."""
    names = {f"event_{name}": name for name in (*COLUMNS, "magnitude")}
    found = index.files[list(names)].rename(columns=names).dropna(subset=list(COLUMNS))
    if found.empty:
        raise InputError(
            f"{index.source}: no waveform header gives an origin time, epicentre and depth. "
            'Add events = "events.csv" to the project, with the columns '
            "event, time, latitude, longitude, depth_km, magnitude."
        )
    # Headers hold single precision, so copies of one origin differ in their last digits.
    found = found.sort_values("time", kind="stable")
    moment = (found["time"].diff() > 1.0).cumsum()
    groups = found.groupby([moment, found["latitude"].round(2), found["longitude"].round(2)])
    events = groups.first().reset_index(drop=True).round(4).sort_values("time", kind="stable")
    return events.set_axis(pd.Index(_names(events["time"]), name="event"))


def _names(times: pd.Series) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for time in times:
        name = datetime.fromtimestamp(time, UTC).strftime("%Y%m%dT%H%M%S")
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return names
