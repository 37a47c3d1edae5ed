//! The client against real node processes on loopback.

use std::{
    io::{self, Read, Write},
    net::{TcpListener, TcpStream},
    sync::Arc,
    thread,
};

use rustix::process::Signal;

use crate::{
    server::Server,
    shell::{Shell, stderr},
};

fn start(shell: &Shell, nodes: usize, flags: impl Fn(usize) -> String) -> Vec<Server> {
    (0..nodes)
        .map(|node| Server::start(shell, &format!("store/shard-{node} {}", flags(node))))
        .collect()
}

fn urls(servers: &[Server]) -> Vec<String> {
    servers.iter().map(|server| server.url.clone()).collect()
}

fn get(urls: &[String], flags: &str) -> String {
    format!("get store/manifest.json 1 {flags} --node {}", urls.join(" --node "))
}

/// Runs `serve` on each connection to a new loopback port, and gives that port's URL.
fn mock(serve: impl Fn(TcpStream) + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    thread::spawn(move || listener.incoming().flatten().for_each(serve));
    url
}

/// Passes traffic on to a server, and sends it a signal in the middle of an answer.
fn sabotaged(server: &Arc<Server>, signal: Signal) -> String {
    let server = Arc::downgrade(server);
    mock(move |mut client| {
        let mut node = server.upgrade().unwrap().connect();
        let (mut from, mut to) = (client.try_clone().unwrap(), node.try_clone().unwrap());
        thread::spawn(move || {
            io::copy(&mut from, &mut to).and_then(|_| to.shutdown(std::net::Shutdown::Both))
        });
        if io::copy(&mut (&mut node).take(100_000), &mut client).is_ok_and(|bytes| bytes == 100_000)
        {
            server.upgrade().unwrap().signal(signal);
            let _ = io::copy(&mut node, &mut client);
        }
        let _ = client.shutdown(std::net::Shutdown::Both);
    })
}

#[test]
fn every_scheme_works_over_http_and_ignores_proxies() {
    let shell = Shell::with_store(&[700_000, 500_001], "");
    let servers = start(&shell, 3, |_| String::new());
    let proxy = mock(drop);
    for scheme in ["listed", "mixed", "star", "everything"] {
        let mut command = shell.command(&get(&urls(&servers), &format!("--scheme {scheme}")));
        let output = command
            .env("ALL_PROXY", &proxy)
            .env("http_proxy", &proxy)
            .env_remove("NO_PROXY")
            .env_remove("no_proxy")
            .output()
            .unwrap();
        assert!(output.stdout == shell.read("in/1"), "{}", stderr(&output));
    }
}

#[test]
fn tls_and_tokens_are_checked() {
    let shell = Shell::with_store(&[9000, 9000], "");
    for name in ["own", "other"] {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        shell.write(&format!("{name}.pem"), made.cert.pem());
        shell.write(&format!("{name}.key"), made.signing_key.serialize_pem());
    }
    (0..3).for_each(|node| shell.write(&format!("t{node}"), format!("token-{node}\n")));
    let servers = start(&shell, 3, |node| {
        format!("--tls-cert own.pem --tls-key own.key --token-file t{node}")
    });
    let with = |flags: &str| get(&urls(&servers), flags);
    let tokens = "--token-file t0 --token-file t1 --token-file t2";
    assert_eq!(shell.ok(&with(&format!("--ca own.pem {tokens}"))), shell.read("in/1"));
    let from_environment =
        (0..3).map(|node| (format!("VSUM_TOKEN_{node}"), format!("token-{node}")));
    assert_eq!(
        shell.command(&with("--ca own.pem")).envs(from_environment).output().unwrap().stdout,
        shell.read("in/1")
    );
    shell.fails(&with(&format!("--ca other.pem {tokens}")), "certificate");
    shell.fails(
        &with(&format!("--ca own.pem --ca other.pem --ca own.pem {tokens}")),
        "node 1: https://",
    );
    shell.fails(&with(tokens), "certificate");
    shell.fails(&with("--ca own.pem"), "401");
    shell.fails(
        &with("--ca own.pem --token-file t0 --token-file t1 --token-file t1"),
        "node 2: https://",
    );
    shell.fails(&with("--ca own.pem --token-file t0"), "once for each");
    shell.fails(
        "serve store/shard-0 --tls-cert own.pem --tls-key other.key --listen 127.0.0.1:0",
        "unusable",
    );
}

#[test]
fn no_query_is_sent_unless_every_node_is_the_right_one() {
    let shell = Shell::with_store(&[9000, 9000], "");
    shell.ok("encode in -o other");
    let (servers, foreign) =
        (start(&shell, 3, |_| String::new()), Server::start(&shell, "other/shard-2"));
    let [a, b, c] = urls(&servers).try_into().unwrap();
    let target = c.clone();
    let redirect = mock(move |mut client| {
        assert!(client.read(&mut [0; 4096]).unwrap() > 0);
        write!(
            client,
            "HTTP/1.1 307 Moved\r\nLocation: {target}/v1/node\r\nContent-Length: 0\r\n\r\n"
        )
        .unwrap();
    });
    for (nodes, cause) in [
        (vec![&a, &b, &b], "repeated"),
        (vec![&a, &c, &b], "in shard order"),
        (vec![&a, &b], "has 3 nodes"),
        (vec![&a, &b, &foreign.url], "another store"),
        (vec![&a, &b, &redirect], "redirect"),
        (vec![&a, &b, &mock(drop)], "node 2: http://"),
    ] {
        shell.fails(&get(&nodes.into_iter().cloned().collect::<Vec<_>>(), ""), cause);
    }
    assert!(
        servers
            .iter()
            .chain([&foreign])
            .all(|server| server.metric("vsum_queries_total{status=\"200\"}") == 0)
    );
}

#[test]
fn a_killed_stalled_or_corrupt_node_is_survived_only_where_allowed_for() {
    let shell = Shell::with_store(&[48 << 20, 40 << 20], "-n 5 -k 2");
    let (servers, wanted) = (start(&shell, 5, |_| String::new()), shell.read("in/1"));
    let attempt = |node: usize, url: &str, flags: &str, succeeds: bool, said: &str| {
        let mut urls = urls(&servers);
        urls[node] = url.to_owned();
        let output = shell.run(&get(&urls, &format!("--scheme star {flags}")));
        assert!(stderr(&output).contains(said), "{flags}: {}", stderr(&output));
        assert!(
            output.status.success() == succeeds
                && output.stdout == if succeeds { &wanted[..] } else { &[] }
        );
    };
    for (signal, flags, succeeds) in [
        (Signal::KILL, "--silent 2", true),
        (Signal::KILL, "--colluding 3", false),
        (Signal::STOP, "--silent 2 --timeout 3000", true),
        (Signal::STOP, "--colluding 3 --timeout 3", false),
    ] {
        let victim = Arc::new(Server::start(&shell, "store/shard-1"));
        attempt(1, &sabotaged(&victim, signal), flags, succeeds, "node 1");
        // Now it is dead or stalled from the start.
        attempt(1, &victim.url, flags, succeeds, "node 1");
    }
    shell.write("corrupt", shell.read("store/shard-3"));
    shell.edit("corrupt", |shard| (1..9).for_each(|part| shard[part * 5_000_000] ^= 0x55));
    let liar = Server::start(&shell, "corrupt");
    attempt(2, &liar.url, "--lying 1", true, "it holds shard 3");
    attempt(3, &liar.url, "--lying 1", true, "node 3 lied");
    attempt(3, &liar.url, "", false, "wrong answers");
}
