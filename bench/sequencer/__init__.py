"""Walks a plan on a rig. It is the same for a rehearsal and a real campaign, and cannot tell them apart.

One loop serves a lane for each cell or string. A lane's script is a generator that yields what it waits for.
Scripts are disposable: after trouble, a pause or a crash a new one starts from the plain data in `position`.
"""
