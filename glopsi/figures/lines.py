"""A line's time section and depth image."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_POINTS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


def section_figure(tree: xr.DataTree, line: str) -> Figure:
    """Draw the stack at true station spacing, with the published display gain."""
    settings = json.loads(tree.attrs["settings"])
    alpha = settings["slant_stack"]["alphas"][0]
    section = tree[f"lines/{line}/section"].to_dataset().sel(alpha=alpha, time=slice(-5, None))
    time, x = section["time"].values, section["x"].values
    gain = np.sqrt(np.maximum(time, 1) / 10)
    figure, axes = _frame(settings, f"Line {line}: stacked section, alpha {alpha:g}", section)
    # A trace reaches halfway to its neighbours, but not far into a gap.
    reach = 1.5 * float(np.median(np.diff(x))) if np.ptp(x) > 0 else 1.0
    middles = np.concatenate([[x[0] - reach / 3], (x[1:] + x[:-1]) / 2, [x[-1] + reach / 3]])
    edges = np.stack([np.maximum(middles[:-1], x - reach), np.minimum(middles[1:], x + reach)], 1)
    values = np.full((len(time), 2 * len(x) - 1), np.nan)
    values[:, ::2] = (section["stack"].values * gain).T
    label = "Amplitude / direct arrival, times sqrt(t / 10 s)\n"
    label += "blue (negative): impedance increases downward"
    _shade(axes, edges.ravel(), _edges(time), values, values[time > 5], label)
    _horizons(axes, tree, line, "time")
    recorded = time[section["fold"].any("station").values]
    axes.set(ylabel="Vertical two-way time (s)", ylim=(recorded.max(initial=10), time[0]))
    return figure


def image_figure(tree: xr.DataTree, line: str) -> Figure:
    """Draw the migrated image, grey where no event covers it."""
    image = tree[f"lines/{line}/image"].to_dataset()
    depth, x = image["depth"].values, image["x"].values
    values = image["reflectivity"].where(image["fold"] > 0).values
    figure, axes = _frame(json.loads(tree.attrs["settings"]), f"Line {line}: migrated image", image)
    label = "Reflectivity\nred (positive): impedance increases downward"
    _shade(axes, _edges(x), _edges(depth), values, values, label)
    _horizons(axes, tree, line, "depth")
    stations = tree[f"lines/{line}/section"].to_dataset()["x"].values
    axes.plot(stations, np.full(len(stations), depth[0]), "kv", markersize=3, clip_on=False)
    bottom = depth[np.isfinite(values).any(axis=1)].max()
    axes.set(ylabel="Depth below sea level (km)", ylim=(bottom, depth[0]))
    return figure


def _frame(settings: dict[str, Any], title: str, data: xr.Dataset) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    axes = figure.subplots()
    axes.set_title(": ".join(filter(None, [settings["title"], title])), parse_math=False)
    axes.set(xlabel="Distance along the line (km)", facecolor="0.85")
    point = round(data.attrs["azimuth"] / 45)
    axes.set_title(_POINTS[(point + 4) % 8], loc="left")
    axes.set_title(_POINTS[point % 8], loc="right")
    return figure, axes


def _edges(centres: Any) -> Any:
    half = (centres[1] - centres[0]) / 2
    return np.append(centres - half, centres[-1] + half)


def _shade(axes: Axes, x: Any, y: Any, values: Any, typical: Any, label: str) -> None:
    sizes = np.abs(typical[np.isfinite(typical)])
    limit = float(np.quantile(sizes, 0.995)) if sizes.any() else 0.0
    limit = limit or float(sizes.max(initial=0)) or 1.0
    mesh = axes.pcolormesh(x, y, values, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=label, extend="both", shrink=0.8)


def _horizons(axes: Axes, tree: xr.DataTree, line: str, name: str) -> None:
    for horizon in tree["horizons"].children.values() if "horizons" in tree.children else ():
        picks = horizon.to_dataset().isel(pick=horizon["line"].values == line)
        axes.errorbar(
            picks["x"], picks[name], picks[f"{name}_error"], fmt="k.", markersize=3, linewidth=0.7
        )
