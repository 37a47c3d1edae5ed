"""The package's exceptions, and the library's messages in Python's words."""

import os
import re
import shlex
import sys
import warnings
from collections.abc import Iterable
from types import FrameType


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
    """The nodes do not hold this manifest's version of the store."""


class VsumWarning(UserWarning):
    """Something was assumed about the data, or a node misbehaved and was done without."""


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
    message = in_python(message)
    if kind == "Io" and not failed_nodes:
        return _OS_CLASSES.get(io_kind, OSError)(message)
    error = (NodeError if failed_nodes and kind != "Stale" else _CLASSES.get(kind, VsumError))(message)
    error.failed_nodes = tuple(failed_nodes)
    return error


_NUMBERS = "round|spare|lying|silent|colluding|header-line"
_TEXTS = "delimiter|encoding|decimal|field|scheme|missing"
_LISTS = {"skip": "skip", "label": "labels", "exclude": "exclude", "missing-mark": "missing_marks"}
_WORD = r"""(?:'[^']*'|"(?:[^"\\]|\\.)*"|[^\s'",;])+"""
_VALUES = {"tab": "\t", "space": " ", "point": ".", "comma": ",", "zero": 0}
_PHRASES = {
    "--force": "force=True",
    "--pack": "pack=True",
    "--lines": "lines=True",
    "--basic-queries": "basic_queries=True",
    "--allow-plaintext": "allow_plaintext=True",
    "`vsum lookup`": "lookup()",
    "`vsum get`": "get()",
    "`vsum verify`": "verify()",
    "`vsum repair`": "repair()",
    "`vsum restore`": "restore()",
}


def in_python(message: str) -> str:
    """A message with each command-line flag turned into the argument that does the same."""

    def text(found: re.Match[str]) -> str:
        word = shlex.split(found[2])[0]
        return f"{found[1]}={word if found[1] == 'scheme' else _VALUES.get(word, word)!r}"

    def repeated(found: re.Match[str]) -> str:
        return f"{_LISTS[found[1]]}={shlex.split(found[0])[1::2]!r}"

    for flag, argument in _PHRASES.items():
        message = message.replace(flag, argument)
    message = re.sub(
        rf"--({_NUMBERS}) (\d+|PERCENT)", lambda m: f"{m[1].replace('-', '_')}={m[2]}", message
    )
    message = re.sub(rf"--({_TEXTS}) ({_WORD})", text, message)
    lists = "|".join(_LISTS)
    message = re.sub(rf"--({lists}) (?!and |leaves ){_WORD}(?: --\1 {_WORD})*", repeated, message)
    return re.sub(r"(?<![\w\"/-])--([a-z][a-z-]*)", lambda m: m[1].replace("-", "_"), message)


def warn(lines: Iterable[str]) -> None:
    """Issues each line as a warning, in the name of the caller's own code."""
    package = os.path.dirname(__file__)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and os.path.dirname(frame.f_code.co_filename) == package:
        frame, level = frame.f_back, level + 1
    for line in lines:
        warnings.warn(in_python(line), VsumWarning, stacklevel=level)
