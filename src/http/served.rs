//! The shard that is at a path now.

use std::{
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
};

use indicatif::ProgressBar;

use crate::{
    Result, Shard,
    error::Context,
    node::{
        file::{ShardFile, Stamp},
        format::ShardHeader,
    },
    store::verify_shard,
};

#[derive(Clone)]
pub(super) struct Opened {
    pub shard: Arc<Shard<'static>>,
    pub header: ShardHeader,
}

pub(crate) struct Served {
    path: PathBuf,
    mapped: bool,
    /// The state of the file when it was last looked at, and what came of that.
    latest: Mutex<(Stamp, Result<Opened>)>,
}

impl Served {
    pub fn open(path: PathBuf, mapped: bool) -> Result<Self> {
        let (stamp, opened) = open(ShardFile::open(&path, mapped)?);
        Ok(Self { path, mapped, latest: Mutex::new((stamp, Ok(opened))) })
    }

    /// Opens the file again if it changed. Answers under way keep the shard that they began with.
    pub(super) fn current(&self) -> Result<Opened> {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let stamp = Stamp::from(self.path.metadata().about("the shard")?);
        if stamp != latest.0 {
            *latest = (stamp, self.reopen(stamp.is_same_file(latest.0)));
            match &latest.1 {
                Ok(_) => tracing::info!("the shard changed, and was opened again"),
                Err(cause) => tracing::error!(%cause, "the shard changed, and cannot be served"),
            }
        }
        latest.1.clone()
    }

    /// A file that was written in place may have the right length and the wrong bytes.
    fn reopen(&self, in_place: bool) -> Result<Opened> {
        if in_place {
            verify_shard(&self.path, &ProgressBar::hidden())?;
        }
        Ok(open(ShardFile::open_unnamed(&self.path, self.mapped)?).1)
    }
}

fn open(file: ShardFile) -> (Stamp, Opened) {
    (file.stamp, Opened { header: file.header, shard: Arc::new(Shard::of_file(file)) })
}
