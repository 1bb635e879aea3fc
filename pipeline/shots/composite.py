"""What all shots show together: the image, the tables of reflectors, and their histogram."""

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.controlled.line import map_coordinates
from pipeline.kernels.compile import Floats
from pipeline.shots.grid import Grid
from stores.schema.shots import MIDPOINTS, QUANTITIES


def composite_image(total: Floats, fold: Floats, grid: Grid, projection: str) -> xr.Dataset:
    """Return the mean of the shots that have a segment in each cell."""
    mean = total / np.maximum(fold, 1).astype(np.float32)
    places = map_coordinates("x", grid.line.locate(grid.x_km), projection)
    return xr.Dataset(
        {"reflectivity": (("depth", "x"), mean), "fold": (("depth", "x"), fold)},
        {"depth": grid.depth_km, "x": grid.x_km, **places},
        {"azimuth": grid.line.azimuth, "projection": projection},
    )


def reflector_table(picks: list[Floats], shots: list[str]) -> pd.DataFrame:
    """Join the shots' reflectors."""
    table = pd.DataFrame(np.vstack(picks), columns=list(QUANTITIES))
    return table.assign(shot=np.repeat(shots, [len(found) for found in picks]))


def midpoint_table(reflectors: pd.DataFrame, depth_km: tuple[float, float] | None) -> pd.DataFrame:
    """Return each array's strongest reflector whose depth under the midpoint is within a range."""
    within = reflectors[reflectors["midpoint_depth"].between(*(depth_km or (-np.inf, np.inf)))]
    best = within.loc[within.groupby(["shot", "subsection"], sort=False)["amplitude"].idxmax()]
    moved = {name: best[f"midpoint_{name}"] for name in ("easting", "northing", "depth")}
    best = best.assign(**moved, depth_error=best["midpoint_error"])
    return best[[name for name in best if name in MIDPOINTS.variables]]


def as_dataset(table: pd.DataFrame, projection: str) -> xr.Dataset:
    """Return a table as it is stored."""
    places = map_coordinates("pick", table[["easting", "northing"]].to_numpy(), projection)
    columns = {name: ("pick", table[name].to_numpy()) for name in table if name not in places}
    return xr.Dataset(columns, {"pick": np.arange(len(table)), **places})


def histogram(reflectors: pd.DataFrame, grid: Grid) -> xr.Dataset:
    """Count the reflectors in each whole kilometre of depth."""
    edges = np.arange(np.floor(grid.depth_km[0]), np.floor(grid.depth_km[-1]) + 2)
    count, _ = np.histogram(reflectors["depth"], edges)
    return xr.Dataset({"count": ("depth", count)}, {"depth": edges[:-1] + 0.5})
