"""Find and read each station's vertical record of a window of time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from catalog.formats import read_traces
from catalog.index import WaveformIndex


class File(NamedTuple):
    """A waveform file. `digest` stands for its content; `polarity` is -1 if up is negative."""

    path: str
    format: str
    digest: str
    polarity: float


class Request(NamedTuple):
    """One channel between two times (s since 1970), and the files that hold it."""

    station: str
    location: str
    channel: str
    start: float
    end: float
    files: tuple[File, ...]


@dataclass(frozen=True)
class Record:
    """Evenly spaced samples of upward motion from `start` (s since 1970). Gaps are NaN."""

    start: float
    rate_hz: float
    samples: NDArray[np.float64]
    inverted: bool = False


class RecordFinder:
    """Looks up, for one window after another, the files that hold a fixed list of stations."""

    def __init__(self, index: WaveformIndex, stations: Sequence[str]) -> None:
        records = index.records
        self.stations = list(stations)
        position = {name: i for i, name in enumerate(stations)}
        known = [position.get(name, -1) for name in records["station"].cat.categories]
        self._station = np.array(known, dtype=np.int32)[records["station"].cat.codes]
        self._channels = list(records["channel"].cat.categories)
        self._locations = list(records["location"].cat.categories)
        self._channel = records["channel"].cat.codes.to_numpy()
        self._location = records["location"].cat.codes.to_numpy()
        vertical = np.array([name.upper()[-1:] in ("Z", "") for name in self._channels])
        self._usable = vertical[self._channel] & (self._station >= 0)
        self._start, self._end = records["start"].to_numpy(), records["end"].to_numpy()
        self._latest_end = np.maximum.accumulate(self._end)
        self._file = records["file"].to_numpy()
        columns = index.files[list(File._fields)]
        self._files = [File(*row) for row in columns.itertuples(index=False)]

    def find(self, starts: NDArray[np.float64], ends: NDArray[np.float64]) -> list[Request]:
        """Return a request for each station that has data in its window. NaN asks for nothing.

        Of several vertical channels, the one that covers most of the window is taken, then the
        first by location code and channel name.
        """
        if np.isnan(starts).all():
            return []
        rows = np.arange(
            np.searchsorted(self._latest_end, np.nanmin(starts)),
            np.searchsorted(self._start, np.nanmax(ends)),
        )
        rows = rows[self._usable[rows]]
        station = self._station[rows]
        cover = np.minimum(self._end[rows], ends[station])
        cover -= np.maximum(self._start[rows], starts[station])
        share = np.round(cover / (ends - starts)[station], 6)
        rows, share = rows[share > 0], share[share > 0]

        pieces: dict[tuple[int, int, int], list[tuple[float, int]]] = defaultdict(list)
        columns = (self._station, self._location, self._channel, self._file)
        for i, location, channel, file, part in zip(
            *(column[rows].tolist() for column in columns), share.tolist(), strict=True
        ):
            pieces[i, location, channel].append((part, file))
        best: dict[int, tuple[float, Request]] = {}
        for (i, location, channel), found in sorted(pieces.items()):
            total = min(1.0, sum(part for part, _ in found))
            if i not in best or total > best[i][0]:
                codes = self.stations[i], self._locations[location], self._channels[channel]
                best[i] = total, Request(*codes, starts.item(i), ends.item(i), self._needed(found))
        return [request for _, request in best.values()]

    def _needed(self, pieces: list[tuple[float, int]]) -> tuple[File, ...]:
        """Order files by how much they hold. One that holds it all is enough."""
        if len(pieces) > 1:
            pieces = sorted(pieces, key=lambda piece: -piece[0])
            pieces = pieces[:1] if pieces[0][0] >= 1 else pieces
        return tuple(dict.fromkeys(self._files[file] for _, file in pieces))


def read_records(requests: Sequence[Request]) -> dict[str, Record]:
    """Read the requests, opening each file once. A station that cannot be read is absent."""
    from obspy import UTCDateTime

    by_file: dict[File, list[Request]] = defaultdict(list)
    for request in requests:
        for file in request.files:
            by_file[file].append(request)
    traces: dict[tuple[File, str, str, str], list[Any]] = defaultdict(list)
    for file, wanted in by_file.items():
        start, end = min(r.start for r in wanted), max(r.end for r in wanted)
        try:
            found = read_traces(
                file.path, file.format, starttime=UTCDateTime(start), endtime=UTCDateTime(end)
            )
        except FileNotFoundError:
            raise  # Not a fault of the record: the file was indexed, so this machine lacks it.
        except Exception:  # ObsPy's readers raise anything, plain Exception included.
            continue
        for trace in found:
            stats = trace.stats
            name = f"{stats.network}.{stats.station}"
            traces[file, name, stats.location, stats.channel].append(trace)
    records = {}
    for request in requests:
        pieces = [
            (trace, file.polarity) for file in request.files for trace in traces[file, *request[:3]]
        ]
        if pieces:
            records[request.station] = _splice(pieces, request.start, request.end)
    return records


def _splice(pieces: list[tuple[Any, float]], start: float, end: float) -> Record:
    """Lay traces on the sampling grid of the first. One that is off that grid leaves a gap."""
    first, polarity = pieces[0]
    rate, anchor = first.stats.sampling_rate, first.stats.starttime.timestamp
    start = anchor + np.floor((start - anchor) * rate) / rate
    samples = np.full(int((end - start) * rate) + 2, np.nan)
    for trace, sign in reversed(pieces):
        offset = (trace.stats.starttime.timestamp - start) * rate
        at = round(offset)
        if abs(trace.stats.sampling_rate / rate - 1) > 1e-4 or abs(offset - at) / rate > 0.02:
            continue
        low, high = max(at, 0), min(at + len(trace.data), len(samples))
        if low < high:
            samples[low:high] = trace.data[low - at : high - at] * sign
    return Record(start, rate, samples, inverted=polarity < 0)
