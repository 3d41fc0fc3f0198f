"""capbench for scripts and notebooks: `bench.open("my-campaign").analyze().history()`."""

import importlib.util
import sys
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bench.api import Analysis, Archive, InputError, Measurement, ReadOptions, Spectrum, Trace, Use, open

__all__ = ["Analysis", "Archive", "InputError", "Measurement", "ReadOptions", "Spectrum", "Trace", "Use", "open"]


def _refuse_shadows() -> None:
    """Our packages have common names, and Python prefers a file beside the user's script or notebook."""
    home = Path(__file__).resolve().parent.parent
    for name in ("analysis", "config", "drivers", "protocols"):
        spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else importlib.util.find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve() != (home / name / "__init__.py").resolve():
            raise ImportError(
                f"{spec.origin} hides capbench's own package '{name}': rename it, or start Python in another folder"
            )


def __getattr__(name: str) -> object:
    # Every command imports this package, and the API takes a second to load.
    if name in __all__:
        return getattr(importlib.import_module("bench.api"), name)
    raise AttributeError(f"module 'bench' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__


_refuse_shadows()
