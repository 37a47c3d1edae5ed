//! Saves a request as files and decodes answers from files, for callers with their own transport.

use std::{
    fs::{self, File},
    io::{BufReader, Seek, Write},
    os::unix::fs::OpenOptionsExt,
    path::Path,
};

use vsum_engine::unstable::bulk::Progress;
use zeroize::Zeroizing;

use super::{FileSet, Handle, Output, SECRET, parent, replace};
use crate::{Decoder, Fetched, Query, Result, error::Context};

impl Decoder {
    /// Writes `query-0`, `query-1` and so on, and `secret`, into a folder. The queries together tell
    /// as much as the secret, so only their owner may read any of them.
    ///
    /// # Errors
    ///
    /// `Invalid` if the folder is in the way, and `Io` if it cannot be written.
    pub fn save(&self, queries: &[Query], folder: impl Into<Output>) -> Result<()> {
        let output = folder.into();
        let staging = output.staging(FileSet::Request)?;
        let create = |name: &str| {
            let path = staging.path().join(name);
            File::options().write(true).create_new(true).mode(0o600).open(path).at(&output.path)
        };
        for query in queries {
            create(&format!("query-{}", query.node()))?
                .write_all(query.as_bytes())
                .at(&output.path)?;
        }
        self.write_secret(&mut create(SECRET)?).at(&output.path)?;
        staging.commit_set(FileSet::Request)
    }

    /// Reads the `secret` file that [`Decoder::save`] wrote.
    ///
    /// # Errors
    ///
    /// `Io` if the file cannot be read, and otherwise as for [`Decoder::from_secret`].
    pub fn open(secret: impl AsRef<Path>) -> Result<Self> {
        let path = secret.as_ref();
        // A save that was killed may have put the queries in place, and not yet their secret.
        if path.ends_with(SECRET) && !path.exists() {
            replace::try_finish(parent(path));
        }
        Self::from_secret(&Zeroizing::new(fs::read(path).at(path)?)).at(path)
    }

    /// Decodes answers from files, in any order, as [`Decoder::decode_into`] does. A file that cannot
    /// be read counts as a silent node's. **On an error, discard what was written.**
    ///
    /// # Errors
    ///
    /// As for [`Decoder::decode_into`].
    pub fn decode_files<W: Write + Seek>(
        &self,
        answers: impl IntoIterator<Item: AsRef<Path>>,
        mut output: W,
    ) -> Result<Fetched<W>> {
        let progress = Progress::new(&self.engine, self.costs().download_bytes as u64);
        let answers = answers.into_iter().enumerate().map(|(index, path)| {
            let path = path.as_ref();
            let handle = Handle::for_reading(File::open(path).at(path)?, path, index).at(path)?;
            Ok((path.display().to_string(), BufReader::new(progress.count(handle.into_reader()))))
        });
        let report = self.decode_named(answers, &mut output)?;
        Ok(Fetched::new(self, output, report))
    }
}
