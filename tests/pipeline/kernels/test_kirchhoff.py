import numpy as np
import pytest

from pipeline.kernels.kirchhoff import migrate
from pipeline.kernels.moveout import depth_from_rms
from tests.peer_kirchhoff import diffractions, half_derivative, zero_offset_operator

X, TIME = np.arange(160) * 0.0125, np.arange(300) * 0.004


def ricker(delay):
    phase = (np.pi * 20 * delay) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def migrated(section, x_step=0.0125, velocity=3.0):
    return migrate(section, np.full(section.shape, velocity), x_step, 0.004, 60)


def test_a_diffraction_collapses_as_it_does_in_pylops():
    section = diffractions(X, TIME, 3, [(1, 0.7)])
    image = migrated(section)
    assert (image[75:86, 163:188] ** 2).sum() > 0.9 * (image**2).sum()
    assert (migrated(section, velocity=2.7) ** 2).max() < 0.5 * (image**2).max()
    peer = zero_offset_operator(X, TIME, 3.0).H @ half_derivative(section, 0.004).ravel()
    assert np.corrcoef(image.ravel(), peer)[0, 1] > 0.98


@pytest.mark.parametrize("dip", [0, 25])
def test_a_plane_keeps_its_amplitude_and_moves_to_its_place(dip):
    angle = np.radians(dip)
    normal = 0.4 + 2 * X * np.sin(angle) / 3
    image = migrated(ricker(TIME - normal[:, None]))
    expected = ricker(TIME * np.cos(angle) - normal[60])
    assert image[60] == pytest.approx(expected, abs=0.06)


def test_coarse_traces_do_not_alias_the_operator():
    section = np.tile(ricker(TIME - 0.9), (160, 1))
    plain = zero_offset_operator(6 * X, TIME, 3.0).H @ half_derivative(section, 0.004).ravel()
    ours, aliased = (
        np.abs(image[80, :200]).max() / image[80, 225]
        for image in (migrated(section, x_step=0.075), plain.reshape(160, -1))
    )
    assert ours < aliased / 5


def test_blocks_join_without_a_seam():
    section = diffractions(X, TIME, 3, [(0.8, 0.5)])
    part = migrate(section, np.full((96, 300), 3.0), 0.0125, 0.004, 60, first=64)
    assert part == pytest.approx(migrated(section)[64:], abs=1e-4)


def test_dix_recovers_two_layers():
    time = np.maximum(np.arange(501) * 0.004, 1e-9)
    rms = np.sqrt((4 * np.minimum(time, 1) + 16 * np.maximum(time - 1, 0)) / time)
    assert depth_from_rms(rms, 0.004)[[250, 500]] == pytest.approx([1, 3])
