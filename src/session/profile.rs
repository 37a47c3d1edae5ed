//! Which published list a client wants, whose it must be, and which nodes to ask.

use std::{
    fmt,
    path::PathBuf,
    time::{Duration, SystemTime},
};

use super::{claim::Listed, endpoint::Endpoint, memory::Memory};
use crate::{
    Result,
    client::Privacy,
    error::{Note, ensure},
    feed::{GRACE, PublicKey, Release, Standing, check_name},
};

/// A request may go on with the release that it has just chosen, even if another has meanwhile used a higher one.
const JUST_CHOSEN: Duration = Duration::from_secs(10);

/// What a client keeps about a published list. [`Cluster::with_profile`](super::Cluster::with_profile) takes it.
///
/// The nodes are here and never in a release, since a publisher who could choose them could read the queries.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Profile {
    /// The list's name.
    pub name: String,
    /// The publisher's key. While it is being changed, there are two.
    pub publishers: Vec<PublicKey>,
    /// The nodes, in shard order.
    pub nodes: Vec<Endpoint>,
    /// The settings for each request.
    pub privacy: Privacy,
    /// A CSV file with a [catalogue](crate::Client::catalogue) to hide sums among.
    pub catalogue: Option<PathBuf>,
    /// How long a release may still be used, while too few nodes hold a later one with other data. It counts from
    /// when the first such release was signed. Default: an hour.
    pub grace: Duration,
}

impl Profile {
    /// A profile with the default settings.
    pub fn new(name: impl Into<String>, publishers: Vec<PublicKey>, nodes: Vec<Endpoint>) -> Self {
        Self {
            name: name.into(),
            publishers,
            nodes,
            privacy: Privacy::default(),
            catalogue: None,
            grace: GRACE,
        }
    }
}

/// A cluster's list, and its memory of that list's releases.
pub(super) struct Subscription {
    pub name: String,
    pub publishers: Vec<PublicKey>,
    pub grace: Duration,
    pub memory: Box<dyn Memory>,
}

impl Subscription {
    pub fn new(profile: &Profile, memory: Box<dyn Memory>) -> Result<Self> {
        check_name(&profile.name)?;
        ensure!(!profile.publishers.is_empty(), Invalid, "the profile has no publisher's key");
        ensure!(!profile.nodes.is_empty(), Invalid, "the profile has no node");
        Ok(Self {
            name: profile.name.clone(),
            publishers: profile.publishers.clone(),
            grace: profile.grace,
            memory,
        })
    }

    /// What the memory calls the releases that one key has signed.
    ///
    /// Numbers are kept for each key. So if a stolen key signs a huge number, taking that key out of the profile
    /// is enough to recover.
    pub fn list_of(&self, key: &PublicKey) -> String {
        let hash = blake3::hash(format!("{key} {}", self.name).as_bytes());
        format!("{}-{}", self.name, hex::encode(&hash.as_bytes()[..16]))
    }

    /// The highest number that has been used under any of the keys.
    pub fn highest_used(&self) -> Result<u64> {
        let highest = |most: u64, key| Ok(most.max(self.memory.highest(&self.list_of(key))?));
        self.publishers.iter().try_fold(0, highest)
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").field("name", &self.name).finish_non_exhaustive()
    }
}

/// A release of the right list, whose signature has been checked.
#[derive(Clone)]
pub(super) struct ChosenRelease {
    pub listed: Listed,
    pub standing: Standing,
    pub signer: PublicKey,
    pub chosen_at: SystemTime,
    /// What the user must be told with each result from it.
    pub notes: Vec<Note>,
}

impl ChosenRelease {
    pub fn at_choice(&self) -> Release {
        self.standing.at(self.chosen_at)
    }

    /// Fails if a higher release has been used since this one was chosen, or warns if that was just now.
    pub fn compare_with(&mut self, highest_used: u64, now: SystemTime) -> Result<()> {
        let number = self.listed.0;
        if number < highest_used {
            ensure!(
                now.duration_since(self.chosen_at).is_ok_and(|since| since <= JUST_CHOSEN),
                Stale,
                "release {number} is older than release {highest_used}, which has been used since the list \
                 was opened: ask again"
            );
            self.standing.newer = self.standing.newer.max(Some(highest_used));
            self.notes.extend(self.at_choice().newer_note());
        }
        Ok(())
    }
}

impl fmt::Debug for ChosenRelease {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.at_choice(), f)
    }
}
