//! Surveys a store that may be damaged: finds its manifest, if need be from the shards' copies, and
//! the files that may be its shards.

use std::{
    collections::HashMap,
    io,
    path::{Path, PathBuf},
};

use vsum_engine::unstable::{
    bulk::{EngineExt, Progress},
    files::{ShardHeader, open_regular, read_header},
    wire::ShapeExt,
};

use super::{
    Handle, MANIFEST, PARTIAL,
    inspect::{UnverifiedShard, check_body, check_place, parse_manifest_copy},
    named_node, read_manifest, replace, shard_path,
};
use crate::{
    Cells, Engine, Error, ErrorKind, Manifest, Result,
    error::{Context, ErrorExt, ensure, error, message},
};

/// Something wrong with one of a store's files.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Problem {
    /// The file.
    pub path: PathBuf,
    /// The node whose shard the file is, or `None` for the manifest.
    pub node: Option<usize>,
    /// What is wrong with the file.
    pub cause: Error,
}

struct Candidate {
    /// The file's final name. After an interrupted replacement, the file may still lie elsewhere.
    path: PathBuf,
    /// The node in its file name, such as 2 for `shard-2`.
    named: Option<usize>,
    handle: Handle,
    header: Result<ShardHeader>,
}

pub(crate) struct Survey {
    pub(super) folder: PathBuf,
    pub manifest: Manifest,
    /// Why the manifest had to come from the shards, if it did.
    pub manifest_fault: Option<Error>,
    candidates: Vec<Candidate>,
}

impl Survey {
    pub fn new(folder: &Path) -> Result<Self> {
        replace::try_finish(folder);
        let mut candidates = Vec::new();
        for name in replace::final_names(folder)? {
            let path = folder.join(&name);
            let name = name.to_string_lossy();
            let named = named_node(&name);
            // A killed repair may have left the only copy of a shard under its temporary name.
            if named.is_none() && !name.contains(PARTIAL) {
                continue;
            }
            let location = replace::locate(&path);
            let Ok(file) = open_regular(&location) else { continue };
            let header = read_header(&file);
            let handle = Handle::for_reading(file, &location, candidates.len()).at(&path)?;
            candidates.push(Candidate { path, named, handle, header });
        }

        let headers: Vec<_> =
            candidates.iter().filter_map(|candidate| candidate.header.clone().ok()).collect();
        let backed = read_manifest(folder).and_then(|manifest| {
            check_against_shards(&manifest, &candidates, &headers).map(|()| manifest)
        });
        let (manifest, manifest_fault) = match backed {
            Ok(manifest) => (manifest, None),
            Err(cause) if cause.kind() == ErrorKind::Version => return Err(cause),
            Err(cause) => {
                let fault = if folder.join(MANIFEST).exists() { cause } else { missing(MANIFEST) };
                let recovered = recover_manifest(&candidates, &headers);
                (
                    recovered.map_err(|cause| {
                        cause.after(message![fault.message(), "; and it cannot be recovered: "])
                    })?,
                    Some(fault),
                )
            }
        };
        Ok(Self { folder: folder.to_owned(), manifest, manifest_fault, candidates })
    }

    /// Every file that may hold blocks of this store, in the order of their nodes.
    pub(super) fn shards(&self) -> Vec<UnverifiedShard<'_>> {
        let mut all = shards(&self.candidates, self.manifest.shape(), self.manifest.code().nodes());
        all.retain(|shard| shard.cells == self.manifest.cells(shard.node));
        all
    }

    /// Reads every byte of the store, and lists the files that have something wrong.
    pub fn problems(&self, engine: &Engine) -> Result<Vec<Problem>> {
        let nodes = self.manifest.code().nodes();
        let progress = Progress::new(
            engine,
            (nodes as u64).saturating_mul(self.manifest.shape().shard_bytes() as u64),
        );
        let manifest = |cause| Problem { path: self.folder.join(MANIFEST), node: None, cause };
        let mut problems: Vec<_> = self.manifest_fault.clone().map(manifest).into_iter().collect();
        for node in 0..nodes {
            let path = shard_path(&self.folder, node);
            let fault = self.check_shard(&path, &progress).err();
            engine.check_cancelled()?;
            problems.extend(fault.map(|cause| Problem { path, node: Some(node), cause }));
        }
        Ok(problems)
    }

    fn check_shard(&self, path: &Path, progress: &Progress) -> Result<()> {
        let Some(candidate) = self.candidates.iter().find(|candidate| candidate.path == path)
        else {
            let cause = open_regular(path).err().filter(|_| path.exists());
            return Err(cause.unwrap_or_else(|| missing("the shard")));
        };
        let header = candidate.header.clone()?;
        self.manifest.shape().expect(header.shape, "shard")?;
        ensure!(
            header.manifest_hash == self.manifest.checksum(),
            Mismatch,
            "the shard belongs to another manifest"
        );
        check_place(path, header)?;
        ensure!(
            header.cells == self.manifest.cells(header.node),
            Malformed,
            "the shard's cells are not of the width that the manifest gives"
        );
        check_body(&candidate.handle, header, progress)
    }
}

fn missing(file: &str) -> Error {
    error!(Io, "{file} is missing").caused_by(io::Error::from(io::ErrorKind::NotFound))
}

/// Each file that claims to be a shard, once with each kind of cells: only a manifest can say which it has.
fn shards(candidates: &[Candidate], shape: crate::Shape, nodes: usize) -> Vec<UnverifiedShard<'_>> {
    let claims = candidates.iter().filter_map(|candidate| {
        let matching_header = candidate.header.as_ref().ok().filter(|header| header.shape == shape);
        let node = matching_header
            .map(|header| header.node)
            .or(candidate.named)
            .filter(|&node| node < nodes)?;
        let handle = &candidate.handle;
        Some([Cells::Wide, Cells::Narrow].map(|cells| UnverifiedShard {
            handle,
            shape,
            node,
            cells,
        }))
    });
    let mut shards: Vec<_> = claims.flatten().collect();
    shards.sort_by_key(|shard| shard.node);
    shards
}

/// Checks that a manifest is the one that the shards were written with, if there are any.
fn check_against_shards(
    manifest: &Manifest,
    candidates: &[Candidate],
    headers: &[ShardHeader],
) -> Result<()> {
    let Some(header) = headers.iter().find(|header| header.manifest_hash == manifest.checksum())
    else {
        ensure!(headers.is_empty(), Mismatch, "the manifest belongs to another store");
        return Ok(());
    };
    // The checksum leaves out the format's version, so that is compared with the start of a shard's copy.
    let (shards, first) =
        (shards(candidates, header.shape, header.nodes), header.manifest_blocks().next());
    let Some(copy) = shards.iter().find_map(|shard| shard.read_manifest_block(first?)) else {
        return Ok(());
    };
    ensure!(
        manifest.has_version_of(&copy),
        Malformed,
        "the manifest was damaged or edited: its format version is not that of the shards' copy"
    );
    Ok(())
}

/// Rebuilds the manifest, block by block, from the shards' copies. If the shards' headers name
/// different manifests, the commonest wins.
fn recover_manifest(candidates: &[Candidate], headers: &[ShardHeader]) -> Result<Manifest> {
    let mut votes = HashMap::new();
    headers.iter().for_each(|header| *votes.entry(header.manifest_hash).or_insert(0) += 1);
    let header =
        headers.iter().max_by_key(|header| votes[&header.manifest_hash]).ok_or_else(|| {
            let newer = candidates.iter().filter_map(|candidate| candidate.header.clone().err());
            newer
                .max_by_key(|cause| cause.kind() == ErrorKind::Version)
                .unwrap_or_else(|| error!(Io, "there are no shards"))
        })?;
    ensure!(
        votes.values().filter(|&&count| count == votes[&header.manifest_hash]).count() == 1,
        Mismatch,
        "the shards belong in equal numbers to different stores: move the foreign ones away"
    );
    let shards = shards(candidates, header.shape, header.nodes);
    let manifest = parse_manifest_copy(header.manifest_blocks().map(|block| {
        let sound = shards.iter().find_map(|shard| shard.read_manifest_block(block));
        sound.ok_or_else(|| {
            error!(Malformed, "its copy is damaged in every shard at byte {}", block.0)
        })
    }))?;
    ensure!(
        manifest.checksum() == header.manifest_hash,
        Malformed,
        "the shards' copy is not the one that they name"
    );
    Ok(manifest)
}
