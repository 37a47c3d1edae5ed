//! Whether a release may still answer.

use std::time::{Duration, SystemTime};

use super::{Document, Release, Roughly};
use crate::{Result, error::ensure};

/// How long a superseded release may be used, unless a profile says otherwise.
pub(crate) const GRACE: Duration = Duration::from_secs(3600);

/// A release, and what is known of later ones.
#[derive(Clone)]
pub(crate) struct Standing {
    pub document: Document,
    grace: Duration,
    /// The highest number of a later release.
    pub newer: Option<u64>,
    /// When the first later release with other data was signed, and its number.
    superseded: Option<(SystemTime, u64)>,
    /// Whether that time is only the earliest at which it can have been.
    is_dated_back: bool,
}

impl Standing {
    pub fn new(document: Document, grace: Duration) -> Self {
        Self { document, grace, newer: None, superseded: None, is_dated_back: false }
    }

    /// Takes account of another of the publisher's releases of this list.
    pub fn learn_of(&mut self, other: &Document) {
        if other.number <= self.document.number {
            return;
        }
        self.newer = self.newer.max(Some(other.number));
        if !other.has_same_data(&self.document) {
            let by = (other.at(SystemTime::UNIX_EPOCH).issued, other.number);
            self.superseded = Some(self.superseded.map_or(by, |known| known.min(by)));
        }
    }

    /// Whether a release with other data is known at or below this number, so that a higher one cannot shorten
    /// the grace period.
    pub fn is_superseded_by(&self, number: u64) -> bool {
        self.superseded.is_some_and(|(_, first)| first <= number)
    }

    /// Counts the grace period, if one has begun, from this time at the latest.
    #[cfg(feature = "store")]
    pub fn date_back_to(&mut self, time: SystemTime) {
        self.superseded = self.superseded.map(|(at, by)| (at.min(time), by));
        self.is_dated_back = self.superseded.is_some();
    }

    pub fn at(&self, now: SystemTime) -> Release {
        Release { newer: self.newer, ..self.document.at(now) }
    }

    /// The release as it is at this time, unless it has expired or its grace period is over.
    pub fn usable_at(&self, now: SystemTime) -> Result<Release> {
        let release = self.at(now);
        let Release { name, number, expires, .. } = &release;
        let late = now.duration_since(*expires);
        ensure!(
            late.is_err(),
            Stale,
            "release {number} of {name} expired {} ago: its publisher must publish again and the nodes \
             must follow, unless this machine's clock is wrong",
            Roughly(late.unwrap_or_default())
        );
        if let Some((at, by)) = self.superseded {
            let since = now.duration_since(at).unwrap_or_default();
            ensure!(
                since < self.grace,
                Stale,
                "release {number} of {name} was superseded by release {by} {}{} ago, and its grace period is {}",
                if self.is_dated_back { "or one before it, up to " } else { "" },
                Roughly(since),
                Roughly(self.grace)
            );
        }
        Ok(release)
    }
}
