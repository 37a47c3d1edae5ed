//! What a server can make a client hold, and what the client's own limits do.

use std::{
    io::{self, Read, Seek, SeekFrom, Write},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::{Duration, SystemTime},
};

use super::{
    VERSIONS, found,
    network::{Network, PUBLISHER},
};
use crate::{
    Engine, Error, ErrorKind, Scheme,
    client::Privacy,
    session::{
        Head, Step,
        source::MAX_MANIFEST_BYTES,
        spool::{File, Scratch},
    },
};

/// Files that keep nothing, and count what is written to them up to the disk's size.
#[derive(Clone)]
struct Disk {
    written: Arc<AtomicU64>,
    size: u64,
}

impl Scratch for Disk {
    fn create(&self) -> io::Result<Box<dyn File>> {
        Ok(Box::new(self.clone()))
    }

    fn name(&self) -> String {
        "the disk".into()
    }
}

impl Write for Disk {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let is_full = self.written.fetch_add(bytes.len() as u64, Ordering::Relaxed) > self.size;
        if is_full { Err(io::ErrorKind::StorageFull.into()) } else { Ok(bytes.len()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for Disk {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Ok(0)
    }
}

impl Seek for Disk {
    fn seek(&mut self, _: SeekFrom) -> io::Result<u64> {
        Ok(0)
    }
}

/// Serves a body that never ends, and gives the error, the bytes sent, and those written to disk.
fn endless(head: Head, disk_size: u64) -> (Error, u64, u64) {
    let cluster = Network::new(&VERSIONS[0], 0).by_url(PUBLISHER);
    let mut session = cluster.open(&Privacy::default(), &Engine::default(), SystemTime::UNIX_EPOCH);
    let disk = Disk { written: Arc::default(), size: disk_size };
    session.use_scratch(Arc::new(disk.clone()));
    let (part, mut sent) = (vec![0x1b; 1 << 20], 0);
    loop {
        match session.poll(Duration::ZERO) {
            Step::Start(exchange) => session.head(exchange.id, head),
            Step::Wait(_) => {
                session.body(0, &part);
                sent += part.len() as u64;
            }
            Step::Close(id) => session.ended(id),
            Step::Done(outcome) => {
                return (outcome.unwrap_err(), sent, disk.written.load(Ordering::Relaxed));
            }
        }
    }
}

#[test]
fn a_manifest_is_refused_at_its_limit_and_is_not_held_in_memory_till_then() {
    let (cause, sent, on_disk) = endless(Head::new(200), u64::MAX);
    assert_eq!((cause.kind(), on_disk), (ErrorKind::Limit, MAX_MANIFEST_BYTES));
    assert_eq!(sent, MAX_MANIFEST_BYTES + (1 << 20));

    let announced = Head { content_length: Some(MAX_MANIFEST_BYTES + 1), ..Head::new(200) };
    let (cause, sent, _) = endless(announced, u64::MAX);
    assert_eq!((cause.kind(), sent), (ErrorKind::Limit, 0));
}

#[test]
fn a_full_disk_is_the_clients_own_fault() {
    let (cause, ..) = endless(Head::new(200), 40 << 20);
    assert_eq!(cause.io_kind(), Some(io::ErrorKind::StorageFull));
    assert!(
        cause.failed_nodes().is_empty() && cause.to_string().contains("in the disk"),
        "{cause}"
    );
}

#[test]
fn a_refusal_is_quoted_briefly_and_as_plain_text() {
    let (cause, sent, _) = endless(Head::new(503), u64::MAX);
    assert_eq!((cause.to_string(), sent), (format!("{PUBLISHER}: it answers 503"), 1 << 20));
}

#[test]
fn keys_past_the_limit_of_one_request_take_several_and_few_sockets_take_turns() {
    let mut network = Network::new(&VERSIONS[0], 0);
    let keys: Vec<_> = (2000..6000).map(|key| format!("key-{key}")).collect();
    let privacy = Privacy { scheme: Scheme::Bits, max_memory: 0, ..Privacy::default() };
    let mut session =
        network.by_file().lookup(&privacy, &Engine::default(), &keys, network.wall_time());
    session.limit_open_exchanges(2);
    let fetched = network.run(session).unwrap();
    assert!(found(&fetched).into_iter().eq((2000..6000).map(|key| key < 3000)));
    assert_eq!(network.queries(), 2 * 3, "two requests, each to three nodes");
    assert_eq!(network.most_open, 2);
    let uploaded: usize = network.seen.iter().filter_map(|seen| seen.query_bytes).sum();
    assert_eq!(fetched.costs.upload_bytes, uploaded as u128);
}

#[test]
fn a_look_up_too_large_for_memory_alone_is_refused_before_any_query() {
    let key = "k".repeat(1 << 20);
    let mut network = Network::new(&super::list(&[&key], 3, 2), 0);
    let privacy = Privacy { scheme: Scheme::Bits, ..Privacy::default() };
    let cause = network.lookup(&network.by_file(), privacy, &["a"; 600]).unwrap_err();
    assert_eq!((cause.kind(), network.queries()), (ErrorKind::Limit, 0));
    assert!(cause.to_string().contains("fewer keys"), "{cause}");
}

#[test]
fn a_cancelled_session_closes_what_it_opened_and_blames_no_node() {
    let network = Network::new(&VERSIONS[0], 0);
    let flag = Arc::new(AtomicBool::new(false));
    let engine = Engine::default().with_cancel_flag(flag.clone());
    let mut session =
        network.by_file().lookup(&Privacy::default(), &engine, ["a"], network.wall_time());
    let Step::Start(first) = session.poll(Duration::ZERO) else {
        panic!("it starts with an exchange")
    };
    flag.store(true, Ordering::Relaxed);
    assert!(matches!(session.poll(Duration::ZERO), Step::Close(id) if id == first.id));
    assert!(matches!(session.poll(Duration::ZERO), Step::Wait(None)));
    session.ended(first.id);
    let Step::Done(Err(cause)) = session.poll(Duration::ZERO) else { panic!("it is over") };
    assert_eq!((cause.kind(), cause.failed_nodes()), (ErrorKind::Cancelled, &[][..]));
}
