//! Keeps track of the shards in a folder, as they come and go.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, HashSet},
    fs::Metadata,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use walkdir::{DirEntry, WalkDir};

use super::{
    choice::Choice,
    watched::{Opened, Watched},
};
use crate::{
    ErrorKind, Manifest, Result,
    error::Context,
    node::{
        file::{Stamp, open_regular, read_header},
        format::ShardHeader,
    },
    query::Hex,
    store::read_manifest_copy,
};

/// The folder is read for each request, so only this many of its entries are looked at.
const MAX_ENTRIES: usize = 4096;
/// A removed shard still answers queries for this long, since a client may just have been told that
/// the node holds it.
const GRACE_PERIOD: Duration = Duration::from_secs(2);
/// A manifest is parsed for the id of its previous version only if it is no longer than this.
const MAX_MANIFEST_BYTES: usize = 4 << 20;

pub(super) struct Folder {
    path: PathBuf,
    mapped: bool,
    /// Every file that was there at the last scan.
    files: BTreeMap<PathBuf, (Stamp, Found)>,
    /// Shards that have left the folder, each with the time at which its [`GRACE_PERIOD`] ends.
    removed: Vec<(Instant, Arc<Opened>)>,
    is_overfull: bool,
}

enum Found {
    Shard(Listed),
    /// The file is not a whole shard. It is inspected again when it changes.
    Other,
    /// The file is tried again at each scan, since its permissions may have been fixed.
    Unreadable,
}

struct Listed {
    header: ShardHeader,
    /// The id of the previous version.
    previous: Option<[u8; 16]>,
    modified: Option<SystemTime>,
    /// False if the file has since been changed in place into something other than a whole shard.
    is_whole: bool,
    file: Arc<Watched>,
}

impl Listed {
    fn store_id(&self) -> [u8; 16] {
        self.header.shape.store_id()
    }
}

impl Folder {
    pub fn open(path: &Path, mapped: bool) -> Result<Self> {
        path.read_dir().at(path)?;
        let mut folder = Self {
            path: path.to_owned(),
            mapped,
            files: BTreeMap::new(),
            removed: Vec::new(),
            is_overfull: false,
        };
        folder.scan();
        if folder.shards().next().is_none() {
            tracing::warn!("{} has no shard yet", path.display());
        }
        Ok(folder)
    }

    fn shards(&self) -> impl Iterator<Item = &Listed> + Clone {
        self.files.values().filter_map(|(_, found)| {
            if let Found::Shard(shard) = found { Some(shard) } else { None }
        })
    }

    /// The shards that match a request best, the newest first.
    pub fn best(&self, choice: Choice) -> Vec<Arc<Watched>> {
        let top = self.shards().map(|shard| choice.matches(&shard.header)).max();
        let best = self.shards().filter(|shard| Some(choice.matches(&shard.header)) == top);
        newest_first(best.collect(), self.shards()).map(|shard| shard.file.clone()).collect()
    }

    /// The id of the newest update of a store, directly or through other versions in the folder.
    pub fn newest_version(&self, store_id: [u8; 16]) -> Option<[u8; 16]> {
        let mut later = Vec::new();
        let mut seen = HashSet::from([store_id]);
        let mut unvisited = vec![store_id];
        while let Some(version) = unvisited.pop() {
            for update in self.shards().filter(|shard| shard.previous == Some(version)) {
                if seen.insert(update.store_id()) {
                    unvisited.push(update.store_id());
                }
                if update.is_whole && update.store_id() != store_id {
                    later.push(update);
                }
            }
        }
        newest_first(later.clone(), later.iter().copied()).next().map(Listed::store_id)
    }

    /// The shard that a query is for, if it has only just been removed.
    pub fn removed(&self, choice: Choice) -> Option<Arc<Opened>> {
        let is_wanted =
            |header: &ShardHeader| choice.is_query && choice.matches(header) == [true; 2];
        let (_, shard) = self.removed.iter().find(|(_, shard)| is_wanted(&shard.header))?;
        (!self.shards().any(|shard| is_wanted(&shard.header))).then(|| shard.clone())
    }

    /// Looks at the files in the folder and in its subfolders. Hidden ones are left out, since rsync
    /// and vsum hide what they are still writing.
    pub fn scan(&mut self) {
        let is_visible = |entry: &DirEntry| !entry.file_name().as_encoded_bytes().starts_with(b".");
        let walk = WalkDir::new(&self.path).min_depth(1).max_depth(2).follow_links(true);
        let mut entries = walk.into_iter().filter_entry(is_visible);
        let mut before = std::mem::take(&mut self.files);
        for entry in entries.by_ref().take(MAX_ENTRIES).flatten() {
            let Some(metadata) = entry.metadata().ok().filter(Metadata::is_file) else { continue };
            let stamp = Stamp::from(metadata.clone());
            let path = entry.into_path();
            let is_same_file = before.get(&path).is_some_and(|(old, _)| old.is_same_file(stamp));
            let known = is_same_file.then(|| before.remove(&path)).flatten();
            let found = self.look_at(&path, &metadata, known);
            self.files.insert(path, (stamp, found));
        }
        let was_overfull = std::mem::replace(&mut self.is_overfull, entries.next().is_some());
        if self.is_overfull && !was_overfull {
            tracing::error!(
                "the folder is past the limit of {MAX_ENTRIES} entries, so shards may be missed"
            );
        }
        let now = Instant::now();
        self.removed.retain(|(end, _)| now < *end);
        for (path, (_, found)) in before {
            let Found::Shard(shard) = found else { continue };
            tracing::info!(store = %Hex(&shard.store_id()), "no longer serving {path:?}");
            self.removed
                .extend(shard.file.last_opened().map(|opened| (now + GRACE_PERIOD, opened)));
        }
    }

    /// Inspects one file. `known` is the last scan's result, if that scan found the same file.
    fn look_at(&self, path: &Path, metadata: &Metadata, known: Option<(Stamp, Found)>) -> Found {
        let has_changed = known.as_ref().is_none_or(|(stamp, _)| *stamp != metadata.clone().into());
        let watched = match known {
            Some((_, found @ (Found::Shard(_) | Found::Other))) if !has_changed => return found,
            // The file was changed in place. Its existing `Watched` will verify every byte before use.
            Some((_, Found::Shard(shard))) => Some(shard),
            _ => None,
        };
        let list = || -> Result<_> {
            let (header, previous) = inspect(path).at(path)?;
            let file = match &watched {
                Some(shard) => shard.file.clone(),
                None => Arc::new(Watched::open(path.to_owned(), self.mapped)?),
            };
            tracing::info!(store = %Hex(&header.shape.store_id()), node = header.node, "serving {path:?}");
            let modified = metadata.modified().ok();
            Ok(Listed { header, previous, modified, is_whole: true, file })
        };
        list().map_or_else(
            |cause| {
                if has_changed && !path.ends_with("manifest.json") {
                    tracing::info!("not serving {:?}", cause.to_string());
                }
                let unserved =
                    if cause.kind() == ErrorKind::Io { Found::Unreadable } else { Found::Other };
                watched.map_or(unserved, |shard| Found::Shard(Listed { is_whole: false, ..shard }))
            },
            Found::Shard,
        )
    }
}

/// Sorts shards by the times of their files, newest first. But a version that has an update among
/// `updates` comes after every version that has none.
fn newest_first<'a>(
    mut shards: Vec<&'a Listed>,
    updates: impl Iterator<Item = &'a Listed>,
) -> impl Iterator<Item = &'a Listed> {
    let superseded: HashSet<_> = updates.filter_map(|shard| shard.previous).collect();
    shards.sort_by_key(|shard| (superseded.contains(&shard.store_id()), Reverse(shard.modified)));
    shards.into_iter()
}

/// A shard's header, and the id of its store's previous version.
///
/// A download may have its full length from the start, so this checks the file's end too.
fn inspect(path: &Path) -> Result<(ShardHeader, Option<[u8; 16]>)> {
    let file = Arc::new(open_regular(path)?);
    let header = read_header(&file)?;
    header.check_length(file.metadata()?.len())?;
    if header.manifest_bytes > MAX_MANIFEST_BYTES {
        let last = header.manifest_blocks().count() - 1;
        return read_manifest_copy(file, header, last)
            .try_for_each(|block| block.map(drop))
            .map(|()| (header, None));
    }
    let json = read_manifest_copy(file, header, 0).collect::<Result<Vec<_>>>()?.concat();
    // A node needs no manifest to answer, so one of a newer format is no fault.
    Ok((
        header,
        Manifest::from_json(&json).ok().and_then(|manifest| manifest.keyed_info()?.previous),
    ))
}
