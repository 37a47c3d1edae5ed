//! Nodes that follow a feed, which may be sound or not.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader, Write},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    thread,
};

use crate::{
    nodes::{Server, eventually, mock},
    publishing::{domains, published},
    shell::{Shell, stderr, succeeded},
};

pub const NUMBER: &str = "vsum_release_number ";

/// A node that logs to `log-NODE`.
pub fn follow(shell: &Shell, node: usize, feed: &str, flags: &str) -> Server {
    let mut serve = shell.command(&format!(
        "serve node-{node} --follow {feed} --publisher key.pub --shard {node} --poll 20ms {flags}"
    ));
    Server::of(serve.stderr(File::create(shell.path(&format!("log-{node}"))).unwrap()))
}

/// Writes the profile `NAME.toml`, which starts with these settings.
pub fn write_profile(shell: &Shell, name: &str, settings: &str, servers: &[Server]) {
    let nodes = servers.iter().map(|server| format!("[[node]]\nurl = \"{}\"\n", server.url));
    shell.write(&format!("{name}.toml"), format!("{settings}\n{}", nodes.collect::<String>()));
}

pub fn public_key(shell: &Shell, name: &str) -> String {
    let file = String::from_utf8(shell.read(&format!("{name}.pub"))).unwrap();
    format!("{:?}", file.lines().last().unwrap())
}

/// So many nodes that follow `feed`, and `blocked.toml` for them.
pub fn cluster(shell: &Shell, nodes: usize) -> Vec<Server> {
    let servers: Vec<_> = (0..nodes).map(|node| follow(shell, node, "feed", "")).collect();
    servers.iter().for_each(|server| assert!(eventually(|| server.metric(NUMBER) > 0)));
    let settings = format!("name = 'blocked'\npublisher = {}", public_key(shell, "key"));
    write_profile(shell, "blocked", &settings, &servers);
    servers
}

#[track_caller]
fn has_logged(shell: &Shell, words: &str) {
    let log = || String::from_utf8(shell.read("log-0")).unwrap();
    assert!(eventually(|| log().contains(words)), "{words}: {}", log());
}

#[test]
fn nodes_switch_releases_and_no_look_up_fails_or_is_wrong() {
    let shell = published("");
    let servers = cluster(&shell, 3);
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            // Each release replaces its forerunner's marker with its own, and every few make a new base.
            for release in 2..=20 {
                shell.write(
                    "dump",
                    domains(0..3000 + 200 * release) + &format!("r{release}.example\n"),
                );
                shell.run("publish feed dump --sign key");
            }
            is_done.store(true, Ordering::SeqCst);
        });
        let markers: String = (2..=20).map(|release| format!(" r{release}.example")).collect();
        let mut last = 0;
        while !is_done.load(Ordering::SeqCst) {
            let output =
                shell.run(&format!("lookup blocked.toml --json a.host-7.example{markers}"));
            assert_eq!(output.status.code(), Some(3), "{}", stderr(&output));
            let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
            let number = report["release"]["number"].as_u64().unwrap();
            let found = (1..=20).filter(|&key| report["keys"][key as usize - 1]["found"] == true);
            assert!(number >= last && found.eq((1..=20).filter(|&key| key == 1 || key == number)));
            last = number;
        }
    });
    servers.iter().for_each(|server| server.reaches(NUMBER, 20));
    assert_eq!(servers[0].metric("vsum_feed_failures_total"), 0);
    // All but the checkpoints 1, 9, 13, 17, 19 and 20 go, with their shards. Four successors keep their documents.
    let files = |folder: &str| shell.path(&format!("node-0/{folder}")).read_dir().unwrap().count();
    assert!(eventually(|| files("releases") <= 20 && files("stores") <= 12));
    shell.ok("verify node-0");
    shell.ok("lookup blocked.toml r20.example");
}

/// What a mock web server does with a request for a path that has these words.
type Fault = (&'static str, fn(&mut dyn Write, Vec<u8>));

fn send(client: &mut dyn Write, body: &[u8]) {
    let _ = write!(client, "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", body.len());
    let _ = client.write_all(body);
}

fn endless(client: &mut dyn Write, _: Vec<u8>) {
    let _ = client.write_all(b"HTTP/1.1 200 OK\r\n\r\n");
    while client.write_all(&[b'1'; 4096]).is_ok() {}
}

#[test]
fn a_bad_feed_costs_a_node_only_a_warning_and_a_count() {
    let shell = published("");
    let (fault, root) = (Arc::new(Mutex::new(None::<Fault>)), shell.path(""));
    let current = fault.clone();
    let url = mock(move |mut client| {
        let head = BufReader::new(&client).lines().map_while(Result::ok);
        let head: Vec<_> = head.take_while(|line| !line.is_empty()).collect();
        let Some(path) = head.first().and_then(|line| line.split(' ').nth(1)) else { return };
        let body = fs::read(root.join(&path[1..])).unwrap_or_default();
        let fault = *current.lock().unwrap();
        match fault.filter(|(words, _)| path.contains(words)) {
            Some((_, misbehave)) => _ = thread::spawn(move || misbehave(&mut client, body)),
            None => send(&mut client, &body),
        }
    });
    let node = follow(&shell, 0, &format!("{url}/feed/"), "--timeout 0.3");
    node.reaches(NUMBER, 1);
    let flip: fn(&mut dyn Write, Vec<u8>) = |client, mut body| {
        let middle = body.len() / 2;
        body[middle] ^= 1;
        send(client, &body);
    };
    let faults: [(Fault, &str); 9] = [
        (("latest", |client, _| send(client, b"<html>")), "not the number"),
        (("latest", |client, _| send(client, b"0")), "gone back"),
        (("latest", |client, _| _ = client.write_all(b"HTTP/1.1 503 Down\r\n\r\n")), "503"),
        (("latest", |_, _| thread::sleep(std::time::Duration::from_secs(2))), "timed out"),
        (("json", endless), "past the limit of 1048576"),
        (("json", flip), "is refused"),
        (("shard", endless), "shard-0: it is past the limit"),
        (("shard", flip), "not the one that the publisher signed"),
        (
            ("shard", |client, body| send(client, &body[1..])),
            "not the one that the publisher signed",
        ),
    ];
    for (number, (misbehaviour, words)) in (1..).zip(faults) {
        let failures = node.metric("vsum_feed_failures_total");
        *fault.lock().unwrap() = Some(misbehaviour);
        shell.write("new", format!("new-{number}.example"));
        shell.ok("publish feed --put new --sign key");
        has_logged(&shell, words);
        assert!(eventually(|| node.metric("vsum_feed_failures_total") > failures));
        assert_eq!((node.metric(NUMBER), node.get("/healthz").0), (number, 200));
        *fault.lock().unwrap() = None;
        node.signal(rustix::process::Signal::HUP);
        node.reaches(NUMBER, number + 1);
    }
}

#[test]
fn a_node_keeps_to_its_list_and_its_number_through_restarts_and_mends_its_shards() {
    let shell = published("");
    succeeded(shell.script(
        "cp -R feed old; vsum publish feed --sign key; vsum keygen -o foreign
         vsum publish twin dump --lines --name blocked --number 2 --sign key
         vsum publish other dump --lines --name other --number 9 --sign key
         vsum publish forged dump --lines --name blocked --number 9 --sign foreign",
    ));
    follow(&shell, 0, "feed", "").reaches(NUMBER, 2);
    for (feed, words) in [
        ("missing", "No such file"),
        ("old", "gone back from release 2 to 1"),
        ("twin", "not the one that the node has"),
        ("other", "another list needs another folder"),
        ("forged", "another key"),
    ] {
        let node = follow(&shell, 0, feed, "");
        has_logged(&shell, words);
        assert_eq!((node.metric(NUMBER), node.get("/v1/list/blocked/2").0), (2, 200));
    }

    let shard =
        format!("node-0/stores/{}/shard-0", shell.json("list feed")["store_id"].as_str().unwrap());
    let sound = shell.read(&shard);
    shell.edit(&shard, |bytes| bytes[9000] ^= 1);
    shell.fails("verify node-0", "damaged");
    // With its shard lost, it still does not take an older release.
    let node = follow(&shell, 0, "old", "");
    has_logged(&shell, "gone back");
    assert_eq!(node.get("/healthz").0, 503);
    drop(node);
    let node = follow(&shell, 0, "feed", "");
    node.reaches(NUMBER, 2);
    shell.remove(&shard);
    assert!(eventually(|| fs::read(shell.path(&shard)).is_ok_and(|bytes| bytes == sound)));

    // While it cannot fetch them again, it offers no release whose shards it has lost.
    succeeded(shell.script("mv feed away"));
    let failures = node.metric("vsum_feed_failures_total");
    assert!(eventually(|| node.metric("vsum_feed_failures_total") > failures + 1));
    succeeded(shell.script("rm -r node-0"));
    assert!(eventually(|| node.get("/v1/list/blocked").0 == 503));
    succeeded(shell.script("mv away feed"));
    assert!(eventually(|| node.get("/v1/list/blocked").0 == 200));
    drop(node);
    shell.ok("verify node-0");
    succeeded(shell.script(&format!("cp -R node-0 copy; rm {}", shard.replace("node-0", "copy"))));
    shell.fails("verify copy", "not sound");
    let other = "serve node-0 --follow feed --listen 127.0.0.1:0 --publisher key.pub --shard 1";
    shell.fails(other, "holds shard 0");

    let node = follow(&shell, 0, "feed", "");
    let flags = "--follow feed --listen 127.0.0.1:0 --shard 0 --publisher";
    assert!(stderr(&shell.run(&format!("serve node-0 {flags} key.pub"))).contains("another vsum"));
    drop(node);
    shell.fails(&format!("serve feed {flags} key.pub"), "a folder of its own");
    shell.fails(&format!("serve new {flags} key"), "no public key");
}
