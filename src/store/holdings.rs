//! A node's own folder, which holds its shards of any number of stores and versions.

use std::{
    collections::{HashMap, HashSet},
    fs::Metadata,
    io::Read,
    path::{Path, PathBuf},
    sync::Arc,
};

use vsum_engine::unstable::{
    bulk::EngineExt,
    files::{ShardHeader, open_regular, read_header},
    wire::Format,
};
use walkdir::{DirEntry, WalkDir};

use super::{
    FeedFolder, MANIFEST, Problem,
    inspect::{check_shard, read_manifest_copy},
    named_node,
};
use crate::{
    Engine, Manifest, Result,
    error::{Note, ensure, error},
};

/// A server reads its folder for each request, so only this many of its entries are looked at.
pub(crate) const MAX_ENTRIES: usize = 4096;
/// A manifest is parsed for the id of its previous version only if it is no longer than this.
const MAX_MANIFEST_BYTES: usize = 4 << 20;
/// An error names at most this many stores.
const MAX_NAMED: usize = 4;

/// The files in a folder and in its subfolders, and whether there were too many to look at.
///
/// Hidden files and `*.partial` are left out, since that is how programs name what they are still writing.
pub(crate) fn files_in(folder: &Path) -> (Vec<(PathBuf, Metadata)>, bool) {
    let is_finished = |entry: &DirEntry| {
        let name = entry.file_name().as_encoded_bytes();
        !name.starts_with(b".") && !name.ends_with(b".partial")
    };
    let walk = WalkDir::new(folder).min_depth(1).max_depth(2).follow_links(true);
    let mut entries = walk.into_iter().filter_entry(is_finished);
    let file = |entry: DirEntry| {
        let metadata = entry.metadata().ok().filter(Metadata::is_file)?;
        Some((entry.into_path(), metadata))
    };
    let files = entries.by_ref().take(MAX_ENTRIES).flatten().filter_map(file).collect();
    (files, entries.next().is_some())
}

/// What a shard says of itself.
#[derive(Clone, Copy)]
pub(crate) struct Holding {
    pub header: ShardHeader,
    /// The id of the version that its store is an update of.
    pub previous: Option<[u8; 16]>,
}

impl Holding {
    /// A download may have its full length from the start, so this checks the file's end too.
    pub fn read(path: &Path) -> Result<Self> {
        let file = Arc::new(open_regular(path)?);
        let header = read_header(&file)?;
        header.check_length(file.metadata()?.len())?;
        if header.manifest_bytes > MAX_MANIFEST_BYTES {
            let last = header.manifest_blocks().count() - 1;
            read_manifest_copy(file, header, last).try_for_each(|block| block.map(drop))?;
            return Ok(Self { header, previous: None });
        }
        let json = read_manifest_copy(file, header, 0).collect::<Result<Vec<_>>>()?.concat();
        // A node needs no manifest to answer, so one of a newer format is no fault.
        let manifest = Manifest::from_json(&json).ok();
        Ok(Self { header, previous: manifest.and_then(|manifest| manifest.keyed_info()?.previous) })
    }

    pub fn store_id(&self) -> [u8; 16] {
        self.header.shape.store_id()
    }
}

/// The ids of the versions that none of the others is an update of, in order.
pub(crate) fn newest_among(holdings: &[Holding]) -> Vec<[u8; 16]> {
    let superseded: HashSet<_> = holdings.iter().filter_map(|holding| holding.previous).collect();
    let mut ids: Vec<_> = holdings.iter().map(Holding::store_id).collect();
    ids.retain(|id| !superseded.contains(id));
    ids.sort_unstable();
    ids.dedup();
    ids
}

/// The newest version of all, if there is any. The files' times say only what was copied last, so this goes by
/// the chain of versions alone, and fails if that has several ends.
pub(crate) fn newest(holdings: &[Holding]) -> Result<Option<[u8; 16]>> {
    let ids = newest_among(holdings);
    if ids.len() <= 1 {
        return Ok(ids.first().copied());
    }
    let named: Vec<_> = ids.iter().take(MAX_NAMED).map(hex::encode).collect();
    Err(error!(
        Mismatch,
        "the newest version is ambiguous, since none of {} stores in the node's folder is an update of \
         another ({}): its operator must remove all but one, or add the versions between them",
        ids.len(),
        named.join(", ")
    ))
}

/// Refuses two nodes' shards of one store. A server that had both would be sent two queries, which together tell
/// the function.
pub(crate) fn expect_one_shard_each(holdings: impl Iterator<Item = Holding>) -> Result<()> {
    let mut nodes = HashMap::new();
    for holding in holdings {
        let (id, node) = (holding.store_id(), holding.header.node);
        let first = *nodes.entry(id).or_insert(node);
        ensure!(
            first == node,
            Invalid,
            "the folder has shards {first} and {node} of store {}, and a server with both would learn what \
             clients ask: give each node its own shard alone",
            hex::encode(id)
        );
    }
    Ok(())
}

/// The files of a node's folder that are meant to be shards, or `None` if the folder is a store or a feed.
pub(super) fn shards_in(folder: &Path) -> Option<Vec<PathBuf>> {
    let followed = FeedFolder(folder.to_owned());
    if FeedFolder::at(folder).is_some() || folder.join(MANIFEST).exists() {
        return None;
    }
    let top = if followed.has_releases() { followed.stores() } else { folder.to_owned() };
    let (mut shards, mut named_at_top, mut need) = (Vec::new(), 0, usize::MAX);
    for (path, _) in files_in(&top).0 {
        let header = open_regular(&path).and_then(|file| read_header(&file));
        let is_named = path.file_name().and_then(|name| named_node(name.to_str()?)).is_some();
        if is_named && path.parent() == Some(folder) {
            named_at_top += 1;
            need = header.as_ref().map_or(need, |header| need.min(header.need));
        }
        if is_named || may_be_shard(&path) {
            shards.push(path);
        }
    }
    shards.sort();
    // A store that has lost its manifest still has several shards, or enough to repair it.
    (followed.has_releases() || !shards.is_empty() && named_at_top < need.min(2)).then_some(shards)
}

/// Whether a file starts nearly as a shard does, or with a hole, or cannot be read.
fn may_be_shard(path: &Path) -> bool {
    let mut start = [0; 8];
    let read = open_regular(path).map(|mut file| file.read(&mut start));
    let wrong = start.iter().zip(Format::Shard.magic()).filter(|(found, right)| **found != *right);
    !matches!(read, Ok(Ok(1..))) || start == [0; 8] || wrong.count() <= 2
}

/// Reads every byte of a node's shards. The notes say if it is not clear which is the newest.
pub(super) fn verify(
    folder: &Path,
    shards: Vec<PathBuf>,
    engine: &Engine,
) -> Result<(Vec<Problem>, Vec<Note>)> {
    let (mut problems, mut sound) = (Vec::new(), Vec::new());
    for path in shards {
        match check_shard(&path, engine).and_then(|()| Holding::read(&path)) {
            Ok(holding) => sound.push(holding),
            Err(cause) => problems.push(Problem { path, node: None, cause }),
        }
        engine.check_cancelled()?;
    }
    // A node that follows a feed goes by its releases, and deletes old shards at any time.
    let followed = FeedFolder(folder.to_owned());
    if followed.has_releases() {
        let mut own = followed.check_followed(engine)?;
        problems.retain(|problem| problem.path.exists());
        own.retain(|new| problems.iter().all(|known| known.path != new.path));
        problems.extend(own);
        return Ok((problems, Vec::new()));
    }
    // Each shard is sound, and the node itself refuses the requests that these would spoil.
    let doubts = [newest(&sound).err(), expect_one_shard_each(sound.into_iter()).err()];
    Ok((problems, doubts.iter().flatten().map(|cause| Note::warning(cause.message())).collect()))
}
