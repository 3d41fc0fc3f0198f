"""File names made from what users typed."""

import hashlib
import re

_WINDOWS_DEVICES = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)\d")


def file_name(text: str) -> str:
    """`text` itself where that is safe on every system; else a likeness of it that no other text has."""
    if re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,59}", text) and not _WINDOWS_DEVICES.fullmatch(text):
        return text
    likeness = re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:40]
    return f"{likeness or 'cell'}~{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"
