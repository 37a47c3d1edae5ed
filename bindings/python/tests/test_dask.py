"""A node on a real cluster of worker processes, all on loopback."""

import asyncio
import concurrent.futures
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from urllib.parse import urlsplit

import distributed
import numpy as np
import pandas as pd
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
    process = client.run(os.getpid, workers=[worker])[worker]
    assert process != os.getpid()
    os.kill(process, signal.SIGKILL)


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


def test_a_front_answers_many_tagged_sums_against_colluding_nodes(client, encode, serve):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.integers(-999, 999, (300, 40))).add_prefix("c")
    weights = pd.DataFrame(rng.integers(-9, 9, (40, 5)), table.columns).add_prefix("sum ")
    folder = encode(table, 4, 2).folder
    others = serve([folder / f"shard-{node}" for node in (1, 2, 3)])
    with vsum.dask.Node(client, folder / "shard-0") as node, node.serve() as front:
        store = vsum.open(folder, [front.url, *others], "star", colluding=2)
        pd.testing.assert_frame_equal(store.sum(weights), table @ weights)


@pytest.mark.parametrize("hold", [False, True])
def test_a_front_answers_from_narrow_cells_at_the_edge_of_their_range(client, encode, serve, hold):
    cells = np.random.default_rng(3).choice([-(2**31), -1, 2**31 - 1], (3001, 7))
    table = pd.DataFrame(cells).add_prefix("c")
    folder, weights = encode(table).folder, pd.Series(range(-3, 4), table.columns)
    narrow, wide = ((folder / f"shard-{node}").stat().st_size for node in (0, 2))
    assert narrow < 0.6 * wide
    others = serve([folder / f"shard-{node}" for node in (1, 2)])
    with vsum.dask.Node(client, folder / "shard-0", hold=hold) as node, node.serve() as front:
        store = vsum.open(folder, [front.url, *others], "star")
        assert store.sum(weights).tolist() == (table @ weights).tolist()


def test_a_front_adds_up_the_tags_of_the_capacity_schemes(client, encode, serve):
    table = pd.DataFrame(np.random.default_rng(2).integers(-999, 999, (5000, 2)), columns=["a", "b"])
    folder, weights = encode(table).folder, {"a": 1, "b": 1}
    others = serve([folder / f"shard-{node}" for node in (1, 2)])
    with vsum.dask.Node(client, folder / "shard-0") as node, node.serve() as front:
        for settings in [{"scheme": "mixed"}, {"catalogue": {"a": {"a": 1}, "both": weights}}]:
            store = vsum.open(folder, [front.url, *others], **settings)
            assert store.query(weights).costs.tags == 1
            assert store.sum(weights).tolist() == (table.a + table.b).tolist()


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


def test_what_dask_may_log_of_a_task_does_not_show_the_query(client, files, monkeypatch):
    node = vsum.dask.Node(client, files.folder / "shard-0")
    printed, submit = [], client.submit

    def record(*arguments, **options):
        printed.append(repr((arguments, options)))
        return submit(*arguments, **options)

    monkeypatch.setattr(client, "submit", record)
    with pytest.raises(vsum.VsumError):
        node.answer(b"the secret query" * 20)
    assert printed and "secret query" not in "".join(printed)


#: No test should come near this many seconds. It only turns a hang into a failure.
HANG = 60
A, B, C = "127.0.0.1", "127.0.0.2", "127.0.0.3"

both_ways = pytest.mark.parametrize("hold", [False, True])


def until(condition):
    deadline = time.monotonic() + HANG
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)


def begin(function, *arguments, **options):
    """Calls a function on a thread that cannot keep the tests from ending, and gives its future."""
    future = concurrent.futures.Future()

    def run():
        try:
            future.set_result(function(*arguments, **options))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def call(function, *arguments, **options):
    return begin(function, *arguments, **options).result(HANG)


def gated_shard(folder):
    """A stand-in for `_Part.shard`, which stops a task inside a worker that has a file in `folder`."""
    open_shard = vsum.dask._Part.shard.func

    def shard(part):
        gate = folder / str(distributed.get_worker().name)
        if gate.exists():
            gate.with_suffix(".reached").touch()
        while gate.exists():
            time.sleep(0.01)
        return open_shard(part)

    return property(shard)


class Rig:
    """A cluster and a query. For speed, workers run in this process unless they are to be killed."""

    def __init__(self, scheduler, client, files, gates):
        self.scheduler, self.client, self.gates = scheduler, client, gates
        self.shard = files.folder / "shard-0"
        self.query = files.query(name=1, scheme="star").queries[0]
        self.expected = vsum.Shard.open(self.shard).answer(self.query)
        self.servers = []
        self.names = {}

    def on_loop(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.scheduler.loop.asyncio_loop).result(HANG)

    def add(self, host=A, killable=False):
        with socket.socket() as probe:
            try:
                probe.bind((host, 0))
            except OSError:
                pytest.skip(f"{host} is not a loopback address on this system")
        name = f"worker-{len(self.servers)}"
        options = {"host": host, "dashboard_address": f"{A}:0", "nthreads": 1, "memory_limit": 0}

        async def start():
            kind = distributed.Nanny if killable else distributed.Worker
            return await kind(self.scheduler.address, name=name, **options)

        self.servers.append(self.on_loop(start()))
        worker = self.servers[-1].worker_address
        self.names[worker] = name
        until(lambda: self.is_running(worker))
        if killable:
            gates = self.gates
            self.client.run(
                lambda: setattr(vsum.dask._Part, "shard", gated_shard(gates)), workers=[worker]
            )
        return worker

    def node(self, **options):
        return call(vsum.dask.Node, self.client, self.shard, **options)

    def answers(self, node):
        return call(node.answer, self.query) == self.expected

    def stop_inside(self, worker, function, *arguments, **options):
        """Begins a call, and returns once one of its tasks is running on the worker and cannot end."""
        gate = self.gates / self.names[worker]
        gate.touch()
        future = begin(function, *arguments, **options)
        until(gate.with_suffix(".reached").exists)
        return future

    def open_gates(self):
        for gate in self.gates.iterdir():
            gate.unlink()

    def is_running(self, worker):
        return worker in self.client.sync(self.client.scheduler.ncores_running)

    def keys(self, prefix):
        return [key for key in self.client.who_has() if key.startswith(prefix)]

    def kill(self, worker):
        kill(self.client, worker)

    def retire(self, worker):
        assert worker in self.client.retire_workers([worker])

    def pause(self, worker, paused=True):
        status = distributed.Status.paused if paused else distributed.Status.running
        self.client.run(lambda dask_worker: setattr(dask_worker, "status", status), workers=[worker])
        until(lambda: self.is_running(worker) != paused)

    async def close_workers(self):
        await asyncio.gather(*(server.close() for server in self.servers))


@pytest.fixture
def scheduler():
    """A scheduler on a loop of its own. Unlike that of a `LocalCluster`, a test may close it."""
    started, ended = concurrent.futures.Future(), concurrent.futures.Future()

    async def run():
        options = {"host": A, "port": 0, "dashboard": False, "dashboard_address": f"{A}:0"}
        async with distributed.Scheduler(**options) as scheduler:
            started.set_result(scheduler)
            await asyncio.wrap_future(ended)

    running = begin(asyncio.run, run())
    yield started.result(HANG)
    ended.set_result(None)
    running.result(HANG)


@pytest.fixture
def rig(scheduler, files, tmp_path, monkeypatch):
    gates = tmp_path / "gates"
    gates.mkdir()
    monkeypatch.setattr(vsum.dask._Part, "shard", gated_shard(gates))
    with distributed.Client(scheduler.address, timeout=HANG) as client:
        rig = Rig(scheduler, client, files, gates)
        yield rig
        rig.open_gates()
        rig.on_loop(rig.close_workers())


def hosts(node):
    """The sets of copies that the ranges have, each as its sorted hosts."""
    return {tuple(sorted(urlsplit(each).hostname for each in held)) for held in node.ranges.values()}


@both_ways
def test_a_range_is_found_where_a_retired_worker_left_it(rig, hold):
    leaving, staying = rig.add(), rig.add()
    node = rig.node(hold=hold, copies=1)
    rig.retire(leaving)
    assert rig.answers(node)
    assert list(node.ranges.values()) == [[staying], [staying]]


@both_ways
@pytest.mark.parametrize("fate", ["kill", "retire", "pause"])
def test_a_query_goes_on_without_a_worker_and_repair_uses_a_new_one(rig, hold, fate):
    victim, _ = rig.add(A, killable=fate == "kill"), rig.add(A)
    node = rig.node(hold=hold)
    answer = rig.stop_inside(victim, node.answer, rig.query)
    rig.add(B)
    getattr(rig, fate)(victim)
    assert answer.result(HANG) == rig.expected
    until(lambda: not rig.keys("vsum-answer"))
    call(node.repair)
    # A paused worker keeps its copies.
    assert hosts(node) == {(A, A, B) if fate == "pause" else (A, B)}
    assert rig.answers(node)


@both_ways
def test_a_query_follows_its_only_copy_to_a_worker_that_was_added_meanwhile(rig, hold):
    leaving = rig.add()
    node = rig.node(hold=hold)
    running = rig.stop_inside(leaving, node.answer, rig.query)
    # The worker's one thread is taken, so this task is submitted but does not run.
    queued = begin(node.answer, rig.query)
    until(lambda: len(rig.keys("vsum-answer")) == 2)
    rig.add()
    rig.retire(leaving)
    assert running.result(HANG) == queued.result(HANG) == rig.expected


@both_ways
def test_a_query_waits_for_a_paused_only_copy_until_it_resumes_or_is_replaced(rig, hold):
    worker = rig.add()
    node = rig.node(hold=hold)
    for relieve in (lambda: rig.pause(worker, False), lambda: (rig.add(), call(node.repair))):
        until(lambda: not rig.keys("vsum-answer"))
        rig.pause(worker)
        answer = begin(node.answer, rig.query)
        until(lambda: rig.keys("vsum-answer"))
        relieve()
        assert answer.result(HANG) == rig.expected


@both_ways
def test_a_lost_range_fails_a_query_that_still_waits_for_another_range(rig, hold):
    # Dask lists its workers by age or by address, so these two are in this order either way.
    slow, victim = rig.add(A), rig.add(B, killable=True)
    node = rig.node(hold=hold, copies=1)
    assert list(node.ranges.values()) == [[slow], [victim]]
    (rig.gates / rig.names[slow]).touch()
    answer = rig.stop_inside(victim, node.answer, rig.query)
    rig.kill(victim)
    with pytest.raises(vsum.NodeError, match=r"no worker that has messages \d+ to \d+ is left"):
        answer.result(HANG)
    until(lambda: not rig.keys("vsum-answer"))

    # The nanny starts the worker again, with nothing in its memory.
    rig.open_gates()
    until(lambda: any(map(rig.is_running, set(rig.client.nthreads()) - {slow, victim})))
    call(node.repair)
    assert len({worker for [worker] in node.ranges.values()}) == 2
    assert rig.answers(node)


@both_ways
@pytest.mark.parametrize("fate", ["kill", "retire", "pause"])
def test_a_node_is_made_without_a_worker_that_goes_meanwhile(rig, hold, fate):
    victim = rig.add(A, killable=fate == "kill")
    rig.add(B), rig.add(C)
    making = rig.stop_inside(victim, vsum.dask.Node, rig.client, rig.shard, hold=hold)
    getattr(rig, fate)(victim)
    node = making.result(HANG)
    assert all(len(held) == 2 and victim not in held for held in node.ranges.values())
    assert rig.answers(node)


@pytest.mark.parametrize("fate", ["retire", "pause"])
def test_repair_goes_on_without_a_worker_that_goes_just_before_it_is_sent_a_range(
    rig, monkeypatch, fate
):
    first = rig.add(A)
    node = rig.node()
    victim, other = rig.add(B), rig.add(A)
    send = node._send

    def send_too_late(span, worker):
        if worker == victim:
            getattr(rig, fate)(victim)
        return send(span, worker)

    monkeypatch.setattr(node, "_send", send_too_late)
    call(node.repair)
    assert list(node.ranges.values()) == [[first, other]]


def test_a_node_that_is_closed_during_a_repair_stays_closed(rig):
    rig.add(), rig.add()
    node = rig.node(copies=3)
    repair = rig.stop_inside(rig.add(), node.repair)
    node.close()
    rig.open_gates()
    repair.result(HANG)
    assert node.ranges == {}
    with pytest.raises(vsum.InvalidError, match="closed"):
        node.answer(rig.query)


@both_ways
def test_copies_go_to_different_hosts_as_far_as_there_are_so_many(rig, hold):
    # There are more than five workers, at which some releases of Dask cut their list short.
    for host in (A, A, A, A, A, B):
        rig.add(host)
    assert hosts(rig.node(hold=hold, copies=2)) == {(A, B)}
    node = rig.node(hold=hold, copies=3)
    assert hosts(node) == {(A, A, B)}

    last = rig.add(C)
    call(node.repair)
    assert hosts(node) == {(A, B, C)}
    until(lambda: len(rig.keys("_Part")) == 3 * len(node.ranges))

    rig.retire(last)
    call(node.repair)
    assert hosts(node) == {(A, A, B)}
    assert rig.answers(node)


@both_ways
def test_repair_parts_the_copies_that_retiring_put_together(rig, hold):
    staying, leaving = rig.add(A), rig.add(B)
    node = rig.node(hold=hold)
    rig.retire(leaving)
    assert list(node.ranges.values()) == [[staying], [staying]]
    rig.add(A), rig.add(C)
    call(node.repair)
    assert hosts(node) == {(A, C)}
    until(lambda: len(rig.keys("_Part")) == 4)

    # A repair that finds nothing amiss moves nothing.
    before = set(rig.keys("_Part"))
    call(node.repair)
    assert set(rig.keys("_Part")) == before
    node.close()
    until(lambda: not rig.keys("_Part"))


def test_a_late_query_raises_a_node_error_and_cancels_its_tasks(rig):
    worker = rig.add()
    node = rig.node(limits=vsum.Limits(query_timeout=0.5))
    (rig.gates / rig.names[worker]).touch()
    with pytest.raises(vsum.NodeError, match="did not answer in time") as late:
        call(node.answer, rig.query)
    # The error is still held here, and with it whatever its frames refer to.
    until(lambda: not rig.keys("vsum-answer"))
    assert A not in str(late.value)


def test_a_stuck_worker_cannot_hold_up_a_repair_for_ever(rig, monkeypatch):
    rig.add()
    node = rig.node()
    (rig.gates / rig.names[rig.add()]).touch()
    monkeypatch.setattr("vsum._dask_cluster._STEP_SECONDS", 0.5)
    with pytest.raises(vsum.NodeError, match="in time"):
        call(node.repair)
    until(lambda: not rig.keys("vsum-open"))
    assert rig.answers(node)


def test_a_silent_scheduler_cannot_hold_up_a_query_for_ever(rig):
    rig.add()
    node = rig.node(limits=vsum.Limits(query_timeout=0.5))
    stopped, resume = threading.Event(), threading.Event()
    rig.scheduler.loop.add_callback(lambda: (stopped.set(), resume.wait(2 * HANG)))
    try:
        assert stopped.wait(HANG)
        with pytest.raises(vsum.NodeError, match="scheduler did not answer in time"):
            call(node.answer, rig.query)
    finally:
        resume.set()


def test_a_task_that_is_cancelled_from_outside_is_submitted_again(rig):
    worker = rig.add()
    node = rig.node()
    answer = rig.stop_inside(worker, node.answer, rig.query)
    [key] = rig.keys("vsum-answer")
    rig.client.cancel(distributed.Future(key, rig.client))
    rig.open_gates()
    assert answer.result(HANG) == rig.expected


@pytest.mark.parametrize("closing", ["client", "scheduler"])
def test_a_closed_client_or_scheduler_gives_a_node_error(rig, closing):
    worker = rig.add()
    node = rig.node()
    answer = rig.stop_inside(worker, node.answer, rig.query)
    if closing == "client":
        rig.client.close()
    else:
        rig.on_loop(rig.scheduler.close())
    with pytest.raises(vsum.NodeError) as failure:
        answer.result(HANG)
    assert A not in str(failure.value)

    until(lambda: rig.client.status != "running")
    for attempt in (lambda: node.answer(rig.query), node.repair, rig.node):
        with pytest.raises(vsum.NodeError, match="not connected to its cluster"):
            call(attempt)
    assert list(node.ranges.values()) == [[]]
