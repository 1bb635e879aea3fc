"""Seismograms of distant earthquakes, from TauP's travel times and Fermat's principle."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from obspy import Stream, Trace, UTCDateTime
from obspy.geodetics import gps2dist_azimuth
from obspy.taup import TauPyModel

Array = NDArray[Any]

_KM_PER_DEGREE = 111.195
_BEFORE_S = 60.0
# Each phase's amplitude, and its name in TauP. PKPab has touched a caustic, which turns its phase.
CORE_PHASES: dict[str, complex] = {"PKIKP": 1.0, "PKiKP": 0.5, "PKPbc": 2.5, "PKPab": -1.5j}


@dataclass(frozen=True)
class Reflector:
    """An interface whose depth below sea level is a function of x along the line."""

    depth_km: Callable[[Array], Array]
    coefficient: float


@dataclass(frozen=True)
class Receiver:
    """A station at `x_km` on a line that heads toward `heading`, and the Earth under it.

    `layers` are (bottom below the ground in km, velocity). A top layer slower than 3 km/s rings.
    """

    name: str
    latitude: float
    longitude: float
    x_km: float
    heading: float
    layers: Sequence[tuple[float, float]]
    reflectors: Sequence[Reflector]
    elevation_km: float = 0.0


@dataclass(frozen=True)
class Earthquake:
    """A source. `phases` are the amplitudes of what arrives; the first sets the window."""

    time: str
    latitude: float
    longitude: float
    depth_km: float
    magnitude: float
    phases: Mapping[str, complex] = field(default_factory=lambda: {"PKIKP": 1.0})


def reflection_delay(
    receiver: Receiver, reflector: Reflector, slowness: float, azimuth: float
) -> float:
    """Return the least time from the free surface to the reflector and back, after the direct wave.

    Rays are straight at the mean slowness above the reflector: exact in a uniform Earth, and
    good to a few milliseconds for steep rays in a layered one.
    """
    angle = np.radians(azimuth - receiver.heading)
    along, across = slowness * np.cos(angle), slowness * np.sin(angle)
    offset = np.linspace(-300, 300, 1201)
    depth = np.maximum(reflector.depth_km(receiver.x_km + offset) + receiver.elevation_km, 0.01)
    edges = np.array([0, *(bottom for bottom, _ in receiver.layers[:-1]), 2000])
    times = np.cumsum(np.diff(edges) / [velocity for _, velocity in receiver.layers])
    mean = np.interp(depth, edges, np.append(0, times)) / depth
    down = along * offset + depth * np.sqrt(mean**2 - slowness**2)
    return float(np.min(down + np.hypot(offset, depth) * np.sqrt(mean**2 - across**2)))


def seismograms(
    earthquake: Earthquake,
    receivers: Sequence[Receiver],
    random: np.random.Generator,
    *,
    rate_hz: float = 20.0,
    length_s: float = 200.0,
    noise: float = 0.02,
    coda: float = 0.0,
) -> Stream:
    """Return one trace for each receiver, in counts.

    `noise` is the RMS of the background over the source's peak. `coda` is the RMS size of the
    random echoes, one a second, that differ from station to station.
    """
    samples = round(length_s * rate_hz)
    frequency = np.fft.rfftfreq(2 * samples, 1 / rate_hz)
    frequency = frequency[frequency <= 5]

    def delayed(seconds: Any) -> Any:
        return np.exp(-2j * np.pi * np.multiply.outer(seconds, frequency))

    def waveform(spectrum: Any) -> Array:
        return np.fft.irfft(spectrum, 2 * samples)[:samples]

    source = source_spectrum(earthquake, frequency, random)
    peak = np.abs(waveform(source(0.0) * delayed(_BEFORE_S))).max()
    distance, azimuth = np.array([_path(earthquake, receiver) for receiver in receivers]).T
    arrivals = {name: _arrivals(name, earthquake.depth_km, distance) for name in earthquake.phases}
    first_time, first_slowness = next(iter(arrivals.values()))
    starts = np.round(first_time - _BEFORE_S, 2)
    late = random.uniform(0, 2)
    stream = Stream()
    for i, receiver in enumerate(receivers):
        spectrum = np.zeros(len(frequency), complex)
        cover_km, cover_speed = receiver.layers[0]
        scattered = (
            random.normal(0, coda, 100) @ delayed(random.uniform(3, 103, 100)) if coda else 0
        )
        for name, amplitude in earthquake.phases.items():
            time, slowness = (values[i] for values in arrivals[name])
            if not time - starts[i] < length_s:
                continue
            ringing = np.ones(len(frequency), complex)
            if cover_speed < 3:
                above, below = 2.1 * cover_speed, 2.6 * receiver.layers[1][1]
                bounce = 2 * cover_km * np.sqrt(cover_speed**-2 - slowness**2)
                ringing /= 1 + (below - above) / (below + above) * delayed(bounce)
            # The free surface reverses the wave, and an echo crosses the cover a second time.
            echoes = sum(
                -reflector.coefficient
                * delayed(reflection_delay(receiver, reflector, slowness, azimuth[i]))
                for reflector in receiver.reflectors
            )
            flatter = slowness - first_slowness[i] if name in CORE_PHASES else 0.0
            incident = amplitude / peak * source(flatter) * delayed(time - starts[i])
            spectrum += incident * ringing * (1 + scattered + echoes * ringing)
        spectrum *= delayed(late + random.normal(0, 0.25))
        background = waveform(([1, 1j] @ random.normal(size=(2, len(frequency)))) / (1 + frequency))
        motion = waveform(spectrum) + noise * background / background.std()
        network, station = receiver.name.split(".")
        header = {
            "network": network,
            "station": station,
            "channel": "BHZ",
            "sampling_rate": rate_hz,
        }
        header["starttime"] = UTCDateTime(earthquake.time) + starts[i]
        stream += Trace(np.rint(random.uniform(0.7, 1.4) * 1e4 * motion).astype(np.int32), header)
    return stream


def source_spectrum(
    earthquake: Earthquake, frequency: Array, random: np.random.Generator
) -> Callable[[float], Array]:
    """Return the spectrum of a rupture in several bursts, with its two depth phases.

    It depends on how far a ray's slowness exceeds the first arrival's, in s/km. A flatter ray has
    earlier depth phases, and meets another part of the radiation pattern.
    """
    duration = 4 * 10 ** (0.5 * (earthquake.magnitude - 6))
    times = np.append(0, random.uniform(0, duration, 8))
    sizes = np.append(1, random.uniform(-0.4, 0.8, 8))
    depth_phases = np.array([0, 2, 2.8]) * earthquake.depth_km / 7.6
    heard = depth_phases < 150
    surface = np.array([1, random.uniform(-0.7, 0.7), random.uniform(-0.4, 0.4)])
    turn = -2j * np.pi * frequency
    shape = -turn / (1 - turn / 2.5) ** 2 * np.exp(-np.pi * frequency * 0.6)
    rupture = sizes @ np.exp(np.outer(times, turn))

    @cache
    def spectrum(flatter: float) -> Array:
        strengths = surface * (1 + np.array([0, 20, -20]) * flatter)
        delays = depth_phases * (1 - 1.6 * flatter)
        found: Array = shape * rupture * (strengths[heard] @ np.exp(np.outer(delays[heard], turn)))
        return found

    return spectrum


def _path(earthquake: Earthquake, receiver: Receiver) -> tuple[float, float]:
    """Return the distance in degrees, and the direction in which the wave crosses the receiver."""
    here, there = (
        np.radians([np.degrees(np.arctan(0.993306 * np.tan(np.radians(p.latitude)))), p.longitude])
        for p in (receiver, earthquake)
    )
    metres, toward, _ = gps2dist_azimuth(*np.degrees([*here, *there]), a=6371e3, f=0)
    return metres / 1000 / _KM_PER_DEGREE, toward + 180


def _arrivals(phase: str, depth_km: float, distance: Array) -> tuple[Array, Array]:
    """Return time and slowness (s/km), from a cubic through two of TauP's rays."""
    ends = np.array([distance.min() - 0.01, distance.max() + 0.01])
    rays = []
    for end in ends:
        found = _earth().get_travel_times(depth_km, end, ["PKP" if phase[:3] == "PKP" else phase])
        if len(found) < (2 if phase == "PKPbc" else 1):
            return np.full_like(distance, np.inf), np.zeros_like(distance)
        rays.append(found[-1 if phase == "PKPab" else 0])
    powers = [[1, 0, 0, 0], [0, 1, 0, 0], [1, 1, 1, 1], [0, 1, 2, 3]]
    width = ends[1] - ends[0]
    known = [value for ray in rays for value in (ray.time, ray.ray_param_sec_degree * width)]
    u = (distance - ends[0]) / width
    slowness = np.interp(u, [0, 1], [ray.ray_param_sec_degree for ray in rays]) / _KM_PER_DEGREE
    return np.polynomial.polynomial.polyval(u, np.linalg.solve(powers, known)), slowness


@cache
def _earth() -> TauPyModel:
    return TauPyModel("iasp91")
