"""PyLops' Kirchhoff operator, set up for a stacked section."""

import warnings

import numpy as np


def zero_offset_operator(x_km, time, velocity):
    """Map an image (x, vertical time) to a section: each trace is a source, with two-way times."""
    from pylops.waveeqprocessing import Kirchhoff

    depth = velocity * time / 2
    paths = np.hypot((x_km[:, None] - x_km)[:, None, :], depth[None, :, None])
    two_way = (2 * paths / velocity).reshape(-1, len(x_km))
    with warnings.catch_warnings(action="ignore"):
        return Kirchhoff(
            *(depth, x_km, time, np.vstack([x_km, 0 * x_km]), np.zeros((2, 1)), velocity),
            *(np.ones(1), 0),
            mode="byot",
            trav=(two_way, np.zeros((len(two_way), 1))),
            engine="numba",
        )


def half_derivative(section, step_s):
    """Apply the filter that two-dimensional migration needs, and that PyLops leaves to its user."""
    length = 2 * section.shape[1]
    shape = np.sqrt(-2j * np.pi * np.fft.rfftfreq(length, step_s))
    return np.fft.irfft(np.fft.rfft(section, length) * shape)[:, : section.shape[1]]


def diffractions(x_km, time, velocity, points, frequency=20):
    """Return Ricker wavelets along the hyperbola of each (x, vertical time)."""
    section = 0
    for x, vertical in points:
        arrival = np.hypot(vertical, 2 * (x_km - x) / velocity)[:, None]
        phase = (np.pi * frequency * (time - arrival)) ** 2
        section = section + (1 - 2 * phase) * np.exp(-phase) * (vertical / arrival) ** 1.5
    return section
