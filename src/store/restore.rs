//! Restores the files, the table or the keyed rows that a store was made from.

use std::{
    fs::{self, File},
    io::{BufWriter, Seek, SeekFrom, Write},
    path::{Component, Path},
};

use rustix::{
    fs::{Access, AtFlags, CWD, accessat},
    io::Errno,
};

use super::{
    PARTIAL, Staging, Survey,
    file_map::FileMap,
    keyed::layers::Stack,
    parent,
    piece::segments,
    replace::{MOVING, READY},
};
use crate::{
    Engine, Result,
    error::{Context, Setting, ensure},
    table::{Export, RowWriter},
};

/// Writes the files that a store was made from into a folder. Any layers follow the store in `surveys`.
pub(super) fn restore(
    surveys: &[Survey],
    target: &Path,
    force: bool,
    engine: &Engine,
) -> Result<()> {
    let survey = &surveys[0];
    let restorer = Restorer::new(survey, target, force)?;
    if let Some((pages, _)) = survey.manifest.pages() {
        let mut writer = RowWriter::exact(&pages.rows, restorer.create(&pages.name)?).at(target)?;
        Stack::new(surveys)?.each_entry(restorer.staging.path(), engine, |entry| {
            writer.write(&pages.rows.check(pages.key_kind, entry)?).at(target)
        })?;
        writer.finish().at(target)?;
    } else if let Some(table) = survey.manifest.contents().table() {
        let export = Export::of_table(table, survey.manifest.shape().field());
        export.write(restorer.messages(engine)?, restorer.create(&table.name)?).at(target)?;
    } else {
        restorer.files(engine)?;
    }
    restorer.staging.commit_tree()
}

/// A folder that is being restored into.
struct Restorer<'a> {
    survey: &'a Survey,
    target: &'a Path,
    staging: Staging,
}

impl<'a> Restorer<'a> {
    /// Checks that each of the store's files has a safe and free place below `target`.
    fn new(survey: &'a Survey, target: &'a Path, force: bool) -> Result<Self> {
        ensure!(
            target.is_dir() || !target.exists(),
            Invalid,
            "{} is not a folder",
            target.display()
        );
        ensure!(
            survey.manifest.contents().files().iter().all(|file| file.stripe_bytes.is_none()),
            Invalid,
            "the manifest describes objects that another system stores: restore them with that"
        );
        for name in survey.manifest.contents().file_names() {
            check_place(target, name, force)?;
            check_writable(target, name)?;
        }
        Ok(Self { survey, target, staging: Staging::new(target)? })
    }

    /// Creates one of the files in the hidden staging folder.
    fn create(&self, name: &str) -> Result<File> {
        let path = self.staging.path().join(name);
        fs::create_dir_all(parent(&path))
            .and_then(|()| File::create_new(&path))
            .at(&self.target.join(name))
    }

    /// An unnamed file with all of the messages, unpadded, one after another.
    fn messages(&self, engine: &Engine) -> Result<File> {
        let file = tempfile::tempfile_in(self.staging.path()).at(self.target)?;
        self.scatter(engine, |_| file.try_clone())?;
        Ok(file)
    }

    /// Writes the files of a store of files or records.
    fn files(&self, engine: &Engine) -> Result<()> {
        let names = self.survey.manifest.contents().file_names();
        names.iter().try_for_each(|name| self.create(name).map(drop))?;
        self.scatter(engine, |file| {
            File::options().write(true).open(self.staging.path().join(names[file]))
        })
    }

    fn scatter(
        &self,
        engine: &Engine,
        open: impl Fn(usize) -> std::io::Result<File>,
    ) -> Result<()> {
        let shape = self.survey.manifest.shape();
        let file_map = FileMap::new(self.survey.manifest.contents(), shape.field());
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
        self.survey.rebuild(engine, |piece, stripes| {
            for segment in segments(shape, piece) {
                for (index, stripe) in stripes.iter().enumerate() {
                    let offset = index * shape.stripe_bytes() + segment.offset;
                    let bytes = &stripe[segment.within.clone()];
                    for span in file_map.spans(segment.message, offset, bytes.len()) {
                        write(span.file, span.position, &bytes[span.within]).at(self.target)?;
                    }
                }
            }
            Ok(())
        })?;
        current.map_or(Ok(()), |mut current| current.1.flush()).at(self.target)
    }
}

fn check_place(target: &Path, name: &str, force: bool) -> Result<()> {
    ensure!(
        !name.is_empty()
            && Path::new(name).components().all(|part| matches!(part, Component::Normal(_))),
        Malformed,
        "the manifest names a file {name:?}, which would lie outside the folder; nothing was restored"
    );
    // In an existing folder, these names would be mistaken for an interrupted replacement.
    let is_reserved = |part: &Path| {
        [PARTIAL, READY, MOVING].iter().any(|reserved| part.ends_with(reserved))
            && parent(&target.join(part)).exists()
    };
    ensure!(
        !Path::new(name).ancestors().any(is_reserved),
        Invalid,
        "vsum needs a part of the name {name:?} for its own work: restore it into a new folder"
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
            [
                format!("{shown} exists: choose another folder, or replace it with "),
                Setting::Force.on()
            ]
        );
    }
    Ok(())
}

/// Refuses a read-only subfolder at the start, before any of the files are in place.
fn check_writable(target: &Path, name: &str) -> Result<()> {
    let parents = Path::new(name).ancestors().skip(1).filter(|part| !part.as_os_str().is_empty());
    let Some(folder) = parents.map(|part| target.join(part)).find(|path| path.exists()) else {
        return Ok(());
    };
    match accessat(CWD, &folder, Access::WRITE_OK | Access::EXEC_OK, AtFlags::EACCESS) {
        Err(cause @ (Errno::ACCESS | Errno::ROFS)) => Err(std::io::Error::from(cause)).at(&folder),
        _ => Ok(()),
    }
}
