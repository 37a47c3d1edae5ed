//! Nodes and a driver in memory. Every delay comes from a seed, so a failure can be run again.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, SystemTime},
};

use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::json;
use vsum_engine::unstable::wire::{AnswerHeader, QueryExt};

use crate::{
    Client, Engine, Entries, Fetched, Function, Limits, Manifest, Query, Result, Shard, Store,
    client::Privacy,
    session::{
        Cluster, Endpoint, Exchange, ExchangeId, Head, Opened, Session, Step, exchange::Peer,
    },
};

pub const PUBLISHER: &str = "https://publisher.example/manifest.json";

/// One version of a store, with every node's shard.
pub struct Held {
    pub manifest: Manifest,
    shards: Vec<Shard<'static>>,
}

impl Held {
    pub fn of(store: &Store) -> Arc<Self> {
        let nodes = 0..store.manifest().code().nodes();
        let shards = nodes.map(|node| Shard::open(store.shard_path(node)).unwrap()).collect();
        Arc::new(Self { manifest: store.manifest().clone(), shards })
    }

    pub fn id(&self) -> [u8; 16] {
        self.manifest.shape().store_id()
    }

    pub fn checksum(&self) -> String {
        hex::encode(self.manifest.checksum())
    }

    fn json(&self) -> Vec<u8> {
        let mut json = Vec::new();
        self.manifest.write_json(&mut json).unwrap();
        json
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Conduct {
    Honest,
    /// It refuses connections.
    Down,
    /// It accepts connections, and sends nothing.
    Stalled,
    /// It describes itself, and then sends no answer.
    StallsOnQuery,
    /// Its answer takes this much longer.
    Late(Duration),
    /// It sends its answer a byte each second.
    Trickling,
    Truncating,
    Lying,
    /// It takes no queries with tags.
    Outdated,
    /// It serves the store as a part of a published list.
    Following,
    /// It serves only its oldest manifest, and does not mention newer versions.
    HidesUpdates,
    /// It answers queries, but its manifest cannot be had.
    WithholdsManifest,
}

#[derive(Clone)]
pub struct Node {
    /// From the oldest to the newest.
    pub versions: Vec<Arc<Held>>,
    pub conduct: Conduct,
    pub peer: Peer,
}

/// A request, as its server saw it.
#[derive(Debug, PartialEq)]
pub struct Seen {
    pub at: Duration,
    pub url: String,
    pub query_bytes: Option<usize>,
}

enum Event {
    Head(u16),
    Body(Vec<u8>),
    End,
    Refused,
}

/// From this time on, this node holds these versions.
pub type Change = (Duration, usize, Vec<Arc<Held>>);

pub struct Network {
    pub nodes: Vec<Node>,
    pub published: Arc<Held>,
    pub changes: Vec<Change>,
    pub now: Duration,
    pub seen: Vec<Seen>,
    /// The most exchanges that were ever open at once.
    pub most_open: usize,
    /// The greatest delay of a message.
    pub jitter: Duration,
    rng: StdRng,
    /// By their time, and then by the order in which they were scheduled.
    events: BTreeMap<(Duration, usize), (ExchangeId, Event)>,
    scheduled: usize,
}

impl Network {
    pub fn new(store: &Arc<Held>, seed: u64) -> Self {
        let node = |node| Node {
            versions: vec![store.clone()],
            conduct: Conduct::Honest,
            peer: Peer { socket: ([192, 0, 2, node as u8], 443).into(), certificate: None },
        };
        Self {
            nodes: (0..store.shards.len()).map(node).collect(),
            published: store.clone(),
            changes: Vec::new(),
            now: Duration::ZERO,
            seen: Vec::new(),
            most_open: 0,
            jitter: Duration::from_millis(80),
            rng: StdRng::seed_from_u64(seed),
            events: BTreeMap::new(),
            scheduled: 0,
        }
    }

    pub fn url(node: usize) -> String {
        format!("https://node-{node}.example")
    }

    fn endpoints(&self) -> impl Iterator<Item = Endpoint> {
        (0..self.nodes.len()).map(|node| Self::url(node).parse().unwrap())
    }

    pub fn by_url(&self, source: &str) -> Cluster {
        Cluster::with_source(source.parse().unwrap(), self.endpoints()).unwrap()
    }

    pub fn by_file(&self) -> Cluster {
        Cluster::with_manifest(self.published.manifest.clone(), self.endpoints()).unwrap()
    }

    pub fn wall_time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + self.now
    }

    pub fn open(&mut self, cluster: &Cluster, privacy: Privacy) -> Result<Opened> {
        self.run(cluster.open(&privacy, &Engine::default(), self.wall_time()))
    }

    pub fn lookup(
        &mut self,
        cluster: &Cluster,
        privacy: Privacy,
        keys: &[&str],
    ) -> Result<Fetched<Entries>> {
        self.run(cluster.lookup(&privacy, &Engine::default(), keys, self.wall_time()))
    }

    /// Gets a record as the front ends do.
    pub fn get(&mut self, cluster: &Cluster, privacy: Privacy, name: &str) -> Result<Fetched> {
        self.fetch(cluster, privacy, &Function::named(name))
    }

    pub fn fetch(
        &mut self,
        cluster: &Cluster,
        privacy: Privacy,
        function: &Function,
    ) -> Result<Fetched> {
        let manifest = self.open(cluster, privacy)?.manifest;
        let client = Client::new(&manifest).with_privacy(privacy);
        self.run(cluster.fetch(&client, function, self.wall_time())?)?.decode()
    }

    pub fn queries(&self) -> usize {
        self.seen.iter().filter(|seen| seen.query_bytes.is_some()).count()
    }

    pub fn manifests(&self) -> usize {
        self.seen.iter().filter(|seen| seen.url.contains("manifest")).count()
    }

    /// Drives a session, and checks what every driver relies on.
    pub fn run<T>(&mut self, mut session: Session<T>) -> Result<T> {
        let mut open = BTreeSet::new();
        loop {
            match session.poll(self.now) {
                Step::Start(exchange) => {
                    assert!(open.insert(exchange.id));
                    self.most_open = self.most_open.max(open.len());
                    self.start(&mut session, exchange);
                }
                Step::Close(id) => {
                    assert!(open.contains(&id), "only an open exchange is closed");
                    self.events.retain(|_, (other, _)| *other != id);
                    let closed_at = self.now + self.delay();
                    self.schedule(closed_at, id, Event::End);
                }
                Step::Wait(until) => {
                    let next = self.events.first_key_value().map(|((at, _), _)| *at);
                    let wake = next
                        .into_iter()
                        .chain(until)
                        .min()
                        .expect("a session never waits for ever");
                    self.now = self.now.max(wake);
                    if next == Some(wake) {
                        let (_, (id, event)) = self.events.pop_first().unwrap();
                        if matches!(event, Event::End | Event::Refused) {
                            open.remove(&id);
                        }
                        match event {
                            Event::Head(status) => session.head(id, Head::new(status)),
                            Event::Body(part) => session.body(id, &part),
                            Event::End => session.ended(id),
                            Event::Refused => session.failed(id, "it cannot be reached"),
                        }
                    }
                }
                Step::Done(outcome) => {
                    assert!(open.is_empty(), "nothing is decoded while an exchange is open");
                    return outcome;
                }
            }
        }
    }

    fn delay(&mut self) -> Duration {
        self.jitter * self.rng.random_range(0..=100) / 100
    }

    fn schedule(&mut self, at: Duration, id: ExchangeId, event: Event) {
        self.scheduled += 1;
        self.events.insert((at, self.scheduled), (id, event));
    }

    fn start<T>(&mut self, session: &mut Session<T>, exchange: Exchange) {
        for (_, node, versions) in self.changes.extract_if(.., |(at, ..)| *at <= self.now) {
            self.nodes[node].versions = versions;
        }
        let (id, url, is_query) = (exchange.id, exchange.url(), exchange.query.is_some());
        let query_bytes = exchange.query.as_ref().map(Vec::len);
        self.seen.push(Seen { at: self.now, url: url.clone(), query_bytes });
        let node = (0..self.nodes.len()).find(|&node| url.starts_with(&Self::url(node)));
        let conduct = node.map_or(Conduct::Honest, |node| self.nodes[node].conduct);
        let mut at = self.now + self.delay();
        match conduct {
            Conduct::Down => return self.schedule(at, id, Event::Refused),
            Conduct::Stalled => return,
            Conduct::StallsOnQuery if is_query => return,
            Conduct::Late(by) if is_query => at += by,
            _ => {}
        }
        let body = match node {
            Some(node) => {
                assert!(!is_query || exchange.peer == Some(self.nodes[node].peer));
                session.connected(id, self.nodes[node].peer);
                self.nodes[node].respond(node, &exchange)
            }
            None => (url == PUBLISHER).then(|| self.published.json()),
        };
        self.schedule(at, id, Event::Head(if body.is_some() { 200 } else { 404 }));
        let body = body.unwrap_or_else(|| b"no such store".to_vec());
        let is_trickle = is_query && conduct == Conduct::Trickling;
        let part_bytes = if is_trickle { 1 } else { self.rng.random_range(50..5000) };
        for part in body.chunks(part_bytes).take(if is_trickle { 1000 } else { usize::MAX }) {
            at += if is_trickle { super::SECOND } else { Duration::ZERO };
            self.schedule(at, id, Event::Body(part.to_vec()));
        }
        self.schedule(at, id, Event::End);
    }
}

impl Node {
    fn respond(&self, node: usize, exchange: &Exchange) -> Option<Vec<u8>> {
        let is_hiding = self.conduct == Conduct::HidesUpdates;
        let newest = if is_hiding { self.versions.first() } else { self.versions.last() }?;
        let named =
            |text: &str| self.versions.iter().find(|held| text.contains(&hex::encode(held.id())));
        match (exchange.target.as_str(), self.conduct) {
            ("/v1/query", _) => self.answer(node, exchange.query.as_ref()?),
            ("/v1/node", _) => {
                let shard = exchange.headers().find(|(name, _)| *name == "vsum-shard");
                let held = shard.and_then(|(_, shard)| named(shard.as_ref())).unwrap_or(newest);
                let mentions_newer = held.id() != newest.id() && !is_hiding;
                let description = json!({
                    "store_id": hex::encode(held.id()),
                    "manifest_checksum": held.checksum(),
                    "node": node,
                    "max_query_bytes": 1 << 30,
                    "query_kinds": self.query_kinds(),
                    "list": (self.conduct == Conduct::Following).then_some("blocked"),
                    "newest_store_id": mentions_newer.then(|| hex::encode(newest.id())),
                });
                Some(description.to_string().into_bytes())
            }
            (_, Conduct::WithholdsManifest) => None,
            ("/v1/manifest", _) => Some(newest.json()),
            (route, _) => Some(named(route)?.json()),
        }
    }

    fn query_kinds(&self) -> Vec<u32> {
        (1..=if self.conduct == Conduct::Outdated { 5 } else { 7 }).collect()
    }

    fn answer(&self, node: usize, query: &[u8]) -> Option<Vec<u8>> {
        let query = Query::from_bytes(query).unwrap();
        assert_eq!(query.node(), node, "a query goes to its own node");
        assert!(self.query_kinds().contains(&query.kind()));
        // A real node answers for a shard for two seconds after it has stopped describing it.
        let mut all = self.versions.iter().chain(super::VERSIONS.iter());
        let id = query.store_id().unwrap();
        let shard = &all.find(|held| held.manifest.shape().store_id() == id)?.shards[node];
        let plan = query.compile(shard.shape(), &Limits::default()).unwrap();
        let mut answer = Vec::new();
        Engine::default().single_threaded().answer(&plan, shard, &mut answer).unwrap();
        match self.conduct {
            Conduct::Lying => answer[AnswerHeader::BYTES..].iter_mut().for_each(|byte| *byte ^= 1),
            Conduct::Truncating => _ = answer.pop(),
            _ => {}
        }
        Some(answer)
    }
}
