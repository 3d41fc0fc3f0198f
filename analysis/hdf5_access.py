"""Opening an HDF5 file without getting in the way of whoever else has it open."""

from pathlib import Path
from typing import Any


def open_unlocked(path: Path) -> Any:
    import h5py

    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        # A notebook has it open with h5py's defaults, and HDF5 allows one way of locking to a process.
        if "locking flag" not in str(error):
            raise
        return h5py.File(path, "r")
