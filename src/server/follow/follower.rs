//! Polls a feed, and keeps the node's folder and shelf up to date.

use std::{
    fs::{self, File},
    path::Path,
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use vsum_engine::unstable::bulk::EngineExt;

use super::{
    feed::{Feed, Fetcher},
    settings::Follow,
    shelf::{Held, Shelf},
};
use crate::{
    Engine, Error, Result,
    error::{Context, Setting, ensure, error},
    feed::{CHECKPOINT_REACH, MAX_RELEASE_BYTES, PublicKey, Signed, StoreRecord, is_checkpoint},
    remote::Driver,
    server::{metrics::Metrics, watched::Watched},
    store::feed::{FeedFile, FeedFolder, MAX_LATEST_BYTES, hash_file, parse_latest},
};

/// The other nodes are given this many polls to catch up with a release, and a little more to fetch it.
const POLLS_TO_CATCH_UP: u32 = 3;
const FETCHING: Duration = Duration::from_secs(2);
/// A release's age is judged by two machines' clocks, which may differ by this much.
const CLOCK_TOLERANCE: Duration = Duration::from_secs(60);
/// After a failed download, that release rests this many times as long as the download took, up to an hour.
const REST_AFTER_FAILURE: u32 = 10;
const LONGEST_REST: Duration = Duration::from_secs(3600);

pub(super) struct Follower {
    settings: Follow,
    keys: Vec<PublicKey>,
    folder: FeedFolder,
    _lock: File,
    fetcher: Fetcher,
    mapped: bool,
    pub shelf: Arc<Shelf>,
    metrics: Metrics,
    /// The highest release that the node has had, even if its shards have since been lost.
    floor: Option<Floor>,
    /// A release whose download has failed, when to try it again, and why it failed.
    resting: Option<(u64, Instant, Error)>,
    /// What was last logged as wrong.
    complaint: Option<String>,
}

struct Floor {
    name: String,
    number: u64,
    signer: PublicKey,
}

impl Follower {
    /// Locks the node's folder, and shelves what it holds. Cancelling the engine ends any download.
    pub fn open(
        (path, settings): (&Path, &Follow),
        mapped: bool,
        metrics: &Metrics,
        engine: Engine,
    ) -> Result<Self> {
        if let Feed::Url(endpoint) = &settings.feed {
            endpoint.check_token_is_private()?;
        }
        let folder = FeedFolder(path.to_owned());
        ensure!(
            folder.path(FeedFile::Latest).symlink_metadata().is_err(),
            Invalid,
            "{} is a feed: a node needs a folder of its own, from which it deletes old releases",
            path.display()
        );
        refuse_other_shards(&folder, settings.shard)?;
        let mut follower = Self {
            keys: settings.read_keys()?,
            _lock: folder.lock()?,
            folder,
            fetcher: Fetcher { feed: settings.feed.clone(), driver: Driver::default(), engine },
            settings: settings.clone(),
            mapped,
            shelf: Arc::new(Shelf::new(settings.shard)),
            metrics: metrics.clone(),
            floor: None,
            resting: None,
            complaint: None,
        };
        follower.load().map(|()| follower)
    }

    /// Shelves the releases in the folder that are signed and whole.
    fn load(&mut self) -> Result<()> {
        let mut failures = Vec::new();
        for number in self.folder.numbers()? {
            let mut load = || {
                let held = self.check(&self.folder.read_release(number)?, number)?;
                self.raise_floor(&held);
                let shelved =
                    held.document.stores.iter().try_for_each(|store| self.shelve_shard(store));
                match shelved {
                    Ok(()) => self.shelf.lock().add(held),
                    Err(_) => _ = self.shelf.lock().successors.insert(number, held),
                }
                shelved
            };
            failures.extend(load().err().map(|cause| (number, cause)));
        }
        self.shelf.lock().forget_needless_successors();
        let newest = self.shelf.newest_release().map_or(0, |release| release.number);
        for (number, cause) in failures {
            // An older release that was kept as a successor is meant to have no shards.
            if number > newest || !self.shelf.lock().successors.contains_key(&number) {
                tracing::warn!(%cause, "release {number} in the node's folder cannot be served");
            }
        }
        self.shelf.newest_release().inspect(|release| tracing::info!("serving {release}"));
        Ok(())
    }

    /// Has the next poll try a failed download again at once.
    pub fn end_rest(&mut self) {
        self.resting = None;
    }

    /// Looks for lost shards, and deletes the releases that are no longer needed.
    pub fn tidy(&self) {
        self.shelf.look_for_losses();
        if self.shelf.lock().retire(self.catching_up(), (Instant::now(), SystemTime::now())) {
            self.delete_unused();
        }
    }

    fn catching_up(&self) -> Duration {
        POLLS_TO_CATCH_UP * self.settings.poll + FETCHING
    }

    /// A failure is counted each time, but logged only when it differs from the last.
    pub fn poll(&mut self) {
        let keys = self.reread_keys();
        let outcome = self.catch_up().and(keys);
        if self.fetcher.engine.check_cancelled().is_err() {
            return;
        }
        let complaint = outcome.err().map(|cause| cause.to_string());
        self.metrics.feed_failures.inc_by(complaint.is_some().into());
        match &complaint {
            _ if complaint == self.complaint => {}
            Some(cause) => tracing::warn!("following the feed: {cause}"),
            None => tracing::info!("the feed is sound again"),
        }
        self.complaint = complaint;
    }

    fn reread_keys(&mut self) -> Result<()> {
        if self.settings.can_reread_keys() {
            self.keys = self.settings.read_keys()?;
        }
        // A stolen key may have signed any number. Taking that key away is the way back.
        self.floor.take_if(|floor| !self.keys.contains(&floor.signer));
        Ok(())
    }

    fn catch_up(&mut self) -> Result<()> {
        let latest = self.fetcher.get(FeedFile::Latest, MAX_LATEST_BYTES)?;
        let number = parse_latest(&latest).about(self.fetcher.place(FeedFile::Latest))?;
        let floor = self.floor.as_ref().map_or(0, |floor| floor.number);
        ensure!(
            number >= floor,
            Stale,
            [
                format!(
                    "it has gone back from release {floor} to {number}, and a node never does: "
                ),
                "a publisher who has started afresh must give a higher ",
                Setting::Number
            ]
        );
        let (held, signed) = self.fetch_release(number)?;
        let release = held.document.at(SystemTime::now());
        let known = self.shelf.lock().releases.get(&number).map(|known| known.id);
        ensure!(
            number > floor || known.is_none_or(|id| id == held.id),
            Mismatch,
            [
                format!("its release {number} is not the one that the node has: "),
                "a publisher who has started afresh must give a higher ",
                Setting::Number
            ]
        );
        self.fetch_shards(&held)?;
        let is_new = known != Some(held.id) || self.floor.is_none();
        if is_new || !self.folder.has_release(number) {
            self.folder.prepare()?;
            self.folder.write_release(number, &signed)?;
        }
        if is_new {
            self.raise_floor(&held);
            let mut shelf = self.shelf.lock();
            // The node holds a release with a higher number only if its signer's key has since been
            // removed from the node's publishers. Such releases are dropped.
            shelf.releases.split_off(&number);
            shelf.successors.split_off(&number);
            shelf.add(held);
            drop(shelf);
            tracing::info!("serving {release}");
            self.fetch_checkpoints((floor, number), release.age);
            self.delete_unused();
        }
        ensure!(
            SystemTime::now() < release.expires,
            Stale,
            "its newest release, {number}, has expired: the publisher must publish again"
        );
        Ok(())
    }

    /// Gets the [checkpoints](is_checkpoint) that the node has skipped, as long as other nodes may still be
    /// at them. One that cannot be had is done without.
    fn fetch_checkpoints(&mut self, (floor, newest): (u64, u64), mut age: Duration) {
        let skipped = (floor.max(newest.saturating_sub(CHECKPOINT_REACH)) + 1..newest).rev();
        for number in skipped.filter(|&number| is_checkpoint(number, newest)) {
            if age > self.catching_up() + CLOCK_TOLERANCE {
                break;
            }
            let mut fetch = || {
                let (held, signed) = self.fetch_release(number)?;
                age = held.document.at(SystemTime::now()).age;
                self.fetch_shards(&held)?;
                self.folder.write_release(number, &signed)?;
                self.shelf.lock().add(held);
                Ok::<_, Error>(())
            };
            fetch().unwrap_or_else(|cause| tracing::debug!(%cause, "release {number} is skipped"));
        }
    }

    fn fetch_release(&self, number: u64) -> Result<(Held, Signed)> {
        let get = |file| self.fetcher.get(file, MAX_RELEASE_BYTES);
        let signed = Signed {
            json: get(FeedFile::Release(number))?,
            signature: get(FeedFile::Signature(number))?,
        };
        let held =
            self.check(&signed, number).about(format_args!("release {number} is refused"))?;
        Ok((held, signed))
    }

    fn check(&self, signed: &Signed, number: u64) -> Result<Held> {
        let held = Held::open(signed, number, &self.keys)?;
        let (name, nodes, shard) =
            (&held.document.name, held.document.nodes(), self.settings.shard);
        if let Some(floor) = self.floor.as_ref().filter(|floor| floor.name != *name) {
            let cause =
                format!("it is of the list {name}, and the node's folder is for {}", floor.name);
            return Err(error!(Mismatch, "{cause}: another list needs another folder"));
        }
        ensure!(
            shard < nodes,
            Invalid,
            "it has no shard {shard}: they are numbered 0 to {}",
            nodes - 1
        );
        Ok(held)
    }

    fn raise_floor(&mut self, Held { document, signer, .. }: &Held) {
        let (name, signer) = (document.name.clone(), signer.clone());
        self.floor = Some(Floor { name, number: document.number, signer });
    }

    /// Fetches each of a release's shards that the node lacks, or that has been damaged.
    fn fetch_shards(&mut self, Held { document, .. }: &Held) -> Result<()> {
        let start = Instant::now();
        match &self.resting {
            Some((number, until, cause)) if *number == document.number && start < *until => {
                return Err(cause.clone());
            }
            _ => {}
        }
        for store in &document.stores {
            let start = Instant::now();
            self.shelve_shard(store).or_else(|_| self.fetch_shard(store)).inspect_err(|cause| {
                let rest = LONGEST_REST.min(REST_AFTER_FAILURE * start.elapsed());
                self.resting = Some((document.number, Instant::now() + rest, cause.clone()));
            })?;
        }
        Ok(())
    }

    fn fetch_shard(&self, store: &StoreRecord) -> Result<()> {
        let file = FeedFile::Shard(store.id.0, self.settings.shard);
        let (incoming, path) = (self.folder.incoming(), self.folder.path(file));
        let length = store.shard_bytes[self.settings.shard];
        let fetch = || {
            // The node's folder may have been deleted while it ran.
            self.folder.prepare()?;
            self.fetcher.save(file, length, &incoming)?;
            self.check_hash(store, &incoming).about(self.fetcher.place(file))?;
            fs::create_dir_all(self.folder.store(store.id.0)).at(&path)?;
            // If a crash undoes this, the shard is missed at the next start and fetched again.
            fs::rename(&incoming, &path).at(&path)
        };
        fetch().inspect_err(|_| _ = fs::remove_file(&incoming))?;
        self.metrics.feed_bytes.inc_by(length);
        self.open_shard(store)
    }

    /// Puts the folder's shard of a store on the shelf, unless it is there and still sound.
    fn shelve_shard(&self, store: &StoreRecord) -> Result<()> {
        let shelved = self.shelf.lock().shards.get(&store.id.0).cloned();
        let header = shelved.and_then(|file| file.current().ok()).map(|opened| opened.header);
        let wanted = (store.checksum.0, self.settings.shard);
        if header.is_some_and(|header| (header.manifest_hash, header.node) == wanted) {
            return Ok(());
        }
        let path = self.folder.path(FeedFile::Shard(store.id.0, self.settings.shard));
        self.check_hash(store, &path).at(&path)?;
        self.open_shard(store)
    }

    fn check_hash(&self, store: &StoreRecord, path: &Path) -> Result<()> {
        ensure!(
            hash_file(path, &self.fetcher.engine)? == store.shards[self.settings.shard],
            Malformed,
            "it is damaged or cut short: its hash is not the one that the publisher signed"
        );
        Ok(())
    }

    fn open_shard(&self, store: &StoreRecord) -> Result<()> {
        let path = self.folder.path(FeedFile::Shard(store.id.0, self.settings.shard));
        let file = Arc::new(Watched::open(path, self.mapped)?);
        self.shelf.lock().shards.insert(store.id.0, file);
        Ok(())
    }

    fn delete_unused(&self) {
        let mut shelf = self.shelf.lock();
        let (stores, mut numbers) = (
            shelf.close_unused(),
            Vec::from_iter(shelf.releases.keys().chain(shelf.successors.keys()).copied()),
        );
        drop(shelf);
        numbers.extend(self.floor.as_ref().map(|floor| floor.number));
        let on_disk = self.folder.numbers().unwrap_or_default().into_iter();
        on_disk
            .filter(|number| !numbers.contains(number))
            .for_each(|old| self.folder.remove_release(old));
        self.folder.remove_stores_but(&stores);
    }
}

/// A folder that took two nodes' shards could hold all of the data, and the index is most likely a mistake.
fn refuse_other_shards(folder: &FeedFolder, shard: usize) -> Result<()> {
    let newest = folder.highest_signed().and_then(|number| folder.check_release(number).ok());
    let stores = newest.iter().flat_map(|document| &document.stores);
    let other = stores.flat_map(|store| folder.nodes_held(store.id.0)).find(|&held| held != shard);
    other.map_or(Ok(()), |other| {
        let path = folder.0.display();
        Err(error!(
            Invalid,
            "{path} holds shard {other}: for shard {shard}, empty it or choose another"
        ))
    })
}
