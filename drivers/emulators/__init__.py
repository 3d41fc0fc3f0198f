"""The simulated bench, spoken over the wire protocols of the real instruments."""
