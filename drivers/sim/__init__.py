"""The simulated bench: cell physics, chambers, sources, relays, noise, faults and a virtual clock."""
