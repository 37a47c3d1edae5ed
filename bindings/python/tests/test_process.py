"""How the package behaves in its process: threads, signals, forks, imports and the command."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import vsum

#: Bounds a test that would otherwise hang.
PATIENCE = 60


def python(script, cwd):
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=cwd, capture_output=True, text=True, timeout=PATIENCE
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def interrupt_when(condition):
    """Presses Ctrl-C from another thread, which can run only if the call has released the GIL."""

    def press():
        condition()
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=press, daemon=True).start()


@pytest.fixture(autouse=True)
def default_handler():
    # A process that was started in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("by_url", [False, True])
def test_ctrl_c_stops_the_wait_for_a_node(encode, serve, by_url):
    store = encode({"a": [1]})
    with socket.create_server(("127.0.0.1", 0)) as mute:
        urls = [
            f"http://127.0.0.1:{mute.getsockname()[1]}",
            *serve(store.folder / f"shard-{n}" for n in (1, 2)),
        ]
        held = []
        interrupt_when(lambda: held.append(mute.accept()))
        with pytest.raises(KeyboardInterrupt):
            vsum.open(urls[0] if by_url else store.folder, urls, timeout=10**6).get("a")


def test_ctrl_c_stops_an_encode_and_leaves_nothing(tmp_path):
    # A terabyte of holes would take far longer than any test.
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(1 << 40)

    def has_begun():
        while not list(tmp_path.glob(".store*/shard-0")):
            time.sleep(0.005)

    interrupt_when(has_begun)
    with pytest.raises(KeyboardInterrupt):
        vsum.encode(tmp_path / "huge", tmp_path / "store")
    assert [path.name for path in tmp_path.iterdir()] == ["huge"]


def test_it_works_after_a_fork(tmp_path):
    script = """
import os, sys, numpy as np, vsum
array = np.ones((400_000, 4), int)
store = vsum.encode(array, "parent")
servers = [vsum.serve(f"parent/shard-{node}") for node in range(3)]
remote = vsum.open("parent", [server.url for server in servers])
assert (remote.sum([1, 2, 3, 4]) == 10).all()
if os.fork() == 0:
    for each in (store, remote, vsum.encode(array, "child")):
        assert (each.sum([1, 1, 1, 1], scheme="star") == 4).all()
    sys.exit(7)
print(os.waitstatus_to_exitcode(os.wait()[1]), remote.get(0).sum())
"""
    assert python(script, tmp_path) == "7 400000\n"


def test_only_numpy_is_needed(tmp_path):
    script = """
import sys
sys.modules.update(pandas=None, polars=None, pyarrow=None, distributed=None)
import vsum
result = vsum.encode({"day": ["a", "b"], "x": [1 / 3, 2]}, "store").sum({"x": 3})
print(type(result).__name__, result.tolist(), result.attrs["greatest_error"])
"""
    assert python(script, tmp_path) == "Column [0.99999999, 6.0] 1.5e-08\n"


def test_the_command_reads_what_python_wrote(encode):
    command = str(Path(sys.executable).with_name("vsum"))
    store = encode({"day": ["Mon"], "a": np.array([1.5])}, labels="day")
    assert subprocess.check_output([command, "sum", store.folder, "-w", "a=2"]) == b"day,sum\nMon,3\n"
    assert subprocess.run([command, "lookup", encode({"a"}).folder, "b"]).returncode == 3
    with subprocess.Popen(
        [command, "serve", store.folder / "shard-0", "--listen", "127.0.0.1:0"],
        stdout=subprocess.PIPE,
    ) as node:
        assert node.stdout.readline().startswith(b"http://127.0.0.1:")
        node.send_signal(signal.SIGINT)
        assert node.wait(PATIENCE) == 0
