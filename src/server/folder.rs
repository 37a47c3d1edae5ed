//! Keeps track of the shards in a folder, as they come and go.

use std::{
    collections::{BTreeMap, HashSet},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use axum::http::StatusCode;
use vsum_engine::unstable::files::{ShardHeader, Stamp};

use super::{
    choice::Choice,
    refusal::Refusal,
    watched::{Opened, Watched},
};
use crate::{
    Error, ErrorKind, Result,
    error::Context,
    store::{
        feed::FeedFolder,
        holdings::{Holding, MAX_ENTRIES, expect_one_shard_each, files_in, newest, newest_among},
    },
};

/// A removed shard still answers queries for this long, since a client may just have been told that
/// the node holds it.
const GRACE_PERIOD: Duration = Duration::from_secs(2);
/// Any request may be kept waiting for the check of a new shard this small. A larger one delays only the
/// requests that might be for it.
const SMALL_BYTES: usize = 64 << 20;

pub(super) struct Folder {
    path: PathBuf,
    mapped: bool,
    contents: Mutex<Contents>,
}

#[derive(Default)]
struct Contents {
    /// Every file that was there at the last scan.
    files: BTreeMap<PathBuf, (Stamp, Found)>,
    /// Shards that have left the folder, each with the time at which its [`GRACE_PERIOD`] ends.
    removed: Vec<(Instant, Arc<Opened>)>,
    /// These two are kept so that each is logged once.
    is_overfull: bool,
    is_ambiguous: bool,
}

enum Found {
    Shard(Listed),
    /// The file is not a whole shard. It is inspected again when it changes.
    Other,
    /// The file is tried again at each scan, since its permissions may have been fixed.
    Unreadable,
}

struct Listed {
    holding: Holding,
    /// What came of reading every byte. It is `None` until that has been done, and again once the file changes.
    verdict: Option<Result<()>>,
    file: Arc<Watched>,
}

impl Folder {
    pub fn open(path: &Path, mapped: bool) -> Result<Self> {
        path.read_dir().at(path)?;
        let folder = Self { path: path.to_owned(), mapped, contents: Mutex::default() };
        expect_one_shard_each(folder.refresh(|_| false).shards().map(|shard| shard.holding))
            .at(path)?;
        if folder.refresh(|_| true).sound().is_empty() {
            let advice = match FeedFolder(path.to_owned()).has_releases() {
                true => ", and its releases are served only with --follow",
                false => "",
            };
            tracing::warn!("{} has no shard yet{advice}", path.display());
        }
        Ok(folder)
    }

    /// The shard that a request names. If the folder lacks that, it is the newest, or else any.
    pub fn choose(&self, choice: Choice) -> Result<Arc<Opened>, Refusal> {
        let is_named = |shard: &Listed| choice.matches(&shard.holding.header)[0];
        let contents = self.refresh(|shard| {
            let is_small = shard.holding.header.shape.shard_bytes() <= SMALL_BYTES;
            is_named(shard) || shard.verdict.is_none() && (is_small || choice.wants_newest)
        });
        if let Some(removed) = contents.removed(choice) {
            return Ok(removed);
        }
        let file = contents.best(choice)?;
        drop(contents);
        file.current().map_err(Refusal::unavailable)
    }

    /// The id of the newest update of a store, directly or through other versions in the folder.
    pub fn newest_version(&self, store_id: [u8; 16]) -> Option<[u8; 16]> {
        let contents = self.lock();
        let (mut later, mut seen, mut unvisited) =
            (Vec::new(), HashSet::from([store_id]), vec![store_id]);
        while let Some(version) = unvisited.pop() {
            for shard in contents.shards().filter(|shard| shard.holding.previous == Some(version)) {
                let id = shard.holding.store_id();
                unvisited.extend(seen.insert(id).then_some(id));
                later.extend((shard.is_sound() && id != store_id).then_some(shard.holding));
            }
        }
        newest_among(&later).first().copied()
    }

    /// Checks new shards and closes removed ones, even if no request comes.
    pub fn tidy(&self) {
        let may_have_mended = |cause: &Error| cause.kind() == ErrorKind::Io;
        drop(self.refresh(|shard| {
            shard
                .verdict
                .as_ref()
                .is_none_or(|verdict| verdict.as_ref().is_err_and(may_have_mended))
        }));
    }

    /// Scans the folder, and checks each shard that `is_due` unless it is known to be sound.
    fn refresh(&self, is_due: impl Fn(&Listed) -> bool) -> MutexGuard<'_, Contents> {
        let mut contents = self.lock();
        contents.scan(&self.path, self.mapped);
        let due = contents.files.iter().filter_map(|(path, (stamp, found))| match found {
            Found::Shard(shard) if !shard.is_sound() && is_due(shard) => {
                Some((path.clone(), *stamp, shard.file.clone()))
            }
            _ => None,
        });
        for (path, stamp, file) in due.collect::<Vec<_>>() {
            // A check may take long, and requests for other shards need not wait for it.
            drop(contents);
            let verdict = file.current().map(drop);
            contents = self.lock();
            contents.record(&path, stamp, verdict);
        }
        contents.log_ambiguity();
        contents
    }

    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Listed {
    fn is_sound(&self) -> bool {
        matches!(self.verdict, Some(Ok(())))
    }
}

impl Contents {
    fn shards(&self) -> impl Iterator<Item = &Listed> {
        self.files.values().filter_map(|(_, found)| {
            if let Found::Shard(shard) = found { Some(shard) } else { None }
        })
    }

    fn sound(&self) -> Vec<Holding> {
        self.shards().filter(|shard| shard.is_sound()).map(|shard| shard.holding).collect()
    }

    fn best(&self, choice: Choice) -> Result<Arc<Watched>, Refusal> {
        let newest = match newest(&self.sound()) {
            Err(cause) if choice.wants_newest => {
                return Err(Refusal::new(StatusCode::CONFLICT, cause));
            }
            newest => newest.unwrap_or_default(),
        };
        let rank = |shard: &&Listed| {
            let is_newest = Some(shard.holding.store_id()) == newest;
            (choice.matches(&shard.holding.header), shard.is_sound(), is_newest)
        };
        // Among equals, the first by its path is taken.
        let best = self.shards().min_by_key(|shard| std::cmp::Reverse(rank(shard)));
        let best = best.ok_or_else(|| Refusal::unavailable("the node's folder has no shard"))?;
        let same_store = self.shards().map(|shard| shard.holding);
        expect_one_shard_each(same_store.filter(|own| own.store_id() == best.holding.store_id()))
            .map_err(Refusal::unavailable)?;
        best.verdict.clone().transpose().map_err(Refusal::unavailable)?;
        Ok(best.file.clone())
    }

    /// The shard that a query is for, if it has only just been removed.
    fn removed(&self, choice: Choice) -> Option<Arc<Opened>> {
        let is_wanted =
            |header: &ShardHeader| choice.is_query && choice.matches(header) == [true; 2];
        let (_, shard) = self.removed.iter().find(|(_, shard)| is_wanted(&shard.header))?;
        (!self.shards().any(|shard| is_wanted(&shard.holding.header))).then(|| shard.clone())
    }

    /// Keeps the verdict on a file, unless it has changed since it had this stamp.
    fn record(&mut self, path: &Path, checked: Stamp, verdict: Result<()>) {
        let Some((stamp, Found::Shard(shard))) = self.files.get_mut(path) else { return };
        if *stamp != checked || shard.is_sound() {
            return;
        }
        let (store, node) = (shard.holding.store_id(), shard.holding.header.node);
        match &verdict {
            Ok(()) => tracing::info!(store = %hex::encode(store), node, "serving {path:?}"),
            Err(cause) if shard.verdict.is_none() => tracing::warn!(%cause, "not serving {path:?}"),
            Err(_) => {}
        }
        shard.verdict = Some(verdict);
    }

    fn log_ambiguity(&mut self) {
        let doubt = newest(&self.sound()).err();
        let was_ambiguous = std::mem::replace(&mut self.is_ambiguous, doubt.is_some());
        if let Some(cause) = doubt.filter(|_| !was_ambiguous) {
            tracing::warn!("only requests that name their store are answered: {cause}");
        }
    }

    fn scan(&mut self, folder: &Path, mapped: bool) {
        let (files, is_overfull) = files_in(folder);
        let mut before = std::mem::take(&mut self.files);
        for (path, metadata) in files {
            let stamp = Stamp::from(metadata);
            let is_same_file = before.get(&path).is_some_and(|(old, _)| old.is_same_file(stamp));
            let known = is_same_file.then(|| before.remove(&path)).flatten();
            let found = look_at((&path, stamp), mapped, known);
            self.files.insert(path, (stamp, found));
        }
        if is_overfull && !self.is_overfull {
            tracing::error!(
                "the folder is past the limit of {MAX_ENTRIES} entries, so shards may be missed"
            );
        }
        self.is_overfull = is_overfull;
        let now = Instant::now();
        self.removed.retain(|(end, _)| now < *end);
        for (path, (_, found)) in before {
            let Found::Shard(shard) = found else { continue };
            tracing::info!(store = %hex::encode(shard.holding.store_id()), "no longer serving {path:?}");
            self.removed
                .extend(shard.file.last_opened().map(|opened| (now + GRACE_PERIOD, opened)));
        }
    }
}

/// Inspects one file. `known` is the last scan's result, if that scan found the same file.
fn look_at((path, stamp): (&Path, Stamp), mapped: bool, known: Option<(Stamp, Found)>) -> Found {
    let has_changed = known.as_ref().is_none_or(|(old, _)| *old != stamp);
    let listed = match known {
        Some((_, found @ (Found::Shard(_) | Found::Other))) if !has_changed => return found,
        Some((_, Found::Shard(shard))) => Some(shard),
        _ => None,
    };
    match (Holding::read(path), listed) {
        (Ok(holding), listed) => {
            let unchecked = || Arc::new(Watched::unchecked(path.to_owned(), stamp, mapped));
            let file = listed.map_or_else(unchecked, |shard| shard.file);
            Found::Shard(Listed { holding, verdict: None, file })
        }
        // It was written to in place, and a request for it is told so.
        (Err(_), Some(shard)) => Found::Shard(Listed { verdict: None, ..shard }),
        (Err(cause), None) => {
            if has_changed && !path.ends_with("manifest.json") {
                tracing::info!(%cause, "not serving {path:?}");
            }
            if cause.kind() == ErrorKind::Io { Found::Unreadable } else { Found::Other }
        }
    }
}
