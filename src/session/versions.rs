//! Which version of a store an operation uses, and the confirmation of its manifest.
//!
//! An update reaches the nodes one at a time, and each later drops the old version. So the newest
//! version is not always one that enough nodes hold. Only a look-up by key moves between versions:
//! names and weights are bound to one manifest, and keys are not.

use std::time::{Duration, SystemTime};

use super::{
    cluster::{Cluster, Version, previous_id},
    round::Round,
    source::{MAX_KEYED_BYTES, MAX_MANIFEST_BYTES},
    wire::Wire,
};
use crate::{
    Error, ErrorKind, Result,
    client::parameters::Tolerance,
    error::{Context, Note, Setting, message},
    query::Hex,
};

/// The source is asked again once its word on the newest version is this old.
const FRESH_FOR: Duration = Duration::from_secs(60);
/// A pinned manifest is sought among at most this many of a node's older versions.
const PINNED_VERSIONS_BACK: usize = 16;

/// The versions that an operation tries, in this order.
#[derive(Clone, Copy, PartialEq)]
enum Candidate {
    /// The version in use, if there is no reason to think that a newer one exists.
    Current,
    /// The version in use, if the source has gone back to an older one.
    AheadOfSource,
    Newest,
    /// The version in use, if the newest is not confirmed. A forged manifest could name any
    /// version as its previous one.
    InsteadOfUnconfirmed,
    /// The version that the newest is an update of.
    Previous,
    /// The version in use, although it is old.
    Outdated,
    /// The nodes may have moved on while the others were tried.
    NewestAgain,
}

const CANDIDATES: [Candidate; 7] = {
    use Candidate::*;
    [Current, AheadOfSource, Newest, InsteadOfUnconfirmed, Previous, Outdated, NewestAgain]
};

/// One operation's search for a version that the nodes hold.
pub(super) struct Search<'a> {
    cluster: &'a Cluster,
    wire: &'a Wire,
    tolerance: Tolerance,
    now: SystemTime,
    /// Whether only a keyed store will do.
    needs_keys: bool,
    in_use: Option<Version>,
    untried: std::slice::Iter<'static, Candidate>,
    /// What the source gave, once it has been asked.
    newest: Option<Result<Version>>,
    /// The checksums of the manifests that have failed, and the first such failure.
    rejected: Vec<[u8; 32]>,
    failure: Option<Error>,
}

impl<'a> Search<'a> {
    pub fn new(
        cluster: &'a Cluster,
        wire: &'a Wire,
        tolerance: Tolerance,
        now: SystemTime,
    ) -> Self {
        let in_use = cluster.in_use();
        Self {
            cluster,
            wire,
            tolerance,
            now,
            needs_keys: in_use.as_ref().is_some_and(Version::is_keyed),
            in_use,
            untried: CANDIDATES.iter(),
            newest: None,
            rejected: Vec::new(),
            failure: None,
        }
    }

    pub fn for_keys(self) -> Self {
        Self { needs_keys: true, ..self }
    }

    /// Whether the cluster can leave this version for another.
    fn can_leave(&self, version: &Version) -> bool {
        version.is_keyed()
            && self.cluster.source.is_some()
            && self.cluster.pinned_checksum.is_none()
    }

    fn current(&self) -> Option<&Version> {
        // The clock may have been set back, and then the age is unknown.
        let is_fresh = |then| self.now.duration_since(then).is_ok_and(|age| age <= FRESH_FOR);
        let in_use = self.in_use.as_ref();
        in_use.filter(|version| !self.can_leave(version) || version.newest_at.is_some_and(is_fresh))
    }

    pub fn is_confirmed(&self, version: &Version) -> bool {
        version.witnesses >= self.cluster.witnesses_needed(self.tolerance)
    }

    /// The version in use, if there is no need to ask anyone about it.
    pub fn settled(&self) -> Option<&Version> {
        self.current().filter(|version| self.is_confirmed(version))
    }

    /// The next version to try, confirmed, with a round that has begun to ask the nodes about it.
    /// If it was confirmed before, nothing has been sent yet.
    pub async fn next(&mut self) -> Result<(Version, Round)> {
        while let Some(&candidate) = self.untried.next() {
            self.wire.close_all().await;
            let Some(mut version) = self.find(candidate).await else { continue };
            if candidate != Candidate::NewestAgain
                && self.rejected.contains(&version.manifest.checksum())
            {
                continue;
            }
            let mut round = Round::start(self.wire, &self.cluster.endpoints, version.subject());
            match self.confirm(&mut version, &mut round).await? {
                Ok(()) => return Ok((version, round)),
                // A manifest that the nodes deny is passed over if one that they confirmed is left.
                Err(cause) if self.in_use.is_some() || cause.kind() == ErrorKind::Stale => {
                    self.reject(&version, cause)?;
                }
                Err(cause) => return Err(cause),
            }
        }
        let unavailable = self.newest.take().and_then(Result::err);
        Err(match (self.failure.take(), unavailable) {
            (Some(failure), Some(cause)) => failure.advise(message!["and ", cause.message()]),
            (failure, cause) => failure.or(cause).expect("a cluster has a manifest or a source"),
        })
    }

    /// Notes that the nodes cannot serve a version. It fails if there can be no other.
    pub fn reject(&mut self, version: &Version, cause: Error) -> Result<()> {
        if !self.can_leave(version) && !self.in_use.as_ref().is_some_and(|old| self.can_leave(old))
        {
            return Err(cause);
        }
        self.rejected.push(version.manifest.checksum());
        self.failure.get_or_insert(cause);
        Ok(())
    }

    /// Whether to ask the source first, if a node says that there is a newer version.
    pub fn may_look_further(&self, version: &Version) -> bool {
        self.newest.is_none() && self.can_leave(version)
    }

    async fn find(&mut self, candidate: Candidate) -> Option<Version> {
        if candidate == Candidate::Current {
            return self.current().cloned();
        }
        if self.newest.is_none() || candidate == Candidate::NewestAgain && self.newest().is_some() {
            self.newest = Some(self.download(None).await);
        }
        let newest = self.newest().cloned();
        let has_gone_back =
            newest.as_ref().is_some_and(|newest| self.cluster.update_of(newest.id()).is_some());
        match candidate {
            Candidate::Current | Candidate::Outdated => self.in_use.clone(),
            Candidate::AheadOfSource => self.in_use.clone().filter(|_| has_gone_back),
            Candidate::Newest | Candidate::NewestAgain => newest,
            Candidate::InsteadOfUnconfirmed => {
                let is_confirmed = self.cluster.has_confirmed(newest?.id());
                self.in_use.clone().filter(|_| !is_confirmed)
            }
            Candidate::Previous => {
                let id = newest?.previous()?;
                match self.in_use.clone().filter(|version| version.id() == id) {
                    Some(version) => Some(version),
                    // Only a node has older manifests, and only for a while.
                    None => self.download(Some(id)).await.ok(),
                }
            }
        }
    }

    fn newest(&self) -> Option<&Version> {
        self.newest.as_ref()?.as_ref().ok()
    }

    async fn download(&self, id: Option<[u8; 16]>) -> Result<Version> {
        let source =
            self.cluster.source.as_ref().expect("only a cluster with a source looks further");
        let limit = if self.needs_keys { MAX_KEYED_BYTES } else { MAX_MANIFEST_BYTES };
        let mut manifest = source.get(self.wire, id, limit).await?;
        // A node gives its newest manifest, but may still hold the pinned version too.
        for _ in 0..PINNED_VERSIONS_BACK {
            let is_unwanted = |pinned| source.is_node && pinned != manifest.checksum();
            let previous = previous_id(&manifest)
                .filter(|_| self.cluster.pinned_checksum.is_some_and(is_unwanted));
            let Some(previous) = previous else { break };
            let Ok(older) = source.get(self.wire, Some(previous), limit).await else { break };
            manifest = older;
        }
        let admitted = self.cluster.admit(&manifest).and_then(|()| manifest.expect_whole_list());
        admitted.about(&source.endpoint.address)?;
        let witnesses = match &self.in_use {
            _ if self.cluster.pinned_checksum.is_some() => usize::MAX,
            Some(known) if known.manifest.checksum() == manifest.checksum() => known.witnesses,
            _ => 0,
        };
        Ok(Version::new(manifest, witnesses))
    }

    /// Waits until enough nodes have vouched for a manifest. The inner error says that they will not.
    ///
    /// The publisher is trusted, so its manifest is refused only if nodes deny it, and not if they
    /// cannot be reached.
    async fn confirm(&self, version: &mut Version, round: &mut Round) -> Result<Result<()>> {
        if self.is_confirmed(version) {
            return Ok(Ok(()));
        }
        let needed = self.cluster.witnesses_needed(self.tolerance);
        let is_publishers = self.cluster.source.as_ref().is_some_and(|source| !source.is_node);
        let stands = |round: &Round| is_publishers && round.dissenters == 0;
        while round.witnesses < needed
            && round.unheard() > 0
            && (round.witnesses + round.unheard() >= needed || stands(round))
        {
            round.hear_one().await?;
        }
        if round.witnesses < needed && !stands(round) {
            let faults = round.faults(self.tolerance);
            return Ok(Err(faults.blame(message![
                format!(
                    "the manifest is not confirmed, so nothing was asked: {needed} nodes must "
                ),
                "vouch for one that comes from a URL, unless it is pinned with ",
                Setting::Checksum,
                ": ",
                faults.describe(),
            ])));
        }
        version.witnesses = needed;
        self.cluster.remember(version);
        Ok(Ok(()))
    }

    /// Makes this the version in use, and gives the warnings about it.
    pub fn adopt(&self, mut version: Version, round: &Round) -> Vec<Note> {
        let notes: Vec<_> = self.doubt(&version, round).into_iter().collect();
        version.witnesses = version.witnesses.max(round.witnesses);
        version.newest_at = match (notes.is_empty(), &self.newest) {
            (false, _) => None,
            (true, Some(_)) => Some(self.now),
            (true, None) => version.newest_at,
        };
        self.cluster.adopt(version, self.in_use.as_ref());
        notes
    }

    /// Why this version may not be the newest. The result names its version, and is proven for that one.
    fn doubt(&self, version: &Version, round: &Round) -> Option<Note> {
        let id = version.id();
        let this = Hex(&id);
        let newest = self.newest().filter(|newest| {
            !newest.is_same(version) && self.cluster.update_of(newest.id()).is_none()
        });
        let message = match (newest, self.cluster.update_note(id), &self.newest) {
            (Some(newest), ..) if newest.previous() == Some(id) => message![format!(
                "some nodes lack the newest version, {}, so this is from the one before it, {this}",
                Hex(&newest.id())
            )],
            (Some(newest), ..) => message![format!(
                "the nodes cannot serve the source's manifest, of version {}, so this is from version {this}",
                Hex(&newest.id())
            )],
            (None, Some(note), _) => return Some(note),
            (None, None, Some(Err(cause))) => message![
                format!("this is from version {this}, which may not be the newest: "),
                cause.message(),
            ],
            (None, None, _) => return round.newer_note(),
        };
        Some(Note::warning(message))
    }
}
