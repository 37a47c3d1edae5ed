"""Published lists, which the command writes and serves."""

import pickle
import re
import shutil
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pytest

import vsum

COMMAND = Path(sys.executable).with_name("vsum")
HOSTS = "".join(f"host-{number}.example\n" for number in range(3000))


def run(arguments):
    return subprocess.check_output([COMMAND, *arguments.split()], text=True).strip()


class Deployment:
    """The list `blocked` in the current folder, and the nodes that follow it."""

    def __init__(self):
        self.key, self.nodes = run("keygen -o key"), []

    def start(self, dump, flags, count=3):
        self.count = count
        Path("dump").write_text(dump)
        run(f"publish feed dump {flags} -n {count} -k 2 --name blocked --sign key")
        self.follow()

    def follow(self):
        for shard in range(self.count):
            serve = f"serve node-{shard} --follow feed --publisher key.pub --shard {shard} --poll 20ms"
            arguments = [COMMAND, *serve.split(), "--listen", "127.0.0.1:0", "--log", "error"]
            self.nodes.append(subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True))
        self.urls = [node.stdout.readline().strip() for node in self.nodes]
        self.write_profile("blocked")
        self.wait()

    def write_profile(self, file, name="blocked", key=None, settings=""):
        nodes = "".join(f"[[node]]\nurl = '{url}'\n" for url in self.urls)
        text = f"name = '{name}'\npublisher = '{key or self.key}'\n{settings}\n{nodes}"
        Path(f"{file}.toml").write_text(text)

    def publish(self, flags=""):
        run(f"publish feed {flags} --sign key")
        self.wait()

    def wait(self):
        latest = int(Path("feed/latest").read_text())
        for _ in range(3000):
            # While the nodes differ, a status warns, and the command keeps that to itself.
            report = subprocess.run([COMMAND, "status", "blocked.toml"], capture_output=True, text=True)
            if report.stdout.count(f"release {latest} of") == self.count:
                return
            time.sleep(0.01)
        raise TimeoutError(report.stdout)

    def stop(self):
        while self.nodes:
            with self.nodes.pop() as node:
                node.kill()


@pytest.fixture
def deployment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    made = Deployment()
    yield made
    made.stop()


@pytest.mark.filterwarnings("error")
def test_an_open_list_follows_its_releases_and_each_result_names_its_own(deployment):
    deployment.start(HOSTS, "--as domain")
    store = vsum.open("blocked.toml")
    before = store.lookup("www.host-7.example")
    Path("gone").write_text("host-7.example")
    Path("new").write_text("new.example")
    deployment.publish("--put new --delete gone")
    after = store.lookup_many(["www.host-7.example", "new.example", "host-8.example"])

    assert before.matches == ["host-7.example"] and [bool(rows) for rows in after] == [False, True, True]
    releases = [before.attrs["release"], after.attrs["release"], store.release]
    assert [(release["name"], release["number"]) for release in releases] == [
        ("blocked", number) for number in (1, 2, 2)
    ]
    assert 0 <= store.release["age_seconds"] < 600 and store.release["issued"] < store.release["expires"]
    assert vsum.open("feed").lookup("new.example").attrs["release"]["number"] == 2
    with pytest.raises(vsum.InvalidError, match="layers of changes"):
        store.query(keys=["new.example"])


def test_a_foreign_or_older_release_is_refused(deployment):
    deployment.start(HOSTS, "--as domain")
    deployment.write_profile("foreign", key=run("keygen -o foreign"))
    deployment.write_profile("other", name="other")
    for profile, words in [("foreign.toml", "another key"), ("other.toml", "another list")]:
        with pytest.raises(vsum.VsumError, match=words):
            vsum.open(profile)
        status = vsum.status(profile)
        assert not status and words in status.error
    with pytest.raises(vsum.InvalidError, match="its own nodes"):
        vsum.open("blocked.toml", deployment.urls)

    shutil.copytree("feed", "old")
    deployment.publish()
    assert vsum.open("blocked.toml").release["number"] == 2
    deployment.stop()
    for folder in ("feed", "node-0", "node-1", "node-2"):
        shutil.rmtree(folder)
    Path("old").rename("feed")
    deployment.follow()
    with pytest.raises(vsum.StaleError, match="older than release 2"):
        vsum.open("blocked.toml")


def test_a_status_names_the_node_that_is_down(deployment):
    deployment.start(HOSTS, "--as domain")
    status = vsum.status("blocked.toml")
    assert status and [node.release["number"] for node in status.nodes] == [1, 1, 1]
    assert not vsum.status("blocked.toml", colluding=2, scheme="star")
    with deployment.nodes.pop() as node:
        node.kill()
    status = vsum.status("blocked.toml")
    assert not status and "needs 3 of the 3 nodes" in status.error
    assert [(node.url, node.error is None) for node in status.nodes] == [
        (url, url != deployment.urls[2]) for url in deployment.urls
    ]


def test_a_sum_goes_on_without_a_spare_node(deployment):
    deployment.start("day,a,b\nMon,1,2\n", "--table", count=4)
    store = vsum.open("blocked.toml")
    with deployment.nodes.pop() as node:
        node.kill()
    with pytest.warns(vsum.VsumWarning, match="node 3 was silent"):
        assert store.sum({"a": 1, "b": 2}).to_dict() == {"Mon": 5}


def test_a_look_up_goes_on_without_a_spare_node(deployment):
    deployment.start(HOSTS, "--as domain", count=4)
    with deployment.nodes.pop() as node:
        node.kill()
    with pytest.warns(vsum.VsumWarning, match="node 3 was silent"):
        assert vsum.open("blocked.toml").lookup("www.host-7.example").matches == ["host-7.example"]
    with pytest.raises(vsum.VsumError, match="give the list's profile"):
        vsum.open(deployment.urls[0], deployment.urls)


def test_a_mistake_gets_a_query_like_any_other(deployment):
    def answers():
        with urllib.request.urlopen(f"{deployment.urls[0]}/metrics") as response:
            return int(re.search(r"\nvsum_answers_total (\d+)", response.read().decode())[1])

    deployment.start("day,a,b\nMon,1,2\n", "--table")
    store = vsum.open("blocked.toml")
    mistakes = [
        lambda: store.get("c"),
        lambda: store["c"],
        lambda: store.sum({"a": 1, "c": 2}),
        lambda: store.sum({"a": 10**19}),
        lambda: store.sum({"x": {"a": 1}, "y": {"c": 1}}),
    ]
    for count, ask in enumerate(mistakes, 1):
        with pytest.raises((vsum.InvalidError, KeyError)):
            ask()
        assert any(answers() == count or time.sleep(0.01) for _ in range(500))


def test_a_table_takes_the_profiles_settings_and_its_newest_release(deployment):
    deployment.start("day,a,b\nMon,1,2\n", "--table")
    deployment.write_profile("mixed", settings="scheme = 'mixed'")
    store = vsum.open("mixed.toml")
    Path("dump").write_text("day,b,a\nMon,2.5,1\nTue,1,1\n")
    deployment.publish("dump")
    result = store.sum({"a": 1, "b": 2})
    assert result.to_dict() == {"Mon": 6, "Tue": 3} and result.attrs["release"]["number"] == 2
    assert result.attrs["scheme"] == "mixed"
    with pytest.raises(vsum.InvalidError, match="by name"):
        store.sum([1, 2])

    request = store.query(name="a")
    shards = [Path("feed/stores", store.id, f"shard-{node}") for node in range(3)]
    pairs = zip(shards, request.queries, strict=True)
    answers = [vsum.Shard.open(path).answer(query) for path, query in pairs]
    assert store.decode(request, answers).attrs["release"]["number"] == 2
    assert vsum.open("mixed.toml", scheme="star").get("a").attrs["scheme"] == "star"


def test_a_file_names_its_release_too(deployment):
    deployment.start("text", "")
    data = pickle.loads(pickle.dumps(vsum.open("blocked.toml").get("dump")))
    assert data == b"text" and data.attrs["release"]["name"] == "blocked"
