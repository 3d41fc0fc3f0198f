"""Figures as plain Plotly dicts, and the HTML report that holds them."""
