//! One shard file of a server, which is opened again whenever it changes.

use std::{
    fs::File,
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
    time::Instant,
};

use vsum_engine::unstable::{
    files::{ShardFile, ShardHeader, Stamp},
    hosting::SteppedAnswer,
};

use super::sigbus::Guard;
use crate::{
    Engine, Error, ErrorKind, Plan, Result, Shard,
    error::{Context, ErrorExt, ensure, error},
    store::check_shard,
};

const RENAME: &str =
    "replace a shard by renaming another over it, and not by writing to it as `cp` does";

/// A shard as it was when it was opened.
pub(super) struct Opened {
    /// It comes before `shard`, so that it is dropped before the map.
    guard: Option<Guard>,
    shard: Shard<'static>,
    pub header: ShardHeader,
    /// For reading the shard's copy of the manifest.
    pub file: Arc<File>,
}

impl Opened {
    #[allow(unsafe_code)]
    fn new(shard: ShardFile) -> Result<Arc<Self>> {
        let file = Arc::new(shard.clone_file()?);
        // SAFETY: this is a whole read-only map. It moves into the same struct as its guard, which
        // drops the guard first.
        let guard = shard.map().map(|map| unsafe { Guard::new(map) }).transpose()?;
        Ok(Arc::new(Self { guard, header: shard.header, file, shard: Shard::from(shard) }))
    }

    fn has_faulted(&self) -> bool {
        self.guard.as_ref().is_some_and(Guard::has_faulted)
    }

    /// Starts on a plan, if it is for this shard, and gives the answer's header too.
    pub fn start(&self, plan: Plan<'static>) -> Result<(SteppedAnswer<'static>, Vec<u8>)> {
        SteppedAnswer::start(plan, &self.shard)
    }

    /// Runs `work` on the shard, and fails if the file changed or could not be read meanwhile.
    pub fn read<T>(&self, work: impl FnOnce(&Shard) -> Result<T>) -> Result<T> {
        match work(&self.shard) {
            _ if self.has_faulted() => Err(error!(
                Malformed,
                "the shard was truncated while it was read, or its disk failed; {RENAME}"
            )),
            outcome => outcome.map_err(advise_renaming),
        }
    }
}

/// Adds advice to the errors that a write in place causes.
fn advise_renaming(cause: Error) -> Error {
    if cause.kind() == ErrorKind::Malformed { cause.advise(RENAME) } else { cause }
}

/// After a failed check of the whole shard, the next check waits this many times as long as the
/// failed one took.
const REST_AFTER_FAILURE: u32 = 10;

pub(super) struct Watched {
    path: PathBuf,
    mapped: bool,
    /// Whether every byte is read before any new file is served, and not only after a write in place.
    checks_new_files: bool,
    /// The file's metadata when it was last looked at, and the result of opening it then.
    latest: Mutex<(Stamp, Result<Arc<Opened>, Failure>)>,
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
        let file = ShardFile::open(&path, mapped)?;
        let latest = Mutex::new((file.stamp, Ok(Opened::new(file)?)));
        Ok(Self { path, mapped, checks_new_files: false, latest })
    }

    /// A file that has turned up in a folder. It may be a download with holes in it, so every byte is read
    /// when it is first wanted.
    pub fn unchecked(path: PathBuf, stamp: Stamp, mapped: bool) -> Self {
        let cause = error!(Io, "the shard has not been checked yet");
        let unchecked = Failure { cause, retry_at: Instant::now(), was_changed_in_place: false };
        Self { path, mapped, checks_new_files: true, latest: Mutex::new((stamp, Err(unchecked))) }
    }

    /// The shard as it was last opened, unless that failed or is under way. It never waits.
    pub(super) fn last_opened(&self) -> Option<Arc<Opened>> {
        self.latest.try_lock().ok()?.1.as_ref().ok().cloned()
    }

    /// Opens the file again if it changed. Answers under way keep the shard that they began with.
    pub(super) fn current(&self) -> Result<Arc<Opened>> {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let stamp = self.stamp()?;
        let has_faulted = latest.1.as_ref().is_ok_and(|opened| opened.has_faulted());
        let has_changed = stamp != latest.0 || has_faulted;
        let in_place = match &latest.1 {
            _ if has_changed => stamp.is_same_file(latest.0),
            Ok(opened) => return Ok(opened.clone()),
            Err(failure) if Instant::now() < failure.retry_at => return Err(failure.cause.clone()),
            Err(failure) => failure.was_changed_in_place,
        };

        let start = Instant::now();
        // The old map goes first, since there may not be address space for two.
        let cause = error!(Io, "the shard is being opened again");
        latest.1 = Err(Failure { cause, retry_at: start, was_changed_in_place: in_place });
        let outcome = if in_place {
            self.reopen_and_verify(stamp).map_err(advise_renaming)
        } else if self.checks_new_files {
            self.reopen_and_verify(stamp)
        } else {
            self.reopen()
        };
        match &outcome {
            // A folder logs its shards as they come and go.
            _ if self.checks_new_files && !in_place => {}
            Ok(_) if in_place => {
                tracing::warn!("the shard was changed in place, and has been verified; {RENAME}");
            }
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

    fn reopen(&self) -> Result<Arc<Opened>> {
        Opened::new(ShardFile::open_unnamed(&self.path, self.mapped)?)
    }

    /// A file that was changed in place may have the right length and the wrong bytes, so this
    /// verifies every byte. The result counts only if the file had `stamp` throughout.
    fn reopen_and_verify(&self, stamp: Stamp) -> Result<Arc<Opened>> {
        let opened = self.reopen()?;
        check_shard(&self.path, &Engine::default())?;
        ensure!(stamp == self.stamp()?, Malformed, "the shard is still being written to");
        Ok(opened)
    }

    fn stamp(&self) -> Result<Stamp> {
        Ok(self.path.metadata().about("the shard")?.into())
    }
}
