"""Writes report.html."""

from html import escape
from pathlib import Path

from analysis.results import Results
from bench.store.files import replace_file

FILE = "report.html"


def write_report(results: Results, out: Path) -> None:
    """Replaces `out`/report.html whole."""
    rows = "".join(
        f"<tr><td>{escape(m.context.source)}<td>{m.method}<td>{m.quantity}<td>{m.value:.5g} {m.unit}"
        for m in results.measurements
    )
    page = f"<!doctype html><meta charset=utf-8><title>{escape(results.name)}</title><table>{rows}</table>"
    replace_file(out / FILE, page.encode(errors="replace"))
