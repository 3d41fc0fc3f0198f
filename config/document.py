"""A YAML file that a user wrote, validated with every fault placed on its line."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from config.errors import InputError, Problem, suggest
from config.text import decode
from config.yaml_reader import MAX_BYTES, KeyPath, line_of, read_yaml

M = TypeVar("M", bound=BaseModel)

_SALVAGE_ROUNDS = 4
_PLAIN_WORDS = {
    "model_type": "expected keys and values",
    "dict_type": "expected keys and values",
    "tuple_type": "expected a list",
    "list_type": "expected a list",
    "string_type": "expected text",
    "bool_parsing": "expected true or false",
    "bool_type": "expected true or false",
    "int_from_float": "expected a whole number",
    "too_short": "needs at least one entry",
}


@dataclass(frozen=True)
class Document:
    """The contents of one YAML file, or of one part of it."""

    file: str
    data: Any
    first_line: int = 1

    @classmethod
    def load(cls, path: Path) -> "Document":
        try:
            with path.open("rb") as stream:
                raw = stream.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(Problem(f"cannot be read: {error.strerror}", str(path))) from None
        if len(raw) > MAX_BYTES:
            raise InputError(Problem(f"is larger than the limit of {MAX_BYTES:,} bytes", str(path)))
        return cls.parse(decode(raw)[0], str(path))

    @classmethod
    def parse(cls, text: str, file: str) -> "Document":
        data = read_yaml(text, file)
        if not isinstance(data, dict):
            raise InputError(Problem("is empty" if data is None else "expected keys and values", file, 1))
        return cls(file, data)

    def line(self, *path: str | int) -> int:
        line = line_of(self.data, path)
        return self.first_line if line == 1 else line

    def part(self, *path: str | int) -> "Document":
        data = self.data
        for key in path:
            data = data[key]
        return Document(self.file, data, self.line(*path))

    def problem(self, message: str, *path: str | int) -> Problem:
        return Problem(message, self.file, self.line(*path))

    def validate(self, model: type[M], data: Any = None) -> M:
        """This document as `model`; or `data`, which has its shape. Raises all faults at once."""
        try:
            return model.model_validate(self.data if data is None else data)
        except ValidationError as error:
            problems = [self.problem(_explain(e), *e["loc"]) for e in _causes(error.errors())]
            raise InputError(*sorted(problems, key=lambda problem: problem.line or 0)) from None

    def salvage(self, model: type[M], problems: list[Problem]) -> M | None:
        """As `validate`, but adds the faults to `problems` and goes on without the keys at fault.

        That lets later checks report theirs in the same pass. None where too little is left.
        """
        try:
            return self.validate(model)
        except InputError as error:
            problems += error.problems
        data = json.loads(json.dumps(self.data))
        for _ in range(_SALVAGE_ROUNDS):
            try:
                return model.model_validate(data)
            except ValidationError as error:
                for fault in error.errors():
                    _drop(data, fault["loc"])
        return None


def _drop(data: Any, path: KeyPath) -> None:
    """Removes the deepest key along `path` that `data` has. List items stay, to keep their places."""
    owner, last = None, None
    for key in path:
        if isinstance(data, dict) and key in data:
            owner, last = data, key
        elif not (isinstance(data, list) and isinstance(key, int) and key < len(data)):
            break
        data = data[key]
    if owner is not None:
        del owner[last]


def find_file(name: str, library: Path, kind: str, named_in: Path | None = None) -> Path:
    """The file that `name` means: a path (from beside the file that names it), or else an entry of the library."""
    entries = {path.stem: path for path in library.glob("*.yaml")}
    for candidate in (name, f"{name}.yaml"):
        path = (named_in.parent if named_in else Path()) / candidate
        try:
            if path.is_file() and path != named_in:
                return path
        except (OSError, ValueError):
            break
    if name in entries:
        return entries[name]
    raise InputError(f"'{name}' is neither a file nor a library {kind}; {suggest(name, entries)}")


def _causes(errors: list[ErrorDetails]) -> list[ErrorDetails]:
    """Leaves out the faults that only follow from another."""
    misspelt = {(e["loc"][:-1], e["input"]) for e in errors if e["type"] == "extra_forbidden"}
    return [
        e
        for e in errors
        if not (e["type"] == "missing" and (e["loc"][:-1], f"did you mean '{e['loc'][-1]}'?") in misspelt)
        and not (e["type"] == "too_short" and e["input"])
    ]


def _explain(error: ErrorDetails) -> str:
    path: KeyPath = error["loc"]
    key = next((part for part in reversed(path) if isinstance(part, str)), None)
    if error["type"] == "extra_forbidden":
        return f"unknown key '{key}'; {error['input']}"
    if error["type"] == "missing":
        return f"'{key}' is missing"
    message = _PLAIN_WORDS.get(error["type"]) or error["msg"].removeprefix("Value error, ")
    message = message.replace("Input should be", "must be")
    return f"{key}: {message}" if key else message
