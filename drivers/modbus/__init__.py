"""Instruments reached through pymodbus."""
