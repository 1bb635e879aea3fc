"""Whole runs, against times that the imaging code did not compute."""

import numpy as np
import pytest
from scipy import optimize

import glopsi
from glopsi.synthetic import blasts
from glopsi.synthetic.gathers import Plane, synthesise, write_shot

BAND = (2, 4, 15, 20)
CRUSTS = {"uniform": ([99], [6.4]), "layered": ([3, 12, 20, 99], [5.2, 6.1, 6.4, 6.7])}
# Offset, depth under the midpoint, and dip: positive if the array is downdip of the shot.
PLANES = [(60, 30, 0), (60, 55, 15), (60, 40, -15), (100, 45, 8), (150, 55, 15), (150, 50, -15)]


def inline(offsets, elevation=0.0):
    return np.column_stack(np.broadcast_arrays(offsets, 0.0, elevation))


def project(folder, bottoms, velocities, **tables):
    rows = "".join(f"{b},{v}\n" for b, v in zip(bottoms, velocities, strict=True))
    (folder / "v.csv").write_text(f"bottom_km,vp_km_s\n{rows}")
    keys = {"kind": "shots", "waveforms": "*.sgy", "velocity": "v.csv"}
    return keys | {"prepare": {"band_hz": BAND}} | tables


def fermat(bottoms, velocities, offset, plane):
    """Return the least time by way of a plane under all the layers, and where it is touched."""
    steps = list(bottoms[:-1])
    speeds = np.array([*velocities, *velocities[::-1]])

    def time(x):
        depths = [0, *steps, plane(x[len(steps)]), *steps[::-1], 0]
        return (np.hypot(np.diff([0, *x, offset]), np.diff(depths)) / speeds).sum()

    start = np.linspace(0, offset, 2 * len(steps) + 3)[1:-1]
    best = optimize.minimize(time, start, method="BFGS", options={"gtol": 1e-7})
    return best.fun, best.x[len(steps)]


def peak_depth(image, easting):
    column = image.isel(x=int(np.abs(image["easting"].values - easting).argmin()))
    return float(column["depth"][np.nanargmax(column["reflectivity"].values)])


@pytest.mark.parametrize("hit_count", [False, True])
def test_figure_2_of_hawman(tmp_path, run_project, hit_count):
    offsets = np.linspace(7, 9, 21)
    traces = synthesise([(np.hypot(offsets, 4) / 6, 1)], 0.004, 750, BAND, 0.05)
    write_shot(tmp_path / "1.sgy", 1, np.zeros(3), inline(offsets), traces, 0.004)
    keys = project(tmp_path, [2], [6], migrate={"hit_count": hit_count})
    tree = run_project(tmp_path, keys)[1]
    assert tree["reflectors"]["slowness"].values == pytest.approx([0.149], abs=0.0006)
    assert tree["midpoints"]["depth"].values == pytest.approx([2], abs=0.05)
    image = tree["lines/main/image"].to_dataset()
    assert peak_depth(image, 4) == pytest.approx(2, abs=0.05)
    brightest = float(image["reflectivity"].max("x").idxmax())
    if not hit_count:  # Segments crowd toward the array, and brighten that arm of the smile.
        assert float(image["reflectivity"].max("depth").idxmax()) > 4.2
    else:  # The mean of the overlapping segments is the beam's own amplitude.
        assert brightest == pytest.approx(2, abs=0.05)
        amplitude = tree["reflectors"]["amplitude"].item()
        assert float(image["reflectivity"].max()) == pytest.approx(amplitude, rel=0.15)


@pytest.mark.parametrize("crust", CRUSTS)
def test_dipping_planes_are_placed_updip_and_downdip(tmp_path, run_project, crust):
    truth = []
    for number, (offset, depth, dip) in enumerate(PLANES, 1):

        def plane(x, offset=offset, depth=depth, dip=dip):
            return depth + np.tan(np.radians(dip)) * (x - offset / 2)

        offsets, sign = offset + 0.2 * np.arange(-9.5, 10), (-1) ** number
        times = [fermat(*CRUSTS[crust], x, plane)[0] for x in offsets]
        traces = synthesise([(times, 1)], 0.005, 7000, BAND, 0.05, number)
        receivers = inline(sign * offsets)
        write_shot(tmp_path / f"{number}.sgy", number, np.zeros(3), receivers, traces, 0.005)
        touch = fermat(*CRUSTS[crust], offset, plane)[1]
        truth.append((sign * touch, plane(touch), dip, depth))
    tree = run_project(tmp_path, project(tmp_path, *CRUSTS[crust], migrate={"max_depth_km": 70}))[1]
    found = tree["reflectors"].to_dataset().to_dataframe()
    found = found.loc[found.groupby("shot")["amplitude"].idxmax()]
    easting, depth, dip, under = np.array(truth).T
    assert found["depth"].values == pytest.approx(depth, abs=0.5)
    assert found["dip"].values == pytest.approx(dip, abs=2)
    assert found["midpoint_depth"].values == pytest.approx(under, abs=0.5)
    assert (np.abs(found["depth"] - depth) < found["depth_error"]).all()
    image = tree["lines/main/image"].to_dataset()
    for row, partial in enumerate(tree["migration"]["partial"].values):
        own = image.assign(reflectivity=(("depth", "x"), partial))
        left, at, right = (peak_depth(own, easting[row] + step) for step in (-1, 0, 1))
        assert at == pytest.approx(depth[row], abs=0.5)
        slope = np.sign(easting[row]) * (right - left) / 2
        assert np.degrees(np.arctan(slope)) == pytest.approx(dip[row], abs=2)


def test_a_sloping_array_does_not_tilt_the_reflector(tmp_path, run_project):
    offsets, source = np.linspace(58, 62, 20), np.array([0, 0, 0.3])
    receivers = inline(offsets, 1 + 0.1 * (offsets - 60) + 0.03 * np.sin(9 * offsets))
    traces = synthesise([(Plane(40).path_km(source, receivers) / 6.4, 1)], 0.005, 4000, BAND, 0.05)
    write_shot(tmp_path / "1.sgy", 1, source, receivers, traces, 0.005)
    found = run_project(tmp_path, project(tmp_path, [99], [6.4]))[1]["midpoints"]
    assert found["dip"].item() == pytest.approx(0, abs=0.5)
    assert found["depth"].item() == pytest.approx(40, abs=0.1)


def test_direct_shear_and_converted_waves_are_muted(tmp_path, run_project):
    offsets = np.linspace(38, 42, 21)

    def converted(offset):
        def time(x):
            return np.hypot(x, 30) / 6 + 1.73 * np.hypot(offset - x, 30) / 6

        return optimize.minimize_scalar(time, bounds=(0, offset)).fun

    direct, reflected = offsets / 6, np.hypot(offsets, 60) / 6
    times = direct, 1.73 * direct, reflected, [converted(x) for x in offsets], 1.73 * reflected
    traces = synthesise([(t, 1) for t in times], 0.005, 5000, BAND, 0.1)
    write_shot(tmp_path / "1.sgy", 1, np.zeros(3), inline(offsets), traces, 0.005)
    summary, tree = run_project(tmp_path, project(tmp_path, [99], [6]))
    assert tree["reflectors"]["may_be_converted"].values.tolist() == [0, 1]
    assert any("P-to-S" in warning for warning in summary.warnings)
    tree = run_project(tmp_path, project(tmp_path, [99], [6], mute={"converted": True}))[1]
    assert tree["reflectors"]["depth"].values == pytest.approx([30], abs=0.2)
    zones = {"converted": True, "zones": [{"time_s": [11, 13], "shot": "1"}]}
    summary, tree = run_project(tmp_path, project(tmp_path, [99], [6], mute=zones))
    assert tree["histogram"]["count"].sum() == 0
    assert any("Nothing coherent" in warning for warning in summary.warnings)


def test_noise_alone_gives_almost_no_reflectors(tmp_path, run_project):
    for number in range(1, 5):
        traces = synthesise([(np.zeros(20), 0)], 0.005, 5000, BAND, 1, number)
        receivers = inline(np.linspace(70, 74, 20))
        write_shot(tmp_path / f"{number}.sgy", number, np.zeros(3), receivers, traces, 0.005)
    tree = run_project(tmp_path, project(tmp_path, [99], [6.4]))[1]
    assert (tree["migration"]["noise_length"] > 3.9).all()
    assert tree["migration"]["noise_survival"].min() > 0.002
    assert tree["migration"]["noise_survival"].max() < 0.01
    assert tree["reflectors"].sizes["pick"] <= 4


def test_arrays_that_cannot_be_imaged_are_accounted_for(tmp_path, run_project):
    along, zero = np.linspace(-1, 1, 12), np.zeros(12)
    arrays = [
        inline(60 + along),
        np.column_stack([zero - 60, along, zero]),
        np.column_stack([zero, 60 + along, zero]),
        inline(90 + along[:3]),
    ]
    receivers = np.vstack(arrays)
    times = Plane(30).path_km(np.zeros(3), receivers) / 6
    traces = synthesise([(times, 1)], 0.005, 4000, BAND, 0.05)
    traces[0] = 0
    write_shot(tmp_path / "1.sgy", 1, np.zeros(3), receivers, traces, 0.005)
    summary, tree = run_project(tmp_path, project(tmp_path, [99], [6], line={"azimuth": 90}))
    for cause in ("across the direction", "max_angle_deg", "least_receivers", "constant"):
        assert [n for why, n in summary.left_out.items() if cause in why] == [1]
    assert tree["midpoints"]["azimuth"].values == pytest.approx([90, 0])


def test_demo_finds_its_moho_and_reruns_only_what_changed(tmp_path, run_project):
    keys = {"kind": "shots", **blasts.write_survey(tmp_path, 4)}
    summary, tree = run_project(tmp_path, keys, pictures=True)
    found = tree["midpoints"].to_dataset()
    moho = 38 + np.tan(np.radians(4)) * found["easting"].values
    assert found["depth"].values == pytest.approx(moho, abs=0.2)
    assert tree["histogram"]["count"].sel(depth=slice(19, 21)).sum() == 4
    assert [path.name for path in summary.files] == ["main-image.png", "midpoints.png"]
    summary, tree = run_project(tmp_path, keys | {"midpoints": {"depth_km": [10, 30]}})
    assert summary.computed == {}
    assert tree["midpoints"]["depth"].values == pytest.approx(20, abs=0.2)
    zones = {"zones": [{"time_s": [0, 99], "shot": "2"}]}
    summary, tree = run_project(tmp_path, keys | {"mute": zones})
    assert summary.computed["migrate"] == 1
    assert tree["midpoints"]["shot"].values.tolist() == ["1", "3", "4"]


@pytest.mark.parametrize("noise", [0, 0.001])
def test_a_clean_record_gives_its_reflectors_and_no_echoes_of_them(tmp_path, run_project, noise):
    offsets = 40 + 0.1 * np.arange(30)
    arrivals = [(np.hypot(offsets, 2 * z) / 6, size) for z, size in ((0, 1), (20, -0.5), (36, 1))]
    traces = synthesise(arrivals, 0.008, 3000, BAND, noise)
    write_shot(tmp_path / "1.sgy", 1, np.zeros(3), inline(offsets), traces, 0.008)
    found = run_project(tmp_path, project(tmp_path, [99], [6]))[1]["reflectors"]["depth"]
    assert np.sort(found) == pytest.approx([20, 36], abs=0.1)


def test_miniseed_with_a_table_of_shots(tmp_path, run_project):
    from obspy import Trace, UTCDateTime
    from pyproj import Geod

    fired, latitudes = UTCDateTime("2003-06-01T17:00:00.123"), 35.6 + 0.002 * np.arange(15)
    same = np.ones(15)
    offsets = Geod(ellps="WGS84").inv(-83 * same, 35 * same, -83 * same, latitudes)[2] / 1000
    traces = synthesise([(10 + np.hypot(offsets, 90) / 6.5, 1)], 0.01, 5000, BAND, 0.05)
    # Every second sensor points down, and each station stood elsewhere the year before.
    traces[1::2] *= -1
    rows = "network,station,channel,latitude,longitude,dip,start,end\n"
    for i, data in enumerate(traces):
        header = {"network": "BR", "station": f"S{i}", "channel": "EHZ", "delta": 0.01}
        Trace(data, header | {"starttime": fired - 10}).write(tmp_path / f"{i}.ms", "MSEED")
        rows += f"BR,S{i},EHZ,36,-84,-90,2002-01-01,2002-12-31\n"
        rows += f"BR,S{i},EHZ,{latitudes[i]},-83,{90 if i % 2 else -90},2003-01-01,\n"
    (tmp_path / "stations.csv").write_text(rows)
    (tmp_path / "shots.csv").write_text(
        f"shot,time,latitude,longitude\nquarry,{fired},35,-83\nmissed,2004-01-01T00:00:00,35,-83\n"
    )
    tables = {"waveforms": "*.ms", "shots": "shots.csv", "stations": "stations.csv"}
    summary, tree = run_project(tmp_path, project(tmp_path, [99], [6.5], **tables))
    assert tree["midpoints"]["depth"].item() == pytest.approx(45, abs=0.1)
    assert tree["midpoints"]["latitude"].item() == pytest.approx(35.307, abs=0.001)
    assert summary.left_out == {"shots: no vertical record at that time": 1}


def test_crooked_shot_puts_its_band_at_the_matching_depth(tmp_path, run_project, field_data):
    glopsi.init(field_data / "crooked-shot", kind="shots", project=tmp_path / "project.toml")
    image = run_project(tmp_path)[1]["lines/main/image"]["reflectivity"]
    # Under the spread, and below the coda of the first arrivals.
    energy = (image.sel(x=slice(0, 9), depth=slice(6, None)) ** 2).sum("x")
    depth = float(energy.rolling(depth=50, center=True).mean().idxmax())
    assert 4.5 < 2 * (depth + 0.4) / 5.8 < 5  # The ground is 0.4 km high.
