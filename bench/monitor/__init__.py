"""The live page: a server of its own that only reads a campaign's folder."""

REPORT_FILE = "report.html"
HISTORIES_FILE = "figures.json"
"""The report's histories, written with it, so that the page need analyse nothing beside a running campaign."""
