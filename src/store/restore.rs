//! Gives back what a store was made from.

use std::{
    env,
    fs::{self, File},
    io::{BufWriter, Seek, SeekFrom, Write},
    path::{Component, Path},
};

use indicatif::ProgressBar;
use walkdir::WalkDir;

use super::{Staging, Survey, parent, placement::Placement, segments, staging::sync_folder};
use crate::{
    Engine, Result,
    error::{Context, ensure, error},
};

/// A folder that is being restored into.
pub(crate) struct Restorer<'a> {
    survey: &'a Survey,
    target: &'a Path,
    staging: Staging,
    /// Whether the target is in use, so that files must move into it one by one.
    merging: bool,
}

impl<'a> Restorer<'a> {
    /// Checks that each of the store's files has a safe and free place below `target`.
    pub fn new(survey: &'a Survey, target: &'a Path, force: bool) -> Result<Self> {
        ensure!(
            target.is_dir() || !target.exists(),
            Invalid,
            "{} is not a folder",
            target.display()
        );
        for name in survey.manifest.contents().file_names() {
            check_place(target, name, force)?;
        }
        let is_current = target
            .canonicalize()
            .is_ok_and(|target| env::current_dir().is_ok_and(|dir| dir == target));
        let merging =
            is_current || fs::read_dir(target).is_ok_and(|mut entries| entries.next().is_some());
        let staging =
            if merging { Staging::new(&target.join("restore")) } else { Staging::new(target) }?;
        Ok(Self { survey, target, staging, merging })
    }

    /// Creates one of the files, out of sight.
    pub fn create(&self, name: &str) -> Result<File> {
        let path = self.staging.path().join(name);
        fs::create_dir_all(parent(&path))
            .and_then(|()| File::create_new(&path))
            .at(&self.target.join(name))
    }

    /// An unnamed file with all of the messages, unpadded, one after another.
    pub fn messages(&self, engine: &Engine, progress: &ProgressBar) -> Result<File> {
        let file = tempfile::tempfile_in(self.staging.path()).at(self.target)?;
        self.scatter(engine, progress, |_| file.try_clone())?;
        Ok(file)
    }

    /// Writes the files of a store that is not a table.
    pub fn files(&self, engine: &Engine, progress: &ProgressBar) -> Result<()> {
        let names = self.survey.manifest.contents().file_names();
        names.iter().try_for_each(|name| self.create(name).map(drop))?;
        self.scatter(engine, progress, |file| {
            File::options().write(true).open(self.staging.path().join(names[file]))
        })
    }

    fn scatter(
        &self,
        engine: &Engine,
        progress: &ProgressBar,
        open: impl Fn(usize) -> std::io::Result<File>,
    ) -> Result<()> {
        let shape = self.survey.manifest.shape();
        let placement = Placement::new(self.survey.manifest.contents(), shape.field());
        // The file that was written last, and the position in it.
        let mut current: Option<(usize, BufWriter<File>, Option<u64>)> = None;
        let mut write = |file: usize, position: u64, bytes: &[u8]| {
            let (_, writer, next) = match &mut current {
                Some(current) if current.0 == file => current,
                current => {
                    current.as_mut().map_or(Ok(()), |current| current.1.flush())?;
                    current.insert((file, BufWriter::with_capacity(64 << 10, open(file)?), None))
                }
            };
            if next.replace(position + bytes.len() as u64) != Some(position) {
                writer.seek(SeekFrom::Start(position))?;
            }
            writer.write_all(bytes)
        };
        self.survey.rebuild(engine, progress, |piece, stripes| {
            for segment in segments(shape, piece) {
                for (index, stripe) in stripes.iter().enumerate() {
                    let (offset, bytes) = (
                        index * shape.stripe_bytes() + segment.offset,
                        &stripe[segment.within.clone()],
                    );
                    for span in placement.spans(segment.message, offset, bytes.len()) {
                        write(span.file, span.position, &bytes[span.within]).at(self.target)?;
                    }
                }
            }
            Ok(())
        })?;
        current.map_or(Ok(()), |mut current| current.1.flush()).at(self.target)
    }

    /// Syncs the files and puts them in place.
    pub fn commit(self) -> Result<()> {
        for entry in WalkDir::new(self.staging.path()) {
            let entry = entry.map_err(|cause| error!(Io, "{cause}"))?;
            File::open(entry.path()).and_then(|file| file.sync_all()).at(self.target)?;
        }
        if !self.merging {
            return self.staging.commit();
        }
        for name in self.survey.manifest.contents().file_names() {
            let path = self.target.join(name);
            fs::create_dir_all(parent(&path))
                .and_then(|()| fs::rename(self.staging.path().join(name), &path))
                .at(&path)?;
            sync_folder(parent(&path))?;
        }
        Ok(())
    }
}

fn check_place(target: &Path, name: &str, force: bool) -> Result<()> {
    ensure!(
        !name.is_empty()
            && Path::new(name).components().all(|part| matches!(part, Component::Normal(_))),
        Malformed,
        "the manifest names a file {name:?}, which would lie outside the folder; nothing was restored"
    );
    for (height, part) in
        Path::new(name).ancestors().take_while(|part| !part.as_os_str().is_empty()).enumerate()
    {
        let path = target.join(part);
        let Ok(found) = path.symlink_metadata() else { continue };
        let shown = path.display();
        // A link to a folder is not a folder here, since it may lead anywhere.
        ensure!(
            found.is_dir() == (height > 0),
            Invalid,
            "{shown} is in the way of {name:?}: choose another folder"
        );
        ensure!(
            height > 0 || force,
            Invalid,
            "{shown} exists: choose another folder, or replace it with --force"
        );
    }
    Ok(())
}
