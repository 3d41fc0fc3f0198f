"""The scripts and styles that the report and the live page have in common."""

import importlib.util
import re
from pathlib import Path

STATIC = Path(__file__).parent / "static"
_KNOWN_VERSION = re.compile(r"plotly\.js v[34]\.")
_OTHER_CHART_TYPES = re.compile(r"\.register\(\[(?:[\w$]+\(\),){30,}[\w$]+\(\)\]\)")


def lean_plotly_js() -> str:
    """Every figure is a scatter plot, which is in Plotly's core; setting up its fifty other types takes a second."""
    whole = plotly_js().read_bytes().decode()
    lean, places = _OTHER_CHART_TYPES.subn(".register([])", whole)
    return lean if places == 1 and _KNOWN_VERSION.search(whole[:100]) else whole


def plotly_js() -> Path:
    """Found without importing Plotly, whose Python side is slow to load and is not used."""
    spec = importlib.util.find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("the package plotly is not installed; reinstall capbench")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"
