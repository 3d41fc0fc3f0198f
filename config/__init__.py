"""Quantities, YAML loading, and the models of cells and benches."""
