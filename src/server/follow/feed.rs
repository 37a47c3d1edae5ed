//! Gets a feed's files from a web server or a folder, within a limit on each one's length.

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

use vsum_engine::unstable::{bulk::Cancelling, files::open_regular};

use crate::{
    Endpoint, Engine, Result,
    error::{Context, ensure},
    remote::Driver,
    session::Session,
    store::feed::{FeedFile, read_at_most},
};

#[derive(Debug, Clone)]
pub(super) enum Feed {
    Url(Endpoint),
    Folder(PathBuf),
}

pub(super) struct Fetcher {
    pub feed: Feed,
    pub driver: Driver,
    /// It is cancelled when the server stops.
    pub engine: Engine,
}

impl Fetcher {
    /// Where a file is, for a message.
    pub fn place(&self, file: FeedFile) -> String {
        match &self.feed {
            Feed::Url(endpoint) => format!("{endpoint}/{file}"),
            Feed::Folder(folder) => folder.join(file.to_string()).display().to_string(),
        }
    }

    pub fn get(&self, file: FeedFile, limit: u64) -> Result<Vec<u8>> {
        let bytes = match &self.feed {
            Feed::Url(endpoint) => {
                self.driver.run(Session::get(endpoint, format!("/{file}"), limit, &self.engine))
            }
            Feed::Folder(folder) => read_at_most(&folder.join(file.to_string()), limit),
        };
        bytes.about(self.place(file))
    }

    /// Writes a file to a path, and syncs it.
    pub fn save(&self, file: FeedFile, limit: u64, path: &Path) -> Result<()> {
        let mut output = File::create(path).at(path)?;
        let mut copy = || match &self.feed {
            Feed::Url(endpoint) => {
                let source = (endpoint, format!("/{file}"));
                self.driver.run(Session::get_into(output.try_clone()?, source, limit, &self.engine))
            }
            Feed::Folder(folder) => {
                let source =
                    Cancelling::new(&self.engine, open_regular(&folder.join(file.to_string()))?);
                let mut source =
                    io::BufReader::with_capacity(1 << 20, source.take(limit.saturating_add(1)));
                let length = io::copy(&mut source, &mut output)?;
                ensure!(length <= limit, Limit, "it is past the limit of {limit} bytes");
                Ok(())
            }
        };
        copy().about(self.place(file))?;
        output.sync_all().at(path)
    }
}
