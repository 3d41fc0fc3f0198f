"""The parts of a figure, as plain Plotly dicts. Fonts, grids and margins are set by static/figures.js."""

import base64
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.report.colours import GREY, INK, tint

Json = dict[str, Any]

# Plotly reads tags in any text, %{...} in templates and $...$ as TeX.
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;", "$": "&#36;"})
_TIME_UNITS = ((5 * 3600.0, 3600.0, "h"), (300.0, 60.0, "min"), (0.2, 1.0, "s"), (-np.inf, 1e-3, "ms"))
_LONGEST_LABEL = 34
_MOST_LEGEND = 24


def literal(text: str) -> str:
    """Users' text, such that Plotly shows it as it is."""
    return text.translate(_ENTITIES)


def label(name: str) -> str:
    """For a legend or a tick, where a long name would leave no room for the plot."""
    half = _LONGEST_LABEL // 2
    return literal(name if len(name) <= _LONGEST_LABEL else f"{name[: half - 1]}…{name[-half:]}")


def packed(values: ArrayLike) -> Json:
    """Plotly's typed array: a quarter of the size of decimals, and it can hold the NaN that breaks a line."""
    return {"dtype": "f4", "bdata": base64.b64encode(np.asarray(values, "<f4").tobytes()).decode()}


def unpacked(array: Json) -> NDArray[np.float32]:
    return np.frombuffer(base64.b64decode(array["bdata"]), "<f4")


def time_unit(span: float) -> tuple[float, str]:
    """The seconds in the unit that suits a stretch of this length, and its symbol."""
    return next((seconds, symbol) for least, seconds, symbol in _TIME_UNITS if span >= least)


def line(x: ArrayLike, y: ArrayLike, colour: str, name: str = "", **more: Any) -> Json:
    """One without a name stays out of the legend."""
    style = {"color": colour, "width": 1.6} | more.pop("line", {})
    trace = {"x": packed(x), "y": packed(y), "mode": "lines", "line": style, "name": label(name)}
    return trace | {"showlegend": bool(name)} | more


def dots(x: ArrayLike, y: ArrayLike, colour: str, name: str = "", **more: Any) -> Json:
    marker = {"color": colour, "size": 7} | more.pop("marker", {})
    return line(x, y, colour, name, **{"mode": "markers", "marker": marker} | more)


def errors(sizes: ArrayLike, colour: str) -> Json:
    return {"array": packed(sizes), "color": colour, "thickness": 1, "width": 3}


def band(x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, name: str = "") -> Json:
    around = np.concatenate([x, np.flip(x)]), np.concatenate([low, np.flip(high)])
    return line(*around, colour, name, line={"width": 0}, fill="toself", fillcolor=tint(colour, 0.16), hoverinfo="skip")


def limit(low: float, high: float, text: str) -> list[Json]:
    """A level across the plot; a strip, where each cell has its own."""
    across = {"xref": "paper", "x0": 0, "x1": 1}
    caption = {"text": f"\N{NO-BREAK SPACE}{text}", "textposition": "start", "yanchor": "bottom", "font": {"size": 11}}
    style = {"color": INK, "width": 1, "dash": "dash"}
    shapes = [across | {"type": "line", "y0": high, "y1": high, "line": style, "label": caption}]
    strip = across | {
        "type": "rect",
        "layer": "below",
        "y0": low,
        "y1": high,
        "line": {"width": 0},
        "fillcolor": tint(GREY, 0.16),
    }
    return [*shapes, strip] if high > low else shapes


def making_room(shapes: Sequence[Json], values: ArrayLike) -> Json:
    """For a y axis: keeps a limit and its label off the edge of the plot."""
    if not shapes:
        return {}
    level = shapes[0]["y0"]
    margin = 0.1 * float(np.ptp(np.append(values, level)))
    return {"autorangeoptions": {"include": [min(shape["y0"] for shape in shapes) - margin / 2, level + margin]}}


def shade(start: float, end: float, colour: str) -> Json:
    """A stretch of the x axis. Its outline keeps a short one visible."""
    place = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "x0": float(start), "x1": float(end)}
    return place | {"layer": "below", "fillcolor": tint(colour, 0.14), "line": {"width": 1, "color": tint(colour, 0.3)}}


def axis(title: str, **more: Any) -> Json:
    return {"title": {"text": title}} | more


def log_axis(title: str, values: ArrayLike, **more: Any) -> Json:
    """Labelled in whole numbers, at as many places as its span has room for."""
    shown = np.asarray(values, float)
    shown = shown[np.isfinite(shown) & (shown > 0)]
    decades = np.ptp(np.log10(shown)) if len(shown) else 0.0
    ticks = {"dtick": int(1 + decades // 7) if decades > 2.5 else "D2"} if decades > 0.8 else {}
    return axis(title, type="log", tickformat=",~g", **ticks, **more)


def spanning(values: ArrayLike, least: float) -> Json:
    """An axis range of at least this width, so that noise on a steady signal does not fill the plot."""
    shown = np.asarray(values, float)
    shown = shown[np.isfinite(shown)]
    if not len(shown) or np.ptp(shown) >= least:
        return {}
    middle = float(shown.min() + shown.max()) / 2
    return {"range": [middle - 0.55 * least, middle + 0.55 * least]}


def rows_axis(names: Sequence[str]) -> Json:
    """Names down the side, for traces whose y is 0, 1, 2..."""
    ticks = {"tickvals": list(range(len(names))), "ticktext": [label(name) for name in names], "ticks": ""}
    between = {"tickvals": [row + 0.5 for row in range(len(names) - 1)], "showgrid": True, "gridcolor": "#edf0f3"}
    frame = {"range": [len(names) - 0.5, -0.5], "fixedrange": True, "showgrid": False, "ticklabelstandoff": 5}
    return ticks | frame | {"minor": between}


def rows_height(count: int) -> int:
    return 90 + count * (30 if count <= 12 else 19)


def figure(traces: Iterable[Json], x: Json, y: Json, **layout: Any) -> Json:
    """Traces of one name share an entry in the legend, and a lone entry is left out."""
    data, named = list(traces), set()
    for trace in data:
        if trace["showlegend"]:
            trace["legendgroup"], trace["showlegend"] = trace["name"], trace["name"] not in named
            named.add(trace["name"])
    return {"data": data, "layout": {"xaxis": x, "yaxis": y, "showlegend": 1 < len(named) <= _MOST_LEGEND} | layout}


def stacked(rows: Sequence[tuple[Json, Sequence[Json]]], x: Json, **layout: Any) -> Json:
    """Plots above one another on one x axis, each given as its y axis and its traces."""
    traces, axes, share = [], {}, 1 / len(rows)
    for place, (y, own) in enumerate(rows):
        number = str(place + 1) if place else ""
        domain = [max(1 - (place + 1) * share + 0.05 * (place < len(rows) - 1), 0), 1 - place * share]
        axes[f"yaxis{number}"] = y | {"domain": domain, "fixedrange": True}
        traces += [trace | {"yaxis": f"y{number}"} for trace in own]
    last = "y" if len(rows) == 1 else f"y{len(rows)}"
    return figure(traces, x | {"anchor": last}, axes.pop("yaxis"), height=80 + 130 * len(rows), **axes, **layout)
