"""Instruments reached through PyVISA."""
