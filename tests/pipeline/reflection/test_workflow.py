"""Whole runs, against the closed-form times of planes."""

import numpy as np
import pytest

import glopsi
from glopsi.synthetic.crooked_line import LOWER, UPPER, winding_road, write_line
from glopsi.synthetic.gathers import Plane

KEYS = {"kind": "reflection", "waveforms": "shots"}
LISTED = {0.68: 6000, 0.93: 6800, 1.34: 7800, 1.72: 8200, 2.11: 8800}


def vertical_time(plane, group, velocity=5.0):
    points = np.column_stack([group["easting"], group["northing"], 0 * group["easting"]])
    return np.array([plane.path_km(point, point) for point in points]) / velocity


def picked_time(section, near, reach=0.15):
    """Return the time of each trace's peak within `reach` of a guess, to a fraction of a sample."""
    time, traces = section["time"].values, section["stack"].values
    at = np.where(np.abs(time - near[:, None]) < reach, traces, -np.inf).argmax(axis=1)
    left, top, right = (traces[np.arange(len(at)), at + i] for i in (-1, 0, 1))
    return time[at] + 0.5 * time[1] * (left - right) / (left - 2 * top + right)


def full(tree, line="main"):
    section = tree[f"lines/{line}/section"].to_dataset()
    return section.isel(x=section["fold"].values >= 5)


def straight_fit(section, times):
    """Return the slope of a straight line through the picks, and the greatest departure from it."""
    line = np.polyfit(section["x"], times, 1)
    return line[0], np.abs(times - np.polyval(line, section["x"])).max()


@pytest.mark.parametrize("angle", [0, 45, 90])
def test_stacking_velocity_follows_levins_relation(tmp_path, run_project, angle):
    plane = Plane(2.0, 20, 90 - angle)
    write_line(tmp_path / "shots", winding_road(44, 0), [plane], every=4, length_s=1.6, noise=0.05)
    tree = run_project(tmp_path, KEYS)[1]
    levin = 5 / np.sqrt(1 - (np.sin(np.radians(20)) * np.cos(np.radians(angle))) ** 2)
    assert float(tree["velocity"]["picks"].median()) == pytest.approx(levin, rel=0.01)
    assert float(tree["lines/main/section"]["rms_velocity"].median()) == pytest.approx(5, rel=0.01)
    assert tree["dips"]["azimuth"].isnull().all()  # A straight line cannot tell.


@pytest.fixture(scope="module")
def table_2_1(tmp_path_factory, run_project):
    """Stations 500 m apart, as in the dissertation, projected toward each reflector's dip.

    The band ends at 25 Hz, since at this spacing the steeper plane aliases from 21 Hz.
    """
    folder, planes = tmp_path_factory.mktemp("table"), [Plane(3, 2, 90), Plane(9, 15, 55)]
    write_line(
        folder / "shots",
        5 * winding_road(90),
        planes,
        length_s=6.4,
        step_s=0.008,
        velocities=(4, 5.5),
    )
    trees = []
    for azimuth in (90, 55):
        keys = {"dip_azimuth": azimuth, "binning": {"conventional": azimuth == 90}}
        trees.append(run_project(folder, KEYS | keys | {"output": f"{azimuth}.zarr"})[1])
    return planes, (4, 5.5), trees


@pytest.mark.parametrize("which", [0, 1])
def test_each_projection_straightens_its_own_reflector(table_2_1, which):
    planes, velocities, trees = table_2_1
    plane, velocity = planes[which], velocities[which]
    own, crooked = full(trees[which]), full(trees[0], "conventional")
    slope, departure = straight_fit(own, picked_time(own, vertical_time(plane, own, velocity)))
    bent = straight_fit(crooked, picked_time(crooked, vertical_time(plane, crooked, velocity)))[1]
    assert np.degrees(np.arcsin(slope * velocity / 2)) == pytest.approx(plane.dip, abs=1)
    assert departure < min(0.01, bent / 5)


def test_the_scan_finds_both_azimuths(table_2_1):
    for tree in table_2_1[2]:
        azimuth, dip = (tree["dips"][name].dropna("window") for name in ("azimuth", "dip"))
        for times, plane in zip((slice(0, 2.7), slice(2.7, 9)), table_2_1[0], strict=True):
            assert azimuth.sel(window=times).size
            assert azimuth.sel(window=times).values == pytest.approx(plane.azimuth, abs=10)
            assert float(dip.sel(window=times).median()) == pytest.approx(plane.dip, abs=1)


def test_projected_fold_is_even_and_no_higher_than_nominal(table_2_1):
    fold = table_2_1[2][1]["fold"]
    assert fold["unedited"].max() > fold["nominal"] == fold["projected"].max() == 12
    assert fold["projected"][25:-25].quantile(0.05) >= 8


@pytest.fixture(scope="module")
def swinging(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swinging")
    write_line(folder / "shots", winding_road(72), [Plane(2, 15, 90)], length_s=2, noise=0.1)
    return folder


@pytest.mark.parametrize(
    "table", ["", "bottom_km,vp_km_s\n9,5", "time_s,velocity_km_s\n0,5.1\n2,5.1"]
)
def test_a_plane_under_a_swinging_road_is_at_its_true_time_and_depth(swinging, run_project, table):
    (swinging / "v.csv").write_text(table)
    keys = KEYS | {"dip_azimuth": 90} | ({"velocity": "v.csv"} if table else {})
    tree = run_project(swinging, keys)[1]
    section = tree["lines/main/section"].to_dataset().isel(x=slice(2, -2))
    truth = vertical_time(Plane(2, 15, 90), section)
    assert picked_time(section, truth) == pytest.approx(truth, abs=0.005)
    if "time_s" not in table:
        image = tree["lines/main/image"]["reflectivity"].sel(x=slice(0.5, 4))
        depth = 2 + np.tan(np.radians(15)) * image["easting"].values
        assert image.idxmax("depth").values == pytest.approx(depth, abs=0.03)


def test_cross_dip_correction_straightens_an_oblique_reflector(tmp_path, run_project):
    write_line(tmp_path / "shots", winding_road(90), [UPPER, LOWER], length_s=2.4)
    errors = []
    for correct in (False, True):
        keys = KEYS | {"dip_azimuth": 90, "dips": {"cross_dip": correct}}
        summary, tree = run_project(tmp_path, keys)
        truth = vertical_time(LOWER, section := full(tree))
        errors.append(np.abs(picked_time(section, truth) - truth).max())
    assert errors[1] < 0.005 < 0.04 < errors[0]
    assert set(summary.computed) == {"stack", "migrate"}
    assert any("degrees away" in warning for warning in summary.warnings)
    summary = run_project(tmp_path, pictures=True)[0]
    assert (summary.computed, len(summary.files)) == ({}, 6)


def test_datum_and_residual_statics_remove_the_near_surface(tmp_path, run_project):
    road, delays = winding_road(50, 0), np.random.default_rng(1).normal(0, 0.005, 50)
    road[:, 2] = 0.3 + 0.05 * np.sin(road[:, 0] * 2)
    delays -= np.polyval(np.polyfit(range(50), delays, 2), range(50))
    write_line(tmp_path / "shots", road, [Plane(3)], length_s=1.6, delays=delays)
    keys = {"datum": {"elevation_m": [500, 300], "velocity_km_s": 5}}
    tree = run_project(tmp_path, KEYS | keys | {"residual_statics": {"passes": 3}})[1]
    section = full(tree)
    truth = 2 * (3 + np.interp(section["easting"], [0.1, 5], [0.5, 0.3])) / 5
    assert picked_time(section, truth) == pytest.approx(truth, abs=0.003)
    statics = tree["statics"].to_dataset()
    found = statics["delay"].values[statics["is_shot"].values == 0]
    assert np.std(found - delays) < 0.3 * np.std(delays)
    depth = tree["lines/main/image"]["reflectivity"].sel(x=slice(1.5, 3.5)).idxmax("depth")
    assert depth.values == pytest.approx(3, abs=0.06)


def test_noise_gives_no_velocity_and_a_strike_line_no_section(tmp_path, run_project):
    write_line(tmp_path / "shots", winding_road(30, 0), [Plane(2)], length_s=1, noise=1000)
    with pytest.raises(glopsi.GlopsiError, match="No reflection is coherent"):
        run_project(tmp_path, KEYS)
    with pytest.raises(glopsi.GlopsiError, match="Set dip_azimuth nearer"):
        run_project(tmp_path, KEYS | {"dip_azimuth": 0})


@pytest.mark.parametrize("name", ["easttexas_asis.sgy", "easttexas_scalco1.sgy"])
def test_land_line_stacks_at_the_listed_velocities(tmp_path, run_project, field_data, name):
    glopsi.init(
        field_data / "land-line" / name, kind="reflection", project=tmp_path / "project.toml"
    )
    tree = run_project(tmp_path)[1]
    # One channel has a burst after 2.4 s, which must not become the image's brightest reflector.
    assert 2.4 < (tree["lines/main/image"]["reflectivity"] ** 2).sum("x").idxmax() < 2.9
    section = full(tree)
    for time, feet_s in LISTED.items():
        found = section["stacking_velocity"].sel(time=time, method="nearest").values
        window = section["stack"].sel(time=slice(time - 0.06, time + 0.06)).values
        likeness = np.median(np.diagonal(np.corrcoef(window), 1))
        assert found == pytest.approx(feet_s * 0.0003048, rel=0.1)
        assert likeness > 0.7
