"""Calling other projects' readers of binary formats."""

import contextlib
import logging
import warnings
from collections.abc import Iterator

from polars.exceptions import PanicException

from config.errors import InputError, Problem, needs_extra


class _Collector(logging.Handler):
    def __init__(self, notes: list[str]) -> None:
        super().__init__(logging.WARNING)
        self._notes = notes

    def emit(self, record: logging.LogRecord) -> None:
        if (note := f"{record.name} warns: {record.getMessage()}") not in self._notes:
            self._notes.append(note)


@contextlib.contextmanager
def guarded(source: str, kind: str) -> Iterator[None]:
    """Whatever a library raises on a damaged file becomes one message."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except ModuleNotFoundError:
        raise InputError(Problem(needs_extra(f"reading {kind}", "formats"), source)) from None
    except (Exception, PanicException) as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        message = f"this {kind} file is damaged, cut short or of an unknown version ({cause})"
        raise InputError(Problem(message, source)) from None


@contextlib.contextmanager
def logged(*names: str) -> Iterator[list[str]]:
    """The warnings of these loggers as notes, in place of lines on the terminal."""
    notes: list[str] = []
    loggers = [logging.getLogger(name) for name in names]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [_Collector(notes)], False
    try:
        yield notes
    finally:
        for logger, state in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = state
