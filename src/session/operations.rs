//! What can be asked of a cluster.

use std::{sync::Arc, time::SystemTime};

use super::{
    answers::Answers, cluster::Cluster, fetch::Fetch, lookup::Lookup, machine::Session,
    quorum::Allowance, releases::Survey, versions::Choice, wire::Wire,
};
use crate::{
    Client, Engine, Entries, Fetched, Function, Manifest, Result,
    client::Privacy,
    error::{Note, error},
    feed::Release,
    keyed::Keys,
};

/// A manifest that names, weights and keys may be looked up in.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Opened {
    /// The manifest of the version in use.
    pub manifest: Manifest,
    /// Warnings that a newer version exists, or may.
    pub notes: Vec<Note>,
    /// For a cluster with a profile, the release in use.
    pub release: Option<Release>,
}

impl Cluster {
    /// Makes sure that the manifest is confirmed for these settings. **Call it before any name or
    /// weight is looked up in the manifest.** If there is nothing to find out, it makes no exchange.
    ///
    /// A keyed store from a URL also moves on to the newest version. `now` tells whether that must be looked for
    /// again, which it is after a minute.
    ///
    /// A cluster with a profile always asks its nodes, and moves on to their highest release. Open it before
    /// each [fetch](Cluster::fetch).
    ///
    /// The session fails if the manifest cannot be had, if too few nodes vouch for it, or with `Stale` if it is a
    /// node's and not every node's newest. With a profile, it fails with `Mismatch` for a release that is not the publisher's, and `Stale` for one that is too old.
    pub fn open(&self, privacy: &Privacy, engine: &Engine, now: SystemTime) -> Session<Opened> {
        let (cluster, privacy) = (self.clone(), *privacy);
        Session::new(engine, async move |wire| open(&cluster, &wire, &privacy, now).await)
    }

    /// Makes a request, to send each query to its node and receive the answers.
    ///
    /// It goes on without nodes that are down, if [enough](Privacy::nodes_needed) are left. Messages that are too
    /// many for one request take several, which go out together.
    ///
    /// Unless the manifest was the caller's own, opening showed the nodes that a request is to come. So a function
    /// that does not fit the store is replaced by a dummy, and it is the session that fails. To hide the number of
    /// weights too, read them with [`Function::weights`] before you open.
    ///
    /// # Errors
    ///
    /// As for [`Client::request`]. Also `Invalid` unless the cluster was [opened](Cluster::open) for
    /// the client's settings, and `Mismatch` if the client is for another manifest. `Stale` if its release has
    /// expired by `now` or is past its grace period, or if a higher one has been used since the cluster was opened, more than a moment ago.
    pub fn fetch(
        &self,
        client: &Client,
        function: &Function,
        now: SystemTime,
    ) -> Result<Session<Answers>> {
        let needed = self.witnesses_needed(client.privacy.tolerance());
        let version = self.version_for(client.manifest()?);
        let Some(mut version) = version.filter(|version| version.witnesses >= needed) else {
            return Err(error!(
                Invalid,
                "the manifest is not confirmed for these settings: open the cluster with them first"
            ));
        };
        client.expect_store(&version.manifest)?;
        if let (Some(subscription), Some(chosen)) = (&self.subscription, &mut version.release) {
            let in_use = self.release().map_or(0, |release| release.number);
            Arc::make_mut(chosen).compare_with(in_use.max(subscription.highest_used()?), now)?;
        }
        let fetch = Fetch::new(self, version, (client, function), now)?;
        Ok(Session::new(&client.engine, async move |wire| fetch.run(&wire).await))
    }

    /// Gives each key's rows in a keyed store, or proves that it has none. It [opens](Cluster::open)
    /// the cluster as it goes, and the result's [notes](Fetched::notes) say if a newer version exists.
    ///
    /// The keys go in one request, which each node answers in one pass. Only past the limits on a
    /// request, at many thousands of keys, does it take several. The nodes see how many keys there are. Each
    /// layer of a release gets a request too, whatever the keys. Given [`Keys`], an invalid key is asked for
    /// like any other, and only its own entry tells of it.
    pub fn lookup(
        &self,
        privacy: &Privacy,
        engine: &Engine,
        keys: impl Into<Keys>,
        now: SystemTime,
    ) -> Session<Fetched<Entries>> {
        let lookup = Lookup {
            cluster: self.clone(),
            privacy: *privacy,
            engine: engine.clone(),
            keys: keys.into(),
        };
        Session::new(engine, async move |wire| lookup.run(&wire, now).await)
    }
}

async fn open(
    cluster: &Cluster,
    wire: &Wire,
    privacy: &Privacy,
    now: SystemTime,
) -> Result<Opened> {
    if let Some(subscription) = &cluster.subscription {
        let (version, _) =
            Survey::start((cluster, subscription), wire, *privacy, now)?.adopt().await?;
        let (manifest, chosen) =
            (version.manifest, version.release.expect("a survey gives a release"));
        return Ok(Opened {
            manifest,
            notes: chosen.notes.clone(),
            release: Some(chosen.at_choice()),
        });
    }
    let mut choice = Choice::new(cluster, wire, privacy.tolerance(), now);
    if let Some(version) = choice.settled() {
        return Ok(Opened { manifest: version.manifest.clone(), notes: Vec::new(), release: None });
    }
    let (version, mut round) = choice.next().await?;
    if cluster.pinned_checksum.is_none() {
        // More witnesses than are needed now spare a later request with stricter settings a round.
        round.hear_enough(Allowance::from(usize::MAX)).await?;
    }
    let (manifest, notes) = (version.manifest.clone(), Vec::from_iter(round.newer_note()));
    choice.adopt(version, &round);
    Ok(Opened { manifest, notes, release: None })
}
