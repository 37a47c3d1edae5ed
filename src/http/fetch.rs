//! Asks all the nodes at once, and decodes their answers as they stream in.
//!
//! Each node has a thread, which reads a window whenever it is lent a buffer. Nobody waits for the
//! threads: one that is stuck ends with its time-out, or with the process.

use std::{
    collections::VecDeque,
    io::{Seek, Write},
    sync::{
        Arc,
        mpsc::{Receiver, Sender, channel},
    },
    thread,
    time::{Duration, Instant},
};

use indicatif::ProgressBar;

use super::{Address, Remote};
use crate::{
    Decoder, Error, Manifest, Query, Report, Result,
    client::decoding::Decoding,
    engine::Buffer,
    error::{ensure, error},
    query::expect_end,
};

/// A node that could be done without gets this long, once. Its answer may expose a liar, or be one.
const GRACE: Duration = Duration::from_millis(250);
/// A node may read about this far ahead of the decoder.
const READ_AHEAD: usize = 2 << 20;

enum Event {
    /// It holds the right shard.
    Identified,
    /// It has taken another part of its query.
    Uploading,
    Window(Buffer),
    Failed(Error),
}

struct Link {
    address: Address,
    /// Lends buffers to the thread. The first also lets it send its query.
    lend: Sender<Buffer>,
    /// Stages received: 1 for the description, and one more for each window.
    received: usize,
    /// The latest windows that are not yet decoded.
    windows: VecDeque<Buffer>,
    /// Whether it has had its grace.
    slow: bool,
    last_heard: Instant,
}

/// Sends each query to its node, and writes the result as [`Decoder::decode_into`] does.
pub(crate) fn fetch(
    manifest: &Manifest,
    requests: impl Iterator<Item = (Remote, Query<'static>)>,
    decoder: &Arc<Decoder>,
    timeout: Duration,
    progress: &ProgressBar,
    output: &mut (impl Write + Seek),
) -> Result<Report> {
    // First, since how long it takes may depend on the function, and no node must see that.
    let decoding = Decoding::new(decoder, output)?;
    let (tell, events) = channel();
    let (mut links, identity) = (Vec::new(), (manifest.shape().store_id(), manifest.checksum()));
    for (node, (remote, query)) in requests.enumerate() {
        let (lend, lent) = channel();
        links.push(Link {
            address: remote.address.clone(),
            lend,
            received: 0,
            windows: VecDeque::new(),
            slow: false,
            last_heard: Instant::now(),
        });
        let reader = Reader { node, remote, decoder: decoder.clone(), tell: tell.clone(), lent };
        thread::Builder::new().spawn(move || {
            reader.run(identity, query).unwrap_or_else(|cause| reader.tell(Event::Failed(cause)));
        })?;
    }
    let mut quorum = Quorum { links, events, timeout, decoding };
    quorum.wait_for(1)?;

    let (geometry, cut) = (decoder.geometry, decoder.geometry.cut(&decoder.setting));
    for _ in 0..(READ_AHEAD / (geometry.outputs * cut.widest()).max(1)).clamp(2, 64) {
        quorum.links.iter().for_each(|link| link.give(Buffer::default()));
    }
    progress.set_length(geometry.download(&decoder.setting) as u64);
    for stage in 2..cut.windows() + 2 {
        quorum.wait_for(stage)?;
        let current: Vec<_> = quorum.links.iter_mut().map(|link| link.take(stage)).collect();
        quorum.decoding.push(&current.iter().map(Option::as_deref).collect::<Vec<_>>())?;
        for (link, buffer) in
            quorum.links.iter().zip(current).filter_map(|(link, buffer)| Some((link, buffer?)))
        {
            progress.inc(buffer.len() as u64);
            link.give(buffer);
        }
    }
    let mut report = quorum.decoding.finish()?;
    for (node, link) in
        quorum.links.iter().enumerate().filter(|(_, link)| link.received <= cut.windows())
    {
        if !report.lying.contains(&node) && report.silent.iter().all(|silent| silent.0 != node) {
            report.silent.push((node, format!("{}: it was too slow to wait for", link.address)));
        }
    }
    Ok(report)
}

impl Link {
    fn give(&self, buffer: Buffer) {
        // A thread that has ended has said why, or had nothing more to read.
        let _ = self.lend.send(buffer);
    }

    fn take(&mut self, stage: usize) -> Option<Buffer> {
        if self.received >= stage { self.windows.pop_front() } else { None }
    }
}

struct Quorum<'a, W> {
    links: Vec<Link>,
    events: Receiver<(usize, Event)>,
    timeout: Duration,
    decoding: Decoding<'a, W>,
}

impl<W: Write + Seek> Quorum<'_, W> {
    /// Waits until enough nodes have reached a stage.
    fn wait_for(&mut self, stage: usize) -> Result<()> {
        let (start, mut grace) = (Instant::now(), None);
        loop {
            while let Ok((node, event)) = self.events.try_recv() {
                self.record(node, event, stage);
            }
            let faults = &mut self.decoding.faults;
            faults.check()?;
            let is_behind =
                |&node: &usize| self.links[node].received < stage && !faults.is_out(node);
            let behind: Vec<_> = (0..self.links.len()).filter(is_behind).collect();
            let can_do_without = behind.len() <= faults.may_skip();
            if can_do_without && behind.iter().all(|&node| self.links[node].slow) {
                return Ok(());
            }
            let patience = |&node: &usize| self.links[node].last_heard.max(start) + self.timeout;
            let deadline = behind.iter().map(patience).min().unwrap_or(start);
            let until = if can_do_without {
                *grace.get_or_insert_with(|| Instant::now() + GRACE)
            } else {
                deadline
            };
            match self.events.recv_timeout(until.saturating_duration_since(Instant::now())) {
                Ok((node, event)) => self.record(node, event, stage),
                Err(_) if can_do_without => {
                    behind.iter().for_each(|&node| self.links[node].slow = true)
                }
                Err(_) => {
                    for node in behind.into_iter().filter(|&node| {
                        self.links[node].last_heard.max(start) + self.timeout <= deadline
                    }) {
                        let (address, seconds) =
                            (&self.links[node].address, self.timeout.as_secs_f64());
                        faults.silence(
                            node,
                            error!(Io, "{address}: it timed out after {seconds} s (see --timeout)"),
                        );
                    }
                }
            }
        }
    }

    fn record(&mut self, node: usize, event: Event, stage: usize) {
        let link = &mut self.links[node];
        link.received += usize::from(matches!(event, Event::Identified | Event::Window(_)));
        link.last_heard = Instant::now();
        match event {
            Event::Identified | Event::Uploading => {}
            // The decoder has gone past this window without it.
            Event::Window(buffer) if link.received < stage => link.give(buffer),
            Event::Window(buffer) => link.windows.push_back(buffer),
            Event::Failed(cause) => self.decoding.faults.silence(node, cause.about(&link.address)),
        }
    }
}

struct Reader {
    node: usize,
    remote: Remote,
    decoder: Arc<Decoder>,
    tell: Sender<(usize, Event)>,
    lent: Receiver<Buffer>,
}

impl Reader {
    fn tell(&self, event: Event) {
        // If nobody listens, nobody lends another buffer either.
        let _ = self.tell.send((self.node, event));
    }

    fn run(&self, (store_id, manifest): ([u8; 16], [u8; 32]), query: Query) -> Result<()> {
        let holder = self.remote.identify(store_id, manifest, query.as_bytes().len())?;
        ensure!(
            holder == self.node,
            Mismatch,
            "it holds shard {holder}: give each node once, in shard order"
        );
        self.tell(Event::Identified);
        let mut buffers = self.lent.iter().peekable();
        if buffers.peek().is_none() {
            return Ok(());
        }
        let mut answer = self.remote.ask(&query, || self.tell(Event::Uploading))?;
        drop(query);
        ensure!(
            self.decoder.read_header(&mut answer)? == self.node,
            Mismatch,
            "it sent another node's answer"
        );
        let (geometry, cut) =
            (self.decoder.geometry, self.decoder.geometry.cut(&self.decoder.setting));
        for (window, mut buffer) in (0..cut.windows()).zip(buffers) {
            let sums = buffer.reuse(geometry.outputs_of(self.node) * cut.width_of(window));
            self.decoder.read_sums(&mut answer, sums)?;
            if window + 1 == cut.windows() {
                expect_end(&mut answer)?;
            }
            self.tell(Event::Window(buffer));
        }
        Ok(())
    }
}
