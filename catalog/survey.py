"""A survey: waveform files, and the events and stations that they belong to."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from catalog.events import events_from_headers, read_events
from catalog.index import Mapper, WaveformIndex, build_index
from catalog.stations import read_stations, stations_from_headers


@dataclass(frozen=True)
class Survey:
    """What was recorded. `warnings` say what was passed over or assumed in reading it."""

    index: WaveformIndex
    events: pd.DataFrame
    stations: pd.DataFrame
    warnings: list[str]


def read_survey(
    waveforms: Sequence[Path],
    events: Path | None,
    stations: Path | None,
    *,
    ignore: Sequence[Path] = (),
    saved_index: Path | None = None,
    mapper: Mapper = map,
) -> Survey:
    """Read the tables, and index the waveforms. Headers stand in for a table that is not given."""
    # The tables come first, since a mistake in one should not wait for a long scan.
    listed_events = read_events(events) if events else None
    listed_stations = read_stations(stations) if stations else None
    ignore = [*ignore, *filter(None, (events, stations))]
    index = build_index(waveforms, ignore=ignore, saved=saved_index, mapper=mapper)
    found_events = events_from_headers(index) if listed_events is None else listed_events
    found_stations = stations_from_headers(index) if listed_stations is None else listed_stations

    warnings = [
        f"skipped as {problem}: {some([Path(path).name for path in paths.index])}."
        for problem, paths in index.skipped.groupby(index.skipped)
    ]
    if unknown := sorted(set(index.records["station"].unique()) - set(found_stations.index)):
        warnings.append(f"recorded, but not used for want of a position: {some(unknown)}.")
    return Survey(index, found_events, found_stations, warnings)


def some(names: Sequence[str]) -> str:
    """List the first few names, and count the rest."""
    return ", ".join(names[:4]) + (f" and {len(names) - 4:,} more" if len(names) > 4 else "")
