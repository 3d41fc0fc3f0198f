"""The scripts and styles that the report and the live page have in common."""

import importlib.util
from pathlib import Path

STATIC = Path(__file__).parent / "static"


def plotly_js() -> Path:
    """Found without importing Plotly, whose Python side is slow to load and is not used."""
    spec = importlib.util.find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("the package plotly is not installed; reinstall capbench")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"
