"""Recognise a waveform file by its content and read it, through ObsPy's readers."""

import math
import threading
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

# libmseed keeps global state: reading a damaged file from two threads crashes the process.
_READING = threading.Lock()

FORMATS = ("SAC", "MSEED")

HEADER_FACTS = (
    "station_latitude",
    "station_longitude",
    "station_elevation_m",
    "event_time",
    "event_latitude",
    "event_longitude",
    "event_depth_km",
    "event_magnitude",
    "polarity",
)


def detect_format(path: str) -> str | None:
    """Return the name of the file's waveform format, or None if it has none."""
    with _READING, warnings.catch_warnings(action="ignore"):
        return next((name for name in FORMATS if _plugin(name, "isFormat")(path)), None)


def read_traces(path: str, file_format: str, **options: Any) -> list[Any]:
    """Return the ObsPy traces of a file.

    The format's own reader is called because `obspy.read` takes a name for a pattern or a URL,
    and will unpickle a file that looks like a pickle.
    """
    with _READING, warnings.catch_warnings(action="ignore"):
        return list(_plugin(file_format, "readFormat")(path, **options))


def header_facts(stats: Any) -> dict[str, float]:
    """Return what a trace's header says of its station and event. NaN stands for unknown."""
    sac = stats.get("sac", {})

    def number(name: str) -> float:
        return float(sac.get(name, math.nan))

    # No earthquake is deeper than 800 km, so a larger value is in metres, as SAC once required.
    depth = number("evdp")
    values = (
        number("stla"),
        (number("stlo") + 180) % 360 - 180,
        number("stel"),
        round(stats.starttime.timestamp - number("b") + number("o"), 3),
        number("evla"),
        (number("evlo") + 180) % 360 - 180,
        depth / 1000 if depth > 800 else depth,
        number("mag"),
        -1.0 if number("cmpinc") == 180 else 1.0,
    )
    return dict(zip(HEADER_FACTS, values, strict=True))


@cache
def _plugin(file_format: str, function: str) -> Callable[..., Any]:
    from obspy.core.util.misc import buffered_load_entry_point

    group = f"obspy.plugin.waveform.{file_format}"
    loaded: Callable[..., Any] = buffered_load_entry_point("obspy", group, function)
    return loaded
