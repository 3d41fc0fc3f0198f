"""Figures made small for the report. static/report.js undoes it."""

import base64
import gzip
import json
import re
from typing import Any

import numpy as np

_ARRAY = re.compile(r'"bdata":"([^"]*)"')


def pack(figures: Any) -> str:
    """Their JSON on one line, then all their arrays, gzipped and in base64.

    Each array is replaced by its length. Neighbouring samples share their high bytes, so the arrays go in as
    differences of 32-bit words, byte plane by byte plane: that halves them, and loses nothing.
    """
    arrays: list[bytes] = []

    def take_out(match: re.Match[str]) -> str:
        arrays.append(base64.b64decode(match[1]))
        return f'"words":{len(arrays[-1]) // 4}'

    text = _ARRAY.sub(take_out, json.dumps(figures, allow_nan=False, separators=(",", ":")))
    differences = np.diff(np.frombuffer(b"".join([bytes(4), *arrays]), "<u4")).astype("<u4")
    planes = differences.view(np.uint8).reshape(-1, 4).T.tobytes()
    return base64.b64encode(gzip.compress(text.encode() + b"\n" + planes, compresslevel=5, mtime=0)).decode()
