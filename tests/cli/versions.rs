//! Nodes that serve a folder, and move from one version of a store to the next.

use std::{
    fs,
    sync::atomic::{AtomicBool, AtomicUsize, Ordering},
    thread,
};

use crate::{
    nodes::{Server, eventually, refused, response, start, urls},
    shell::{Shell, stderr},
};

/// A set `v1`, an update `v2` that adds the key `new`, and three nodes that hold `v1`.
fn cluster(flags: &str) -> (Shell, Vec<Server>) {
    let shell = Shell::new();
    shell.write("list", (0..40_000).map(|key| format!("key-{key}\n")).collect::<String>());
    shell.write("put", "new\n");
    shell.write("token", "secret");
    shell.ok("encode list --lines -o v1");
    shell.ok("update v1 --put put -o v2");
    let start = |node| {
        deliver(&shell, "v1", node);
        Server::start(&shell, &format!("node-{node} {flags}"))
    };
    let servers = (0..3).map(start).collect();
    (shell, servers)
}

fn deliver(shell: &Shell, version: &str, node: usize) {
    shell.write(
        &format!("node-{node}/{version}/shard"),
        shell.read(&format!("{version}/shard-{node}")),
    );
}

fn retire(shell: &Shell, version: &str, node: usize) {
    fs::remove_dir_all(shell.path(&format!("node-{node}/{version}"))).unwrap();
}

fn lookup(store: &str, keys: &str, servers: &[Server]) -> String {
    format!("lookup {store} {keys} --node {}", urls(servers).join(" --node "))
}

#[test]
fn three_nodes_move_to_a_new_version_and_no_look_up_is_from_the_old_one_meanwhile() {
    let (shell, servers) = cluster("");
    let ask = lookup(&format!("{}/v1/manifest", servers[1].url), "key-7 new", &servers);
    let (done, count) = (AtomicBool::new(false), AtomicUsize::new(0));
    let statuses = thread::scope(|scope| {
        let client = scope.spawn(|| {
            let mut outputs = Vec::new();
            while !done.load(Ordering::SeqCst) {
                outputs.push(shell.run(&ask));
                count.fetch_add(1, Ordering::SeqCst);
            }
            outputs
        });
        let let_it_ask = || {
            let before = count.load(Ordering::SeqCst);
            eventually(|| count.load(Ordering::SeqCst) > before + 1);
        };
        for step in
            [|shell, node| deliver(shell, "v2", node), |shell, node| retire(shell, "v1", node)]
        {
            for node in 0..3 {
                let_it_ask();
                step(&shell, node);
            }
        }
        let_it_ask();
        done.store(true, Ordering::SeqCst);
        client.join().unwrap()
    });
    let mut seen: Vec<_> =
        statuses.iter().map(|output| (output.status.code(), &output.stdout[..])).collect();
    seen.dedup();
    let said: String = statuses.iter().map(stderr).collect();
    assert_eq!(
        seen,
        [(Some(3), &b"key-7\n"[..]), (Some(1), b""), (Some(0), b"key-7\nnew\n")],
        "{said}"
    );
    assert!(said.contains("not every node names as its newest"));
}

#[test]
fn a_stale_client_is_told_before_it_asks_and_a_removed_shard_is_let_go() {
    let (shell, servers) = cluster("");
    let queries = |server: &Server| server.metric("vsum_queries_total{status=\"200\"}");
    (0..2).for_each(|node| deliver(&shell, "v2", node));
    shell.fails(&lookup("v2", "new", &servers), "node 2");
    deliver(&shell, "v2", 2);
    shell.ok(&lookup("v2", "new key-1 key-2", &servers));
    shell.ok(&lookup("v1/manifest.json", "key-1", &servers));
    shell.ok("query v1 --key key-1 -o q");
    retire(&shell, "v1", 0);
    shell.fails(&lookup("v1", "key-1", &servers), "if the store was updated");
    assert_eq!(servers.iter().map(queries).collect::<Vec<_>>(), [2; 3]);
    assert_eq!(servers[0].metric("vsum_passes_total"), 2);

    let maps = format!("/proc/{}/maps", servers[0].child.id());
    assert!(eventually(|| !fs::read_to_string(&maps).unwrap_or_default().contains("v1/shard")));
    assert!(eventually(|| response(servers[0].begin(&shell.read("q/query-0"))).0 != 200));
    refused(servers[0].begin(&shell.read("q/query-0")), 422, "another store");
}

#[test]
fn a_folder_may_be_empty_or_hold_anything() {
    let (shell, servers) = cluster("");
    let node = &servers[0];
    retire(&shell, "v1", 0);
    assert_eq!(node.get("/healthz").0, 503);
    let shard = shell.read("v2/shard-0");
    shell.write("node-0/notes.txt", "no shard");
    shell.write("node-0/.hidden", &shard);
    shell.write("node-0/arriving", &shard[..shard.len() - 1]);
    assert_eq!(node.get("/v1/manifest").0, 503);
    shell.write("node-0/arriving", [&shard[..9000], &vec![0; shard.len() - 9000]].concat());
    assert_eq!(node.get("/v1/manifest").0, 503);
    shell.write("node-0/arriving", &shard);
    assert_eq!(node.get("/v1/manifest").1.as_bytes(), shell.read("v2/manifest.json"));

    let listing: serde_json::Value = serde_json::from_slice(&shell.ok("list v1 --json")).unwrap();
    let route = format!("/v1/manifest/{}", listing["store_id"].as_str().unwrap());
    assert_eq!(node.get(&route).0, 404);
    deliver(&shell, "v1", 0);
    assert_eq!(node.get(&route).1.as_bytes(), shell.read("v1/manifest.json"));
    assert_eq!(node.get("/v1/manifest/junk").0, 404);
    // The update is the newest though its file is older, unless it is damaged.
    assert_eq!(node.get("/v1/manifest").1.as_bytes(), shell.read("v2/manifest.json"));
    shell.write("node-0/arriving", &shard[..9000]);
    assert_eq!(node.get("/v1/manifest").1.as_bytes(), shell.read("v1/manifest.json"));
}

#[test]
fn a_manifest_by_url_takes_its_nodes_token_and_no_plain_http() {
    let (shell, servers) = cluster("--token-file token");
    let ask = lookup(&servers[2].url, "key-1", &servers);
    shell.fails(&ask, "401");
    shell.ok(&format!("{ask} --token-file token --token-file token --token-file token"));
    shell.fails(&lookup("http://manifest.invalid/m.json", "a", &servers), "--allow-plaintext");
    shell.fails(&format!("lookup {} a", servers[0].url), "needs --node");
}

#[test]
fn any_store_can_be_asked_by_its_manifests_url() {
    let shell = Shell::new();
    shell.write("data", "0123456789".repeat(9000));
    shell.ok("encode data --records 3 -o store");
    let servers = start(&shell, 3, |_| String::new());
    let nodes = urls(&servers).join(" --node ");
    assert_eq!(shell.text(&format!("get {}/v1/manifest 2 --node {nodes}", servers[0].url)), "678");
}

#[test]
fn a_folder_does_not_guess_which_of_two_unrelated_stores_is_the_newest() {
    let (shell, servers) = cluster("");
    shell.ok("encode put --lines -o other");
    shell.ok("update v2 --delete put -o v3");
    // A version that does not follow on from the one that is held is as good as unrelated.
    for stranger in ["other", "v3"] {
        deliver(&shell, stranger, 0);
        shell.fails(&lookup(&servers[0].url, "key-1", &servers), "ambiguous");
        assert_eq!([servers[0].get("/v1/node").0, servers[0].get("/healthz").0], [409, 200]);
        shell.ok(&lookup("v1/manifest.json", "key-1", &servers));
        let id = shell.json("list v1")["store_id"].as_str().unwrap().to_owned();
        shell.ok(&lookup(&format!("{}/v1/manifest/{id}", servers[0].url), "key-1", &servers));
        assert!(stderr(&shell.succeeds("verify node-0")).contains("ambiguous"));
        retire(&shell, "other", 0);
        fs::create_dir(shell.path("node-0/other")).unwrap();
    }
    deliver(&shell, "v2", 0);
    shell.write("node-0/README", "These are shards.");
    assert_eq!(servers[0].get("/v1/manifest").1.as_bytes(), shell.read("v3/manifest.json"));
    assert_eq!(stderr(&shell.succeeds("verify node-0")), "node-0 is sound\n");
}

#[test]
fn a_shard_with_a_hole_in_it_is_not_served_under_any_name() {
    let (shell, servers) = cluster("");
    let mut shard = shell.read("v2/shard-0");
    let middle = shard.len() / 2;
    shard[middle..][..4096].fill(0);
    for name in ["node-0/shard.partial", "node-0/download"] {
        shell.write(name, &shard);
        assert_eq!(servers[0].get("/v1/manifest").1.as_bytes(), shell.read("v1/manifest.json"));
        assert!(!stderr(&shell.succeeds(&lookup("v1", "key-1", &servers))).contains("newer"));
    }
    shell.fails("verify node-0", "not sound: download;");
}
