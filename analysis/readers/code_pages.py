"""Decoding a table that is not Unicode throughout."""

import re

from analysis.readers.vocabulary import ROLES, TIME, VOLTAGE
from config.text import decode

_OTHER_SCRIPTS = ("gbk", "cp932", "cp950", "cp949", "cp1251")
_NAMES = "|".join((TIME, VOLTAGE, ROLES["frequency"].names[0])).split("|")
_FOREIGN_NAME = re.compile("|".join(name for name in _NAMES if not name.isascii()), re.IGNORECASE)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_HEAD = 65536


def decode_table(data: bytes) -> tuple[str, str | None]:
    """The text, and the code page where one had to be assumed."""
    text, encoding = decode(data)
    if encoding.startswith("utf"):
        return text, None
    # A code page that is not Latin shows itself by the names of the columns.
    for other in _OTHER_SCRIPTS:
        if _FOREIGN_NAME.search(data[:_HEAD].decode(other, errors="replace")):
            return data.decode(other, errors="replace"), other
    # An old program may have added a line to a UTF-8 file.
    mixed = data.decode(errors="surrogateescape")
    if len(re.findall("[^\x00-\x7f]", mixed[:_HEAD])) >= 2 * len(_STRAY_BYTE.findall(mixed[:_HEAD])):
        return _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), mixed), None
    return text, encoding
