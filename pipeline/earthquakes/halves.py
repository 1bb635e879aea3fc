"""Divide the events of a stack in two, in the ways that test what repeats."""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.compile import Floats

_SECTORS = 12


class Half(NamedTuple):
    """Whether an event is an odd one, and its `side`, if it has one.

    Side 0 is the heaviest sector of 30 degrees in back-azimuth, and side 1 is all that lies a
    sector or more from it. Scattering repeats between odd and even events from one place, but
    not between the sides.
    """

    odd: bool
    side: int | None


def divide(back_azimuth: Floats, weight: Floats) -> list[Half]:
    """Return the half of each event, from arrays of (event, station)."""
    toward = back_azimuth[np.arange(len(weight)), weight.argmax(axis=1)]
    sector = (toward * _SECTORS / 360).astype(int) % _SECTORS
    heaviest = np.bincount(sector, weight.sum(axis=1), _SECTORS).argmax()
    apart = np.abs((sector - heaviest + _SECTORS // 2) % _SECTORS - _SECTORS // 2).tolist()
    return [Half(i % 2 == 1, {0: 0, 1: None}.get(steps, 1)) for i, steps in enumerate(apart)]
