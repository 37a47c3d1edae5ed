"""Frames as people have them keep their meaning. pandas is the reference."""

import datetime as dt
import re
import zoneinfo
from decimal import Decimal

import dateutil.tz
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import pytz

import vsum

SEEDS = range(40)
ZONES = [
    None,
    dt.timezone.utc,
    zoneinfo.ZoneInfo("Europe/Rome"),
    dt.timezone(-dt.timedelta(hours=3, minutes=30)),
    dt.timezone(dt.timedelta(hours=2), "CEST"),
    pytz.FixedOffset(-210),
    pytz.timezone("America/New_York"),
    dateutil.tz.tzoffset(None, 19_800),
    dateutil.tz.gettz("Asia/Tokyo"),
    dateutil.tz.UTC,
]


def pick(rng, options):
    return options[rng.integers(len(options))]


def times(rng, rows, zones):
    """Distinct instants or durations, some of them only one tick apart."""
    unit = pick(rng, ["ms", "us", "ns"])
    day = np.timedelta64(1, "D") // np.timedelta64(1, unit)
    ticks = rng.integers(-9000, 20_000) * day + rng.choice([1, 150 * day], rows).cumsum()
    if rng.random() < 0.25:
        return pd.Index(ticks.view(f"m8[{unit}]"), name="when")
    index, zone = pd.Index(ticks.view(f"M8[{unit}]"), name="when"), pick(rng, zones)
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def table(rng, index):
    def column():
        floats = rng.normal(size=len(index)) * 10.0 ** rng.integers(0, 2) + 30
        return floats if rng.random() < 0.6 else rng.integers(-999, 999, len(index))

    return pd.DataFrame({f"c{place}": column() for place in range(rng.integers(1, 6))}, index)


def weights_for(rng, frame):
    shape = frame.shape[1], rng.integers(1, 5)
    values = rng.normal(size=shape) if rng.random() < 0.6 else rng.integers(-9, 9, shape)
    return pd.DataFrame(values, frame.columns).add_prefix("p").sample(frac=1, random_state=rng)


def assert_agrees(found, expected):
    """The labels and types are the same, and the values within the error that the result owns up to."""
    equal = pd.testing.assert_frame_equal if expected.ndim == 2 else pd.testing.assert_series_equal
    equal(found, expected, check_exact=False, rtol=1e-13, atol=found.attrs["greatest_error"] + 1e-12)
    assert found.attrs["greatest_error"] < 1e-3


@pytest.mark.parametrize("seed", SEEDS)
def test_sums_are_the_table_times_the_weights(encode, seed):
    rng = np.random.default_rng(seed)
    frame = table(rng, times(rng, rng.integers(1, 30), ZONES[seed % len(ZONES) :][:1]))
    weights, store = weights_for(rng, frame), vsum.open(encode(frame, 4, 2).folder)
    privacy = {
        "scheme": pick(rng, ["auto", "star"]),
        "colluding": 1 + seed % 2,
        "authenticate": seed % 3 > 0,
    }
    assert_agrees(store.sum(weights, **privacy), frame @ weights)
    assert_agrees(store.sum(weights["p0"], **privacy), (frame @ weights["p0"]).rename("sum"))

    in_order = weights.loc[frame.columns]
    assert_agrees(store.sum(in_order.to_numpy()), frame @ in_order.to_numpy())
    named = weights.rename_axis("name").reset_index()
    for other in (weights.to_dict(), pl.from_pandas(named), pa.table(named.to_dict("list"))):
        assert_agrees(store.sum(other), frame @ weights)


@pytest.mark.parametrize("seed", SEEDS)
def test_times_come_back_as_they_went_in_from_every_package(encode, seed):
    rng = np.random.default_rng(seed)
    frame = table(rng, times(rng, rng.integers(2, 30), ZONES[:4]))
    arrow = pa.Table.from_pandas(frame.reset_index()).replace_schema_metadata()
    arrays = {name: arrow[name] if seed % 2 else arrow[name].chunk(0) for name in arrow.column_names}
    sources = [arrow, arrays]
    # Polars takes no offset that is not whole hours.
    if getattr(frame.index, "tz", None) != ZONES[3]:
        sources += [pl.from_arrow(arrow), pl.from_arrow(arrow).to_dict()]
    if getattr(frame.index, "tz", None) is None:
        sources.append({name: cells.to_numpy() for name, cells in frame.reset_index().items()})
    for data in sources:
        store = encode(data)
        assert_agrees(store["c0"], frame["c0"])
        assert store.labels == {"when": list(frame.index)}

    assert encode(frame.reset_index()).labels == {"when": list(frame.index)}

    keys = [str(row) for row in range(len(frame))]
    for rows in (frame.assign(key=keys), arrays | {"key": keys}, sources[-1] | {"key": keys}):
        found = encode(rows, key="key").lookup_many(keys)
        assert [own[0]["when"] for own in found] == list(frame.index)


def test_other_times(encode):
    rome = [dt.datetime(2024, month, 1, tzinfo=ZONES[2]) for month in (1, 7)]
    assert encode({"when": rome, "a": [1, 2]})["a"].index.tz == ZONES[2]
    days = np.array([1, "NaT"], "m8[D]")
    assert encode({"span": days, "a": [1, 2]}).labels == {"span": [dt.timedelta(1), None]}
    assert (
        encode({"span": list(days.astype("m8[ns]") + 1), "a": [1, 2]}).labels["span"][0].nanoseconds == 1
    )
    clock = pl.DataFrame({"at": pl.Series([1, 2]).cast(pl.Time), "a": [1, 2]})
    assert encode(clock, labels="at").labels == {"at": ["00:00:00.000000001", "00:00:00.000000002"]}
    assert encode(pl.DataFrame({"at": [dt.time(9, 30)], "a": [1]})).labels == {"at": [dt.time(9, 30)]}
    with pytest.raises(TypeError, match="convert it to seconds, or give skip='span'"):
        encode({"span": np.array([1], "m8[M]"), "a": [1]})


@pytest.mark.skipif(pd.__version__ < "3", reason="an older pandas cannot use such a zone itself")
def test_a_zone_without_a_name_is_reported(encode):
    with open(dateutil.tz.gettz("Europe/Rome")._filename, "rb") as file:
        nameless = dateutil.tz.tzfile(file, filename="custom")
    index = pd.DatetimeIndex(["2024-01-01"], tz=nameless)
    with pytest.warns(vsum.VsumWarning, match="come back in UTC"):
        assert list(encode(pd.DataFrame({"a": [1]}, index))["a"].index) == list(index)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_dict_of_series_is_aligned_by_label(encode, seed):
    rng = np.random.default_rng(seed)
    index = pick(rng, [pd.RangeIndex(9), pd.Index(list("abcdefghi")), times(rng, 9, ZONES)])
    share = pick(rng, [1, 0.8])
    series = {name: own.sample(frac=share, random_state=rng) for name, own in table(rng, index).items()}
    frame = pd.DataFrame(series)
    if frame.isna().any(axis=None):
        with pytest.raises(vsum.InvalidError, match="missing=0"):
            encode(series)
    weights = weights_for(rng, frame) * 0.5
    assert_agrees(encode(series, missing=0).sum(weights), frame.fillna(0) @ weights)


@pytest.mark.filterwarnings("ignore:only . digits are left")
def test_series_that_cannot_be_aligned_are_refused_and_keyed_rows_are_aligned_too(encode):
    forth, back = pd.Series([1, 2], ["x", "y"]), pd.Series([2**53 + 1, 10], ["y", "x"])
    with pytest.raises(vsum.InvalidError, match="cannot be aligned"):
        encode({"a": forth, "b": pd.Series([1, 2], ["y", "y"])})
    with pytest.raises(vsum.InvalidError, match="match no one order"):
        encode({"a": forth, "b": back, "c": [5, 6]})
    assert encode({"a": forth, "b": back[:1]}, missing=0, round=0)["b"].to_dict() == {
        "x": 0,
        "y": 2**53 + 1,
    }
    assert encode({"id": forth, "b": back}, key="id")[1] == [{"id": 1, "b": 10}]


@pytest.mark.parametrize(
    "cells", [["Ada", "Alan"], [[0.1, 0.2], [0.3, 0.4]], list(np.eye(2)), [b"a", b"b"]]
)
@pytest.mark.parametrize("package", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_text_and_embeddings_do_not_become_public_in_silence(encode, tmp_path, package, cells):
    data = package({"a": [1, 2], "secret": cells})
    with pytest.raises(vsum.InvalidError, match=r"public.*skip=\['secret'\].*labels=\['secret'\]"):
        encode(data)
    assert not list(tmp_path.iterdir())
    assert (
        list(encode(data, labels="secret").labels) == ["secret"]
        and encode(data, skip="secret").labels == {}
    )


def test_only_what_names_the_rows_is_a_label_unasked(encode):
    assert encode({"day": ["Mon"], "a": [1]}).labels == {"day": ["Mon"]}
    indexed = pd.DataFrame({"secret": ["Ada"], "a": [1]}, pd.Index(["Mon"], name="day"))
    for data in (indexed, {"secret": [[0.1, 0.2]], "a": [1]}, {"a": [1], "secret": [dt.date.min]}):
        with pytest.raises(vsum.InvalidError, match=r"skip=\['secret'\]"):
            encode(data)


def follow(message):
    """The arguments that a message suggests, each by itself."""
    return [
        {name: eval(value)} for name, value in re.findall(r"(\w+)=(\[.*?\]|'\w+'|\d+)", str(message))
    ]


def test_text_in_a_file_too(encode, tmp_path):
    (tmp_path / "t.csv").write_text("day,a,who\nMon,1,Ada\nTue,2,Alan\n")
    with pytest.raises(vsum.InvalidError, match="public") as refusal:
        encode(tmp_path / "t.csv")
    dropped, kept = (encode(tmp_path / "t.csv", **way) for way in follow(refusal.value))
    assert (list(kept.labels), list(dropped.labels)) == (["day", "who"], ["day"])


@pytest.mark.parametrize("seed", SEEDS)
def test_each_column_of_floats_keeps_its_own_digits(encode, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.uniform(1, 9, (5, 2)), columns=["small", "huge"])
    frame *= 10.0 ** rng.integers([-20, 3], [3, 25])
    store = encode(frame)
    for name in frame:
        assert np.allclose(store[name], frame[name], rtol=1e-7, atol=0)
    weights = 1 / frame.max()
    assert np.allclose(store.sum(weights), frame @ weights, rtol=1e-5, atol=0)


def test_floats_are_stored_in_four_bytes_and_keep_eight_digits(encode):
    frame = pd.DataFrame(np.random.default_rng(1).uniform(-999.9, 999.9, (20_000, 4))).add_prefix("c")
    store = encode(frame)
    assert all(shard.stat().st_size < 2.2 * frame.size for shard in store.folder.glob("shard-?"))
    assert np.allclose(store["c3"], frame.c3, rtol=0, atol=5.1e-6)


@pytest.mark.parametrize("dtype", [np.int16, np.int64, np.float32])
def test_an_array_is_the_same_table_in_any_order_of_memory(encode, dtype):
    rng = np.random.default_rng(2)
    array, weights = rng.integers(-99, 99, (515, 259)).astype(dtype), rng.integers(-9, 9, 259)
    for own in (array, np.asfortranarray(array), array[::-1, ::-1]):
        assert np.array_equal(encode(own).sum(weights), own @ weights)


def test_nanoseconds_inside_lists_and_structs_are_kept(encode):
    stamp = pd.Timestamp("2024-01-02 03:04:05.000000006")
    times = pa.array([[stamp.value]], pa.list_(pa.timestamp("ns")))
    spans = pa.array([{"for": 7}], pa.struct({"for": pa.duration("ns")}))
    arrow = pa.table({"id": ["a"], "times": times, "spans": spans})
    for data in (arrow, pl.from_arrow(arrow)):
        [row] = encode(data, key="id")["a"]
        assert row == {"id": "a", "times": [stamp], "spans": {"for": pd.Timedelta(7)}}


@pytest.mark.filterwarnings("ignore:only . digits are left")
def test_floats_give_floats_and_exact_results_come_on_request(encode):
    store = encode({"n": [10**12 + 1], "d": [Decimal("1.5")], "f": [2.0]})
    for weights in ({"n": 0.12345}, {"n": 2.0}, {"d": 0.5}, {"F": 3}, [np.float32(1), 0, 0]):
        assert store.sum(weights).dtype == np.float64
    assert store.sum({"n": 0.12345}, exact=True).tolist() == [Decimal("123450000000.12345")]
    assert store.sum({"n": 2}).dtype == np.int64 and store.sum({"d": 3}).tolist() == [Decimal("4.5")]
    assert encode({"a": [None, 1]}, missing=0.5)["a"].dtype == np.float64


def test_a_catalogue_of_any_package(encode):
    store = encode({"gold": [1, 2], "oil": [10, 20]})
    rows = {"function": ["metal", "mix"], "oil": [0, 3], "gold": [1, 1]}
    for catalogue in (pl.DataFrame(rows), pl.LazyFrame(rows), pa.table(rows)):
        assert store.sum("mix", catalogue=catalogue).tolist() == [31, 62]
    for weights in (pl.Series([1, 3]), pa.array([1, 3]), pa.chunked_array([[1], [3]])):
        assert store.sum(weights).tolist() == [31, 62]


@pytest.mark.parametrize("names", [[0, 1, 2], [7203, 9984, 6758], ["a", "b", "c"]])
def test_a_column_of_names_is_never_taken_for_weights(encode, names):
    store = encode(pd.DataFrame([[1, 10, 100], [2, 20, 200]], columns=names))
    weights = {"name": [names[2], names[0], names[1]], "p": [1, 0, 0]}
    frame = pd.DataFrame(weights).astype({"name": str})
    arrow = pa.Table.from_pandas(frame, preserve_index=False)
    for own in (frame, frame.sort_values("p"), frame.set_index("name"), arrow, pl.from_arrow(arrow)):
        assert store.sum(own).to_dict("list") == {"p": [100, 200]}
    if names[0] != "a":
        with pytest.raises(vsum.InvalidError, match="column 'name' may hold names or weights"):
            store.sum(pl.DataFrame(weights))
        assert store.sum(pl.DataFrame(weights).to_numpy())[1].tolist() == [1, 2]


@pytest.mark.parametrize("weight", [np.float32(2**30), np.float16(33344)])
def test_a_narrow_float_weighs_its_value_in_any_container(encode, weight):
    store, array = encode({"a": [1]}), np.array([weight])
    series = pd.Series(array, ["a"])
    for weights in ({"a": weight}, array, array[:, None], series, series.to_frame()):
        assert store.sum(weights).to_numpy().item() == float(weight)


@pytest.mark.parametrize("old_type", ["Float32", "Int64"])
def test_an_arrow_column_that_was_replaced_keeps_its_numbers(encode, old_type):
    arrow = pa.Table.from_pandas(pd.DataFrame({"a": pd.array([1, 2], old_type)}, ["x", "y"]))
    arrow = arrow.set_column(0, "a", pa.array([123456789.5, 2.5]))
    assert encode(arrow)["a"].to_dict() == {"x": 123456789.5, "y": 2.5}


def test_a_float_weight_counts_as_its_fewest_digits(encode):
    store = encode({"a": [1, -3]})
    for weight in (0.1, -2.675, 1e-7, 1.5e16, 3.0, -0.0, 123456.789):
        exact = Decimal(repr(weight))
        assert list(store.sum({"a": weight})) == [float(exact), float(-3 * exact)]


def test_mistakes_get_one_clear_message(encode):
    store = encode({"a": [1], "b": [2]})
    for weights in ({1, 2}, {"a", "b"}, frozenset("a"), {"a": 1}.keys()):
        with pytest.raises(TypeError, match=r"a set has no order.*dict\.fromkeys"):
            store.sum(weights)
    with pytest.raises(TypeError, match="column 'a' is of type set"):
        encode({"a": {1, 2}, "b": [1, 2]})
    for bad in ("zero", np.nan, np.inf, [0], np.zeros(2), {"a": 0}, 10**400, pd.NA, Decimal("NaN")):
        for argument in ("missing", "infinity"):
            with pytest.raises(vsum.InvalidError, match=f"as in {argument}=0"):
                encode({"a": [np.nan, np.inf]}, **{argument: bad})
    with pytest.raises(
        vsum.InvalidError, match='the sum "y": for "b", the weight "nan" is not a number'
    ):
        store.sum(pd.DataFrame({"x": {"a": 1, "b": 1}, "y": {"a": 1}}))
    with pytest.raises(vsum.InvalidError, match="repeated"):
        store.sum(pd.DataFrame({"x": [1, 2]}, ["a", "a"]))
    for huge in (1e300, 10**5000):
        with pytest.raises(vsum.InvalidError, match="divide the weights by a power of ten"):
            store.sum({"a": huge})


@pytest.mark.filterwarnings("ignore::vsum.VsumWarning")
@pytest.mark.parametrize("field", ["p31", "p61"])
@pytest.mark.parametrize("huge", [10**10, 2 * 10**18, 2e18, 1e300, 10**50, Decimal(1000) / 3])
def test_the_way_out_of_a_table_that_does_not_fit_works(encode, field, huge):
    data = {"a": [huge, 1], "b": [1, 2]}
    try:
        assert encode(data, field=field)["a"][0] == huge
    except vsum.InvalidError as refusal:
        ways = follow(str(refusal).replace('"', "'"))
        found = [encode(data, **{"field": field} | way)["b"].tolist() for way in ways]
        assert found and all(column == [1, 2] for column in found)


@pytest.mark.filterwarnings("ignore::vsum.VsumWarning")
@pytest.mark.parametrize("seed", range(100))
def test_the_way_out_of_a_sum_that_does_not_fit_works(encode, seed):
    rng = np.random.default_rng(seed)

    def number(most_digits, most_places):
        digits = rng.integers(1, most_digits)
        return Decimal(int(rng.integers(10**digits))).scaleb(-int(rng.integers(most_places)))

    data = {"a": [number(19, 8)], "b": [number(9, 8)]}
    weights = {"a": number(19, 12), "b": number(4, 4)}
    expected, store, factor = sum(data[name][0] * weights[name] for name in data), encode(data), 1
    try:
        found = store.sum(weights)
    except vsum.InvalidError as refusal:
        advice = str(refusal).rpartition(": ")[2]
        ways = follow(advice)
        if "with get()" in advice:
            assert sum(store.get(name)[0] * weights[name] for name in data) == expected
            return
        if advice.startswith("encode the table again"):
            store = encode(data, **ways.pop(0))
        elif advice.startswith("divide"):
            factor = Decimal(re.search(r"1e\d+", advice)[0])
        found = store.sum({name: weight / factor for name, weight in weights.items()}, **dict(*ways))
    assert abs(found[0] * factor - expected) <= Decimal(found.attrs["greatest_error"] * 1.001) * factor
