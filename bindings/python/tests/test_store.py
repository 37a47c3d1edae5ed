"""A store as a Python object: `in`, `[]` and pickles; and sums that are authenticated, or many."""

import copy
import pickle

import pandas as pd
import pytest

import vsum

TABLE = pd.DataFrame({"gold": [1890.5, 1902.0], "oil": [71.25, 70.5]}, ["Mon", "Tue"])
WEIGHTS = pd.DataFrame({2024: [0.25, -1.5], 2025: [1.0, 0.0]}, ["gold", "oil"])


def shards(store):
    return [store.folder / f"shard-{node}" for node in range(store.nodes)]


def test_in_and_brackets(encode):
    table, keyed = encode(TABLE), encode({"a": b"1"})
    assert "gold" in table and "tin" not in table and list(table) == ["gold", "oil"]
    assert table["oil"].equals(TABLE["oil"])
    assert "a" in keyed and "b" not in keyed and keyed["a"] == [{"key": "a", "value": b"1"}]
    for store in (table, keyed):
        with pytest.raises(KeyError, match="tin"):
            store["tin"]
    with pytest.raises(TypeError, match="does not list its keys"):
        list(keyed)
    # A key that is not of the kind is a mistake, and must not pass for absent.
    with pytest.raises(vsum.InvalidError):
        _ = "not an address" in encode(["192.0.2.0/24"], kind="ip")


def test_a_pickle_opens_the_same_store_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.csv").write_text("function,gold,oil\nmetal,1,0\nenergy,0,1\n")
    saved = pickle.dumps(vsum.encode(TABLE, "store").using(catalogue="c.csv"))
    monkeypatch.chdir("/")
    assert pickle.loads(pickle.dumps(pickle.loads(saved))).sum("energy").tolist() == [71.25, 70.5]
    vsum.encode(TABLE * 2, tmp_path / "store", force=True)
    with pytest.raises(vsum.VsumError, match="checksum"):
        pickle.loads(saved).sum("energy")


def test_a_pickle_holds_no_token_or_weight(encode, serve):
    local = encode(TABLE)
    urls, tokens = serve(shards(local), token="hunter2"), ["hunter2"] * 3
    for manifest in (local.folder, f"{urls[0]}/v1/manifest?signature=hunter3"):
        store = vsum.open(manifest, urls, tokens=tokens, scheme="star", authenticate=True)
        expected = store.sum({"gold": 987654})
        saved = pickle.dumps(store)
        assert b"hunter" not in saved and b"987654" not in saved
        with pytest.raises(vsum.VsumError, match="401"):
            pickle.loads(saved).get("gold")
        for again in (pickle.loads(saved).using(tokens=tokens), copy.deepcopy(store)):
            found = again.sum({"gold": 987654})
            assert found.equals(expected) and found.attrs == expected.attrs


def test_many_tagged_sums_over_nodes_and_as_bytes(encode, serve):
    local = encode(TABLE)
    store = vsum.open(local.folder, serve(shards(local)), "star")
    pd.testing.assert_frame_equal(store.sum(WEIGHTS), TABLE @ WEIGHTS)

    request = store.query(WEIGHTS)
    assert request.costs == store.explain(count=2)["star"] and request.costs.tags == 1
    answers = [
        vsum.Shard.open(path).answer(query)
        for path, query in zip(shards(local), request.queries, strict=True)
    ]
    pd.testing.assert_frame_equal(store.decode(request, answers), TABLE @ WEIGHTS)
    pd.testing.assert_frame_equal(
        store.decode(request.secret, answers), (TABLE @ WEIGHTS).rename(columns=str)
    )
    answers[2] = answers[2][:-8] + bytes(8)
    with pytest.raises(vsum.NodeError, match="does not match its tags"):
        store.decode(request, answers)
    assert store.query(WEIGHTS, authenticate=False).costs.tags == 0
    with pytest.raises(TypeError, match="True or False"):
        vsum.open(local.folder, authenticate="no")


def test_many_sums_of_files_are_a_list_of_bytes(encode, tmp_path):
    (tmp_path / "data").write_bytes(b"abcd")
    store = encode(tmp_path / "data", records=2)
    assert store.sum({"first": {0: 1}, "both": {0: 1, 1: 1}}) == [b"ab", b"\x02\x06"]
