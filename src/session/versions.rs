//! Which version of a store an operation uses, and the confirmation of its manifest.
//!
//! Only a look-up by key moves between versions: names and weights are bound to one manifest, and keys are not.
//! It never goes to an older version than the source's, since a key that is absent there may be listed by now.

use std::time::{Duration, SystemTime};

use super::{
    cluster::{Cluster, Version, previous_id},
    quorum::Allowance,
    round::Round,
    source::{MAX_KEYED_BYTES, MAX_MANIFEST_BYTES, Source},
    wire::Wire,
};
use crate::{
    Error, ErrorKind, Result,
    client::parameters::Tolerance,
    error::{Context, ErrorExt, Setting, message},
};

/// The word that a version is the newest holds for this long.
const FRESH_FOR: Duration = Duration::from_secs(60);
/// A pinned manifest is sought among at most this many of a node's older versions.
const PINNED_VERSIONS_BACK: usize = 16;
/// The nodes may move on just after the source was asked, so an operation asks it up to this many times.
const MAX_DOWNLOADS: usize = 2;

/// One operation's choice of a version.
pub(super) struct Choice<'a> {
    cluster: &'a Cluster,
    wire: &'a Wire,
    tolerance: Tolerance,
    now: SystemTime,
    /// Whether only a keyed store will do.
    needs_keys: bool,
    in_use: Option<Version>,
    /// Whether the next version must come from the source.
    needs_source: bool,
    downloads: usize,
    /// The last version that the nodes could not serve, and why.
    rejected: Option<(Version, Error)>,
}

impl<'a> Choice<'a> {
    pub fn new(
        cluster: &'a Cluster,
        wire: &'a Wire,
        tolerance: Tolerance,
        now: SystemTime,
    ) -> Self {
        let in_use = cluster.in_use();
        let mut choice = Self {
            cluster,
            wire,
            tolerance,
            now,
            needs_keys: in_use.as_ref().is_some_and(Version::is_keyed),
            in_use,
            needs_source: false,
            downloads: 0,
            rejected: None,
        };
        // Every round shows whether a node's manifest is still the newest. Only a publisher can tell that of its own.
        let is_due = |version: &Version| !choice.is_fresh(version) && !choice.is_from_node();
        choice.needs_source = choice.in_use.as_ref().is_none_or(is_due);
        choice
    }

    pub fn for_keys(self) -> Self {
        Self { needs_keys: true, ..self }
    }

    fn is_from_node(&self) -> bool {
        self.cluster.source.as_ref().is_some_and(|source| source.is_node)
    }

    /// Whether the cluster can leave this version for another.
    fn can_leave(&self, version: &Version) -> bool {
        version.is_keyed()
            && self.cluster.source.as_ref().is_some_and(|source| source.named.is_none())
            && self.cluster.pinned_checksum.is_none()
    }

    fn is_fresh(&self, version: &Version) -> bool {
        // The clock may have been set back, and then the age is unknown.
        let is_recent = |then| self.now.duration_since(then).is_ok_and(|age| age <= FRESH_FOR);
        !self.can_leave(version) || version.newest_at.is_some_and(is_recent)
    }

    fn is_confirmed(&self, version: &Version) -> bool {
        version.witnesses >= self.cluster.witnesses_needed(self.tolerance)
    }

    /// The version in use, if there is no need to ask anyone about it.
    pub fn settled(&self) -> Option<&Version> {
        self.in_use.as_ref().filter(|version| self.is_fresh(version) && self.is_confirmed(version))
    }

    /// The version to try, confirmed, with a round that has begun to ask the nodes about it. If it was
    /// confirmed before, nothing has been sent yet.
    pub async fn next(&mut self) -> Result<(Version, Round)> {
        loop {
            self.wire.close_all().await;
            let mut version = self.candidate().await?;
            let mut round = Round::start(self.wire, &self.cluster.endpoints, version.subject());
            match self.confirm(&mut version, &mut round).await {
                Ok(()) => return Ok((version, round)),
                Err(cause) => self.reject(version, cause)?,
            }
        }
    }

    /// Notes that the nodes cannot serve a version. It fails unless the source may have another.
    pub fn reject(&mut self, version: Version, cause: Error) -> Result<()> {
        if cause.kind() != ErrorKind::Stale
            || !self.can_leave(&version)
            || self.downloads == MAX_DOWNLOADS
        {
            return Err(cause);
        }
        (self.needs_source, self.rejected) = (true, Some((version, cause)));
        Ok(())
    }

    /// Whether to ask the source before any query, if a node says that there is a newer version.
    pub fn may_look_further(&self, version: &Version) -> bool {
        self.downloads == 0 && self.can_leave(version)
    }

    pub fn look_further(&mut self) {
        self.needs_source = true;
    }

    async fn candidate(&mut self) -> Result<Version> {
        let source = self.cluster.source.as_ref().filter(|_| self.needs_source);
        let Some(source) = source else {
            return Ok(self.in_use.clone().expect("a cluster has a manifest or a source"));
        };
        self.downloads += 1;
        match (self.download(source).await, self.rejected.take()) {
            (Ok(version), Some((old, cause))) if version.is_same(&old) => Err(cause),
            (Ok(version), _) => Ok(version),
            (Err(failure), Some((_, cause))) => {
                Err(cause.advise(message!["and ", failure.message()]))
            }
            // Without the source's word, the nodes must show that the version in use is still the newest.
            (Err(failure), None) => {
                let version = self.in_use.clone().ok_or(failure)?;
                Ok(Version { must_be_newest: true, newest_at: None, ..version })
            }
        }
    }

    async fn download(&self, source: &Source) -> Result<Version> {
        let limit = if self.needs_keys { MAX_KEYED_BYTES } else { MAX_MANIFEST_BYTES };
        let pinned = self.cluster.pinned_checksum;
        let mut manifest = source.get(self.wire, None, limit).await?;
        // A node gives its newest manifest, but may still hold the pinned version too.
        for _ in 0..PINNED_VERSIONS_BACK {
            let is_unwanted = |pinned| source.is_a_nodes_choice() && pinned != manifest.checksum();
            let previous = previous_id(&manifest).filter(|_| pinned.is_some_and(is_unwanted));
            let Some(previous) = previous else { break };
            let Ok(older) = source.get(self.wire, Some(previous), limit).await else { break };
            manifest = older;
        }
        let admitted = self.cluster.admit(&manifest).and_then(|()| manifest.expect_whole_list());
        admitted.about(&source.endpoint.address)?;
        let witnesses = match &self.in_use {
            _ if pinned.is_some() => usize::MAX,
            Some(known) if known.manifest.checksum() == manifest.checksum() => known.witnesses,
            _ => 0,
        };
        Ok(Version {
            must_be_newest: source.is_a_nodes_choice() && pinned.is_none(),
            newest_at: Some(self.now),
            ..Version::new(manifest, witnesses)
        })
    }

    /// Waits until enough nodes have vouched for a manifest.
    ///
    /// The publisher is trusted, so its manifest is refused only if nodes deny it, and not if they
    /// cannot be reached.
    async fn confirm(&self, version: &mut Version, round: &mut Round) -> Result<()> {
        if self.is_confirmed(version) && !version.must_be_newest {
            return Ok(());
        }
        let needed = self.cluster.witnesses_needed(self.tolerance);
        let is_publishers = !version.must_be_newest && !self.is_from_node();
        let stands = |round: &Round| is_publishers && round.dissenters == 0;
        while round.witnesses < needed
            && round.unheard() > 0
            && (round.witnesses + round.unheard() >= needed || stands(round))
        {
            round.hear_one().await?;
        }
        if round.witnesses < needed && !stands(round) && !self.is_confirmed(version) {
            let faults = round.faults(self.tolerance);
            return Err(faults.blame(message![
                format!(
                    "the manifest is not confirmed, so nothing was asked: {needed} nodes must "
                ),
                "vouch for one that comes from a URL, unless it is pinned with ",
                Setting::Checksum,
                ": ",
                faults.describe(),
            ]));
        }
        if version.must_be_newest {
            // The first nodes to reply may be the very ones that are behind.
            round.hear_enough(Allowance { asked: self.tolerance.silent, most: usize::MAX }).await?;
            round.expect_newest(self.tolerance)?;
            version.newest_at = version.newest_at.max(self.is_from_node().then_some(self.now));
        }
        version.witnesses = version.witnesses.max(needed);
        self.cluster.remember(version);
        Ok(())
    }

    /// Makes this the version in use.
    pub fn adopt(&self, mut version: Version, round: &Round) {
        version.witnesses = version.witnesses.max(round.witnesses);
        version.newest_at = version.newest_at.filter(|_| round.newer.is_none());
        self.cluster.adopt(version, self.in_use.as_ref());
    }
}
