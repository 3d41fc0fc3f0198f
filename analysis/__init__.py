"""Arrays in, measurements out. Knows no instrument and no sequencer."""
