"""The roles that a sequencer commands, and the real and simulated equipment that fulfils them."""
