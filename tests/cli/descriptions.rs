//! What a node says about later versions, and what it lets browsers cache.

use std::{
    fs,
    io::{Read, Write},
    net::TcpStream,
};

use serde_json::Value;

use crate::{
    nodes::{Server, response},
    shell::Shell,
};

fn send(server: &Server, line: &str, header: &str) -> TcpStream {
    let mut stream = server.connect();
    write!(stream, "{line} HTTP/1.1\r\nHost: node\r\nConnection: close\r\n{header}\r\n\r\n")
        .unwrap();
    stream
}

#[test]
fn a_node_names_the_newest_update_that_its_folder_leads_to() {
    let shell = Shell::new();
    shell.write("list", "a\nb\n");
    shell.ok("encode list --lines -o v1");
    shell.ok("encode list --lines -n 4 -o unrelated");
    for version in [2, 3] {
        shell.write("put", format!("new-{version}\n"));
        shell.ok(&format!("update v{} --put put -o v{version}", version - 1));
    }
    let id = |store: &str| {
        let listing = shell.ok(&format!("list {store} --json"));
        serde_json::from_slice::<Value>(&listing).unwrap()["store_id"].clone()
    };
    let deliver = |store: &str| {
        shell.write(&format!("node/{store}"), shell.read(&format!("{store}/shard-0")));
    };
    deliver("v1");
    deliver("unrelated");
    let server = Server::start(&shell, "node");
    let newest_after = |store| {
        let header = format!("Vsum-Shard: {}/0", id(store).as_str().unwrap());
        let body = response(send(&server, "GET /v1/node", &header)).1;
        let description: Value = serde_json::from_slice(&body).unwrap();
        assert_eq!(description["store_id"], id(store));
        description.get("newest_store_id").cloned()
    };
    assert_eq!(newest_after("v1"), None);
    // Without v2, nothing shows that v3 comes from v1. Later, v2 is the newer file but the older version.
    deliver("v3");
    assert_eq!(newest_after("v1"), None);
    deliver("v2");
    let found = ["v1", "v2", "v3", "unrelated"].map(newest_after);
    assert_eq!(found, [Some(id("v3")), Some(id("v3")), None, None]);
    shell.write("node/v3", "no longer a shard");
    assert_eq!(newest_after("v1"), Some(id("v2")));
    fs::remove_file(shell.path("node/v2")).unwrap();
    assert_eq!(newest_after("v1"), None);
}

#[test]
fn browsers_may_cache_preflights_but_no_description_answer_or_refusal() {
    let shell = Shell::with_store(&[100], "");
    shell.ok("query store --name 0 -o q");
    let head = |mut stream: TcpStream| {
        let mut bytes = Vec::new();
        stream.read_to_end(&mut bytes).unwrap();
        String::from_utf8_lossy(&bytes).split_once("\r\n\r\n").unwrap().0.to_owned()
    };
    let server = Server::start(&shell, "store/shard-0 --allow-origin *");
    let full = Server::start(&shell, "store/shard-0 --max-connections 1");
    let _idle = full.connect();
    for (stream, status) in [
        (server.send("GET /v1/node", 0, b""), 200),
        (server.begin(&shell.read("q/query-0")), 200),
        (server.begin(b"junk"), 400),
        (server.send("GET /v1/query", 0, b""), 405),
        (full.send("GET /v1/node", 0, b""), 503),
    ] {
        let head = head(stream);
        assert!(head.starts_with(&format!("HTTP/1.1 {status}")), "{head}");
        assert!(head.contains("cache-control: no-store"), "{head}");
    }
    for line in ["OPTIONS /v1/node", "OPTIONS /v1/query"] {
        let head = head(send(&server, line, "Origin: https://a.example"));
        assert!(
            head.contains("access-control-max-age: 3600") && !head.contains("no-store"),
            "{head}"
        );
    }
}
