"""Keeps a frame's index as columns of labels, and gives it back with its type.

Each column of labels has a *spec* in the store's metadata, which says how its text is read.
"""

import contextlib
import datetime as dt
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from . import _times, _values
from ._errors import note, warn
from ._times import Times, read_zone, write_zone

Spec: TypeAlias = dict[str, Any]


def write_values(values: Sequence[Any]) -> tuple[Spec, list[str]]:
    if all(type(value) is str for value in values):
        return {"form": "text"}, list(values)
    return {"form": "json"} | _common_zone(values), [_values.dumps(value) for value in values]


def _common_zone(values: Sequence[Any]) -> Spec:
    """The zone of instants that all have the same one. Their own text keeps only the offset."""
    present = [value for value in values if not _values.is_missing(value)]
    if not all(isinstance(value, dt.datetime) for value in present):
        return {}
    zones = [write_zone(zone) for zone in {id(own.tzinfo): own.tzinfo for own in present}.values()]
    first = zones[0] if zones else None
    return first if first and first["zone"] and zones.count(first) == len(zones) else {}


def _write_times(times: Times, freq: str | None) -> tuple[Spec, list[str]]:
    ticks = times.in_usual_unit()
    if ticks.dtype.kind == "m":
        spec = {"form": "ticks", "dtype": str(ticks.dtype), "freq": freq}
        return spec, list(map(str, ticks.view(np.int64).tolist()))
    zone = write_zone(times.zone)
    if zone is None:
        # The instants stay the same, and only the zone that they are shown in is lost.
        advice = "so its times will come back in UTC: convert them to a zone such as 'Europe/Rome'"
        warn(
            [
                note(
                    f"the time zone {times.zone!r} has no name to be stored by, {advice}",
                    is_warning=True,
                )
            ]
        )
    spec = {"form": "datetime", "unit": str(ticks.dtype), "freq": freq} | (zone or {"zone": "UTC"})
    is_daily = (ticks == ticks.astype("datetime64[D]")).all()
    return spec, np.datetime_as_string(ticks, unit="D" if is_daily else None).tolist()


def _read_times(spec: Spec, texts: list[str]) -> Times:
    if spec["form"] == "ticks":
        return Times(np.array(texts, dtype=np.int64).view(spec["dtype"]))
    return Times(np.array(texts, dtype=spec["unit"]), read_zone(spec["zone"], spec.get("zone_of")))


def write_column(cells: Any) -> tuple[Spec, list[str]]:
    """The labels for a column that is not part of a pandas index."""
    if isinstance(cells, Times):
        spec, texts = _write_times(cells, None)
        return spec | {"is_column": True}, texts
    return write_values(cells.tolist() if isinstance(cells, np.ndarray) else cells)


def write_level(level: Any) -> tuple[Spec, list[str]]:
    """The labels for a pandas index of one level."""
    import pandas as pd

    if isinstance(level, pd.DatetimeIndex | pd.TimedeltaIndex):
        return _write_times(_times.of_pandas(level), level.freqstr)
    spec: Spec = {"dtype": str(level.dtype)}
    if isinstance(level, pd.PeriodIndex):
        return spec | {"form": "text"}, list(map(str, level))
    if isinstance(level, pd.CategoricalIndex):
        categories = write_level(level.categories)
        spec |= {"categories": list(categories), "ordered": bool(level.ordered)}
        texts = np.array([*categories[1], ""], dtype=object)
        # A missing value needs a label that no category has.
        texts[-1] = "?" * (1 + max(map(len, texts)))
        return spec | {"form": "category"}, texts[level.codes].tolist()
    if isinstance(level.dtype, np.dtype) and level.dtype.kind in "iu":
        return spec | {"form": "json"}, list(map(str, level.tolist()))
    form, texts_of_values = write_values(level.tolist())
    return spec | form, texts_of_values


def read_values(spec: Spec, texts: list[str]) -> list[Any]:
    """The labels without pandas: as Python's values where they can be, and otherwise as text."""
    if spec.get("is_column"):
        with contextlib.suppress(ImportError):
            return _read_times(spec, texts).tolist()
    if spec["form"] != "json":
        return texts
    values: list[Any] = _values.loads(f"[{','.join(texts)}]")
    zone = read_zone(spec.get("zone"), spec.get("zone_of"))
    return values if zone is None else [value and value.astimezone(zone) for value in values]


def read_level(spec: Spec, texts: list[str]) -> Any:
    """The pandas index of one level."""
    import pandas as pd

    if spec["form"] == "category":
        inner, known = spec["categories"]
        codes = pd.Index(known, dtype=object).get_indexer(pd.Index(texts, dtype=object))
        return pd.CategoricalIndex(
            pd.Categorical.from_codes(codes, read_level(inner, known), spec["ordered"])
        )
    if spec["form"] in ("datetime", "ticks"):
        times = _read_times(spec, texts)
        level = pd.Index(times.ticks)
        if times.zone is not None:
            level = level.tz_localize("UTC").tz_convert(times.zone)
    else:
        values = read_values(spec, texts)
        try:
            return pd.Index(values, dtype=spec.get("dtype"), tupleize_cols=False)
        except (TypeError, ImportError, NotImplementedError):
            # This pandas does not know the type, or lacks the package that provides it.
            return pd.Index(values, tupleize_cols=False)
    try:
        return type(level)(level, freq=spec["freq"])
    except ValueError:
        # The name of a frequency leaves out its own calendar of holidays.
        return level


def read_index(metadata: dict[str, Any], labels: list[tuple[str, list[str]]], rows: int) -> Any:
    """The index of a table's results. A table that had none of its own gets its labels as one."""
    import pandas as pd

    if "range" in metadata or not labels:
        start, step, name = metadata.get("range", (0, 1, None))
        return pd.RangeIndex(start, start + rows * step, step, name=name)
    specs = metadata.get("labels") or [{"form": "text"}] * len(labels)
    names = metadata.get("index_names") or [name or None for name, _ in labels]
    levels = [read_level(spec, texts) for spec, (_, texts), _ in zip(specs, labels, names, strict=False)]
    if len(levels) == 1 and not metadata.get("is_multi"):
        return levels[0].rename(names[0])
    return pd.MultiIndex.from_arrays(levels, names=names)
