"""Bytes to text, however an editor, a spreadsheet or an instrument saved them."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Legacy code pages cannot be told apart in general; the unit symbols that matter here decide.
_LEGACY = ("cp1252", "cp437", "mac-roman", "cp1253", "cp932", "gbk", "cp949")
_SYMBOLS = ("°C", "°F", "℃", "µA", "µV", "µF", "µs", "μA", "μV", "μF", "μs", "mΩ", " Ω", "(Ω", "/Ω")
_STRAY = re.compile("[\udc80-\udcff]")


def decode(data: bytes) -> tuple[str, str]:
    """The text and the name of its encoding."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace").lstrip("\ufeff"), encoding.removesuffix("-sig")
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
        return data.decode(encoding, errors="replace"), encoding
    try:
        return data.decode("utf-8"), "utf-8"
    except UnicodeDecodeError:
        # A byte pasted from a legacy file does not make the rest legacy too.
        mixed = data.decode("utf-8", errors="surrogateescape")
        sample = mixed[:1_000_000]
        if 2 * len(_STRAY.findall(sample)) <= len(sample) - len(sample.encode("ascii", "ignore")) > 0:
            return _STRAY.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), mixed), "utf-8"
        encoding = max(_LEGACY, key=lambda name: _symbol_count(data[:65536], name))
        return data.decode(encoding, errors="replace"), encoding


def _symbol_count(data: bytes, encoding: str) -> int:
    text = data.decode(encoding, errors="replace")
    return sum(text.count(symbol) for symbol in _SYMBOLS)
