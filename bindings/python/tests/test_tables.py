import datetime as dt
import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest

import vsum

COLUMNS = {
    "day": ["Mon", "Tue"],
    "count": [2**53 + 1, -7],
    "exact": [Decimal("0.123456789012"), Decimal("-2.5")],
    "price": [1 / 3, 100.25],
}


def parquet(tmp_path):
    pyarrow.parquet.write_table(pa.table(COLUMNS), tmp_path / "t.parquet")
    return tmp_path / "t.parquet"


@pytest.mark.parametrize(
    "make",
    [
        lambda _: COLUMNS,
        lambda _: pd.DataFrame(COLUMNS).set_index("day"),
        lambda _: pd.DataFrame(COLUMNS).convert_dtypes().set_index("day"),
        lambda _: pl.DataFrame(COLUMNS),
        lambda _: pl.DataFrame(COLUMNS).lazy(),
        lambda _: pa.table(COLUMNS),
        lambda _: pa.table(COLUMNS).to_pandas(types_mapper=pd.ArrowDtype).set_index("day"),
        parquet,
    ],
)
@pytest.mark.filterwarnings("ignore:only . digits are left", "ignore:columns that hold no numbers")
def test_integers_and_decimals_stay_exact_and_floats_are_rounded(encode, tmp_path, make):
    store = encode(make(tmp_path))
    assert (store.names, store.labels) == (["count", "exact", "price"], {"day": ["Mon", "Tue"]})
    count, exact, price = map(store.get, store.names)
    assert count.dtype == np.int64 and count.tolist() == COLUMNS["count"]
    assert exact.tolist() == COLUMNS["exact"] and exact.attrs["greatest_error"] == 0
    assert price.tolist() == [0.333333, 100.25] and list(price.index) == ["Mon", "Tue"]
    assert store.greatest_error == price.attrs["greatest_error"] == 5e-7
    assert store.sum({"count": 3}).tolist() == [3 * (2**53 + 1), -21]
    assert store.sum({"exact": Decimal("0.1")}).tolist() == [
        Decimal("0.0123456789012"),
        Decimal("-0.25"),
    ]


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
def test_sums_of_floats_lie_within_their_greatest_error(encode, scale):
    rng = np.random.default_rng(1)
    array, weights = rng.normal(size=(5000, 7)) * scale, rng.normal(size=7)
    result = encode(array).sum(weights)
    truth = [
        sum(Fraction(x) * Fraction(w) for x, w in zip(row, weights, strict=True)) for row in array[:200]
    ]
    error = result.attrs["greatest_error"]
    assert result.dtype == np.float64 and 0 < error < 1e-6 * scale
    assert max(abs(Fraction(found) - true) for found, true in zip(result, truth, strict=False)) <= error
    assert np.abs(result - array @ weights).max() <= error


@pytest.mark.filterwarnings("ignore:only . digits are left")
def test_round_and_exact(encode):
    store = encode({"a": [2.675, 0.125], "b": [Decimal("2.665"), Decimal(1)]}, round=2)
    assert store.round == 2 and store.get("a").tolist() == [2.67, 0.12]
    assert store.sum({"b": "0.33"}, round=1, exact=True).tolist() == [
        Decimal("0.798"),
        Decimal("0.3"),
    ]
    assert encode({"n": [1, 3]}).sum({"n": 0.5}).tolist() == [0.5, 1.5]
    assert encode({"n": [10**16 + 1]}).sum({"n": "0.5"}).tolist() == [Decimal("5000000000000000.5")]


DAYS = pd.date_range("2024-03-30", periods=3)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(10, 4, -2, name="n"),
        pd.Index([5, 2**62, -1], name=7),
        pd.Index([0.1, np.nan, np.inf]),
        pd.Index(["007", "", "=1"], name="code"),
        pd.Index(["a", None, "NaN"]),
        pd.Index([1, "1", (2, None)], dtype=object),
        pd.Index([True, False, True]),
        pd.Index([1, None, 3], dtype="Int64"),
        pd.Index([dt.date(2024, 1, day) for day in (1, 2, 3)]),
        pd.Index([Decimal("1.50"), Decimal(2), Decimal(3)]),
        DAYS.rename("day"),
        DAYS.tz_localize("Europe/Rome"),
        DAYS.tz_localize(dt.timezone(dt.timedelta(hours=5, minutes=30))),
        pd.DatetimeIndex(["2024-01-01 00:00:00.000000001", None, "1999-01-01"]),
        pd.bdate_range("2024-01-05", periods=3).as_unit("s"),
        DAYS.to_period("M"),
        pd.timedelta_range("1h", periods=3),
        pd.CategoricalIndex(["b", None, "?"], categories=["z", "b", "?"], ordered=True),
        pd.CategoricalIndex(pd.cut([1, 5, 9], 2)),
        pd.MultiIndex.from_arrays([DAYS, ["a", "b", "a"], [1, 2, 3]], names=["day", None, "n"]),
    ],
    ids=lambda index: str(index.dtype),
)
def test_an_index_comes_back_with_its_type(encode, index):
    frame = pd.DataFrame({"a": [1, 2, 3], "note": ["x", None, "z"]}, index=index)
    store = vsum.open(encode(frame, labels="note").folder)
    pd.testing.assert_series_equal(store.get("a"), frame["a"], check_index_type=True)
    assert store.labels["note"] == ["x", None, "z"]


def test_a_parquet_file_keeps_its_pandas_index(encode, tmp_path):
    frame = pd.DataFrame({"a": [1, 2, 3]}, index=DAYS)
    frame.to_parquet(tmp_path / "t.parquet")
    assert encode(tmp_path / "t.parquet").get("a").index.equals(DAYS)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (pd.DataFrame({"a": [1.0, np.nan]}, index=["x", "y"]), "'a', row y, is missing"),
        (pd.DataFrame({"a": pd.array([1, None], "Int64")}), "'a', row 1, is missing"),
        (pa.table({"a": [1, None]}), "'a', row 1, is missing"),
        (pl.DataFrame({"a": [1.0, float("nan")]}), "'a', row 1, is missing"),
        ({"a": [Decimal(1), Decimal("NaN")]}, "'a', row 1, is missing"),
        (np.ma.array([[1], [5]], mask=[[0], [1]]), "'0', row 1, is missing"),
    ],
)
def test_what_is_missing_is_refused_unless_it_stands_for_something(encode, data, words):
    with pytest.raises(ValueError, match=words):
        encode(data)
    store = encode(data, missing=-2)
    assert store.get(store.names[0]).tolist() == [1, -2]


def test_infinity_too(encode):
    array = np.array([[np.inf], [-np.inf], [0.5]], np.float32)
    with pytest.raises(vsum.InvalidError, match="row 0, is infinite"):
        encode(array, missing=0)
    assert encode(array, infinity=9).get(0).tolist() == [9, -9, 0.5]
    assert np.isinf(array[0, 0])


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        ({"a": [1, 2, "n/a"]}, {}, "row 2, holds 'n/a' among numbers"),
        ({"a": [2**63]}, {}, "does not fit"),
        ({"a": np.array([2**64 - 1], np.uint64)}, {}, "does not fit"),
        ({"a": [1], "b": [1, 2]}, {}, "has 2 cells"),
        ({"a": ["x"]}, {}, "no column of numbers"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), {}, "repeated"),
        (np.zeros(3), {}, "2 dimensions"),
        (np.zeros((0, 2)), {}, "no rows"),
        ({"a": [1]}, {"pack": True}, "pack does not apply"),
        ({"a": [1]}, {"nodes": -1}, "nodes must be from 0"),
        ({"a": [1]}, {"field": 100}, "prime"),
        ({"a": [1]}, {"skip": "b"}, "no column 'b'"),
    ],
)
def test_bad_tables_are_refused(encode, tmp_path, data, options, words):
    with pytest.raises(vsum.InvalidError, match=re.escape(words)):
        encode(data, **options)
    assert not list(tmp_path.iterdir())


def test_a_csv_file_and_the_arguments_that_its_errors_name(encode, tmp_path):
    file = tmp_path / "t.csv"
    file.write_text("day;a;b\nMon;0,30000000000000004;***\nTue;900,5;2\n")
    with pytest.raises(vsum.InvalidError) as refusal:
        encode(file)
    assert "missing=0" in str(refusal.value) and "missing_marks=['***']" in str(refusal.value)
    assert "--" not in str(refusal.value)
    store = encode(file, missing=0, missing_marks="***")
    assert store.sum({"a": 1, "b": 0.5}).to_dict() == {"Mon": 0.3, "Tue": 901.5}
    # Nine digits of 900.5 would not fit a narrow cell.
    assert store.greatest_error == 5e-6
    with pytest.raises(vsum.InvalidError, match="force=True"):
        vsum.encode({"a": [1]}, store.folder)
