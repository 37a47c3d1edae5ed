"""Python's part of the benchmark `verbs`, which runs this on its folder of inputs, stores and nodes.

It prints each call, a tab, and its seconds. It checks every result.
"""

import json
import os
import shutil
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import vsum

ROUNDS = 3
SLOW_SECONDS = 1.0


def timed(
    call: str,
    work: Callable[[], Any],
    is_right: Callable[[Any], Any],
    before: Callable[[], Any] = lambda: None,
) -> None:
    """Each run starts with no folder `out`, and after `before`."""
    times: list[float] = []
    while len(times) < ROUNDS and sum(times[:1]) < SLOW_SECONDS:
        shutil.rmtree("out", ignore_errors=True)
        before()
        os.sync()
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        if not is_right(result):
            sys.exit(f"{call} is wrong in Python")
    print(f"{call}\t{statistics.median(times)}")


def lines(name: str) -> list[str]:
    return Path(name).read_text().split()


def equals_csv(name: str) -> Callable[[Any], bool]:
    return lambda found: bool((pd.DataFrame(found).to_numpy() == pd.read_csv(name).to_numpy()).all())


def equals_file(name: str) -> Callable[[Any], bool]:
    return lambda found: (
        (b"".join(found) if isinstance(found, list) else found) == Path(name).read_bytes()
    )


def has(key: str) -> Callable[[vsum.Store], Any]:
    return lambda store: store.lookup(key)


def upkeep(weights: Any) -> None:
    frame, table = pd.read_csv("table.csv"), vsum.open("table")
    keys, hosts = lines("keys.txt"), lines("hosts.txt")
    new_key, new_host = lines("new-keys.txt"), lines("new-hosts.txt")
    is_sum, half = equals_csv("sum.csv"), lines("half-keys.txt")

    def lose_a_shard() -> None:
        shutil.copytree("table", "out")
        os.remove("out/shard-0")

    def publish() -> vsum.Store:
        return vsum.publish("out", hosts, sign="key", name="hosts", kind="domain")

    timed("encode a table", lambda: vsum.encode(frame, "out"), lambda own: is_sum(own.sum(weights)))
    timed("encode files", lambda: vsum.encode("folder", "out"), lambda own: not own.verify())
    timed(
        "encode records",
        lambda: vsum.encode("records.bin", "out", records=64),
        lambda own: equals_file("record.bin")(own.get(3)),
    )
    timed("encode keys", lambda: vsum.encode(keys, "out", kind="text"), has(keys[3]))
    timed("encode hosts", lambda: vsum.encode(hosts, "out", kind="domain"), has(hosts[3]))
    timed("list", lambda: vsum.open("table").names, lambda names: names == list(frame.columns))
    timed("explain", table.explain, lambda costs: "auto" in costs)
    timed("verify", table.verify, lambda problems: not problems)
    timed("repair", lambda: vsum.open("out").repair(), lambda problems: len(problems) == 1, lose_a_shard)
    timed("restore a table", lambda: table.restore("out"), lambda paths: equals_csv(paths[0])(frame))
    timed("update one key", lambda: vsum.open("keys").update("out", put=new_key), has(new_key[0]))
    timed(
        "delete half of the keys",
        lambda: vsum.open("keys").update("out", delete=half),
        lambda own: own.lookup(keys[1]) and not own.lookup(keys[0]),
    )
    timed("update one host", lambda: vsum.open("hosts").update("out", put=new_host), has(new_host[0]))
    timed("publish hosts", publish, has(hosts[3]))
    timed(
        "publish one host",
        lambda: vsum.publish("out", put=new_host, sign="key"),
        has(new_host[0]),
        publish,
    )

    request = table.query(weights)
    shards = [vsum.Shard.open(f"table/shard-{node}") for node in range(3)]
    answers = [shard.answer(query) for shard, query in zip(shards, request.queries, strict=True)]
    timed("query", lambda: table.query(weights), lambda own: len(own.queries) == 3)
    timed("answer", lambda: shards[0].answer(request.queries[0]), lambda own: own == answers[0])
    timed("decode", lambda: table.decode(request, answers), is_sum)


def requests(weights: Any) -> None:
    urls = json.loads(Path("nodes.json").read_text())
    stores = {name: vsum.open(f"{name}/manifest.json", nodes) for name, nodes in urls.items()}
    table, records = stores["table"], stores["records"]
    functions = pd.read_csv("functions.csv", index_col="name").T
    many, half = lines("many-records.txt"), lines("half-records.txt")

    def look_up(name: str) -> None:
        store, one, many = stores[f"{name}s"], lines(f"one-of-{name}s.txt"), lines(f"many-{name}s.txt")
        timed(f"look up a {name}", lambda: store.lookup(one[0]), bool)
        timed(f"look up many {name}s", lambda: store.lookup_many(many), all)

    timed("sum", lambda: table.sum(weights), equals_csv("sum.csv"))
    timed("16 sums", lambda: table.sum(functions), equals_csv("sums.csv"))
    timed("get a column", lambda: table.get("c3"), equals_csv("column.csv"))
    timed("get a file", lambda: stores["files"].get("3.bin"), equals_file("folder/3.bin"))
    timed("get a record", lambda: records.get(3), equals_file("record.bin"))
    timed("get many records", lambda: records.get_many(many), equals_file("many-records.bin"))
    timed("get half of the records", lambda: records.get_many(half), equals_file("half-records.bin"))
    look_up("key")
    look_up("host")


def main() -> None:
    os.chdir(sys.argv[1])
    weights = pd.read_csv("weights.csv", index_col="name")["weight"]
    upkeep(weights)
    requests(weights)


main()
