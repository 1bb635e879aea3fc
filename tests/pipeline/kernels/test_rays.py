import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.kernels import rays

LAYERS = st.lists(st.tuples(st.floats(0.01, 20), st.floats(1, 8)), min_size=1, max_size=6)


@given(LAYERS, st.floats(-0.999, 0.999))
def test_two_point_ray_recovers_a_ray_shot_by_snells_law(layers, sine):
    thickness, velocity = np.array(layers).T.copy()
    angles = np.arcsin(sine * velocity / velocity.max())
    slowness, time = rays.two_point_ray(thickness, velocity, thickness @ np.tan(angles))
    assert slowness == pytest.approx(sine / velocity.max(), abs=1e-6)
    assert time == pytest.approx((thickness / velocity / np.cos(angles)).sum(), rel=1e-6)


def test_head_wave_overtakes_at_the_crossover_distance():
    crossover = 2 * 30 * np.sqrt((8 + 6) / (8 - 6))
    offsets = crossover + np.array([-10, 0, 80])
    times = rays.first_arrival(np.array([30.0]), np.array([6.0, 8.0]), offsets)
    assert times == pytest.approx([offsets[0] / 6, crossover / 6, crossover / 6 + 10])
