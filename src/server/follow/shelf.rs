//! The releases that a node holds, and how long it keeps each.
//!
//! A release is first *listed*, so that clients may choose it. Once it is no longer listed, it still answers
//! the clients that had just chosen it, and then it is deleted.
//!
//! A release's *successor* is the first later one with other data. Clients count a grace period from its time, so
//! its document stays, with no shards, for as long as that release does.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant, SystemTime},
};

use axum::body::Bytes;

use crate::{
    Error, Result,
    error::{ensure, error},
    feed::{Document, PublicKey, Release, ReleaseId, Signed, is_checkpoint},
    server::watched::Watched,
};

/// How long a release still answers once it is no longer listed.
const GRACE_PERIOD: Duration = Duration::from_secs(5);
/// Besides the checkpoints, a node lists at most this many releases, however fast they come.
const MAX_RECENT: usize = 200;

/// A release whose signature has been checked.
pub(super) struct Held {
    pub document: Document,
    pub id: ReleaseId,
    pub signer: PublicKey,
    /// What the node sends of it.
    bytes: Bytes,
    shelved_at: Instant,
    unlisted_at: Option<Instant>,
}

impl Held {
    pub fn open(signed: &Signed, number: u64, keys: &[PublicKey]) -> Result<Self> {
        let (document, signer) = signed.open(number, keys)?;
        let (id, signer, bytes) = (signed.id(), signer.clone(), signed.joined().into());
        Ok(Self { document, id, signer, bytes, shelved_at: Instant::now(), unlisted_at: None })
    }

    fn store_ids(&self) -> impl Iterator<Item = [u8; 16]> {
        self.document.stores.iter().map(|store| store.id.0)
    }
}

pub(in crate::server) struct Shelf {
    /// The index of the node's shard.
    pub node: usize,
    contents: Mutex<Contents>,
}

#[derive(Default)]
pub(super) struct Contents {
    pub releases: BTreeMap<u64, Held>,
    /// The releases that are kept only as successors.
    pub successors: BTreeMap<u64, Held>,
    /// The node's shard of each store. Every store of a release is here before the release is.
    pub shards: HashMap<[u8; 16], Arc<Watched>>,
    /// The stores whose shards could not be served when they were last looked at.
    lost: HashSet<[u8; 16]>,
}

fn no_release() -> Error {
    error!(Io, "the node has no release yet: its log says why")
}

impl Shelf {
    pub(super) fn new(node: usize) -> Self {
        Self { node, contents: Mutex::default() }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn newest_release(&self) -> Option<Release> {
        Some(self.lock().newest()?.document.at(SystemTime::now()))
    }

    /// The shard of this store, or else of the newest.
    pub fn shard(&self, store_id: Option<[u8; 16]>) -> Result<Arc<Watched>> {
        let contents = self.lock();
        let newest = contents.newest().and_then(|held| held.store_ids().last());
        let held = store_id.into_iter().chain(newest).find_map(|id| contents.shards.get(&id));
        held.cloned().ok_or_else(no_release)
    }

    /// The list's name, and the releases that clients may choose.
    pub fn listed(&self) -> Result<(String, Vec<(u64, ReleaseId)>)> {
        let contents = self.lock();
        let name = contents.newest().ok_or_else(no_release)?.document.name.clone();
        let is_whole = |held: &Held| held.store_ids().all(|id| !contents.lost.contains(&id));
        let listed = contents
            .releases
            .iter()
            .filter(|(_, held)| held.unlisted_at.is_none() && is_whole(held));
        let listed: Vec<_> = listed.map(|(&number, held)| (number, held.id)).collect();
        ensure!(!listed.is_empty(), Io, "the node has lost its shards, and must fetch them again");
        Ok((name, listed))
    }

    /// The successors of the node's releases. Some are listed too.
    pub fn successors(&self) -> Vec<(u64, ReleaseId)> {
        self.lock().all_successors().iter().map(|held| (held.document.number, held.id)).collect()
    }

    /// Notes which shards are gone or damaged, so that no client chooses their releases.
    pub(super) fn look_for_losses(&self) {
        let shards = self.lock().shards.clone();
        let lost = shards.into_iter().filter(|(_, file)| file.current().is_err());
        let lost = lost.map(|(id, _)| id).collect();
        self.lock().lost = lost;
    }

    /// A release with its signature.
    pub fn signed(&self, number: u64) -> Option<Bytes> {
        let contents = self.lock();
        Some(contents.releases.get(&number).or(contents.successors.get(&number))?.bytes.clone())
    }
}

impl Contents {
    pub fn newest(&self) -> Option<&Held> {
        self.releases.values().next_back()
    }

    fn all_successors(&self) -> Vec<&Held> {
        let known: BTreeMap<_, _> = self.releases.iter().chain(&self.successors).collect();
        let successor = |(number, held): (&u64, &Held)| {
            let mut later = known.range::<&u64, _>(number..).map(|(_, later)| *later);
            later.find(|later| !later.document.has_same_data(&held.document))
        };
        let mut all: Vec<_> = self.releases.iter().filter_map(successor).collect();
        all.dedup_by_key(|held| held.document.number);
        all
    }

    pub fn forget_needless_successors(&mut self) {
        let needed: HashSet<_> =
            self.all_successors().iter().map(|held| held.document.number).collect();
        self.successors.retain(|number, _| needed.contains(number));
    }

    pub fn add(&mut self, held: Held) {
        self.successors.remove(&held.document.number);
        self.releases.insert(held.document.number, Held { shelved_at: Instant::now(), ..held });
    }

    /// Lets go of old releases, and says whether any has gone.
    ///
    /// The other nodes should have caught up with a release by the time `catching_up` has passed. In case one has
    /// not, the [checkpoints](is_checkpoint) stay until they expire.
    pub fn retire(&mut self, catching_up: Duration, (now, time): (Instant, SystemTime)) -> bool {
        let newest = self.releases.keys().next_back().copied().unwrap_or_default();
        let mut superseded_at = None::<Instant>;
        for (behind, (&number, held)) in self.releases.iter_mut().rev().enumerate() {
            let is_recent =
                |at: Instant| behind < MAX_RECENT && now < at.max(held.shelved_at) + catching_up;
            let is_wanted = superseded_at.is_none_or(is_recent)
                || is_checkpoint(number, newest) && time < held.document.at(time).expires;
            held.unlisted_at = held.unlisted_at.or(Some(now)).filter(|_| !is_wanted);
            superseded_at =
                Some(superseded_at.map_or(held.shelved_at, |at| at.min(held.shelved_at)));
        }
        let is_over =
            |_: &u64, held: &mut Held| held.unlisted_at.is_some_and(|at| now >= at + GRACE_PERIOD);
        let gone: Vec<_> = self.releases.extract_if(.., is_over).collect();
        if gone.is_empty() {
            return false;
        }
        self.successors.extend(gone);
        self.forget_needless_successors();
        true
    }

    /// Closes the shards that no release has, and gives the ids of the others.
    pub fn close_unused(&mut self) -> HashSet<[u8; 16]> {
        let used: HashSet<_> = self.releases.values().flat_map(Held::store_ids).collect();
        self.shards.retain(|id, _| used.contains(id));
        used
    }
}
