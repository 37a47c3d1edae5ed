"""Measures the package against Rust, galois and Parquet, and a node on Dask, and checks each result.

Arguments pick among `answer`, `matmul`, `frame` and `dask`. It needs cargo, galois, and 15 GB of
disk in the current folder.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import distributed
import galois
import numpy as np
import pandas as pd
import polars as pl

import vsum
import vsum.dask

GIB = 1 << 30
TOOLS = Path(__file__).parents[3] / "tools" / "Cargo.toml"
RNG = np.random.default_rng(1)


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def race(rounds: int, *contenders: Callable[[], float]) -> list[float]:
    """The median of the seconds that each reports, when they take turns."""
    turns = [[contender() for contender in contenders] for _ in range(rounds)]
    return [statistics.median(times) for times in zip(*turns, strict=True)]


def records(folder: Path, shard_bytes: int) -> vsum.Store:
    """A store of 4096 records on a (2,1) code, in which `star` asks for one sum."""
    with open(folder / "data", "wb") as file:
        for _ in range(shard_bytes >> 26):
            file.write(RNG.bytes(1 << 26))
    store = vsum.encode(folder / "data", folder / "store", 2, 1, records=shard_bytes // 4096)
    (folder / "data").unlink()
    return store.using(scheme="star", basic_queries=True)


def answer(folder: Path) -> None:
    query = records(folder, GIB).query(name=7).queries[0]
    (folder / "query").write_bytes(query)
    path = folder / "store" / "shard-0"
    shard = vsum.Shard.open(path, threads=1)
    timer = ["cargo", "run", "-q", "--release", "--manifest-path", str(TOOLS), "--bin", "timer"]
    files = [str(path), str(folder / "query"), str(folder / "answer")]
    with subprocess.Popen(
        [*timer, *files], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
    ) as rust:

        def in_rust() -> float:
            assert rust.stdin and rust.stdout
            rust.stdin.write(b"\n")
            return float(rust.stdout.readline())

        native, own = race(31, in_rust, partial(timed, partial(shard.answer, query)))
    assert shard.answer(query) == (folder / "answer").read_bytes()
    print(f"answer on 1 GiB: {GIB / own / 1e9:.1f} GB/s, {native / own:.2f} of Rust's")


def matmul(_: Path) -> None:
    for order, dtype, width in [
        (256, "u1", 1 << 18),
        (2**31 - 1, "u4", 1 << 16),
        (2**61 - 1, "u8", 1 << 10),
    ]:
        field = galois.GF(order, irreducible_poly=0x11D) if order == 256 else galois.GF(order)
        matrix, rows = (
            RNG.integers(order, size=size).astype(dtype) for size in [(4, 256), (256, width)]
        )
        theirs = partial(
            np.matmul, field(matrix.tolist()), field(rows if order < 2**32 else rows.tolist())
        )
        ours = partial(vsum.matmul, matrix, rows, order, threads=1)
        assert ours().tolist() == theirs().tolist()
        own, peer = race(5, partial(timed, ours), partial(timed, theirs))
        print(
            f"matmul, order {order}: {rows.nbytes / own / 1e9:.1f} GB/s, {peer / own:.0f} times galois"
        )


def frame(folder: Path) -> None:
    days = pd.date_range("2020-01-01", periods=10**6, freq="min")
    table = pd.DataFrame(RNG.random((10**6, 100)) * 100, days, [f"c{n}" for n in range(100)])
    in_polars = pl.from_pandas(table, include_index=True)

    def fresh(write: Callable[[Path], object]) -> float:
        shutil.rmtree(folder)
        folder.mkdir()
        os.sync()
        return timed(partial(write, folder / "out"))

    writers = [table.to_parquet, in_polars.write_parquet, partial(vsum.encode, table)]
    by_pandas, by_polars, own = race(3, *(partial(fresh, write) for write in writers))
    found = vsum.open(folder / "out").get("c99")
    assert (found - table["c99"]).abs().max() <= found.attrs["greatest_error"] * 1.001
    print(
        f"10^8 floats: {own:.2f} s; Parquet: pandas {own / by_pandas:.2f}, Polars {own / by_polars:.2f}"
    )


def dask(folder: Path) -> None:
    store = records(folder, 4 * GIB)
    path = folder / "store" / "shard-0"
    query = store.query(name=7).queries[0]
    shards = [vsum.Shard.open(path, threads=threads) for threads in (1, 2)]
    local = {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "memory_limit": 0,
    }
    options = local | {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=1, **options) as small,
        distributed.LocalCluster(n_workers=2, **options) as large,
        distributed.Client(small) as first,
        distributed.Client(large) as second,
    ):
        nodes = [vsum.dask.Node(client, path) for client in (first, second)]
        assert nodes[0].answer(query) == nodes[1].answer(query) == shards[0].answer(query)
        answerers = [node.answer for node in nodes] + [shard.answer for shard in shards]
        one, two, thread, threads = race(
            15, *(partial(timed, partial(each, query)) for each in answerers)
        )
    print(
        f"Dask on 4 GiB: one worker {4 * GIB / one / 1e9:.1f} GB/s, and two {one / two:.2f} times that"
    )
    print(
        f"  no Dask: one thread {4 * GIB / thread / 1e9:.1f} GB/s, and two {thread / threads:.2f} times"
    )


if __name__ == "__main__":
    for measure in (answer, matmul, frame, dask):
        if measure.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory(dir=".") as scratch:
                measure(Path(scratch).resolve())
