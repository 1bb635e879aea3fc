"""Earthquake surveys of any size: 200 s at 50 Hz, one miniSEED file for each event."""

import shutil
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from glopsi.synthetic import sesame_survey
from glopsi.synthetic.teleseisms import seismograms
from tests.commands import write_project
from tests.surveys import write_table

RECORD_BYTES = 4096


def write_base(folder):
    """The 16 events and 85 stations of the demo, all running."""
    shutil.copytree(sesame_survey.TABLES, folder)
    random, stations = np.random.default_rng(0), sesame_survey.receivers()
    for name, event in sesame_survey.earthquakes().items():
        stream = seismograms(event, stations, random, rate_hz=50, noise=0.03, coda=0.004)
        stream.write(str(folder / f"{name}.mseed"), format="MSEED", reclen=RECORD_BYTES)


def repeat(base, folder, events, copies=1):
    """Repeat the base's events on later days and its lines in other networks, by header."""
    (folder / "waveforms").mkdir(parents=True)
    rows, originals = [], list(sesame_survey.earthquakes().items())
    for number in range(events):
        name, event = originals[number % len(originals)]
        records = np.fromfile(base / f"{name}.mseed", np.uint8).reshape(-1, RECORD_BYTES)
        origin = datetime.fromisoformat(event.time)
        days = (datetime(2020, 1, 1).date() - origin.date()).days + 2 * number
        dates = records[:, 20:24].copy().view(">u2")
        for year, day in np.unique(dates, axis=0).tolist():
            moved = (datetime(year, 1, 1) + timedelta(day - 1 + days)).timetuple()
            stamp = np.array([moved.tm_year, moved.tm_yday], ">u2").view(np.uint8)
            records[(dates == [year, day]).all(axis=1), 20:24] = stamp
        with (folder / "waveforms" / f"{number}.mseed").open("wb") as file:
            for copy in range(copies):
                records[:, 18:20] = list(f"Z{copy}".encode())
                records.tofile(file)
        moved = replace(event, time=(origin + timedelta(days)).isoformat())
        rows.append(
            (number, moved.time, event.latitude, event.longitude, event.depth_km, event.magnitude)
        )
    write_table(folder / "events.csv", "event,time,latitude,longitude,depth_km,magnitude", rows)

    header, *stations = (base / "stations.csv").read_text().splitlines()
    stations = [row.split(",") for row in stations]
    rows = [
        (f"Z{i}", *row[1:4], f"{row[4]}{i}", *row[5:]) for i in range(copies) for row in stations
    ]
    write_table(folder / "stations.csv", header, rows)
    keys = {"waveforms": "waveforms", "events": "events.csv", "stations": "stations.csv"}
    write_project(folder, keys | {"velocity": str(base / "velocity")})
    return folder
