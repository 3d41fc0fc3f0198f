"""Bytes to text, however an editor, a spreadsheet or an instrument saved them."""

import codecs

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
        encoding = max(_LEGACY, key=lambda name: _symbol_count(data[:65536], name))
        return data.decode(encoding, errors="replace"), encoding


def _symbol_count(data: bytes, encoding: str) -> int:
    text = data.decode(encoding, errors="replace")
    return sum(text.count(symbol) for symbol in _SYMBOLS)
