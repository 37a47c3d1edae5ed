//! What a node can see from its side of the socket, and make the client show.

use std::{
    fs,
    process::Stdio,
    sync::mpsc::{Receiver, channel},
    time::Duration,
};

use crate::{
    nodes::{Posted, Server, front, get_named, start, urls},
    shell::{Shell, stderr},
};

/// Only keeps a failing test from hanging.
const PATIENCE: Duration = Duration::from_secs(60);

/// A front that reports what `behave` saw of each query.
fn observed<T: Send + 'static>(
    server: &Server,
    behave: impl Fn(&mut Posted) -> T + Send + 'static,
) -> (String, Receiver<T>) {
    let (tell, seen) = channel();
    (front(server, move |mut posted| drop(tell.send(behave(&mut posted)))), seen)
}

#[test]
fn a_stalled_or_lying_node_is_hung_up_on_before_the_result_is_delivered() {
    let shell = Shell::with_store(&[1000, 1 << 20], "-n 5 -k 2");
    let servers = start(&shell, 5, |_| String::new());
    let stall: fn(&mut Posted) = |posted| drop(posted.response());
    let lie: fn(&mut Posted) = |posted| {
        let mut response = posted.response();
        response[1000..].iter_mut().for_each(|byte| *byte ^= 1);
        posted.send(&response);
    };
    for (misbehave, flags) in [(stall, "--silent 1"), (lie, "--lying 1")] {
        let mut urls = urls(&servers);
        let seen;
        (urls[3], seen) = observed(&servers[3], move |posted| {
            misbehave(posted);
            posted.closes_cleanly()
        });
        let mut get = shell.command(&get_named("1", &urls, &format!("--scheme star {flags}")));
        let mut client = get.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        // Nobody reads the result yet, and it does not fit the pipe, so the client cannot finish.
        seen.recv_timeout(PATIENCE).expect("the node's socket stayed open");
        assert!(client.try_wait().unwrap().is_none());
        let output = client.wait_with_output().unwrap();
        assert!(output.stdout == shell.read("in/1") && stderr(&output).contains("node 3"));
    }
}

#[test]
fn nothing_is_written_while_a_connection_is_open() {
    let shell = Shell::with_store(&[1000, 24 << 20], "");
    let servers = start(&shell, 3, |_| String::new());
    fs::create_dir(shell.path("out")).unwrap();
    let folder = shell.path("out");
    let mut urls = urls(&servers);
    let seen;
    // The answer is larger than the sockets' buffers, so most of it has been read by then.
    (urls[0], seen) = observed(&servers[0], move |posted| {
        let response = posted.response();
        let (most, last) = response.split_at(response.len() - 1);
        posted.send(most);
        let files = fs::read_dir(&folder).unwrap();
        let written: u64 = files.map(|file| file.unwrap().metadata().unwrap().len()).sum();
        posted.send(last);
        written
    });
    shell.ok(&get_named("1", &urls, "--scheme star -o out/result"));
    assert_eq!(seen.recv_timeout(PATIENCE), Ok(0));
    assert!(shell.read("out/result") == shell.read("in/1"));
}

#[test]
fn a_full_disk_looks_the_same_for_a_short_file_and_a_long_one() {
    // The first store's answers fit in memory, and the second's need the disk.
    for (longest, connects) in [(4 << 20, true), (12 << 20, false)] {
        let shell = Shell::with_store(&[1000, longest], "");
        let servers = start(&shell, 3, |_| String::new());
        let serve = |posted: &mut Posted| {
            let response = posted.response();
            posted.send(&response) && posted.closes_cleanly()
        };
        let (urls, seen): (Vec<_>, Vec<_>) =
            servers.iter().map(|server| observed(server, serve)).unzip();
        for (name, fits) in [("0", connects), ("1", false)] {
            let arguments = get_named(name, &urls, "--scheme star -o result --force");
            let output = shell.limited("-f 100", &arguments);
            assert_eq!(output.status.success(), fits, "{}", stderr(&output));
            assert!(fits || stderr(&output).contains("too large"));
            assert!(!stderr(&output).contains("http://"), "{}", stderr(&output));
            for seen in &seen {
                let whole =
                    if connects { seen.recv_timeout(PATIENCE).ok() } else { seen.try_recv().ok() };
                assert_eq!(whole, connects.then_some(true));
            }
        }
    }
}

#[test]
fn a_damaged_shard_fails_every_file_alike_and_the_advice_works() {
    for (code, advice) in [("", "on at least 5 nodes"), ("-n 5 -k 2", "--scheme star --lying 1")] {
        let shell = Shell::with_store(&[40, 40], code);
        shell.edit("store/shard-0", |shard| shard[8192] ^= 1);
        for name in ["0", "1"] {
            let get = format!("get store {name} --scheme everything");
            shell.fails(&get, "safe to ask again");
            shell.fails(&get, advice);
            if !code.is_empty() {
                let result = shell.ok(&format!("get store {name} {advice}"));
                assert_eq!(result, shell.read(&format!("in/{name}")));
            }
        }
        let sum = "sum store --weights 1=1 --scheme mixed";
        shell.fails(sum, "safe to ask again");
        shell.fails(&format!("{sum} --no-authenticate"), "Do not ask these nodes again");
    }
}
