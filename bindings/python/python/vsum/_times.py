"""Instants, durations and time zones, in one form for pandas, Polars, Arrow and NumPy.

Python's own types stop at microseconds, so a column stays in NumPy's until it is asked for.
"""

import dataclasses
import datetime as dt
import importlib
import re
import zoneinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: vsum writes the first spelling of an offset, and Arrow the one without "UTC".
_OFFSET = re.compile(r"(?:UTC)?([+-])(\d\d):?(\d\d)(?::(\d\d))?")
#: Stores may also have pytz's spelling, in minutes, or dateutil's, in seconds.
_COUNTED_OFFSET = re.compile(r"pytz\.FixedOffset\((-?\d{1,4})\)|tzoffset\(.*, (-?\d{1,5})\)")


@dataclasses.dataclass(frozen=True)
class Times:
    """A column of instants or of durations, in which NaT is missing."""

    #: With a zone, they are in UTC.
    ticks: NDArray[Any]
    zone: dt.tzinfo | None = None

    def in_usual_unit(self) -> NDArray[Any]:
        """The ticks in the coarsest of pandas' units that loses nothing."""
        for unit in ("s", "ms", "us", "ns"):
            dtype = np.dtype(f"{self.ticks.dtype.kind}8[{unit}]")
            if np.can_cast(self.ticks.dtype, dtype):
                return self.ticks.astype(dtype)
        raise TypeError(f"a value of type {self.ticks.dtype} cannot be stored: convert it to seconds")

    def tolist(self) -> list[Any]:
        """Python's values, with `None` for what is missing. Nanoseconds take pandas' subclasses."""
        ticks = self.in_usual_unit()
        coarse = ticks.astype(f"{ticks.dtype.kind}8[us]")
        values: list[Any] = coarse.tolist()
        # NumPy gives a bare number for what lies outside Python's range.
        if ((coarse != ticks) & ~np.isnat(ticks)).any() or int in set(map(type, values)):
            import pandas

            values = [None if value is pandas.NaT else value for value in pandas.Index(ticks)]
        if self.zone is None:
            return values
        return [
            value and value.replace(tzinfo=dt.timezone.utc).astimezone(self.zone) for value in values
        ]


def of_pandas(column: Any) -> Times:
    """From a Series or an Index of NumPy's times, with or without a zone."""
    zone = getattr(column.dtype, "tz", None)
    return Times((column.array if zone is None else column.array.tz_convert(None)).to_numpy(), zone)


def clock_times(nanoseconds: list[int | None]) -> list[Any]:
    """Times of day. If some are too fine for Python's `time`, all are given as text."""
    texts = [None if count is None else str(np.datetime64(count, "ns"))[11:] for count in nanoseconds]
    if any(count and count % 1000 for count in nanoseconds):
        return texts
    return [text and dt.time.fromisoformat(text[:-3]) for text in texts]


def write_zone(zone: dt.tzinfo | None) -> dict[str, Any] | None:
    """A zone's name, and its package unless that is Python's own; or `None` if it has no name."""
    if zone is None:
        return {"zone": None}
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    # dateutil knows a zone only by its file.
    name = name or getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
    offset = zone.utcoffset(None)
    if _named(name) is None:
        if offset is None:
            return None
        name = str(dt.timezone(offset))
    package = type(zone).__module__.partition(".")[0]
    return {"zone": name} | ({"zone_of": package} if package in ("pytz", "dateutil") else {})


def read_zone(name: str | None, package: str | None = None) -> dt.tzinfo | None:
    """The zone with this name, from this package if it is installed. An unknown zone gives UTC."""
    if name is None:
        return None
    zone = _fixed(name) or _named(name.rstrip("')").rpartition("zoneinfo/")[2]) or dt.timezone.utc
    try:
        return _from_package(zone, package) or zone
    except (ImportError, KeyError):
        return zone


def _fixed(name: str) -> dt.tzinfo | None:
    if found := _OFFSET.fullmatch(name):
        hours, minutes, seconds = (int(found[1] + (part or "0")) for part in found.groups()[1:])
        return dt.timezone(dt.timedelta(hours=hours, minutes=minutes, seconds=seconds))
    if found := _COUNTED_OFFSET.fullmatch(name):
        return dt.timezone(dt.timedelta(minutes=int(found[1] or 0), seconds=int(found[2] or 0)))
    return dt.timezone.utc if name == "UTC" else None


def _named(name: str) -> dt.tzinfo | None:
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def _from_package(zone: dt.tzinfo, package: str | None) -> Any:
    seconds = int((zone.utcoffset(None) or dt.timedelta()).total_seconds())
    key = zone.key if isinstance(zone, zoneinfo.ZoneInfo) else None
    if package == "pytz":
        pytz = importlib.import_module("pytz")
        return pytz.timezone(key) if key else pytz.FixedOffset(seconds // 60)
    if package == "dateutil":
        tz = importlib.import_module("dateutil.tz")
        return tz.gettz(key) if key else tz.tzoffset(None, seconds) if seconds else tz.UTC
    return None
