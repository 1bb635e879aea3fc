"""Image the crust and upper mantle from seismic arrays.

The names in `__all__` are the public API, and each is kept for good. They load on first use, so
that `glopsi --help` does not wait for the scientific libraries.
"""

import importlib
from typing import TYPE_CHECKING, Any

from glopsi.siblings import prefer_siblings

prefer_siblings()

if TYPE_CHECKING:
    from catalog.errors import GlopsiError
    from glopsi.api import demo, init, plan, run, status

_HOMES = {
    "GlopsiError": "catalog.errors",
    "demo": "glopsi.api",
    "init": "glopsi.api",
    "plan": "glopsi.api",
    "run": "glopsi.api",
    "status": "glopsi.api",
}

__all__ = ["GlopsiError", "demo", "init", "plan", "run", "status"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'glopsi' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
