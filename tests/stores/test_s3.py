"""A store on S3-compatible storage, served by moto on loopback."""

from pathlib import Path

import boto3
import pytest
from moto.server import ThreadedMotoServer

import glopsi
from stores.lock import locked
from stores.store import Store
from tests.commands import assert_same_results


@pytest.fixture
def bucket(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "testing")
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    boto3.client("s3", endpoint_url=endpoint).create_bucket(Bucket="survey")
    yield "s3://survey"
    server.stop()


def test_a_store_in_a_bucket_is_extended_locked_and_equal_to_a_local_one(
    bucket, unbroken, run_project, tmp_path
):
    rows = Path(unbroken[0]["events"]).read_text().splitlines(keepends=True)
    (tmp_path / "events.csv").write_text("".join(rows[:3]))
    keys = unbroken[0] | {"events": "events.csv", "output": f"{bucket}/results.zarr"}
    run_project(tmp_path, keys)
    (tmp_path / "events.csv").write_text("".join(rows[:4]))
    summary, _ = run_project(tmp_path, pictures=True)
    assert summary.computed["deconvolve"] == 1
    assert {path.parent for path in summary.files} == {tmp_path / "results-figures"}
    assert str(glopsi.status(tmp_path)).startswith("Finished")
    with locked(Store(summary.store)), pytest.raises(glopsi.GlopsiError, match="being written"):
        glopsi.run(tmp_path)
    local, _ = run_project(tmp_path, keys | {"output": "local.zarr"})
    assert_same_results(summary.store, local.store)
