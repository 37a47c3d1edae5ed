"""A node on a real cluster of worker processes, all on loopback."""

import os
import signal
import subprocess
import sys
import threading
import time

import distributed
import numpy as np
import pytest

import vsum
import vsum.dask


@pytest.fixture
def client():
    options = {
        "n_workers": 3,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    # Even with no dashboard, the scheduler would serve its health routes on every interface.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**options, memory_limit=0) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def files(encode, tmp_path):
    (tmp_path / "in").mkdir()
    for name in range(5):
        (tmp_path / "in" / str(name)).write_bytes(np.random.default_rng(name).bytes(50_000))
    return encode(tmp_path / "in")


def kill(client, worker):
    os.kill(client.run(os.getpid)[worker], signal.SIGKILL)


def test_an_unchanged_client_works_against_a_front_in_every_scheme(
    client, files, encode, serve, tmp_path
):
    expected = (tmp_path / "in" / "3").read_bytes()
    (tmp_path / "token").write_text("secret")
    others = serve([files.folder / "shard-1", files.folder / "shard-2"], token="secret")
    for hold in (False, True):
        with (
            vsum.dask.Node(client, files.folder / "shard-0", hold=hold) as node,
            node.serve(token="secret") as front,
        ):
            assert [len(set(workers)) for workers in node.ranges.values()] == [2, 2, 2]
            assert len({workers[0] for workers in node.ranges.values()}) == 3
            if hold:
                (files.folder / "shard-0").unlink()
            nodes = [
                word
                for url in (front.url, *others)
                for word in ("--node", url, "--token-file", tmp_path / "token")
            ]
            for scheme in ("auto", "listed", "mixed", "star", "everything", "bits", "point"):
                get = [
                    sys.executable,
                    "-m",
                    "vsum",
                    "get",
                    front.url,
                    "3",
                    "--scheme",
                    scheme,
                    *nodes,
                ]
                assert subprocess.check_output(get) == expected
            with pytest.raises(vsum.NodeError, match="401"):
                vsum.open(files.folder, [front.url, *others], tokens=["wrong", "secret", "secret"]).get(
                    3
                )
    # No range went from one worker to another.
    assert not any(client.run(lambda dask_worker: len(dask_worker.transfer_incoming_log)).values())

    keyed = encode({f"key-{number}" for number in range(50_000)})
    others = serve([keyed.folder / "shard-1", keyed.folder / "shard-2"])
    node = vsum.dask.Node(client, keyed.folder / "shard-0", limits=vsum.Limits(query_bytes=2000))
    with node.serve() as front:
        store = vsum.open(front.url, [front.url, *others], "point")
        assert store.lookup_many(["key-7", "none"]) == [[{"key": "key-7"}], []]
        with pytest.raises(vsum.NodeError, match="2000 bytes"):
            store.lookup_many(range(50))


@pytest.mark.parametrize("hold", [False, True])
def test_dead_workers_give_the_right_answer_or_a_clear_error(client, files, hold):
    query = files.query(name=1, scheme="star").queries[0]
    expected = vsum.Shard.open(files.folder / "shard-0").answer(query)
    node = vsum.dask.Node(
        client, files.folder / "shard-0", hold=hold, limits=vsum.Limits(query_timeout=60)
    )
    first, second = next(iter(node.ranges.values()))

    # The worker is stopped while it has the query, and then dies.
    process = client.run(os.getpid)[first]
    os.kill(process, signal.SIGSTOP)
    threading.Timer(0.3, os.kill, (process, signal.SIGKILL)).start()
    assert node.answer(query) == expected

    kill(client, second)
    with pytest.raises(vsum.NodeError, match="no worker that has messages 0 to 0 is left"):
        node.answer(query)
    while second in client.nthreads() or len(client.nthreads()) < 2:
        time.sleep(0.05)
    node.repair()
    assert node.answer(query) == expected
