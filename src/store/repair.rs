//! Rewrites a store's missing and damaged files, byte for byte.

use std::{
    fs::{self, Permissions},
    io::{Cursor, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
};

use super::{
    FileSet, Handle, PARTIAL, Problem, Survey,
    access::seal,
    fileset::shard_access,
    folder::{is_real_folder, lock, names_in, sync_folder},
    replace,
    writer::{ShardOutput, ShardWriters},
};
use crate::{Engine, Manifest, Result, error::Context};

/// Repairs a store, and gives its manifest and what was wrong. No file is replaced until all are
/// written and checked.
pub(super) fn repair(folder: &Path, engine: &Engine) -> Result<(Manifest, Vec<Problem>)> {
    let _lock = lock(folder)?;
    replace::finish(folder)?;
    let survey = Survey::new(folder)?;
    let manifest = &survey.manifest;
    let problems = survey.problems(engine)?;
    let mut json = Vec::new();
    manifest.write_json(&mut json)?;

    let other_shard = shard_access(folder)?;
    let access_for = |problem: &Problem| FileSet::Store.access_for(&problem.path, other_shard);
    let mut written = Vec::new();
    let mut shards = Vec::new();
    for problem in &problems {
        // A file that will inherit another file's owner and mode stays private until it does.
        let mode = if access_for(problem).is_some() { 0o600 } else { 0o666 };
        let mut builder = tempfile::Builder::new();
        let builder = builder.prefix(PARTIAL).permissions(Permissions::from_mode(mode));
        let (mut file, path) = builder.tempfile_in(folder).at(folder)?.into_parts();
        match problem.node {
            Some(node) => {
                let handle = Handle::for_writing(file, &path, shards.len()).at(folder)?;
                shards.push(ShardOutput { node, cells: manifest.cells(node), handle });
            }
            None => file.write_all(&json).at(&problem.path)?,
        }
        written.push(path);
    }
    if !shards.is_empty() {
        let mut writers = ShardWriters::new(engine, manifest.shape(), manifest.code(), shards);
        survey.rebuild(engine, |piece, stripes| writers.write(piece.start, stripes).at(folder))?;
        writers.finish(manifest, Cursor::new(json)).at(folder)?;
    }
    for (path, problem) in written.iter().zip(&problems) {
        seal(path, access_for(problem))?;
    }
    sync_folder(folder)?;

    // Keep the temporary files even on an error: once a rename overwrites a misplaced shard, one of
    // them may be the only copy of that shard.
    written.iter_mut().for_each(|path| path.disable_cleanup(true));
    for (path, problem) in written.iter().zip(&problems) {
        fs::rename(path, &problem.path).at(&problem.path)?;
    }
    sync_folder(folder)?;
    for name in names_in(folder)? {
        let path = folder.join(&name);
        // A folder of that name was left by a killed `encode`, and the next `encode` clears it.
        if name.to_string_lossy().starts_with(PARTIAL) && !is_real_folder(&path) {
            fs::remove_file(&path).at(&path)?;
        }
    }
    Ok((survey.manifest, problems))
}
