"""Input is read right or refused, and each key gets a verdict."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import vsum

PEOPLE = [{"id": "1", "ssn": "078-05-1120", "town": "Oslo"}]


def stored_bytes(folder):
    return b"".join(path.read_bytes() for path in folder.iterdir())


@pytest.fixture(params=["rows", "frame", "csv"])
def people(request, tmp_path):
    if request.param == "csv":
        pd.DataFrame(PEOPLE).to_csv(tmp_path / "people.csv", index=False)
        return tmp_path / "people.csv"
    return PEOPLE if request.param == "rows" else pd.DataFrame(PEOPLE)


def test_an_update_remembers_what_was_skipped(encode, people, tmp_path):
    store = vsum.open(encode(people, key="id", skip="ssn").folder)
    puts = [
        [{"ssn": "219-09-9999", "town": "Rome", "id": "2"}],
        [{"id": "2", "town": "Rome"}],
        pd.DataFrame({"id": ["2"], "ssn": ["219-09-9999"], "town": ["Rome"]}),
    ]
    for number, put in enumerate(puts):
        path = tmp_path / f"new-{number}"
        assert store.update(path, put=put)["2"] == [{"id": "2", "town": "Rome"}]
        assert b"219-09" not in stored_bytes(path) and b"Rome" in stored_bytes(path)
    assert len(store.update(tmp_path / "same", put=[])) == 1


def test_a_skip_that_matches_nothing_is_refused(encode, people, tmp_path):
    with pytest.raises(vsum.InvalidError, match="snn"):
        encode(people, key="id", skip="snn")
    with pytest.raises(vsum.InvalidError, match="snn"):
        encode(people, key="id").update(tmp_path / "new", put=people, skip="snn")


def test_files_are_left_out_or_followed_only_as_asked(encode, tmp_path):
    folder = tmp_path / "files"
    folder.mkdir()
    (folder / "a.txt").write_text("a")
    with pytest.raises(vsum.InvalidError, match="exclude_optional"):
        encode(folder, exclude="*.key")
    assert len(encode(folder, exclude_optional="*.key")) == 1
    (tmp_path / "outside").write_text("b")
    (folder / "link").symlink_to(tmp_path / "outside")
    with pytest.raises(vsum.InvalidError, match="follow_links=True"):
        encode(folder)
    assert encode(folder, follow_links=True)["link"] == b"b"


@pytest.mark.parametrize("key", ["0.0.0.0 ads.example", "17.0", "Acme ", "<!DOCTYPE html>"])
def test_keys_from_memory_are_checked_as_a_files_are(encode, key):
    for data, where in (({key}, {}), ({key: b"value"}, {}), ([{"id": key}], {"key": "id"})):
        with pytest.raises(vsum.InvalidError, match="kind='text'"):
            encode(data, **where)
        assert encode(data, kind="text", **where).lookup(key)


def test_a_store_with_no_keys_must_be_meant(encode):
    with pytest.raises(vsum.InvalidError, match="allow_empty=True"):
        encode(set())
    assert encode(set(), allow_empty=True).lookup("a") == []
    with pytest.raises(vsum.InvalidError, match=r"^the rows: .*no rows"):
        encode([], key="id")


def test_a_narrow_float_is_the_key_that_it_prints_as(encode):
    keys = np.array([0.1, 2.7], np.float32)
    frames = [package({"n": keys}) for package in (dict, pd.DataFrame, pl.DataFrame)]
    stores = [encode(frame, key="n", kind="number") for frame in frames]
    stores += [encode(pd.DataFrame({"x": [1, 2]}, pd.Index(keys, name="n")), key="n", kind="number")]
    for store in [*stores, encode(set(keys), kind="number")]:
        for asked in ([0.1, "2.7"], keys, pd.Series(keys), pl.Series(keys)):
            assert [rows.matches for rows in store.lookup_many(asked)] == [["0.1"], ["2.7"]]
    with pytest.raises(vsum.InvalidError, match="cannot hold all of its digits"):
        stores[0].lookup(np.float32(123456789))


def test_each_key_is_found_absent_or_invalid(encode, serve):
    local = encode({"bad.example"}, kind="domain")
    remote = vsum.open(local.folder, serve([local.folder / f"shard-{node}" for node in range(3)]))
    for store in local, remote:
        verdicts = store.lookup_many(["http://192.0.2.1/", "a+b.bad.example", "good.example"])
        assert [rows.found for rows in verdicts] == [None, True, False]
        invalid, found, absent = pickle.loads(pickle.dumps(verdicts))
        assert (found.matches, found.error, absent) == (["bad.example"], None, [])
        assert "192.0.2.1" in invalid.error and invalid != []
        for use in (bool, len, list):
            with pytest.raises(vsum.InvalidError, match=r"192\.0\.2\.1"):
                use(invalid)


def test_a_missing_key_costs_the_others_nothing(encode):
    for store in (encode({"", "a.example"}), encode(pl.Series(["a.example"]), kind="domain")):
        for keys in (
            pd.Series(["a.example", None]),
            pl.Series(["a.example", None]),
            ["a.example", "\ud800"],
        ):
            assert [rows.found for rows in store.lookup_many(keys)] == [True, None]
        with pytest.raises(vsum.InvalidError, match="missing"):
            store.lookup(None)


@pytest.mark.parametrize("mark", [1e20, 9.96921e36])
def test_a_huge_mark_for_missing_values_does_not_erase_its_column(encode, mark):
    with pytest.raises(vsum.InvalidError, match="round"):
        encode({"a": [mark] + [2.5e-5] * 50})
