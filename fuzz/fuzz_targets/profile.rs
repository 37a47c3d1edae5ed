//! Any profile is refused, or gives a cluster whose first requests go to its own nodes. The bytes after a zero
//! are what its files hold.

#![no_main]

use std::{
    io,
    time::{Duration, SystemTime},
};

use vsum::{
    Engine,
    session::{Cluster, Memory, Step},
    unstable::fuzzing::read_profile,
};

struct Forgetful;

impl Memory for Forgetful {
    fn highest(&self, _: &str) -> io::Result<u64> {
        Ok(0)
    }

    fn raise(&self, _: &str, _: u64) -> io::Result<()> {
        Ok(())
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut parts = input.splitn(2, |&byte| byte == 0);
    let (toml, contents) = (parts.next().unwrap(), parts.next().unwrap_or_default());
    let Ok(profile) = read_profile(toml, contents) else { return };
    let Ok(cluster) = Cluster::with_profile(&profile, Forgetful) else { return };
    let engine = Engine::default().single_threaded();
    let mut session = cluster.open(&profile.privacy, &engine, SystemTime::UNIX_EPOCH);
    let mut now = Duration::ZERO;
    loop {
        match session.poll(now) {
            Step::Start(exchange) => {
                let node = &profile.nodes[exchange.node.unwrap()];
                assert_eq!(exchange.url(), format!("{node}/v1/list/{}", profile.name));
                session.failed(exchange.id, "it is down");
            }
            Step::Close(_) => {}
            Step::Wait(until) => now = until.unwrap_or(now),
            Step::Done(outcome) => return assert!(outcome.is_err()),
        }
    }
});
