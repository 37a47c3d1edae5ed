//! A store's nodes, and what is known of the store's versions from one operation to the next.

use std::{
    cmp::Ordering,
    collections::VecDeque,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::SystemTime,
};

use super::{
    address::{Address, Resolver},
    claim::Subject,
    endpoint::Endpoint,
    memory::Memory,
    pin,
    profile::{ChosenRelease, Profile, Subscription},
    source::Source,
};
use crate::{
    Manifest, Result,
    client::parameters::Tolerance,
    error::{Note, Setting, ensure, error},
    feed::Release,
};

/// A cluster remembers this many of the versions that it has confirmed.
const REMEMBERED_VERSIONS: usize = 1024;

/// A store's nodes, and the version of the store that is in use.
///
/// [`Cluster::open`], [`Cluster::fetch`] and [`Cluster::lookup`] each give a
/// [`Session`](super::Session) for a driver to run. Clones share the version, and sessions may run
/// at the same time.
#[derive(Debug, Clone)]
pub struct Cluster {
    pub(super) endpoints: Arc<[Endpoint]>,
    pub(super) source: Option<Source>,
    pub(super) pinned_checksum: Option<[u8; 32]>,
    /// The list that a profile names. Such a cluster has no source, and is never pinned.
    pub(super) subscription: Option<Arc<Subscription>>,
    state: Arc<Mutex<State>>,
}

#[derive(Debug, Default, Clone)]
struct State {
    in_use: Option<Version>,
    /// The release before the one in use, for a request that was made just as another session moved on.
    superseded: Option<Version>,
    /// The id of each version that was confirmed, and of the version that it is an update of.
    confirmed: VecDeque<([u8; 16], Option<[u8; 16]>)>,
}

/// A manifest, and how far it can be relied on.
#[derive(Debug, Clone)]
pub(super) struct Version {
    pub manifest: Manifest,
    /// How many nodes have vouched for it. One that needs no witnesses has `usize::MAX`.
    pub witnesses: usize,
    /// Whether every node must name it as its newest, since no publisher or caller has chosen it.
    pub must_be_newest: bool,
    /// When it was last said to be the newest. It is `None` if there is, or may be, a newer one.
    pub newest_at: Option<SystemTime>,
    /// For a cluster with a profile, the release that has this manifest.
    pub release: Option<Arc<ChosenRelease>>,
}

impl Version {
    pub fn new(manifest: Manifest, witnesses: usize) -> Self {
        Self { manifest, witnesses, must_be_newest: false, newest_at: None, release: None }
    }

    /// What the nodes must say that they hold.
    pub fn subject(&self) -> Subject {
        match &self.release {
            Some(release) => {
                Subject::List(release.standing.document.name.clone(), Some(release.listed))
            }
            None if self.must_be_newest => Subject::Newest(self.manifest.clone()),
            None => Subject::Store(self.manifest.clone()),
        }
    }

    /// The warnings that came with the choice of a release. If there were none, a node may since have named
    /// something `newer`.
    pub fn notes(&self, newer: Option<Note>) -> Vec<Note> {
        let of_choice = self.release.as_ref().map(|chosen| &chosen.notes);
        of_choice
            .filter(|notes| !notes.is_empty())
            .cloned()
            .unwrap_or_else(|| Vec::from_iter(newer))
    }

    pub fn id(&self) -> [u8; 16] {
        self.manifest.shape().store_id()
    }

    pub fn previous(&self) -> Option<[u8; 16]> {
        previous_id(&self.manifest)
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.manifest.checksum() == other.manifest.checksum()
    }

    pub fn is_keyed(&self) -> bool {
        self.manifest.pages().is_some()
    }
}

/// The id of the version that this one is an update of. A layer has none: the store below it is only a part of
/// the list, and may be many releases old.
pub(super) fn previous_id(manifest: &Manifest) -> Option<[u8; 16]> {
    Some(manifest.pages().filter(|_| !manifest.is_layer())?.0.previous?.0)
}

impl Cluster {
    /// The nodes, in shard order, of a store whose manifest the caller trusts. It stays at that version.
    ///
    /// # Errors
    ///
    /// `Invalid` for a repeated node, plain HTTP beyond this machine, the wrong number of nodes, or a store that
    /// was opened by itself in a feed.
    pub fn with_manifest(
        manifest: Manifest,
        nodes: impl IntoIterator<Item = Endpoint>,
    ) -> Result<Self> {
        let cluster = Self::new(nodes.into_iter().collect())?;
        manifest.expect_current()?;
        cluster.admit(&manifest)?;
        cluster.adopt(Version::new(manifest, usize::MAX), None);
        Ok(cluster)
    }

    /// The nodes, in shard order, of a store whose manifest is at a URL. A node's own URL, or one
    /// with no path, stands for its `/v1/manifest`. A manifest from a node is used only while every node that
    /// replies names it as its newest, unless the URL has its id.
    ///
    /// # Errors
    ///
    /// `Invalid` for a repeated node, or plain HTTP beyond this machine.
    pub fn with_source(
        source: Endpoint,
        nodes: impl IntoIterator<Item = Endpoint>,
    ) -> Result<Self> {
        let cluster = Self::new(nodes.into_iter().collect())?;
        Ok(Self { source: Some(Source::new(source, &cluster.endpoints)?), ..cluster })
    }

    /// The nodes of a published list. Each operation takes the highest release that enough of them hold, and
    /// refuses one that the publisher did not sign, that has expired, that is lower than one in `memory`, or
    /// whose [grace period](Profile::grace) is over.
    ///
    /// The profile's [settings](Profile::privacy) are for the caller to pass to each operation.
    ///
    /// # Errors
    ///
    /// `Invalid` for an impossible name, no key or no node, a repeated node, or plain HTTP beyond this machine.
    pub fn with_profile(profile: &Profile, memory: impl Memory + 'static) -> Result<Self> {
        let subscription = Some(Arc::new(Subscription::new(profile, Box::new(memory))?));
        let nodes = profile.nodes.iter().map(|node| Endpoint { ca_setting: None, ..node.clone() });
        Ok(Self { subscription, ..Self::new(nodes.collect())? })
    }

    fn new(endpoints: Arc<[Endpoint]>) -> Result<Self> {
        let nodes: Vec<_> =
            endpoints.iter().map(|node| (&node.address, node.allows_plaintext)).collect();
        Address::check_nodes(&nodes, Resolver::CURRENT)?;
        let state = Arc::default();
        Ok(Self { endpoints, source: None, pinned_checksum: None, subscription: None, state })
    }

    /// Takes only the manifest with this [checksum](Manifest::checksum), in hexadecimal. That
    /// manifest needs no witnesses, and the cluster stays at its version.
    ///
    /// # Errors
    ///
    /// `Invalid` for text that is no checksum or a cluster with a profile, and `Mismatch` if another manifest
    /// is in use.
    pub fn pin(self, checksum: &str) -> Result<Self> {
        ensure!(
            self.subscription.is_none(),
            Invalid,
            ["a profile follows its list, and takes no ", Setting::Checksum]
        );
        // The clones that are not pinned may move on, so they must not share this one's version.
        let pinned = Self { pinned_checksum: Some(pin::parse(checksum)?), ..self.detached() };
        if let Some(version) = &mut pinned.lock().in_use {
            pinned.admit(&version.manifest)?;
            version.must_be_newest = false;
        }
        Ok(pinned)
    }

    /// The manifest of the version in use. A manifest from a URL is not given until it is confirmed.
    pub fn manifest(&self) -> Option<Manifest> {
        Some(self.in_use().filter(|version| version.witnesses > 0)?.manifest)
    }

    /// The release in use, if the cluster has a profile and has been opened. Its age is as of then.
    pub fn release(&self) -> Option<Release> {
        Some(self.in_use()?.release?.at_choice())
    }

    /// For a caller that carries queries to the nodes itself: checks the [store id](crate::Fetched::store_id)
    /// of a result. It gives the result's release, if any, and a warning if the cluster has moved on since.
    ///
    /// # Errors
    ///
    /// `Invalid` if this cluster has never used that version. `Stale` if its release has expired by `now`, is
    /// past its grace period, or is neither the one in use nor the one before.
    pub fn check_version(
        &self,
        store_id: [u8; 16],
        now: SystemTime,
    ) -> Result<(Option<Release>, Option<Note>)> {
        ensure!(self.has_confirmed(store_id), Invalid, "the request was made for another store");
        let State { in_use, superseded, .. } = self.lock().clone();
        let Some(newest) = in_use.as_ref().and_then(|version| version.release.clone()) else {
            return Ok((None, self.update_note(store_id)));
        };
        let own = in_use.into_iter().chain(superseded).find(|version| version.id() == store_id);
        let mut own = own.and_then(|version| version.release).ok_or_else(|| {
            error!(Stale, "the list has had several releases since the request was made: ask again")
        })?;
        Arc::make_mut(&mut own).standing.learn_of(&newest.standing.document);
        let release = own.standing.usable_at(now)?;
        let note = release.newer_note();
        Ok((Some(release), note))
    }

    /// A warning, if an update of this version has been confirmed. The result is proven for the version that it names.
    pub(super) fn update_note(&self, id: [u8; 16]) -> Option<Note> {
        let newer = self.update_of(id)?;
        let (old, new) = (hex::encode(id), hex::encode(newer));
        Some(Note::warning(format!("this is from version {old}, and there is a newer one, {new}")))
    }

    /// How many nodes must vouch for a manifest from a URL: one more than may act together or lie.
    pub(super) fn witnesses_needed(&self, tolerance: Tolerance) -> usize {
        let distrusted = tolerance.colluding.max(tolerance.lying).max(1);
        distrusted.saturating_add(1).min(self.endpoints.len())
    }

    /// Checks a manifest against the pinned checksum and the number of nodes.
    pub(super) fn admit(&self, manifest: &Manifest) -> Result<()> {
        self.pinned_checksum.iter().try_for_each(|pinned| pin::check(manifest, pinned))?;
        let (nodes, named) = (manifest.code().nodes(), self.endpoints.len());
        ensure!(
            nodes == named,
            Invalid,
            "the store has {nodes} nodes, but {named} are named: give each, in shard order"
        );
        Ok(())
    }

    /// Whether nodes may have been asked for the manifest, and so can tell if no request follows, or when.
    pub(super) fn is_watched(&self) -> bool {
        self.source.is_some() || self.subscription.is_some()
    }

    pub(super) fn in_use(&self) -> Option<Version> {
        self.lock().in_use.clone()
    }

    /// Puts a version in use, in place of the one that was in use when a session began.
    pub(super) fn adopt(&self, mut version: Version, at_start: Option<&Version>) {
        if version.witnesses > 0 {
            self.remember(&version);
        }
        let in_use = &mut self.lock().in_use;
        match in_use {
            Some(current) if current.is_same(&version) => {
                version.witnesses = version.witnesses.max(current.witnesses);
            }
            // Another session has moved on meanwhile. The source will tell which of the two is newer.
            Some(current) if at_start.is_none_or(|old| !old.is_same(current)) => {
                current.newest_at = None;
                return;
            }
            _ => {}
        }
        *in_use = Some(version);
    }

    /// Puts a release in use, unless another session has meanwhile found a higher one.
    pub(super) fn adopt_release(&self, version: Version) {
        self.remember(&version);
        let number = |version: &Version| version.release.as_ref().map(|chosen| chosen.listed.0);
        let state = &mut *self.lock();
        match state.in_use.as_ref().and_then(number).cmp(&number(&version)) {
            Ordering::Less => state.superseded = state.in_use.replace(version),
            Ordering::Equal => state.in_use = Some(version),
            Ordering::Greater => state.superseded = Some(version),
        }
    }

    /// The version in use; or the one before it, if only that has this manifest.
    pub(super) fn version_for(&self, manifest: &Manifest) -> Option<Version> {
        let State { in_use, superseded, .. } = &*self.lock();
        let mut both = in_use.iter().chain(superseded);
        both.find(|version| version.manifest.checksum() == manifest.checksum())
            .or(in_use.as_ref())
            .cloned()
    }

    fn has_confirmed(&self, id: [u8; 16]) -> bool {
        self.lock().confirmed.iter().any(|(confirmed, _)| *confirmed == id)
    }

    pub(super) fn remember(&self, version: &Version) {
        let confirmed = &mut self.lock().confirmed;
        confirmed.retain(|(id, _)| *id != version.id());
        confirmed.truncate(REMEMBERED_VERSIONS - 1);
        confirmed.push_front((version.id(), version.previous()));
    }

    /// A confirmed version that is an update of this one.
    fn update_of(&self, id: [u8; 16]) -> Option<[u8; 16]> {
        self.lock().confirmed.iter().find(|(_, previous)| *previous == Some(id)).map(|(id, _)| *id)
    }

    /// A copy that starts with what this cluster knows, and shares nothing with it from then on.
    fn detached(&self) -> Self {
        Self { state: Arc::new(self.lock().clone().into()), ..self.clone() }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
