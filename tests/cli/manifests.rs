//! Manifests from a URL: who must vouch for one, how one is pinned, and how long one may be.

use std::io::{Read, Write};

use crate::{
    nodes::{Server, mock, start, urls},
    shell::{Shell, stderr},
};

const QUERIES: &str = "vsum_queries_total{status=\"200\"}";

fn node_flags(urls: &[String]) -> String {
    format!("--node {}", urls.join(" --node "))
}

fn member(json: &str, name: &str) -> String {
    let value: serde_json::Value = serde_json::from_str(json).unwrap();
    value[name].as_str().unwrap().to_owned()
}

#[test]
fn a_nodes_own_manifest_fails_alike_whether_the_name_is_in_it_or_not() {
    let shell = Shell::new();
    shell.write("true.csv", "gold,oil\n1,2\n");
    shell.write("forged.csv", "gold,tin\n1,2\n");
    shell.ok("encode true.csv --table -o store");
    shell.ok("encode forged.csv --table -o forged");
    let mut servers = start(&shell, 3, |_| String::new());
    servers[0] = Server::start(&shell, "forged/shard-0");
    let (source, nodes) = (format!("{}/v1/manifest", servers[0].url), node_flags(&urls(&servers)));
    for wanted in ["gold", "oil", "tin"] {
        shell.fails(&format!("get {source} {wanted} {nodes}"), "not confirmed");
        shell.fails(&format!("sum {source} --weights {wanted}=1 {nodes}"), "not confirmed");
    }
    assert!(servers.iter().all(|server| server.metric(QUERIES) == 0));
}

#[test]
fn a_lone_node_is_believed_only_with_a_pin_even_if_it_holds_everything() {
    let shell = Shell::new();
    shell.write("list", "listed\n");
    shell.write("other", "harmless\n");
    shell.ok("encode list --lines -n 3 -k 1 -o store");
    shell.ok("encode other --lines -n 3 -k 1 -o forged");
    let checksum = member(&shell.text("list store --json"), "checksum");
    let ask = |server: &Server| {
        let nodes = node_flags(&[server.url.clone(), mock(drop), mock(drop)]);
        format!("lookup {}/v1/manifest listed --scheme everything --silent 2 {nodes}", server.url)
    };
    let [honest, forger] =
        ["store/shard-0", "forged/shard-0"].map(|shard| Server::start(&shell, shard));
    shell.fails(&ask(&forger), "not confirmed");
    shell.fails(&ask(&honest), "not confirmed");
    shell.fails(&format!("{} --checksum {checksum}", ask(&forger)), "or it is forged");
    assert_eq!(shell.text(&format!("{} --checksum {checksum}", ask(&honest))), "listed\n");
    assert_eq!(forger.metric(QUERIES), 0);

    shell.fails(&format!("lookup forged listed --checksum {checksum}"), "or it is forged");
    shell.fails("lookup store listed --checksum 12", "--checksum takes 64 hexadecimal digits");
}

#[test]
fn every_result_names_the_version_that_answered() {
    let shell = Shell::new();
    shell.write("list", "old\n");
    shell.write("put", "new\n");
    shell.ok("encode list --lines -o v1");
    shell.ok("update v1 --put put -o v2");
    let [old, new] =
        ["v1", "v2"].map(|name| member(&shell.text(&format!("list {name} --json")), "store_id"));
    let serve = |node| {
        for version in ["v1", "v2"] {
            let shard = shell.read(&format!("{version}/shard-{node}"));
            shell.write(&format!("node-{node}/{version}/shard"), shard);
        }
        Server::start(&shell, &format!("node-{node}"))
    };
    let servers: Vec<_> = (0..3).map(serve).collect();
    let nodes = node_flags(&urls(&servers));

    let from_file = shell.run(&format!("lookup v1/manifest.json new {nodes}"));
    let said = stderr(&from_file);
    assert_eq!(from_file.status.code(), Some(3));
    assert!(said.contains(&format!("warning: this is from version {old}")), "{said}");
    assert!(said.contains(&format!("holds a newer one, {new}")), "{said}");

    let said = stderr(&shell.succeeds(&format!("lookup {} new {nodes}", servers[2].url)));
    assert!(said.contains(&new) && !said.contains("warning"), "{said}");
}

#[test]
fn a_manifest_that_never_ends_is_refused_at_its_limit_in_little_memory() {
    let shell = Shell::new();
    let endless = |headers: &'static str| {
        mock(move |mut client| {
            _ = client.read(&mut [0; 4096]);
            _ = write!(client, "HTTP/1.1 200 OK\r\n{headers}\r\n");
            // The bound only keeps a failing test from filling the disk.
            _ = (0..200).try_for_each(|_| client.write_all(&vec![b' '; 1 << 20]));
        })
    };
    let nodes = node_flags(&[mock(drop), mock(drop), mock(drop)]);
    for (verb, headers, limit) in
        [("lookup", "", "100663296"), ("get", "Content-Length: 2000000000\r\n", "1073741824")]
    {
        let command = format!("{verb} {}/manifest.json a {nodes} --threads 1", endless(headers));
        let output = shell.limited("-d 60000", &command);
        assert_eq!(output.status.code(), Some(1));
        assert!(stderr(&output).contains(limit), "{}", stderr(&output));
    }
}
