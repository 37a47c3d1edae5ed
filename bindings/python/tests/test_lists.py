import gzip
import ipaddress
import re
import typing
from decimal import Decimal

import pandas as pd
import pytest

import vsum
from vsum._arguments import KeyKind


def test_a_hosts_file_is_a_list_of_domains(encode, serve, tmp_path):
    hosts = tmp_path / "hosts.gz"
    hosts.write_bytes(gzip.compress(b"# ads\n127.0.0.1 localhost\n0.0.0.0 ads.example x.ads.example\n"))
    local = encode(hosts, kind="domain")
    remote = vsum.open(local.folder, serve([local.folder / f"shard-{node}" for node in range(3)]))
    for store in local, remote:
        found, absent = store.lookup_many(["https://a.X.ads.example/b", "bads.example"], scheme="bits")
        assert found == [{"key": "x.ads.example"}, {"key": "ads.example"}] and absent == []
        assert (found.matches, store.key_kind, len(store)) == (
            ["x.ads.example", "ads.example"],
            "domain",
            2,
        )
        with pytest.raises(vsum.InvalidError, match="not a host name"):
            store.lookup("two words")
    with pytest.raises(vsum.InvalidError, match=r"line 2.*kind='domain'"):
        encode(hosts, lines=True)


def test_a_line_that_is_no_entry_names_the_argument_that_skips_it(encode, tmp_path):
    rules = tmp_path / "rules.txt"
    rules.write_text("||a.example^\n@@||b.a.example^\n")
    with pytest.raises(vsum.InvalidError, match=r"line 2.*skip_invalid=True"):
        encode(rules, kind="domain")
    with pytest.warns(vsum.VsumWarning, match="skipped: 1"):
        store = encode(rules, kind="domain", skip_invalid=True)
    rules.write_text("% more\nc.example\n")
    new = store.update(tmp_path / "new", put=rules, delete=["A.example."], comment="%")
    assert [rows.matches for rows in new.lookup_many(["a.example", "c.example"])] == [[], ["c.example"]]


def test_keys_in_memory_may_be_of_pythons_own_types(encode, tmp_path):
    for blocks in [ipaddress.ip_network("192.0.2.0/24"), "::1"], pd.Series(["192.0.2.0/24"]):
        store = encode(blocks, kind="ip")
        assert store.lookup(ipaddress.ip_address("192.0.2.7")) == [{"key": "192.0.2.0/24"}]

    bands = pd.DataFrame({"low": [0.5, 2.0], "high": [2.0, 9.25], "name": ["a", "b"]})
    store = encode(bands, key="low", to="high", kind="number")
    assert [row["name"] for row in store.lookup(2)] == ["a", "b"] and store.lookup(Decimal("9.26")) == []
    new = store.update(tmp_path / "new", put=[{"low": Decimal(9), "high": 10, "name": "c"}])
    assert new.lookup(9.25).matches == ["9..10", "2..9.25"]
    with pytest.raises(vsum.InvalidError, match="give key="):
        encode(bands, kind="number")
    with pytest.raises(TypeError, match="not float"):
        encode({"17"}).lookup(17.0)


def test_a_path_finds_keys_inside_rows(encode):
    advisory = {"id": 1, "affected": [{"package": "Left"}, {"package": "right"}]}
    store = encode([advisory], key="affected.package", kind="caseless")
    assert store.lookup_many(["left", "RIGHT", "1"]) == [[advisory], [advisory], []]


def test_the_type_hint_has_the_librarys_kinds(encode):
    with pytest.raises(vsum.InvalidError, match=re.escape(", ".join(typing.get_args(KeyKind))) + "$"):
        encode({"a"}, kind="other")
