import http.client
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import vsum

TABLE = {"gold": [1890.5, 1902.0], "oil": [71.25, 70.1]}
WEIGHTS = {"gold": 0.25, "oil": -1.5}
SUM = [365.75, 370.35]


def shards(store):
    return [store.folder / f"shard-{node}" for node in range(store.nodes)]


def answers(store, request):
    return [
        vsum.Shard.open(path).answer(query)
        for path, query in zip(shards(store), request.queries, strict=True)
    ]


def test_every_privacy_setting_over_nodes(encode, serve, tmp_path):
    local = encode(TABLE, 7, 2)
    store = vsum.open(local.folder / "manifest.json", serve(shards(local), token="t"), tokens=["t"] * 7)
    for scheme in ("auto", "star", "everything"):
        assert store.sum(WEIGHTS, scheme=scheme).tolist() == SUM
    with pytest.warns(vsum.VsumWarning, match="more bytes than downloading the whole store"):
        assert store.sum(WEIGHTS, scheme="mixed").tolist() == SUM
    for scheme in ("listed", "bits", "point"):
        column = store.using(scheme=scheme).get("OIL")
        assert (column.name, column.tolist(), column.attrs["scheme"]) == (
            "oil",
            TABLE["oil"],
            scheme,
        )
    assert (
        store.sum(pd.Series(WEIGHTS), colluding=2, lying=1, silent=1, max_memory=1 << 24).tolist() == SUM
    )

    (tmp_path / "c.csv").write_text("function,gold,oil\nmetal,1,0\nmix,0.25,-1.5\n")
    functions = {"metal": {"gold": 1, "oil": 0}, "mix": WEIGHTS}
    for catalogue in (tmp_path / "c.csv", functions, pd.DataFrame(functions).T):
        listed = store.using(catalogue=catalogue)
        assert listed.sum("mix").tolist() == listed.sum(WEIGHTS).tolist() == SUM
        assert listed.explain()["auto"].scheme == "listed"


def test_only_allowed_origins_get_cors(encode, serve):
    def allowed(url, origin):
        connection = http.client.HTTPConnection(url.removeprefix("http://"))
        connection.request("GET", "/v1/manifest", headers={"Origin": origin})
        with connection.getresponse() as response:
            return response.getheader("Access-Control-Allow-Origin")

    paths = shards(encode(TABLE))[:1]
    page = "https://page.example"
    [closed], [opened] = serve(paths), serve(paths, allow_origins=[page])
    assert allowed(opened, page) == page
    assert allowed(opened, "https://other.example") is None
    assert allowed(closed, page) is None
    with pytest.raises(vsum.InvalidError, match="origin"):
        serve(paths, allow_origins=["page.example/path"])


def test_failing_nodes_are_named(encode, serve):
    local = encode(TABLE, 5, 2)
    urls = serve(shards(local)[:4])
    with vsum.serve(shards(local)[4]) as gone:
        store = vsum.open(local.folder, [*urls, gone.url])
    with pytest.raises(vsum.NodeError) as failure:
        store.sum(WEIGHTS, colluding=3)
    assert pickle.loads(pickle.dumps(failure.value)).failed_nodes == (4,)
    with pytest.warns(vsum.VsumWarning, match="node 4 was silent") as warned:
        assert store.sum(WEIGHTS).tolist() == SUM
    assert warned[0].filename == __file__
    with pytest.raises(vsum.InvalidError, match="repeated"):
        vsum.open(local.folder, [*urls, urls[0]])
    with pytest.raises(vsum.InvalidError, match="allow_plaintext=True"):
        vsum.open(local.folder, [*urls, "http://node.invalid"])


def test_query_answer_and_decode_on_bytes(encode):
    store = encode(TABLE, 5, 2)
    request = store.query(WEIGHTS, scheme="star", lying=1)
    found = answers(store, request)
    assert sum(map(len, found)) == request.costs.download_bytes and "gold" not in repr(request)
    found[1] = found[1][:-1] + bytes([found[1][-1] ^ 1])
    with pytest.warns(vsum.VsumWarning, match="node 1 lied"):
        assert vsum.open(store.folder).decode(request.secret, reversed(found)).tolist() == SUM
    with pytest.raises(vsum.NodeError):
        store.decode(request, [None, None, *found[2:]])
    with pytest.raises(vsum.DamagedError):
        vsum.Shard.open(shards(store)[0]).answer(b"junk")
    with pytest.raises(vsum.InvalidError, match="limit"):
        vsum.Shard.open(shards(store)[0], limits=vsum.Limits(query_bytes=9)).answer(request.queries[0])

    keyed = encode({"a"})
    request = keyed.query(keys=["a", "b"], scheme="bits")
    assert keyed.decode(request, answers(keyed, request)) == [[{"key": "a"}], []]
    shard = vsum.Shard.open(shards(keyed)[0], mmap=False)
    assert shard.answer_many([request.queries[0]] * 2) == answers(keyed, request)[:1] * 2
    with pytest.raises(vsum.InvalidError, match="another store"):
        store.decode(request, answers(keyed, request))


def test_files_and_their_upkeep(encode, tmp_path):
    (tmp_path / "in").mkdir()
    for name, text in [("a", b"one"), ("b", b"other"), ("c.tmp", b"")]:
        (tmp_path / "in" / name).write_bytes(text)
    store = encode(tmp_path / "in", exclude="*.tmp")
    assert (store.names, store.get("a"), store.sum({"b": 1})) == (["a", "b"], b"one", b"other")
    assert encode(tmp_path / "in" / "b", records=2).get(2) == b"r"
    shards(store)[1].unlink()
    assert [(problem.path, problem.node) for problem in store.verify()] == [(shards(store)[1], 1)]
    assert [path.read_bytes() for path in store.restore(tmp_path / "out")] == [b"one", b"other"]
    assert len(store.repair()) == 1 and store.verify() == []
    with pytest.raises(FileNotFoundError):
        vsum.open(tmp_path / "none")


def test_rates_and_costs(encode):
    assert vsum.rates.capacity(3, 2, 2) == vsum.rates.outer_bound(3, 2) == Fraction(3, 5)
    assert (vsum.rates.virtual_messages(3, 2, 3), vsum.rates.naive(3, 2, 2)) == (
        Fraction(9, 19),
        Fraction(3, 10),
    )
    store = encode(np.ones((9000, 2)))
    costs = store.explain()
    assert set(costs) == {"auto", "mixed", "star", "everything"} and costs["auto"].rate == Fraction(3, 5)
    assert costs["auto"].download_bytes == store.sum([1, 2]).attrs["download_bytes"]
    assert "point" in store.explain("get") and "point" in encode({"a"}).explain()


def test_many_records_and_keys_take_one_request_with_bins(encode, serve, tmp_path):
    data = np.random.default_rng(1).bytes(1_000_000 * 16 - 3)
    (tmp_path / "data").write_bytes(data)
    (tmp_path / "few").write_bytes(data[:16_000])
    local = encode(tmp_path / "data", records=16)
    numbers = [999_999, 0, 0, *range(5, 900_000, 900)]
    expected = [data[16 * number : 16 * number + 16] for number in numbers]
    store = vsum.open(local.folder / "manifest.json", serve(shards(local)))
    assert store.get_many(numbers) == expected and store.get_many([]) == []
    assert store.get(0, scheme="bins") == expected[1]
    request = local.query(names=numbers)
    assert request.costs == local.explain(count=len(numbers))["auto"]
    assert request.costs.scheme == "bins" and local.decode(request, answers(local, request)) == expected
    with pytest.raises(TypeError, match="as a list"):
        store.get_many("12")
    with pytest.warns(UserWarning, match="more bytes than downloading the whole store.*scheme="):
        small = encode(tmp_path / "few", records=16)
        assert small.get_many(range(300), scheme="star")[0] == expected[1]

    keyed = encode({f"{key:0100}" for key in range(150_000)})
    keys = [f"{key:0100}" for key in range(149_900, 150_100)]
    assert keyed.explain(count=len(keys))["auto"].scheme == "bins"
    assert [bool(rows) for rows in keyed.lookup_many(keys)] == [True] * 100 + [False] * 100
