"""`vsum.publish`, which takes what `encode` and `update` do."""

import subprocess
import sys
import time
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

import vsum

HOSTS = [f"host-{number}.example" for number in range(300)]


@pytest.fixture(autouse=True)
def key(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subprocess.check_output([Path(sys.executable).with_name("vsum"), "keygen", "-o", "key"])


def found(store, *keys):
    return [bool(rows) for rows in store.lookup_many(keys)]


@pytest.mark.filterwarnings("error")
def test_a_list_in_memory_keeps_its_kind_and_code_through_changes_dumps_and_renewals():
    first = vsum.publish("feed", HOSTS, sign="key", name="blocked", kind="domain", nodes=4, expires="2h")
    assert found(first, "www.host-7.example", "new.example") == [True, False]
    second = vsum.publish("feed", put=["new.example"], delete=["host-7.example"], sign="key")
    assert found(second, "www.host-7.example", "a.new.example") == [False, True]
    third = vsum.publish("feed", HOSTS[1:], sign="key")
    assert found(third, "www.host-7.example", "host-0.example", "new.example") == [True, False, False]
    last = vsum.publish("feed", sign="key")
    assert (last.release["number"], last.id, last.nodes, last.key_kind) == (4, third.id, 4, "domain")
    issued, expires = (datetime.fromisoformat(last.release[own][:-1]) for own in ("issued", "expires"))
    assert abs(expires - issued - timedelta(hours=2)) <= timedelta(seconds=2)
    with pytest.warns(vsum.VsumWarning, match="newer one, 4"):
        assert third.lookup("a.example").attrs["release"]["newer"] == 4


def test_a_file_is_read_as_the_last_one_was():
    Path("rows.csv").write_text("id;owner;note\n1;Ada;old\n2;Alan;old\n")
    vsum.publish("feed", "rows.csv", sign="key", name="notes", key="id", skip="owner")
    Path("rows.csv").write_text("id;owner;note\n1;Ada;new\n2;Alan;old\n")
    assert vsum.publish("feed", "rows.csv", sign="key").lookup("1") == [{"id": "1", "note": "new"}]
    changed = vsum.publish("feed", put=[{"id": "3", "owner": "Emmy", "note": "x"}], sign="key")
    assert changed.lookup("3") == [{"id": "3", "note": "x"}]


def test_rows_in_memory_keep_their_key_and_what_is_left_out():
    rows = pd.DataFrame({"id": [1, 2], "owner": ["Ada", "Alan"], "note": ["a", "b"]})
    vsum.publish("feed", rows, sign="key", name="notes", key="id", skip="owner")
    store = vsum.publish("feed", rows.assign(note=["c", "d"]), sign="key")
    assert store.lookup(2) == [{"id": 2, "note": "d"}]


def test_a_table_and_files_are_published_too():
    prices = pd.DataFrame({"gold": [1, 2], "oil": [3, 4]}, index=["Mon", "Tue"])
    vsum.publish("feed", prices, sign="key", name="prices", field="p31")
    result = vsum.publish("feed", prices * 2, sign="key").sum({"gold": 1, "oil": -1})
    assert result.to_dict() == {"Mon": -4, "Tue": -4} and result.attrs["release"]["number"] == 2
    Path("data").write_bytes(b"abcdef")
    vsum.publish("records", "data", sign="key", name="records", records=2)
    Path("data").write_bytes(b"uvwxyz")
    assert vsum.publish("records", "data", sign="key").get(1) == b"wx"


@pytest.mark.filterwarnings("error")
def test_an_expired_feed_answers_nothing_and_takes_changes():
    store = None
    with pytest.raises(vsum.StaleError, match="expired"):
        store = vsum.publish("feed", set(HOSTS), sign="key", name="a", kind="host", expires="1s")
        for _ in range(1000):
            store.lookup("a.example")
            time.sleep(0.01)
    assert found(vsum.publish("feed", put=["a.example"], sign="key", expires="1h"), "a.example") == [
        True
    ]
    with pytest.raises(vsum.InvalidError, match="a part of the feed"):
        vsum.open(Path("feed/stores", store.id)).lookup("a.example")


def test_mistakes_are_refused_in_pythons_words_and_publish_nothing():
    with pytest.raises(vsum.InvalidError, match="the first needs name"):
        vsum.publish("feed", HOSTS, sign="key", kind="domain")
    with pytest.raises(vsum.InvalidError, match="needs data"):
        vsum.publish("feed", sign="key", name="blocked")
    vsum.publish("feed", HOSTS, sign="key", name="blocked", kind="domain")
    for arguments, words in [
        ({"data": HOSTS[:3]}, "force=True"),
        ({"data": HOSTS, "put": ["a.example"]}, "not both"),
        ({"expires": "soon"}, "timedelta"),
        ({"number": 1}, "number must be from 2"),
    ]:
        with pytest.raises(vsum.InvalidError, match=words):
            vsum.publish("feed", sign="key", **arguments)
    assert vsum.open("feed").release["number"] == 1
