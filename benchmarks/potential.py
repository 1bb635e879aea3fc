"""Memory of a 4,000 x 4,000 grid, and CPU time of its attributes against harmonica's."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.metered import metered_run
from pipeline.potential.attributes import field_attributes
from pipeline.potential.settings import Attributes

SIZE = 4000


def field(size):
    nodes = 0.1 * np.arange(size)
    squared = np.add.outer((nodes - nodes.mean()) ** 2, (nodes - nodes.mean()) ** 2)
    values = 1000 / (squared + 100) ** 1.5 + np.random.default_rng(0).normal(0, 1e-4, squared.shape)
    return xr.DataArray(values, {"northing": nodes, "easting": nodes}, ("northing", "easting"))


def with_harmonica(grid):
    """The three derivatives, taken once each, and the analytic signal and tilt made from them."""
    import harmonica

    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        up = harmonica.derivative_upward(grid)
        across = np.hypot(harmonica.derivative_easting(grid), harmonica.derivative_northing(grid))
        np.hypot(across, up), np.arctan2(up, across)
        least = time.process_time() - start
        harmonica.total_gradient_amplitude(harmonica.derivative_upward(grid, order=2))
    return least, time.process_time() - start


def main():
    with tempfile.TemporaryDirectory() as name:
        grid = field(SIZE)
        grid = grid.where(grid["easting"] + grid["northing"] > 100).astype("float32")
        grid.to_dataset(name="anomaly").to_netcdf(Path(name) / "grid.nc")
        del grid
        seconds, megabytes = metered_run(Path(name), {"kind": "potential", "grid": "grid.nc"})
    print(f"{SIZE:,} x {SIZE:,} cells, 3% blank: {seconds:.1f} s of CPU, peak {megabytes:.0f} MB")

    grid, ours = field(SIZE), {}
    for padding in (0, Attributes().padding):
        start = time.process_time()
        field_attributes(grid, Attributes(padding=padding))
        ours[padding] = time.process_time() - start
    least, whole = with_harmonica(grid)
    print(f"harmonica, unpadded: {whole:.1f} s; {least:.1f} s without the enhanced analytic signal")
    for padding, seconds in ours.items():
        print(f"Every attribute, padding {padding}: {seconds:.1f} s, {seconds / whole:.2f} of that")


if __name__ == "__main__":
    main()
