//! Rewrites a store's missing and damaged files, byte for byte.

use std::{
    fs::{self, Permissions},
    io::{Cursor, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
};

use indicatif::ProgressBar;

use super::{
    PARTIAL, Problem, Survey,
    staging::{lock, sync_folder},
    writer::ShardWriters,
};
use crate::{Engine, Result, error::Context};

/// Repairs a store, and gives what was wrong. No file is replaced until all are written and checked.
pub(crate) fn repair(
    folder: &Path,
    engine: &Engine,
    progress: &ProgressBar,
) -> Result<Vec<Problem>> {
    let _lock = lock(folder)?;
    let survey = Survey::new(folder)?;
    let (manifest, problems) = (&survey.manifest, survey.problems(progress));
    let mut json = Vec::new();
    manifest.write_json(&mut json)?;

    let (mut written, mut shards) = (Vec::new(), Vec::new());
    for problem in &problems {
        let mut builder = tempfile::Builder::new();
        let builder = builder.prefix(PARTIAL).permissions(Permissions::from_mode(0o666));
        let (mut file, path) = builder.tempfile_in(folder).at(folder)?.into_parts();
        if let Ok(old) = problem.path.metadata() {
            file.set_permissions(old.permissions()).at(folder)?;
        }
        match problem.node {
            Some(node) => shards.push((node, file)),
            None => file.write_all(&json).and_then(|()| file.sync_all()).at(&problem.path)?,
        }
        written.push(path);
    }
    if !shards.is_empty() {
        let mut writers = ShardWriters::new(engine, manifest.shape(), manifest.code(), shards);
        survey.rebuild(engine, progress, |piece, stripes| {
            writers.write(piece.start, stripes).at(folder)
        })?;
        writers.finish(manifest, Cursor::new(json)).at(folder)?;
        sync_folder(folder)?;
    }

    // From here on a new file may be the only copy of what a misplaced one held.
    written.iter_mut().for_each(|path| path.disable_cleanup(true));
    for (path, problem) in written.iter().zip(&problems) {
        fs::rename(path, &problem.path).at(&problem.path)?;
    }
    sync_folder(folder)?;
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_name().to_string_lossy().starts_with(PARTIAL) {
            fs::remove_file(entry.path()).at(folder)?;
        }
    }
    Ok(problems)
}
