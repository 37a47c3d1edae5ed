//! One shard file of a server, which is opened again whenever it changes.

use std::{
    fs::File,
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
    time::Instant,
};

use crate::{
    Engine, Error, ErrorKind, Result, Shard,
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
    /// For reading its copy of the manifest.
    pub file: Arc<File>,
}

/// After a failed check of the whole shard, the next check waits this many times as long as the
/// failed one took.
const REST_AFTER_FAILURE: u32 = 10;

pub(super) struct Watched {
    path: PathBuf,
    mapped: bool,
    /// The file's metadata when it was last looked at, and the result of opening it then.
    latest: Mutex<(Stamp, Result<Opened, Failure>)>,
}

struct Failure {
    cause: Error,
    /// When to try again even if the file has not changed: its mode may have been fixed, or its
    /// disk may be back.
    retry_at: Instant,
    was_changed_in_place: bool,
}

impl Watched {
    pub fn open(path: PathBuf, mapped: bool) -> Result<Self> {
        let (stamp, opened) = open(ShardFile::open(&path, mapped)?)?;
        Ok(Self { path, mapped, latest: Mutex::new((stamp, Ok(opened))) })
    }

    /// The shard as it was last opened, unless that failed or is under way. It never waits.
    pub(super) fn last_opened(&self) -> Option<Opened> {
        self.latest.try_lock().ok()?.1.as_ref().ok().cloned()
    }

    /// Opens the file again if it changed. Answers under way keep the shard that they began with.
    pub(super) fn current(&self) -> Result<Opened> {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let stamp = Stamp::from(self.path.metadata().about("the shard")?);
        let has_changed = stamp != latest.0;
        let in_place = match &latest.1 {
            _ if has_changed => stamp.is_same_file(latest.0),
            Ok(opened) => return Ok(opened.clone()),
            Err(failure) if Instant::now() < failure.retry_at => return Err(failure.cause.clone()),
            Err(failure) => failure.was_changed_in_place,
        };

        let start = Instant::now();
        let outcome = self.reopen(in_place);
        match &outcome {
            Ok(_) => tracing::info!("the shard changed, and was opened again"),
            Err(cause) if has_changed => {
                tracing::error!(%cause, "the shard changed, and cannot be served");
            }
            Err(_) => {}
        }
        let failure = |cause: Error| {
            // A file that could not even be opened costs nothing to try again.
            let rests = if cause.kind() == ErrorKind::Io { 0 } else { REST_AFTER_FAILURE };
            let retry_at = Instant::now() + rests * start.elapsed();
            Failure { cause, retry_at, was_changed_in_place: in_place }
        };
        *latest = (stamp, outcome.clone().map_err(failure));
        outcome
    }

    /// Opens the file again. If it was changed in place, every byte is verified first, since it may
    /// have the right length and the wrong bytes.
    fn reopen(&self, in_place: bool) -> Result<Opened> {
        if in_place {
            verify_shard(&self.path, &Engine::default())?;
        }
        Ok(open(ShardFile::open_unnamed(&self.path, self.mapped)?)?.1)
    }
}

fn open(shard: ShardFile) -> Result<(Stamp, Opened)> {
    let file = Arc::new(shard.clone_file()?);
    Ok((shard.stamp, Opened { header: shard.header, file, shard: Arc::new(Shard::of_file(shard)) }))
}
