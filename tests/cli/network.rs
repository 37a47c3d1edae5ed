//! The client against real node processes on loopback.

use std::{
    io::{self, Read, Write},
    sync::{Arc, mpsc},
    thread,
    time::Duration,
};

use rustix::process::Signal;

use crate::{
    nodes::{Server, front, get, mock, start, urls},
    shell::{Shell, noise, stderr},
};

/// Passes traffic on to a server, and sends it a signal in the middle of an answer.
fn sabotaged(server: &Arc<Server>, signal: Signal) -> String {
    let server = Arc::downgrade(server);
    mock(move |mut client| {
        let mut node = server.upgrade().unwrap().connect();
        let mut from = client.try_clone().unwrap();
        let mut to = node.try_clone().unwrap();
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
fn no_query_is_sent_unless_every_node_is_the_right_one() {
    let shell = Shell::with_store(&[9000, 9000], "");
    shell.ok("encode in -o other");
    let servers = start(&shell, 3, |_| String::new());
    let foreign = Server::start(&shell, "other/shard-2");
    let [a, b, c] = urls(&servers).try_into().unwrap();
    let target = c.clone();
    let alias = b.replace("127.0.0.1", "localhost.");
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
        (vec![&a, &b, &alias], "repeated"),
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
    let servers = start(&shell, 5, |_| String::new());
    let wanted = shell.read("in/1");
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

#[test]
fn two_names_for_one_socket_get_no_query() {
    let shell = Shell::with_store(&[9000, 9000], "-n 2 -k 1");
    let servers = start(&shell, 2, |_| String::new());
    // One server that claims to be whichever node its name suggests.
    let described = servers.iter().map(|server| server.get("/v1/node").1).collect::<Vec<_>>();
    let (tell, requests) = mpsc::channel();
    let impostor = mock(move |mut client| {
        let mut request = [0; 4096];
        let length = client.read(&mut request).unwrap_or(0);
        let request = String::from_utf8_lossy(&request[..length]).into_owned();
        let json = &described[usize::from(request.contains("127.1:"))];
        tell.send(request).unwrap();
        let _ = write!(client, "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{json}", json.len());
    });
    // The system reads 127.1 as 127.0.0.1, without asking DNS.
    let names = [impostor.clone(), impostor.replace("127.0.0.1", "127.1")];
    shell.fails(&get(&names, "--allow-plaintext"), "repeated, as nodes 0 and 1");
    assert!(requests.try_iter().map(|request| request.starts_with("GET")).eq([true; 2]));
}

#[test]
fn a_slow_node_costs_only_time_and_nobody_else_is_blamed() {
    // The answers are far larger than the sockets' buffers, and the nodes are impatient.
    let shell = Shell::with_store(&[20 << 20, 20 << 20], "-n 5 -k 2");
    let servers = start(&shell, 5, |_| "--idle-timeout 1.5".into());
    let mut urls = urls(&servers);
    urls[2] = front(&servers[2], |mut posted| {
        let response = posted.response();
        posted.send(&response[..100_000]);
        thread::sleep(Duration::from_secs(4));
        posted.send(&response[100_000..]);
    });
    let run = |flags: &str| shell.run(&get(&urls, &format!("--scheme star {flags}")));
    let patient = run("--lying 1");
    assert!(patient.stdout == shell.read("in/1"), "{}", stderr(&patient));
    assert!(!stderr(&patient).contains("node"), "{}", stderr(&patient));

    let impatient = stderr(&run("--colluding 3 --timeout 3"));
    assert!(impatient.contains("node 2") && impatient.contains("(1 failed"), "{impatient}");
}

#[test]
fn a_refusal_during_a_large_upload_shows_its_status_and_cause() {
    // On this code a query has 20 bytes for each record, and so 10 MB.
    let shell = Shell::new();
    shell.write("data", noise(500_000, 1));
    shell.ok("encode data --records 1 -o store -n 9 -k 4");
    let servers = start(&shell, 9, |_| "--max-queries 1".into());
    let with_last = |url: &str| {
        let mut urls = urls(&servers);
        urls[8] = url.to_owned();
        get(&urls, "--scheme star")
    };
    let waiting = servers[8].send("POST /v1/query", 9, b"");
    servers[8].reaches("vsum_queries_in_flight", 1);
    shell.fails(
        &with_last(&servers[8].url),
        "429 Too Many Requests: the node already has 1 queries",
    );
    drop(waiting);
    servers.iter().for_each(|server| server.reaches("vsum_queries_in_flight", 0));

    // This proxy closes with the upload unread, which resets the connection.
    let proxy = front(&servers[8], |mut posted| {
        posted.send(
            b"HTTP/1.1 413 Request Entity Too Large\r\nServer: nginx\r\n\
              Content-Type: text/html\r\nContent-Length: 6\r\n\r\n<html>",
        );
    });
    let said = stderr(&shell.run(&with_last(&proxy)));
    assert!(said.contains("413") && said.contains("client_max_body_size"), "{said}");
}

#[test]
fn more_nodes_than_open_files_are_asked_in_turn() {
    let shell = Shell::with_store(&[9000, 9000], "-n 40 -k 2");
    let servers = start(&shell, 40, |_| "--threads 1".into());
    let output = shell.limited("-n 36", &get(&urls(&servers), "--scheme star"));
    assert!(output.stdout == shell.read("in/1"), "{}", stderr(&output));
}
