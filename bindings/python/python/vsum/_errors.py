"""The package's exceptions and warnings."""

import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import TypedDict


class Note(TypedDict):
    """One of the library's notes, in Python's words."""

    is_warning: bool
    #: The message with its level in front.
    line: str
    message: str


def note(message: str, *, is_warning: bool) -> Note:
    line = f"{'warning' if is_warning else 'note'}: {message}"
    return Note(is_warning=is_warning, line=line, message=message)


class VsumError(Exception):
    """The base of all errors here, but for `OSError` from files and `TypeError`."""

    #: The nodes that are known to have failed or lied.
    failed_nodes: tuple[int, ...] = ()


class InvalidError(VsumError, ValueError):
    """The arguments or the data ask for something impossible, or pass a limit."""


class DamagedError(VsumError):
    """A store, query, answer or secret is damaged, too new, or belongs to something else."""


class NodeError(VsumError):
    """Too many nodes failed or lied. The message says whether it is safe to ask again."""


class StaleError(NodeError):
    """The nodes do not hold this manifest's version of the store, or their release is too old."""


class VsumWarning(UserWarning):
    """Something costs more than it need, a newer version exists, or a node was done without."""


_CLASSES: dict[str, type[VsumError]] = {
    "Invalid": InvalidError,
    "Limit": InvalidError,
    "Malformed": DamagedError,
    "Mismatch": DamagedError,
    "Version": DamagedError,
    "Faulty": NodeError,
    "Stale": StaleError,
}
_OS_CLASSES: dict[str | None, type[OSError]] = {
    "NotFound": FileNotFoundError,
    "PermissionDenied": PermissionError,
    "NotADirectory": NotADirectoryError,
    "IsADirectory": IsADirectoryError,
}


def from_library(kind: str, io_kind: str | None, message: str, failed_nodes: list[int]) -> Exception:
    """The exception for an error of the Rust library."""
    if kind == "Io" and not failed_nodes:
        return _OS_CLASSES.get(io_kind, OSError)(message)
    error = (NodeError if failed_nodes and kind != "Stale" else _CLASSES.get(kind, VsumError))(message)
    error.failed_nodes = tuple(failed_nodes)
    return error


def warn(notes: Iterable[Note]) -> None:
    """Issues each note as a warning, in the name of the caller's own code."""
    package = os.path.dirname(__file__)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and os.path.dirname(frame.f_code.co_filename) == package:
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(note["message"], VsumWarning, stacklevel=level)
