//! Stores, servers and remote nodes, driven by a program.

use std::{
    error::Error,
    fs, io,
    net::TcpListener,
    path::Path,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
};

use vsum::{
    Client, Code, Decoder, Endpoint, Engine, ErrorKind, Field, Files, Function, Manifest, Output,
    Remote, Running, Scheme, Server, Shard, Store, StoreKind,
};
use vsum_support::forgery::Forgery;

use crate::{
    bytes_code,
    cluster::{ANSWER_HEADER, answer, reference},
    refusals::refused,
    weights::Table,
};

fn files(folder: &Path) -> Files {
    fs::create_dir(folder.join("in")).unwrap();
    fs::write(folder.join("in/long"), "attack at dawn").unwrap();
    fs::write(folder.join("in/short"), "retreat").unwrap();
    Files::new([folder.join("in")])
}

fn listener() -> TcpListener {
    TcpListener::bind("127.0.0.1:0").unwrap()
}

fn start(store: &Store) -> Vec<Running> {
    let nodes = 0..store.manifest().code().nodes();
    nodes.map(|node| Server::new(store.shard_path(node)).start(listener()).unwrap()).collect()
}

#[test]
fn a_store_is_encoded_listed_repaired_and_restored() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let input = files(folder.path());
    Store::encode(input.clone().pack(), &path, &bytes_code(3, 2)).unwrap();
    refused(Store::encode(input.clone(), &path, &bytes_code(3, 2)), ErrorKind::Invalid, "exists");
    let prime = Code::reed_solomon(Field::P31, 3, 2).unwrap();
    refused(Store::encode(input.clone(), &path, &prime), ErrorKind::Invalid, "GF(2^8)");
    Store::encode(input, Output::from(&path).force(true), &bytes_code(3, 2)).unwrap();

    fs::remove_file(path.join("manifest.json")).unwrap();
    fs::remove_file(path.join("shard-0")).unwrap();
    assert_eq!(Manifest::open(&path).unwrap_err().io_kind(), Some(io::ErrorKind::NotFound));
    let mut store = Store::open(&path).unwrap();
    assert!(store.typed_notes()[0].to_string().contains("shards' copy"));
    let items: Vec<_> = store.manifest().items().map(|item| (item.name, item.bytes)).collect();
    assert_eq!(
        (store.manifest().kind(), items),
        (StoreKind::Files, vec![("long".into(), 14), ("short".into(), 7)])
    );
    let nodes: Vec<_> = store.verify().unwrap().iter().map(|problem| problem.node).collect();
    assert_eq!(nodes, [None, Some(0)]);

    assert_eq!(store.restore(folder.path().join("out")).unwrap(), ["long", "short"]);
    assert_eq!(fs::read(folder.path().join("out/short")).unwrap(), b"retreat");
    assert_eq!(store.repair().unwrap().len(), 2);
    assert!(store.verify().unwrap().is_empty());
}

#[test]
fn long_work_tells_its_progress_and_can_be_cancelled() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let input = files(folder.path());
    let flag = Arc::new(AtomicBool::new(true));
    let seen = Arc::new(Mutex::new((0, 0)));
    let latest = seen.clone();
    let engine = Engine::default().with_cancel_flag(flag.clone());
    let engine = engine.with_progress(move |done, total| *latest.lock().unwrap() = (done, total));
    let encode = || Store::encode_with(input.clone(), &path, &bytes_code(3, 2), engine.clone());
    refused(encode(), ErrorKind::Cancelled, "cancelled");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);

    flag.store(false, Ordering::Relaxed);
    let store = encode().unwrap();
    store.verify().unwrap();
    assert_eq!(*seen.lock().unwrap(), (42, 42));

    flag.store(true, Ordering::Relaxed);
    refused(store.verify(), ErrorKind::Cancelled, "cancelled");
    let client = Client::new(store.manifest()).with_engine(engine);
    refused(store.fetch(&client, &Function::message(0)), ErrorKind::Cancelled, "cancelled");
    let stalled = [(); 3].map(|()| listener());
    let urls = stalled.iter().map(|node| format!("http://{}", node.local_addr().unwrap()));
    let remote = Remote::new(store.manifest(), urls).unwrap();
    refused(remote.fetch(&client, &Function::message(0)), ErrorKind::Cancelled, "cancelled");
}

#[test]
fn errors_name_the_failed_nodes_and_keep_their_source() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::encode(files(folder.path()), folder.path().join("store"), &bytes_code(5, 2))
        .unwrap();
    let mut nodes = start(&store);
    let remote = Remote::new(store.manifest(), nodes.iter().map(Running::url)).unwrap();
    let client = Client::new(store.manifest()).silent(1);
    let wanted = store.manifest().select("short").unwrap();

    drop(nodes.remove(3));
    let fetched = remote.fetch(&client, &wanted).unwrap();
    assert_eq!((&fetched.result[..], fetched.report.silent[0].0), (&b"retreat"[..], 3));
    assert_eq!(fetched.costs, client.costs(&wanted).unwrap());

    drop(nodes.remove(1));
    drop(nodes.remove(1));
    let error = remote.fetch(&client, &wanted).unwrap_err();
    assert_eq!((error.kind(), error.failed_nodes()), (ErrorKind::Faulty, &[1, 2, 3][..]));
    assert_eq!(error.io_kind(), Some(io::ErrorKind::ConnectionRefused));

    let missing = Shard::open(folder.path().join("none")).unwrap_err();
    assert!(missing.source().unwrap().is::<io::Error>() && missing.failed_nodes().is_empty());
    assert_eq!(missing.io_kind(), Some(io::ErrorKind::NotFound));
}

#[test]
fn the_guards_of_the_command_line_bind_programs_too() {
    let table = Table::new("a,b\n1,2\n", |csv| csv);
    let manifest = table.store.manifest();
    let local = ["http://127.0.0.1:1", "http://127.0.0.1:2"];
    let with = |last| Remote::new(manifest, [local[0], local[1], last]);
    refused(with("http://localhost:1"), ErrorKind::Invalid, "repeated");
    refused(with("http://node.invalid"), ErrorKind::Invalid, "plain HTTP");
    refused(Remote::new(manifest, local), ErrorKind::Invalid, "3 nodes");

    let guarded = |node| {
        Server::new(table.store.shard_path(node)).token("word").unwrap().start(listener()).unwrap()
    };
    let nodes = [0, 1, 2].map(guarded);
    let fetch = |order: [usize; 3], token, client: &Client| {
        let endpoints =
            order.map(|node| nodes[node].url().parse::<Endpoint>().unwrap().token(token).unwrap());
        Remote::from_endpoints(manifest, endpoints)?.fetch(client, &Function::message(1))
    };
    let client = Client::new(manifest);
    refused(fetch([0, 2, 1], "word", &client), ErrorKind::Mismatch, "shard order");
    refused(fetch([0, 1, 2], "other", &client), ErrorKind::Faulty, "401");
    let other = Table::new("a,b\n1,2\n", |csv| csv);
    refused(
        fetch([0, 1, 2], "word", &Client::new(other.store.manifest())),
        ErrorKind::Mismatch,
        "another store",
    );

    // Both ends work inside a program's own runtime.
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    runtime.block_on(async {
        assert_eq!(
            fetch([0, 1, 2], "word", &client).unwrap().values().unwrap(),
            ["2".parse().unwrap()]
        );
        drop(guarded(0));
    });
}

/// The fingerprint's keys are public, so a node can find an error that they miss.
#[test]
fn a_column_forged_to_fit_its_fingerprint_is_refused() {
    let table = Table::new("a,b\n1,2\n3,4\n5,6\n7,8\n9,10\n11,12\n", |csv| csv);
    let manifest = table.store.manifest();
    let field = Field::P61;
    // The first node holds the first stripe as it is, so no other stripe changes.
    let forgery = Forgery::new(manifest.shape(), 1, 1);

    let forged = |function: &Function| {
        let (queries, decoder) =
            Client::new(manifest).scheme(Scheme::Everything).request(function).unwrap();
        let shard = |node| Shard::open(table.store.shard_path(node)).unwrap();
        let mut answers: Vec<_> = queries
            .iter()
            .map(|query| answer(&Engine::default(), query, &shard(query.node())))
            .collect();
        forgery.apply(&mut answers[0][ANSWER_HEADER..]);
        (decoder, answers)
    };
    let (decoder, answers) = forged(&manifest.select("a").unwrap());
    refused(decoder.decode(&answers), ErrorKind::Faulty, "hashes");

    // With the hashes taken out of the secret, the same forgery passes.
    let mut secret = Vec::new();
    decoder.write_secret(&mut secret).unwrap();
    let secret = String::from_utf8(secret).unwrap();
    let content: String =
        secret[secret.find("\"content\": ").unwrap() + 11..].split_whitespace().collect();
    let hash = content.split("\"hash\":\"").nth(1).unwrap().split('"').next().unwrap();
    let content = content[..content.find(",\"fetched\"").unwrap()].replace(hash, "") + "}";
    let checksum = blake3::hash(content.as_bytes());
    let unhashed = format!(
        r#"{{"format":"vsum secret","version":1,"checksum":"{checksum}","content":{content}}}"#
    );
    let accepted = Decoder::from_secret(unhashed.as_bytes()).unwrap().decode(&answers).unwrap();
    assert_ne!(reference::unpack(field, &accepted)[0], 1);
}
