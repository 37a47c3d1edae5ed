//! A release: which stores are a list, and for how long. `docs/formats.md` has the definition.

mod document;
mod signature;
mod standing;

use std::{
    fmt,
    time::{Duration, SystemTime},
};

#[cfg(feature = "store")]
pub(crate) use self::document::MAX_NUMBER;
pub use self::signature::PublicKey;
#[cfg(feature = "store")]
pub(crate) use self::signature::{MAX_KEY_BYTES, is_secret_key};
pub(crate) use self::{
    document::{Document, MAX_RELEASE_BYTES, StoreRecord, check_name},
    signature::{ReleaseId, Signed},
    standing::{GRACE, Standing},
};
use crate::error::Note;

/// Which release of which list a result is from.
///
/// `Display` gives words such as `release 7 of blocked, 3m old`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Release {
    /// The list's name.
    pub name: String,
    /// Each of a list's releases has a higher number than the last.
    pub number: u64,
    /// When the publisher signed it.
    pub issued: SystemTime,
    /// From this time on, clients refuse it.
    pub expires: SystemTime,
    /// How long before the request it was issued.
    pub age: Duration,
    /// The highest later release that is known. If its data differs, this one is in its
    /// [grace period](crate::session::Profile::grace).
    pub newer: Option<u64>,
}

impl Release {
    /// A warning, if a later release is known. This one may still be used, or the request would have failed.
    pub(crate) fn newer_note(&self) -> Option<Note> {
        let (number, newer) = (self.number, self.newer?);
        Some(Note::warning(format!(
            "this is from release {number}, and there is a newer one, {newer}"
        )))
    }
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "release {} of {}, {} old", self.number, self.name, Roughly(self.age))
    }
}

/// A duration in the largest unit that it has two of, such as `90s`, `3m` or `2d`.
pub(crate) struct Roughly(pub Duration);

impl fmt::Display for Roughly {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = self.0.as_secs();
        let larger = [(86_400, 'd'), (3600, 'h'), (60, 'm')];
        let (unit, letter) =
            larger.into_iter().find(|(unit, _)| seconds >= 2 * unit).unwrap_or((1, 's'));
        write!(f, "{}{letter}", seconds / unit)
    }
}

/// Every 32nd release is a checkpoint of the highest rank.
#[cfg(feature = "store")]
const HIGHEST_RANK: u32 = 5;
/// No checkpoint is this far behind the newest release.
#[cfg(feature = "http")]
pub(crate) const CHECKPOINT_REACH: u64 = 2 << HIGHEST_RANK;

/// Whether feeds and nodes should keep a release, given the number of the newest.
///
/// A request needs a release that the nodes have in common, but they poll at different times, and may each
/// skip some. So all keep the same *checkpoints*: the last two of every release, of every second one, of every
/// fourth, and so on. That is at most seven, and two nodes that are up to 32 releases apart share one.
#[cfg(feature = "store")]
pub(crate) fn is_checkpoint(number: u64, newest: u64) -> bool {
    let rank = number.saturating_sub(1).trailing_zeros().min(HIGHEST_RANK);
    newest.checked_sub(number).is_some_and(|behind| behind < 2 << rank)
}

#[cfg(all(test, feature = "http"))]
mod tests {
    use super::*;

    #[test]
    fn few_checkpoints_are_kept_and_nodes_that_are_apart_share_one() {
        let kept = |newest| (1..=newest).filter(move |&number| is_checkpoint(number, newest));
        assert!(kept(10).eq([1, 5, 7, 9, 10]));
        for newest in 1..300 {
            assert!(kept(newest).count() <= 7);
            assert!(kept(newest).all(|number| newest - number < CHECKPOINT_REACH));
            // What is dropped once is never wanted again.
            assert!(
                kept(newest + 1).all(|number| number > newest || is_checkpoint(number, newest))
            );
            assert!(kept(newest).any(|number| is_checkpoint(number, newest + 32)));
        }
    }
}
