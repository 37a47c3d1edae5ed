//! A node with several tokens, and their quotas.

use std::io::{Read, Write};

use rustix::process::Signal;

use crate::{
    nodes::{Server, eventually},
    shell::Shell,
};

#[test]
fn each_token_has_its_own_quota_and_a_reload_keeps_what_was_used() {
    let shell = Shell::with_store(&[100, 100], "");
    shell.ask("--name 0", 0);
    shell.write("tokens", "ada 2/1h # a trial\nalan\n");
    let server = Server::start(&shell, "store/shard-0 --token-file tokens");
    let send = |line: &str, token: &str, body: &[u8]| {
        let (mut stream, mut response, length) = (server.connect(), Vec::new(), body.len());
        let head = format!(
            "{line} HTTP/1.1\r\nAuthorization: Bearer {token}\r\nConnection: close\r\n\
             Content-Length: {length}\r\n\r\n"
        );
        stream.write_all(&[head.as_bytes(), body].concat()).unwrap();
        stream.read_to_end(&mut response).unwrap();
        String::from_utf8_lossy(&response).into_owned()
    };
    let ask = |token| send("POST /v1/query", token, &shell.read("q/query-0"));
    let statuses = |tokens: &[&'static str]| -> Vec<_> {
        tokens.iter().map(|&token| ask(token)[9..12].to_owned()).collect()
    };
    assert_eq!(
        statuses(&["ada", "ada", "ada", "alan", "eve"]),
        ["200", "200", "429", "200", "401"]
    );
    assert!(
        ask("ada").contains("retry-after: 1") && ask("ada").contains("quota of 2 queries in 1h")
    );
    let metrics = || send("GET /metrics", "alan", b"");
    for line in
        ["refused_tokens_total 1\n", "over_quota_total 3\n", "query_duration_seconds_count 3\n"]
    {
        assert!(eventually(|| metrics().contains(line)), "{line}");
    }

    shell.write("tokens", "ada 2/1h\nemmy\n");
    server.signal(Signal::HUP);
    assert!(eventually(|| statuses(&["emmy"]) == ["200"]));
    assert_eq!(statuses(&["ada", "alan"]), ["429", "401"]);
    shell.write("tokens", "# nobody\n");
    server.signal(Signal::HUP);
    assert!(eventually(|| statuses(&["emmy"]) == ["401"]));
    shell.fails("serve store/shard-0 --listen 127.0.0.1:0 --token-file tokens", "no token");
}
