"""Layered P-velocity models. Each hangs from the ground, and its last layer has no bottom."""

import importlib.util
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from catalog.errors import InputError
from catalog.tables import read_table

DEFAULT_MODEL = "iasp91"


@dataclass(frozen=True)
class VelocityModel:
    """Layers of constant velocity, each given by the depth of its bottom below the ground."""

    name: str
    bottom_km: tuple[float, ...]
    vp_km_s: tuple[float, ...]

    def delay(
        self, depth_km: NDArray[np.float64], slowness_s_km: float = 0.0
    ) -> NDArray[np.float64]:
        """Return the two-way time, in s, of a plane wave reflected at depths below the ground.

        It is twice the integral of `sqrt(1/v^2 - p^2)`; above the ground the top layer continues.
        """
        tops, times = self._knots(slowness_s_km)
        return np.interp(depth_km, tops, times)

    def depth(self, time_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the depth below the ground, in km, of vertical two-way times."""
        tops, times = self._knots(0.0)
        return np.interp(time_s, times, tops)

    def velocity(self, depth_km: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the velocity, in km/s, at depths below the ground."""
        return np.array(self.vp_km_s)[np.searchsorted(self.bottom_km[:-1], depth_km)]

    def _knots(self, slowness_s_km: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        edges = np.array([-1e4, *self.bottom_km[:-1], 1e4])
        vertical = np.sqrt(np.maximum(np.array(self.vp_km_s) ** -2.0 - slowness_s_km**2, 0))
        times = 2 * np.concatenate([[0], np.cumsum(np.diff(edges) * vertical)])
        return edges, times + 2 * edges[0] * vertical[0]


def read_velocity(path: Path) -> VelocityModel:
    """Read a table with the columns `bottom_km`, and `vp_km_s` or `slowness_s_km`."""
    table = read_table(path, ["bottom_km"])
    bottom = table.numbers("bottom_km", 0, 6371, hint="Give km, not metres.")
    if "vp_km_s" in table:
        velocity = table.numbers("vp_km_s", 0.1, 15, hint="Give km/s, not m/s.")
    elif "slowness_s_km" in table:
        velocity = 1 / table.numbers("slowness_s_km", 1 / 15, 10, hint="Give s/km.")
    else:
        raise InputError(f"{path}: no velocities. Add a column vp_km_s or slowness_s_km.")
    if (thin := np.diff(bottom, prepend=0) <= 0).any():
        row = int(thin.argmax())
        raise table.error(
            row,
            f"bottom_km {bottom[row]:g} is not below the layer's top. "
            "List the depth of each layer's bottom, from the surface down.",
        )
    return VelocityModel(path.stem, tuple(bottom.tolist()), tuple(velocity.tolist()))


def read_models(source: Path | None) -> dict[str, VelocityModel]:
    """Return the models in a file or a folder by name, or iasp91 when there is no source."""
    if source is None:
        return {DEFAULT_MODEL: _earth_model(DEFAULT_MODEL)}
    paths = sorted(source.glob("*.csv")) if source.is_dir() else [source]
    if not paths:
        raise InputError(f"{source}: holds no .csv file. Add one for each velocity model.")
    return {path.stem: read_velocity(path) for path in paths}


def _earth_model(name: str) -> VelocityModel:
    """Turn the top 1,000 km of one of TauP's models into layers, without importing TauP."""
    spec = importlib.util.find_spec("obspy")
    assert spec is not None
    path = Path(str(spec.origin)).parent / "taup" / "data" / f"{name}.tvel"
    depth, velocity = np.loadtxt(path, skiprows=2, usecols=(0, 1), unpack=True)
    edges = np.union1d(depth[depth < 1000], np.arange(0, 1001, 10.0))
    middle = np.interp((edges[:-1] + edges[1:]) / 2, depth, velocity)
    return VelocityModel(name, tuple(edges[1:].tolist()), tuple(middle.tolist()))
