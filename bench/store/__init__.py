"""A campaign on disk: journals, the HDF5 runs sealed from them, and reading both back."""
