"""Make sure that `catalog`, `pipeline` and `stores` mean the packages installed with glopsi."""

import importlib.util
import sys
from pathlib import Path


def prefer_siblings() -> None:
    """Put our folder first on the path if a user's file of the same name would win.

    Worker processes inherit the path, so this holds for them too.
    """
    home = Path(__file__).parent.parent
    for name in ("catalog", "pipeline", "stores"):
        spec = importlib.util.find_spec(name)
        if spec and spec.origin and Path(spec.origin).parent.resolve() == (home / name).resolve():
            continue
        if name in sys.modules:
            raise ImportError(
                f"{spec and spec.origin}: is already imported as '{name}', a name that glopsi "
                "needs. Rename that file."
            )
        sys.path.insert(0, str(home))
