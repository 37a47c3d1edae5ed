//! What a result says of the release that it is from.

use std::{
    fmt,
    time::{Duration, SystemTime},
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
