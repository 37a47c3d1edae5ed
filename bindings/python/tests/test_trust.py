"""Which manifest and which version an answer comes from, and what the user is told of that."""

import contextlib
import shutil

import pytest

import vsum

KEYS = [f"key-{number}" for number in range(20)]


def shards(store):
    return [store.folder / f"shard-{node}" for node in range(store.nodes)]


def test_a_forged_manifest_never_reaches_query_and_decode(encode, serve):
    true, forged = encode(set(KEYS)), encode({"harmless"})
    urls = serve([shards(forged)[0], *shards(true)[1:]])
    with pytest.raises(vsum.StaleError, match=r"not confirmed.*pinned with checksum"):
        vsum.open(urls[0], urls)

    with pytest.raises(vsum.StaleError, match="not every node names as its newest"):
        vsum.open(urls[1], urls)

    store = vsum.open(urls[1], urls, checksum=true.checksum)
    assert store.id == true.id
    request = store.query(keys=KEYS)
    pairs = zip(shards(true), request.queries, strict=False)
    rows = store.decode(request, [vsum.Shard.open(path).answer(query) for path, query in pairs])
    assert rows == [[{"key": key}] for key in KEYS] and rows.attrs["store_id"] == true.id


def test_stricter_settings_need_more_witnesses(encode, serve):
    true = encode({"a": [1], "b": [2]}, nodes=5, need=1)
    with contextlib.ExitStack() as stopping:
        gone = [stopping.enter_context(vsum.serve(path)).url for path in shards(true)[2:]]
        urls = serve(shards(true)[:2]) + gone
    store = vsum.open(urls[0], urls, silent=3)
    assert store.query(name="a").queries
    for name in ("a", "unknown"):
        with pytest.raises(vsum.NodeError, match="3 nodes must vouch"):
            store.query(name=name, colluding=2, silent=2)


def test_a_checksum_pins_the_manifest(encode, serve):
    true, forged = encode(set(KEYS)), encode({"harmless"})
    urls = serve(shards(forged))
    for place in ((urls[0], urls), (forged.folder, urls), (forged.folder,)):
        with pytest.raises(vsum.DamagedError, match="not the one given with checksum"):
            vsum.open(*place, checksum=true.checksum)
        assert vsum.open(*place, checksum=forged.checksum).lookup("harmless")


@pytest.mark.filterwarnings("error")
def test_a_nodes_url_gives_nothing_until_every_node_has_the_newest_version(encode, serve, tmp_path):
    old = encode({"a"})
    new = old.update(tmp_path / "new", put=["b"])
    folders = [tmp_path / f"node-{node}" for node in range(3)]
    for folder, shard in zip(folders, shards(old), strict=True):
        folder.mkdir()
        shutil.copy(shard, folder / "old")
    urls = serve(folders)
    store = vsum.open(urls[1], urls)
    shutil.copy(tmp_path / "new" / "shard-0", folders[0] / "new")
    for ask in (lambda: vsum.open(urls[0], urls), lambda: store.lookup("b")):
        with pytest.raises(vsum.StaleError, match="its newest store is"):
            ask()

    for node in (1, 2):
        shutil.copy(tmp_path / "new" / f"shard-{node}", folders[node] / "new")
    rows = store.lookup("b")
    assert (rows, rows.attrs["store_id"], store.id) == ([{"key": "b"}], new.id, new.id)

    pinned = vsum.open(old.folder, urls)
    with pytest.warns(vsum.VsumWarning, match=f"holds a newer one, {new.id}"):
        assert pinned.lookup("b") == []


def test_a_catalogues_notes_reach_the_user(encode, tmp_path):
    table = encode({"gold": [1, 2], "oil": [3, 4]})
    path = tmp_path / "catalogue.csv"
    path.write_bytes("name;gold;oil\nmétal;1;0\nboth;1;1\n".encode("cp1252"))
    with pytest.raises(vsum.InvalidError, match="line 2 is not text in UTF-8"):
        vsum.open(table.folder, catalogue=path)
    path.write_text("Our funds\nname;gold;oil\nmétal;1;0\nboth;1;1\n", encoding="utf-8")
    store = vsum.open(table.folder, catalogue=path)
    assert any("Our funds" in note for note in store.notes)
    assert list(store.sum("métal")) == [1, 2]


def test_errors_name_arguments_and_leave_paths_alone(encode, tmp_path):
    path = tmp_path / "q3--lines.csv"
    path.write_text("a,b\n1,\n2,3\n")
    with pytest.raises(vsum.InvalidError, match=r"q3--lines\.csv.*missing=0"):
        encode(path)
