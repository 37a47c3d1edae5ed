//! What is left of a store: its manifest, by whatever means, and the files that may be its shards.

use std::{
    collections::HashMap,
    fs::{self, File},
    path::{Path, PathBuf},
};

use indicatif::ProgressBar;

use super::{
    MANIFEST, PARTIAL,
    inspect::{Suspect, check_body, check_place},
    named_node, read_manifest, shard_path,
};
use crate::{
    Error, ErrorKind, Manifest, Result,
    error::{Context, ensure, error},
    node::{
        file::{open_regular, read_header},
        format::ShardHeader,
    },
};

/// Something wrong with one of a store's files.
pub(crate) struct Problem {
    pub path: PathBuf,
    /// The node whose shard it is, unless it is the manifest.
    pub node: Option<usize>,
    pub cause: Error,
}

struct Candidate {
    path: PathBuf,
    /// The node that its name says.
    named: Option<usize>,
    file: File,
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
        let mut candidates = Vec::new();
        for entry in fs::read_dir(folder).at(folder)? {
            let entry = entry.at(folder)?;
            let (path, name) = (entry.path(), entry.file_name().to_string_lossy().into_owned());
            // A repair that was killed may have left the only copy of a shard under its other name.
            let named = named_node(&name);
            if let Some(Ok(file)) =
                (named.is_some() || name.contains(PARTIAL)).then(|| open_regular(&path))
            {
                candidates.push(Candidate { header: read_header(&file), path, named, file });
            }
        }
        candidates.sort_by(|a, b| a.path.cmp(&b.path));

        let headers: Vec<_> =
            candidates.iter().filter_map(|candidate| candidate.header.clone().ok()).collect();
        let is_backed = |manifest: &Manifest| {
            headers.iter().any(|header| header.manifest_hash == manifest.checksum())
        };
        let (manifest, manifest_fault) = match read_manifest(folder) {
            Ok(manifest) if headers.is_empty() || is_backed(&manifest) => (manifest, None),
            Err(cause) if cause.kind() == ErrorKind::Version => return Err(cause),
            other => {
                let is_there = folder.join(MANIFEST).exists();
                let other = other.map_err(|cause| {
                    if is_there { cause } else { error!(Io, "{MANIFEST} is missing") }
                });
                let fault = other
                    .err()
                    .unwrap_or_else(|| error!(Mismatch, "the manifest belongs to another store"));
                let recovered = recover_manifest(&candidates, &headers);
                (recovered.about(format_args!("{fault}; and it cannot be recovered"))?, Some(fault))
            }
        };
        Ok(Self { folder: folder.to_owned(), manifest, manifest_fault, candidates })
    }

    /// Every file that may hold blocks of this store, in the order of their nodes.
    pub(super) fn suspects(&self) -> Vec<Suspect<'_>> {
        suspects(&self.candidates, self.manifest.shape(), self.manifest.code().nodes())
    }

    /// Reads every byte of the store.
    pub fn problems(&self, progress: &ProgressBar) -> Vec<Problem> {
        let nodes = self.manifest.code().nodes();
        progress
            .set_length((nodes as u64).saturating_mul(self.manifest.shape().shard_bytes() as u64));
        let manifest = self.manifest_fault.clone().map(|cause| Problem {
            path: self.folder.join(MANIFEST),
            node: None,
            cause,
        });
        let shards = (0..nodes).filter_map(|node| {
            let path = shard_path(&self.folder, node);
            self.check_shard(&path, progress).err().map(|cause| Problem {
                path,
                node: Some(node),
                cause,
            })
        });
        manifest.into_iter().chain(shards).collect()
    }

    fn check_shard(&self, path: &Path, progress: &ProgressBar) -> Result<()> {
        let Some(candidate) = self.candidates.iter().find(|candidate| candidate.path == path)
        else {
            let cause = open_regular(path).err().filter(|_| path.exists());
            return Err(cause.unwrap_or_else(|| error!(Io, "the shard is missing")));
        };
        let header = candidate.header.clone()?;
        self.manifest.shape().expect(header.shape, "shard")?;
        ensure!(
            header.manifest_hash == self.manifest.checksum(),
            Mismatch,
            "the shard belongs to another manifest"
        );
        check_place(path, header)?;
        check_body(&candidate.file, header, progress)
    }
}

fn suspects(candidates: &[Candidate], shape: crate::Shape, nodes: usize) -> Vec<Suspect<'_>> {
    let claims = candidates.iter().filter_map(|candidate| {
        let own_header = candidate.header.as_ref().ok().filter(|header| header.shape == shape);
        let node = own_header
            .map(|header| header.node)
            .or(candidate.named)
            .filter(|&node| node < nodes)?;
        Some(Suspect { file: &candidate.file, shape, node })
    });
    let mut suspects: Vec<_> = claims.collect();
    suspects.sort_by_key(|suspect| suspect.node);
    suspects
}

/// Pieces together the manifest that most of the shards name, from their copies.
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
    let (suspects, mut json) = (suspects(candidates, header.shape, header.nodes), Vec::new());
    for block in header.manifest_blocks() {
        let sound = suspects.iter().find_map(|suspect| suspect.read_manifest_block(block));
        json.extend(sound.ok_or_else(|| {
            error!(Malformed, "its copy is damaged in every shard at byte {}", block.0)
        })?);
    }
    let manifest = Manifest::from_json(&json)?;
    ensure!(
        manifest.checksum() == header.manifest_hash,
        Malformed,
        "the shards' copy is not the one that they name"
    );
    Ok(manifest)
}
