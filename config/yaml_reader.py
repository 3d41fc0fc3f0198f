"""YAML 1.2 scalars, line numbers and hard limits, on top of PyYAML's parser."""

import re
from collections.abc import Iterator
from typing import Any, NoReturn

import yaml

from config.errors import InputError, Problem

MAX_BYTES = 500_000
MAX_DEPTH = 40
MAX_VALUES = 50_000
"""Counted with aliases expanded."""

KeyPath = tuple[str | int, ...]

_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
_FLOAT = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_ODD_CHARACTERS = {
    **dict.fromkeys("\xa0\u2007\u2009\u202f\u3000", " "),
    **dict.fromkeys("\u200b\ufeff\x1a", ""),
}


class _TypedInt(int):
    typed: str


class _TypedFloat(float):
    typed: str


class _Map(dict[str, Any]):
    lines: dict[str | int, int]


class _List(list[Any]):
    lines: dict[str | int, int]


def read_yaml(text: str, file: str) -> Any:
    """The one document in `text`, as dicts, lists and scalars that `line_of` can place."""
    text = text.translate(str.maketrans(_ODD_CHARACTERS))
    try:
        return _Builder(text, file).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line + 1 if mark else None
        message = f"this is not valid YAML: {error.problem}"
        written = "".join(text.splitlines()[mark.line : mark.line + 1]) if mark else ""
        if "nesting depth" in message:
            message = f"nested more than {MAX_DEPTH} deep"
        elif written.startswith("```"):
            message += "; remove the ``` lines"
        elif "\t" in written:
            message += "; indent with spaces, not tabs"
        elif error.context_mark and error.context_mark.line + 1 != line:
            message += f" ({error.context} from line {error.context_mark.line + 1})"
        raise InputError(Problem(message, file, line)) from None
    except yaml.YAMLError:
        raise InputError(Problem("this is not a YAML text file: it holds control characters", file)) from None


def line_of(data: Any, path: KeyPath) -> int:
    """The line of the deepest part of `path` that the file has."""
    line = 1
    for key in path:
        if key in getattr(data, "lines", ()):
            line, data = data.lines[key], data[key]
    return line


class _Builder:
    def __init__(self, text: str, file: str) -> None:
        loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        self._events: Iterator[Any] = yaml.parse(text, Loader=loader)
        self._file = file
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0
        self._problems: list[Problem] = []

    def document(self) -> Any:
        documents = []
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self._value(next(self._events), 0)
                if value is not None:
                    documents.append(value)
                if len(documents) > 1:
                    self._refuse("a second YAML document starts here; keep one to a file", event)
        if self._problems:
            raise InputError(*self._problems)
        return documents[0] if documents else None

    def _refuse(self, message: str, event: Any) -> NoReturn:
        raise InputError(*self._problems, Problem(message, self._file, event.start_mark.line + 1))

    def _value(self, event: Any, depth: int) -> Any:
        before = self._values
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                self._refuse(f"*{event.anchor} names no complete anchor above it", event)
            value, size = self._anchors[event.anchor]
            self._count(size, event)
            if depth + _depth(value) > MAX_DEPTH:
                self._refuse(f"nested more than {MAX_DEPTH} deep", event)
            return value
        self._count(1, event)
        if depth > MAX_DEPTH:
            self._refuse(f"nested more than {MAX_DEPTH} deep", event)
        if event.tag and event.tag != "tag:yaml.org,2002:str":
            self._refuse(f"YAML tags such as {event.tag} are not used here", event)
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style or event.tag else _plain(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._list(depth)
        else:
            value = self._map(depth)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - before)
        return value

    def _count(self, values: int, event: Any) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            self._refuse(f"more than {MAX_VALUES:,} values, counting each use of an alias", event)

    def _list(self, depth: int) -> _List:
        items = _List()
        items.lines = {}
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.lines[len(items)] = event.start_mark.line + 1
            items.append(self._value(event, depth + 1))
        return items

    def _map(self, depth: int) -> _Map:
        entries = _Map()
        entries.lines = {}
        merged: list[Any] = []
        key, previous_end = "", -2
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self._refuse("a key must be a plain word", event)
            value_event = next(self._events)
            mark: Any = event.start_mark
            value, line = self._value(value_event, depth + 1), mark.line + 1
            follows_comma = mark.index == previous_end + 1 and event.value[:1].isdigit()
            if follows_comma and value is None and isinstance(entries.get(key), _TypedInt):
                # In `{voltage: 2,7 V}` YAML ends the value at the decimal comma.
                entries[key] = f"{entries[key].typed},{event.value}"
                continue
            key, previous_end = event.value, value_event.end_mark.index
            if key == "<<":
                merged += value if isinstance(value, list) else [value]
            elif key in entries:
                message = f"'{key}' is given twice (first on line {entries.lines[key]})"
                self._problems.append(Problem(message, self._file, line))
            else:
                entries[key], entries.lines[key] = value, line
        for other in merged:
            if not isinstance(other, _Map):
                self._refuse("<< merges only mappings", event)
            for name in [name for name in other if name not in entries]:
                entries[name], entries.lines[name] = other[name], other.lines[name]
        return entries


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


def _plain(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if not _FLOAT.fullmatch(text):
        return text
    number = _TypedInt(text) if _INTEGER.fullmatch(text) else _TypedFloat(text)
    number.typed = text
    return number
