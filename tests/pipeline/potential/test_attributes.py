"""Attributes against closed forms, and against harmonica's analytic prisms."""

import harmonica
import numpy as np
import pytest
import verde
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from glopsi.synthetic.gravity import block_gravity
from pipeline.kernels.surfaces import trend_surface
from pipeline.potential.attributes import field_attributes
from pipeline.potential.settings import Attributes

NODES = np.arange(-100.0, 101)
EAST, NORTH = np.meshgrid(NODES, NODES)
INNER = np.s_[20:-20, 20:-20]


def attributes(values, east=NODES, north=NODES, **settings):
    grid = xr.DataArray(values, {"northing": north, "easting": east}, ("northing", "easting"))
    return field_attributes(grid, Attributes(**settings))


def prism(east, north, depth, field):
    """The block of Peavy's Figure 3.3, in mGal or mGal/km."""
    block = 1000 * np.array([-10, 10, -10, 10, -depth - 1, -depth + 1])
    points = 1000 * east, 1000 * north, np.zeros_like(east)
    found = harmonica.prism_gravity(points, block, 100, field, parallel=False)
    return found * (1 if field == "g_z" else 0.1)


def point_mass(depth, east=EAST, north=NORTH):
    return 100 * depth / (east**2 + north**2 + depth**2) ** 1.5


def along_east(found, name):
    x = np.arange(0, 40, 0.01)
    return x, CubicSpline(NODES[100:], found[name].values[100, 100:])(x)


@pytest.mark.parametrize("depth", [3, 5, 15])
def test_derivatives_match_a_prism_on_oblong_cells(depth):
    east, north = np.arange(-70.0, 90), np.arange(-60, 50, 0.5)
    at = np.meshgrid(east, north)
    found = attributes(prism(*at, depth, "g_z"), east, north)
    for name, field in {"east": "g_ez", "north": "g_nz", "vertical": "g_zz"}.items():
        exact = prism(*at, depth, field)
        error = abs(found[f"{name}_derivative"].values - exact)[INNER].max()
        assert error < 0.02 * abs(exact).max()


@pytest.mark.parametrize("upward", [0, 3])
def test_tilt_over_a_point_mass(upward):
    found, h = attributes(point_mass(6), upward_km=upward), 6 + upward
    x, tilt = along_east(found, "tilt")
    assert tilt[0] == pytest.approx(90, abs=0.01)
    assert x[np.argmax(tilt < 0)] == pytest.approx(np.sqrt(2) * h, rel=0.005)
    assert found["enhanced_analytic_signal"].max() == pytest.approx(2400 / h**5, rel=0.005)
    assert found["analytic_signal"].max() == pytest.approx(200 / h**3, rel=0.005)
    if upward:
        np.testing.assert_allclose(found["continued"], point_mass(h), atol=0.005 * 100 / h**2)


@pytest.mark.parametrize("method", ["differences", "fft"])
def test_wavenumber_over_a_point_mass(method):
    found = attributes(point_mass(8), wavenumber=method, smooth=True)["wavenumber"].values
    r = np.hypot(EAST, NORTH)
    exact = np.degrees(24 * (r**2 + 128) / ((r**2 + 64) * (r**2 + 256)))
    ring = (r > 4) & (r < 20)
    np.testing.assert_allclose(found[ring], exact[ring], rtol=0.03)


def test_edges_of_the_block_of_figure_3_3():
    edges = {}
    for depth in (3, 5, 7, 10, 15):
        found = attributes(prism(EAST, NORTH, depth, "g_z"))
        x, tilt = along_east(found, "tilt")
        signal = along_east(found, "analytic_signal")[1]
        edge = x[along_east(found, "wavenumber")[1].argmax()]
        edges[depth] = edge, x[np.argmax(tilt < 0)], x[signal.argmax()]
    wavenumber, zero, peak = np.array(list(edges.values())).T
    assert edges[5] == pytest.approx((10.1, 12.5, 6.85), abs=0.1)
    assert abs(wavenumber - 10).max() <= 1
    assert (np.diff(zero) > 0).all()
    assert peak[0] > peak[1] > peak[2:].max()


def test_blanks_stay_blank_and_do_not_ring():
    field = point_mass(10) + 0.02 * EAST + 50
    blank = (np.hypot(EAST - 14, NORTH - 4) < 6) | (EAST + NORTH < -50)
    found = attributes(np.where(blank, np.nan, field))
    for values in found.values():
        np.testing.assert_array_equal(values.isnull(), blank)
    squared = EAST**2 + NORTH**2 + 100
    exact = {"vertical": 100 * (300 - squared), "east": -3000 * EAST + 0.02 * squared**2.5}
    for name, values in exact.items():
        error = abs(found[f"{name}_derivative"] - values / squared**2.5).values
        clear = (np.hypot(EAST - 14, NORTH - 4) > 8) & (EAST + NORTH > -40)
        assert error[clear].max() < 0.02 * np.ptp(values / squared**2.5)


def test_a_plane_has_no_vertical_derivative():
    found = attributes(3 * EAST - 4 * NORTH + 50_000)
    np.testing.assert_allclose(found["horizontal_derivative"], 5, rtol=1e-6)
    np.testing.assert_allclose(found["tilt"], 0, atol=1e-4)


@given(st.integers(0, 1000), st.integers(0, 4))
def test_the_trend_is_verdes(seed, order):
    random = np.random.default_rng(seed)
    values = random.normal(size=(14, 19))
    at, known = np.meshgrid(np.arange(19.0), np.arange(14.0)), random.random(values.shape) > 0.3
    exact = verde.Trend(order).fit((at[0][known], at[1][known]), values[known]).predict(at)
    found = trend_surface(np.where(known, values, np.nan), order)
    np.testing.assert_allclose(found, exact, atol=1e-6)


def test_the_demo_blocks_are_harmonicas():
    east, north = EAST[::10, ::10], NORTH[::10, ::10]
    found = block_gravity(east, north, (-10, 10, -10, 10, 4, 6, 0.1))
    np.testing.assert_allclose(found, prism(east, north, 5, "g_z"), atol=1e-6)
