"""Running connected instruments in real time, whatever they speak."""
