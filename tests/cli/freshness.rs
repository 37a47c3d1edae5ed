//! No "absent" comes from a release that is out of date, or from a part of one.

use std::{
    io::{Read, Write},
    time::{Duration, SystemTime},
};

use vsum::{
    Client, Engine, ErrorKind, Store,
    remote::{Cache, Driver},
    session::{Cluster, Profile},
};

use crate::{
    following::{NUMBER, cluster, follow, public_key, write_profile},
    nodes::{Server, eventually, mock, relay, urls},
    publishing::published,
    shell::{Shell, stderr, succeeded},
};

const HOUR: Duration = Duration::from_secs(3600);

/// Three nodes, of which the first stays at release 1. The others get what is published into `feed`.
fn with_a_node_behind() -> (Shell, Vec<Server>) {
    let shell = published("");
    succeeded(shell.script("cp -R feed old"));
    let servers = ["old", "feed", "feed"].into_iter().enumerate();
    let servers: Vec<_> = servers.map(|(node, feed)| follow(&shell, node, feed, "")).collect();
    servers.iter().for_each(|server| server.reaches(NUMBER, 1));
    for (name, grace) in [("blocked", ""), ("strict", "grace = 0")] {
        let key = public_key(&shell, "key");
        write_profile(
            &shell,
            name,
            &format!("name = 'blocked'\npublisher = {key}\n{grace}"),
            &servers,
        );
    }
    (shell, servers)
}

fn publish(shell: &Shell, followers: &[Server], flags: &str) {
    let number =
        shell.json(&format!("publish feed --sign key {flags}"))["release"]["number"].as_u64();
    followers.iter().for_each(|server| server.reaches(NUMBER, number.unwrap()));
}

#[test]
fn a_superseded_release_answers_only_for_its_grace_period() {
    let (shell, servers) = with_a_node_behind();
    let profile = Profile::open(shell.path("blocked.toml")).unwrap();
    let ask = |after: Duration| {
        let cluster =
            Cluster::with_profile(&profile, Cache::new(shell.path("cache/vsum"))).unwrap();
        let (engine, then) = (Engine::default(), SystemTime::now() + after);
        let session = cluster.lookup(&profile.privacy, &engine, ["new.example"], then);
        Driver::default().run(session).map(|fetched| fetched.release.unwrap().newer)
    };

    // A renewal leaves the data as it was.
    publish(&shell, &servers[1..], "");
    assert_eq!(ask(2 * HOUR).unwrap(), Some(2));
    shell.ok("status strict.toml");

    shell.write("new", "new.example");
    publish(&shell, &servers[1..], "--put new");
    publish(&shell, &servers[1..], "");
    for command in
        ["lookup blocked.toml host-1.example", "status blocked.toml", "list blocked.toml"]
    {
        let release = &shell.json(command)["release"];
        assert_eq!([&release["number"], &release["newer"]], [1, 4], "{command}");
    }
    assert_eq!(ask(HOUR - Duration::from_secs(600)).unwrap(), Some(4));
    assert_eq!(ask(HOUR).unwrap_err().kind(), ErrorKind::Stale);
    let answers = servers[1].metric("vsum_answers_total");
    for command in ["lookup strict.toml new.example", "status strict.toml", "get strict.toml x"] {
        shell.says(command, "release 1 of blocked was superseded by release 3");
    }
    assert_eq!(servers[1].metric("vsum_answers_total"), answers);
}

#[test]
fn later_releases_do_not_start_a_grace_period_again() {
    let (shell, mut servers) = with_a_node_behind();
    shell.write("new", "new.example");
    for flags in ["--put new", "", "", "", ""] {
        publish(&shell, &servers[1..], flags);
    }
    // Neither 2 nor 4 is a checkpoint by now, so the nodes let both go.
    let has_gone = |node| !shell.path(&format!("node-{node}/releases/4.json")).exists();
    assert!(eventually(|| has_gone(1) && has_gone(2)));
    shell.says("status strict.toml", "superseded by release 2");

    servers.truncate(1);
    servers.extend([1, 2].map(|node| follow(&shell, node, "feed", "")));
    let settings =
        format!("name = 'blocked'\npublisher = {}\ngrace = 0", public_key(&shell, "key"));
    write_profile(&shell, "strict", &settings, &servers);
    shell.says("status strict.toml", "superseded by release 2");
}

#[test]
fn a_node_cannot_invent_a_later_release() {
    let shell = published("");
    let servers = cluster(&shell, 3);
    succeeded(shell.script(
        "cp -R feed own; vsum keygen -o other; echo a.example > a; vsum publish own --put a --sign other",
    ));
    let release = shell.read("own/releases/2.json");
    let signed = [shell.read("own/releases/2.json.minisig"), release.clone()].concat();
    let entry = format!(r#""releases":[[2,"{}"],"#, &blake3::hash(&release).to_hex()[..16]);
    let node = servers[0].url.replace("http://", "");
    let inventor = mock(move |mut client| {
        let mut request = [0; 4096];
        _ = client.read(&mut request);
        let line = b"GET /v1/list/blocked HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n";
        let true_response = String::from_utf8(relay(&node, line)).unwrap();
        let description =
            true_response.split_once("\r\n\r\n").unwrap().1.replace(r#""releases":["#, &entry);
        let body = if request.starts_with(b"GET /v1/list/blocked/2 ") {
            &signed
        } else {
            description.as_bytes()
        };
        let head = format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", body.len());
        _ = client.write_all(&[head.as_bytes(), body].concat());
    });
    let profile = String::from_utf8(shell.read("blocked.toml")).unwrap();
    shell.write(
        "blocked.toml",
        format!("grace = 0\n{}", profile.replace(&servers[0].url, &inventor)),
    );
    let status = shell.json("status blocked.toml");
    assert!(status["nodes"][0]["error"].as_str().unwrap().contains("another key"), "{status}");
    assert!(status["release"]["number"] == 1 && status["release"]["newer"].is_null(), "{status}");
}

#[test]
fn a_store_of_a_feed_answers_nothing_by_itself() {
    let shell = published("");
    let base = format!("feed/stores/{}", shell.json("list feed")["store_id"].as_str().unwrap());
    let checksum = shell.json("list feed")["checksum"].as_str().unwrap().to_owned();
    succeeded(shell.script(&format!("cp -R {base} copy; ln -s {base} link")));
    let servers = cluster(&shell, 3);
    let nodes = format!("--node {}", urls(&servers).join(" --node "));
    // Even before it has layers, it has no signature and no expiry by itself.
    for store in
        [&servers[0].url, "copy", "feed", &format!("{} --checksum {checksum}", servers[1].url)]
    {
        shell.says(&format!("lookup {store} a.example {nodes}"), "give the list's profile");
    }
    for store in [&base, &format!("{base}/manifest.json"), "link"] {
        for command in [
            "lookup S a.example",
            "query S --key a.example -o q",
            &format!("lookup S a.example {nodes}"),
        ] {
            shell.says(&command.replace('S', store), "a part of the feed");
        }
    }
    assert_eq!(servers[0].metric("vsum_answers_total"), 0);
    let by_path = [0, 1, 2].map(|node| Server::start(&shell, &format!("{base}/shard-{node}")));
    let ask = format!("lookup copy a.example --node {}", urls(&by_path).join(" --node "));
    shell.says(&ask, "give the list's profile");
    for command in ["verify S", "repair S", "restore S -o rows", "list S"] {
        shell.ok(&command.replace('S', &base));
    }
}

#[test]
fn an_expired_release_answers_nothing_in_its_own_folder() {
    let shell = published("--expires 1ms");
    assert!(eventually(|| !shell.run("lookup feed host-1.example").status.success()));
    for command in ["lookup feed a.example", "query feed --key a.example -o q"] {
        shell.fails(command, "release 1 of blocked expired");
    }
    for command in [
        "verify feed",
        "repair feed",
        "restore feed -o rows",
        "publish feed --sign key --expires 1h",
    ] {
        shell.ok(command);
    }
    shell.ok("lookup feed host-1.example");
}

#[test]
fn a_feed_that_is_kept_open_tells_of_its_newer_releases() {
    let shell = published("");
    let [prompt, late] = [(); 2].map(|()| Store::open(shell.path("feed")).unwrap());
    shell.write("new", "new.example");
    shell.ok("publish feed --put new --sign key");
    let ask = |list: &Store| list.lookup(&Client::new(list.manifest()), ["new.example"]);
    let fetched = ask(&prompt).unwrap();
    assert!(fetched.notes().any(|note| note.to_string().contains("a newer one, 2")));
    assert_eq!(fetched.release.unwrap().newer, Some(2));

    // The folder is trusted, so the release can be dated back with no new signature.
    let mut release: serde_json::Value =
        serde_json::from_slice(&shell.read("feed/releases/2.json")).unwrap();
    release["issued"] = (release["issued"].as_u64().unwrap() - HOUR.as_secs()).into();
    shell.write("feed/releases/2.json", release.to_string());
    assert_eq!(ask(&late).unwrap_err().kind(), ErrorKind::Stale);
}

#[test]
fn a_mistake_by_profile_gets_a_query_like_any_other() {
    let shell = Shell::new();
    shell.write("table", "a,b\n1,2\n");
    shell.write("weights", "name,weight\na,1\nc,2\n");
    shell.write("functions", "function,a,b\nboth,1,1\nfirst,1,0\n");
    shell.ok("keygen -o key");
    shell.ok("publish feed table --table --name blocked --sign key");
    let servers = cluster(&shell, 3);
    for (count, (ask, cause)) in (1..).zip([
        ("get blocked.toml c", "unknown name"),
        ("sum blocked.toml -w c=1", "unknown name"),
        ("sum blocked.toml -w a=1e19", "overflow"),
        ("sum blocked.toml --weights-file weights", "line 3: unknown name"),
        ("sum blocked.toml --catalogue functions --function last", "unknown name"),
        ("sum blocked.toml --catalogue functions -w b=1", "catalogue"),
    ]) {
        shell.says(&format!("{ask} -o result"), cause);
        assert!(!shell.path("result").exists());
        servers[0].reaches("vsum_answers_total", count);
    }
    // A file that cannot be read is refused before the nodes are asked anything.
    drop(servers);
    let output = shell.run("sum blocked.toml --weights-file none");
    assert!(stderr(&output).contains("none: No such file"), "{}", stderr(&output));
}

#[test]
fn a_server_refuses_two_shards_of_one_store() {
    let shell = Shell::with_store(&[100], "");
    shell.fails("serve store --listen 127.0.0.1:0", "shards 0 and 1 of store");
    shell.write("own/shard", shell.read("store/shard-0"));
    let server = Server::start(&shell, "own");
    assert_eq!(server.get("/v1/node").0, 200);
    shell.write("own/other", shell.read("store/shard-2"));
    let (status, cause) = server.get("/v1/node");
    assert!(status == 503 && cause.contains("its own shard alone"), "{cause}");
    shell.remove("own/other");
    assert_eq!(server.get("/v1/node").0, 200);
}
