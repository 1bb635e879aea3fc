"""Look at a folder of gathers, and suggest a project for it."""

from pathlib import Path
from typing import Any

import numpy as np

from catalog.errors import InputError
from catalog.gathers.survey import read_gathers
from pipeline.controlled.survey import discover
from pipeline.controlled.traces import load_traces


def propose(data: Path) -> dict[str, Any]:
    """Return the project's paths and, for raw records, the gain that levels the middle shot."""
    keys = discover(data)
    try:
        shots = read_gathers([keys["waveforms"]], keys.get("geometry")).shots
    except InputError:  # The plan will explain it.
        return keys
    shot = shots[len(shots) // 2]
    traces, _ = load_traces(shot, shot.step_s, max(int(shot.end_s / shot.step_s), 10))
    # The first fifth of a record is mostly first arrivals, and the silence before them.
    parts = np.array_split(traces, 10, axis=1)[2:]
    level = np.array([np.median(np.abs(part)) for part in parts])
    if not level.all():
        return keys
    power = -np.polyfit(np.log(np.arange(2.5, 10)), np.log(level), 1)[0]
    return keys | ({"prepare": {"gain_power": round(float(power), 1)}} if power > 0.5 else {})
