"""Input past a limit that docs/data.md states is refused by name."""

import pytest

import glopsi
from tests.commands import write_project
from tests.surveys import Survey, line, sesame_events, write_table


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    keys = Survey(line(3), sesame_events(1)).write(folder)
    return {key: str(folder / name) for key, name in keys.items()}


def padded(path, start, size):
    """A sparse file, which takes no room."""
    with path.open("ab") as file:
        file.write(start)
        file.truncate(size)
    return str(path)


@pytest.mark.parametrize(
    ("key", "header", "row", "count"),
    [
        ("events", "time,latitude,longitude,depth_km", ("2012-01-01T00:00:00", 0, 0), 500_000),
        ("stations", "latitude,longitude,station", (0, 0), 100_000),
        ("velocity", "vp_km_s,bottom_km", (6,), 100_000),
    ],
)
def test_a_table_with_one_row_too_many(key, header, row, count, keys, tmp_path):
    write_table(tmp_path / "long.csv", header, ((*row, i) for i in range(count + 1)))
    with pytest.raises(glopsi.GlopsiError, match=f"long.csv.*over the limit of {count:,}"):
        glopsi.plan(write_project(tmp_path, keys | {key: "long.csv"}))


def test_a_table_with_too_many_columns(keys, tmp_path):
    names = ["station", "latitude", "longitude", *(f"c{i}" for i in range(998))]
    write_table(tmp_path / "wide.csv", ",".join(names), [[1] * len(names)])
    with pytest.raises(glopsi.GlopsiError, match=r"wide.csv.*over the limit.*1,000"):
        glopsi.plan(write_project(tmp_path, keys | {"stations": "wide.csv"}))


def test_a_huge_xml_file(keys, tmp_path):
    path = padded(tmp_path / "huge.xml", b"<?xml version='1.0'?><FDSNStationXML>", 10**9 + 1)
    with pytest.raises(glopsi.GlopsiError, match=r"huge.xml.*limit of 1,000 MB"):
        glopsi.plan(write_project(tmp_path, keys | {"stations": path}))


def test_a_huge_project_file(keys, tmp_path):
    with pytest.raises(glopsi.GlopsiError, match=r"project.toml.*limit of 20 MB"):
        glopsi.plan(padded(write_project(tmp_path, keys), b"\n", 2 * 10**7 + 1))


def test_a_huge_waveform_file_is_skipped_with_a_warning(keys, tmp_path):
    waveforms = [keys["waveforms"], padded(tmp_path / "huge.mseed", b"", 8 * 10**9 + 1)]
    summary = glopsi.plan(write_project(tmp_path, keys | {"waveforms": waveforms}))
    assert any("huge.mseed" in w and "limit of 8 GB" in w for w in summary.warnings)
