"""Python's values as JSON that keeps their types.

A value that JSON lacks becomes an object with one member, such as `{"$decimal": "1.50"}`. Reading
runs no code that the text names, so a store from a stranger is safe to open.
"""

import base64
import datetime as dt
import json
import math
import sys
import uuid
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from ._times import Times


def is_missing(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return value is None or (pandas is not None and (value is pandas.NA or value is pandas.NaT))


def _tagged(value: Any) -> Any:
    if isinstance(value, np.datetime64 | np.timedelta64):
        [value] = Times(np.array([value])).tolist()
    if isinstance(value, np.ndarray) and value.dtype.kind in "mM" and value.ndim:
        value = list(value)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if is_missing(value):
        return None
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [_tagged(item) for item in value]
    if isinstance(value, Mapping):
        looks_tagged = len(value) == 1 and next(iter(value)) in _READERS
        if looks_tagged or not all(isinstance(name, str) for name in value):
            return {"$dict": [[_tagged(name), _tagged(item)] for name, item in value.items()]}
        return {name: _tagged(item) for name, item in value.items()}
    for kind, tag, write in _WRITERS:
        if isinstance(value, kind):
            return {tag: write(value)}
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(value, pandas.Interval):
        return {"$interval": _tagged([value.left, value.right, value.closed])}
    raise TypeError(f"a value of type {type(value).__name__} cannot be stored: convert it to text")


def _interval(parts: list[Any]) -> Any:
    import pandas

    return pandas.Interval(*parts)


def _datetime(text: str) -> Any:
    # Only pandas writes nanoseconds, and only it can hold them.
    if len(text.partition(".")[2].split("+")[0].split("-")[0]) <= 6:
        return dt.datetime.fromisoformat(text)
    import pandas

    return pandas.Timestamp(text)


def _duration_parts(value: dt.timedelta) -> list[float]:
    # pandas' nanoseconds go in as a fraction of a microsecond.
    nanoseconds = getattr(value, "nanoseconds", 0)
    return [value.days, value.seconds, value.microseconds + (nanoseconds / 1000 if nanoseconds else 0)]


def _duration(parts: list[Any]) -> Any:
    days, seconds, microseconds = parts
    if isinstance(microseconds, int):
        return dt.timedelta(days, seconds, microseconds)
    import pandas

    return pandas.Timedelta((days * 86_400 + seconds) * 10**9 + round(microseconds * 1000))


_WRITERS: list[tuple[type, str, Callable[[Any], Any]]] = [
    (tuple, "$tuple", lambda value: _tagged(list(value))),
    (Decimal, "$decimal", str),
    (dt.datetime, "$datetime", lambda value: value.isoformat()),
    (dt.date, "$date", dt.date.isoformat),
    (dt.time, "$time", dt.time.isoformat),
    (dt.timedelta, "$timedelta", _duration_parts),
    (bytes, "$bytes", lambda value: base64.b64encode(value).decode()),
    (uuid.UUID, "$uuid", str),
]
_READERS: dict[str, Callable[[Any], Any]] = {
    "$bytes": base64.b64decode,
    "$date": dt.date.fromisoformat,
    "$datetime": _datetime,
    "$decimal": Decimal,
    "$dict": dict,
    "$float": float,
    "$interval": _interval,
    "$time": dt.time.fromisoformat,
    "$timedelta": _duration,
    "$tuple": tuple,
    "$uuid": uuid.UUID,
}


def _untagged(members: dict[str, Any]) -> Any:
    if len(members) != 1:
        return members
    [(tag, content)] = members.items()
    try:
        return _READERS[tag](content)
    except (KeyError, ValueError, TypeError, AttributeError, ArithmeticError):
        # Other programs' JSON may use such a name in a way of its own.
        return members


_ENCODER = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"))
_DECODER = json.JSONDecoder(object_hook=_untagged)


def dumps(value: object) -> str:
    return _ENCODER.encode(_tagged(value))


def loads(text: str) -> Any:
    return _DECODER.decode(text)
