import datetime as dt
import shutil
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import vsum

ROWS = [
    {"id": "007", "n": 2**70, "when": dt.datetime(2024, 1, 2, 3), "cost": Decimal("1.50")},
    {"id": 7, "raw": b"\xff", "nested": {"$date": (1, [None, 0.1])}, "far": float("inf")},
    {"id": "007", "day": dt.date(2024, 1, 2), "text": "two\nlines \u00e9"},
]


def test_rows_come_back_with_their_types(encode):
    store = encode(iter(ROWS), key="id")
    assert store.lookup_many(["007", "7", 7, "07"]) == [
        [ROWS[0], ROWS[2]],
        [ROWS[1]],
        [ROWS[1]],
        [],
    ]
    assert (store.kind, len(store)) == ("keyed", 2)


def test_every_kind_of_keyed_data(encode, tmp_path):
    columns = {"id": ["a", "b"], "n": [1, None]}
    (tmp_path / "t.csv").write_text("id,n\na,1\n")
    (tmp_path / "t.jsonl").write_text('{"id": "a", "n": 1}\n')
    (tmp_path / "t.txt").write_text("a\n")
    row = {"id": "a", "n": 1}
    for data, options, expected in [
        (pd.DataFrame(columns).convert_dtypes().set_index("id"), {"key": "id"}, row),
        (pl.DataFrame(columns), {"key": "id"}, row),
        (columns, {"key": "id"}, row),
        ({"a": {"n": np.int8(1)}}, {"key": "id"}, row),
        ({"a": "x"}, {"key": "id"}, {"id": "a", "value": "x"}),
        (tmp_path / "t.jsonl", {"key": "id"}, row),
        (tmp_path / "t.csv", {"key": "id"}, {"id": "a", "n": "1"}),
        (tmp_path / "t.txt", {"lines": True}, {"key": "a"}),
        ({"a", b"\xff"}, {}, {"key": "a"}),
        ({b"a": b"\xff"}, {}, {"key": "a", "value": b"\xff"}),
    ]:
        assert encode(data, **options).lookup_many(["a", "c"], scheme="point") == [[expected], []]


def test_a_row_that_fails_leaves_no_store(encode, tmp_path):
    def rows():
        yield {"id": 1}
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        encode(rows(), key="id")
    with pytest.raises(vsum.InvalidError, match="row 1 has no key 'id'"):
        encode([{"id": 1}, {"di": 2}], key="id")
    with pytest.raises(vsum.InvalidError, match=r"row 0 has the key 1\.5"):
        encode([{"id": 1.5}], key="id")
    assert not list(tmp_path.iterdir())


def test_updates(encode, tmp_path):
    (tmp_path / "t.csv").write_text("id,n\na,1\nb,2\n")
    for place, (old, put, expected) in enumerate(
        [
            (
                encode([{"id": "a"}, {"id": "b"}], key="id"),
                [{"id": "c", "n": 3}],
                {"id": "c", "n": 3},
            ),
            (
                encode(tmp_path / "t.csv", key="id"),
                pd.DataFrame({"n": [" 3"], "id": ["c"]}),
                {"id": "c", "n": " 3"},
            ),
            (encode({"a", "b"}), ["c"], {"key": "c"}),
            (encode({"a": b"", "b": b""}), {"c": b"3"}, {"key": "c", "value": b"3"}),
        ]
    ):
        new = old.update(tmp_path / f"new-{place}", put=put, delete=["a"])
        a, b, c = new.lookup_many("abc"[index] for index in range(3))
        assert (a, b, c) == ([], old.lookup("b"), [expected]) and old.lookup("a")


def test_a_store_from_a_url_follows_the_nodes_to_a_new_version(encode, serve, tmp_path):
    old = encode({"a"})
    old.update(tmp_path / "new", put=["b"])
    folders = [tmp_path / f"node-{node}" for node in range(3)]
    for node, folder in enumerate(folders):
        folder.mkdir()
        shutil.copy(old.folder / f"shard-{node}", folder / "old")
    urls = serve(folders)
    by_url, by_file = vsum.open(urls[0] + "/v1/manifest", urls), vsum.open(old.folder, urls)
    assert by_url.lookup("b") == []
    for node, folder in enumerate(folders):
        shutil.copy(tmp_path / "new" / f"shard-{node}", folder / "new")
        (folder / "old").unlink()
    assert by_url.lookup("b") == [{"key": "b"}] and by_url.id != old.id
    with pytest.raises(vsum.StaleError):
        by_file.lookup("b")
