//! Clients that ask by a profile.

use std::{
    fs,
    io::{Read, Write},
    sync::Mutex,
    time::{Duration, SystemTime},
};

use vsum::{
    Client, Engine, Function,
    remote::{Cache, Driver},
    session::{Cluster, Profile},
};

use crate::{
    following::{NUMBER, cluster, follow, public_key, write_profile},
    nodes::{Server, eventually, mock, relay, urls},
    publishing::published,
    shell::{Shell, stderr, succeeded},
};

const LOOKUP: &str = "lookup blocked.toml www.host-7.example";

/// Checks that every command refuses the profile, whatever it is asked for, and that no query is sent.
#[track_caller]
fn refuses(shell: &Shell, profile: &str, servers: &[Server], cause: &str) {
    let queries = || servers.iter().map(|node| node.metric("vsum_answers_total")).sum::<u64>();
    let before = queries();
    for command in ["lookup P host-1.example", "lookup P no..key", "get P x", "list P", "status P"]
    {
        shell.says(&command.replace('P', &format!("{profile}.toml")), cause);
    }
    assert_eq!(queries(), before);
}

fn reach(servers: &[Server], number: u64) {
    servers.iter().for_each(|server| server.reaches(NUMBER, number));
}

#[test]
fn a_release_that_is_foreign_expired_or_older_is_refused_before_the_key_is_read() {
    let shell = published("");
    let servers = cluster(&shell, 3);
    assert!(stderr(&shell.succeeds(LOOKUP)).contains("from release 1 of blocked, "));
    shell.ok("keygen -o foreign");
    let [own, foreign] = ["key", "foreign"].map(|name| public_key(&shell, name));
    for (settings, cause) in [
        (format!("name = 'blocked'\npublisher = {foreign}"), "another key"),
        (format!("name = 'other'\npublisher = {own}"), "another list, blocked"),
        (format!("name = 'blocked'\npublisher = {own}\ncoluding = 2"), "line 3: unknown field"),
        ("name = 'blocked'\npublisher = []".into(), "no publisher's key"),
        ("name = 'blocked'".into(), "publisher"),
    ] {
        write_profile(&shell, "bad", &settings, &servers);
        refuses(&shell, "bad", &servers, cause);
    }

    succeeded(shell.script("cp -R feed old; vsum publish feed --sign key --expires 1ms"));
    reach(&servers, 2);
    assert!(eventually(|| !shell.run("status blocked.toml").status.success()));
    refuses(&shell, "blocked", &servers, "release 2 of blocked expired");
    shell.ok("publish feed --sign key --expires 1h");
    reach(&servers, 3);
    assert_eq!(shell.json(LOOKUP)["release"]["number"], 3);

    drop(servers);
    succeeded(shell.script("rm -r feed node-*; mv old feed"));
    let servers = cluster(&shell, 3);
    refuses(&shell, "blocked", &servers, "older than release 3");
    fs::remove_dir_all(shell.path("cache")).unwrap();
    shell.ok(LOOKUP);

    // Nodes that serve the very store, but no release of it.
    let store = format!("feed/stores/{}", shell.json("list feed")["store_id"].as_str().unwrap());
    let plain: Vec<_> =
        (0..3).map(|node| Server::start(&shell, &format!("{store}/shard-{node}"))).collect();
    write_profile(&shell, "plain", &format!("name = 'blocked'\npublisher = {own}"), &plain);
    refuses(&shell, "plain", &plain, "follows no feed");
}

#[test]
fn a_node_that_lags_holds_the_others_back_with_a_warning_unless_it_can_be_spared() {
    for (nodes, number, warning) in
        [(3, 1, "only 2 of the 3 nodes have release 2"), (4, 2, "lacks release 2")]
    {
        let shell = published(&format!("-n {nodes}"));
        let mut servers = cluster(&shell, nodes);
        succeeded(shell.script("cp -R feed old"));
        drop(servers.remove(0));
        shell.ok("publish feed --sign key");
        reach(&servers, 2);
        servers.insert(0, follow(&shell, 0, "old", ""));
        let settings = format!("name = 'blocked'\npublisher = {}", public_key(&shell, "key"));
        write_profile(&shell, "blocked", &settings, &servers);

        let said = stderr(&shell.succeeds(LOOKUP));
        assert!(
            said.contains(warning) && said.contains(&format!("from release {number} of")),
            "{said}"
        );
        let status = shell.json("status blocked.toml");
        let numbers =
            [&status, &status["nodes"][0], &status["nodes"][1]].map(|of| &of["release"]["number"]);
        assert_eq!(numbers, [number, 1, 2]);

        // The store below a layer is no earlier version of the list, so it must not answer in its place.
        shell.write("new", "new.example");
        shell.ok("publish feed --put new --sign key");
        reach(&servers[1..], 3);
        let by_url = urls(&servers).join(" --node ");
        shell.says(
            &format!("lookup {} new.example --node {by_url}", servers[1].url),
            "only a layer",
        );

        drop(servers.remove(0));
        for command in [LOOKUP, "status blocked.toml"] {
            assert_eq!(shell.run(command).status.success(), nodes == 4, "{command}");
            assert_eq!(shell.run(&format!("{command} --colluding 2")).status.code(), Some(1));
        }
        servers.truncate(1);
        shell.says(LOOKUP, &format!("needs 3 of the {nodes} nodes"));
    }
}

#[test]
fn a_node_that_describes_itself_and_then_hangs_holds_no_request_up() {
    let shell = published("-n 4");
    let servers = cluster(&shell, 4);
    let node = servers[0].url.clone();
    let stalled = Mutex::new(Vec::new());
    let url = mock(move |mut client| {
        let mut request = [0; 4096];
        let length = client.read(&mut request).unwrap_or_default();
        match request.starts_with(b"GET /v1/list/blocked HTTP") {
            true => {
                let line = b"GET /v1/list/blocked HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n";
                _ = client.write_all(&relay(&node, line));
            }
            false => stalled.lock().unwrap().extend((length > 0).then_some(client)),
        }
    });
    let profile = String::from_utf8(shell.read("blocked.toml")).unwrap();
    shell.write(
        "blocked.toml",
        format!("timeout = '1h'\n{}", profile.replace(&servers[0].url, &url)),
    );
    assert_eq!(shell.json("list blocked.toml")["keys"], 3000);
}

#[test]
fn a_client_that_is_kept_does_not_go_back_to_its_release_or_outlive_it() {
    let shell = published("");
    shell.ok("publish feed dump --force --records 10 --sign key --expires 1h");
    let servers = cluster(&shell, 3);
    let profile = Profile::open(shell.path("blocked.toml")).unwrap();
    let cluster = Cluster::with_profile(&profile, Cache::new(shell.path("cache/vsum"))).unwrap();
    let (driver, now) = (Driver::default(), SystemTime::now());
    let manifest =
        driver.run(cluster.open(&profile.privacy, &Engine::default(), now)).unwrap().manifest;
    let get = |seconds| {
        let later = now + Duration::from_secs(seconds);
        driver.run(cluster.fetch(&Client::new(&manifest), &Function::message(0), later)?)?.decode()
    };
    assert_eq!(get(60).unwrap().result, b"host-0.exa");
    assert!(get(7200).unwrap_err().to_string().contains("expired"));

    shell.ok("publish feed --sign key");
    reach(&servers, 3);
    shell.ok("list blocked.toml");
    assert!(get(1).unwrap().notes().any(|note| note.to_string().contains("a newer one, 3")));
    assert!(get(60).unwrap_err().to_string().contains("older than release 3"));
}

#[test]
fn a_quota_of_one_still_admits_a_look_up_with_layers() {
    let shell = published("");
    shell.write("new", "new.example");
    shell.ok("publish feed --put new --sign key");
    shell.write("tokens", "ada 1/1h\nalan\n");
    shell.write("token", "ada");
    let servers = [0, 1, 2].map(|node| follow(&shell, node, "feed", "--token-file tokens"));
    let nodes = servers
        .each_ref()
        .map(|node| format!("[[node]]\nurl = '{}'\ntoken_file = 'token'\n", node.url));
    let key = public_key(&shell, "key");
    shell.write("blocked.toml", format!("name = 'blocked'\npublisher = {key}\n{}", nodes.concat()));
    assert!(eventually(|| shell.run("status blocked.toml").status.success()));
    shell.ok(LOOKUP);
    shell.says(LOOKUP, "quota of 1");
}

#[test]
fn a_publisher_changes_keys_and_no_request_fails() {
    let shell = published("");
    let servers = cluster(&shell, 3);
    succeeded(shell.script("cp key.pub old.pub; vsum keygen -o new; cat new.pub >> key.pub"));
    let [old, new] = ["old", "new"].map(|name| public_key(&shell, name));
    write_profile(
        &shell,
        "both",
        &format!("name = 'blocked'\npublisher = [{old}, {new}]"),
        &servers,
    );
    write_profile(&shell, "new", &format!("name = 'blocked'\npublisher = {new}"), &servers);
    shell.ok("list both.toml");
    shell.ok("publish feed --sign new");
    reach(&servers, 2);
    for profile in ["both", "new"] {
        assert_eq!(shell.json(&format!("list {profile}.toml"))["release"]["number"], 2);
    }
    // A client that lacks the new key stays at the last release that it can check, and is told so.
    fs::remove_dir_all(shell.path("cache")).unwrap();
    assert!(stderr(&shell.succeeds(LOOKUP)).contains("a new key that must be added"));
}

#[test]
fn a_table_is_summed_with_the_settings_of_its_profile() {
    let shell = Shell::new();
    shell.write("table", "a,b\n1,2\n");
    shell.write("in/functions.csv", "function,a,b\nboth,1,1\nfirst,1,0\n");
    shell.ok("keygen -o key");
    shell.ok("publish feed table --table --name blocked --sign key");
    let servers = cluster(&shell, 3);
    let settings = format!("name = 'blocked'\npublisher = {}\n", public_key(&shell, "key"));
    write_profile(&shell, "in/listed", &format!("{settings}catalogue = 'functions.csv'"), &servers);
    write_profile(&shell, "star", &format!("{settings}scheme = 'star'"), &servers);
    for (ask, scheme) in [
        ("in/listed.toml --function both", "listed"),
        ("star.toml -w a=1,b=1", "star"),
        ("star.toml -w a=1,b=1 --scheme mixed", "mixed"),
    ] {
        let output = shell.succeeds(&format!("sum {ask}"));
        let said = stderr(&output);
        assert!(said.starts_with(scheme) && said.contains("release 1 of blocked"), "{said}");
        assert!(succeeded(output).ends_with("\n3\n"));
    }
    assert_eq!(shell.json("explain star.toml")["sum"], "star");
}
