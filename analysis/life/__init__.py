"""Health, fade paths and lifetime forecasts."""
