"""Keeps a frame's index as columns of labels, and gives it back with its type.

Each column of labels has a *spec* in the store's metadata, which says how its text is read.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from . import _values

Spec: TypeAlias = dict[str, Any]


def write_values(values: Sequence[Any]) -> tuple[Spec, list[str]]:
    if all(type(value) is str for value in values):
        return {"form": "text"}, list(values)
    return {"form": "json"}, [_values.dumps(value) for value in values]


def write_level(level: Any) -> tuple[Spec, list[str]]:
    """The labels for a pandas index of one level."""
    import pandas as pd

    spec: Spec = {"dtype": str(level.dtype)}
    if isinstance(level, pd.DatetimeIndex):
        instants = (level if level.tz is None else level.tz_convert(None)).to_numpy()
        spec |= {"form": "datetime", "unit": str(instants.dtype), "freq": level.freqstr}
        spec["zone"] = None if level.tz is None else str(level.tz)
        is_daily = (instants == instants.astype("datetime64[D]")).all()
        return spec, np.datetime_as_string(instants, unit="D" if is_daily else None).tolist()
    if isinstance(level, pd.TimedeltaIndex):
        return spec | {"form": "ticks", "freq": level.freqstr}, list(map(str, level.asi8.tolist()))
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
    if spec["form"] != "json":
        return texts
    values: list[Any] = _values.loads(f"[{','.join(texts)}]")
    return values


def read_level(spec: Spec, texts: list[str]) -> Any:
    """The pandas index of one level."""
    import pandas as pd

    if spec["form"] == "category":
        inner, known = spec["categories"]
        codes = pd.Index(known, dtype=object).get_indexer(pd.Index(texts, dtype=object))
        return pd.CategoricalIndex(
            pd.Categorical.from_codes(codes, read_level(inner, known), spec["ordered"])
        )
    if spec["form"] == "datetime":
        level = pd.DatetimeIndex(np.array(texts, dtype=spec["unit"]))
        if spec["zone"] is not None:
            level = _in_zone(level.tz_localize("UTC"), spec["zone"])
    elif spec["form"] == "ticks":
        level = pd.TimedeltaIndex(np.array(texts, dtype=np.int64).view(spec["dtype"]))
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


def _in_zone(level: Any, zone: str) -> Any:
    # dateutil names a zone by its file.
    name = zone.rstrip("')").rpartition("zoneinfo/")[2]
    try:
        return level.tz_convert(name)
    except (KeyError, ValueError, TypeError):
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
