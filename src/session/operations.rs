//! What can be asked of a cluster.

use std::time::SystemTime;

use super::{
    answers::Answers,
    cluster::{Cluster, Version},
    machine::Session,
    round::{Request, Round},
    spool::Spool,
    versions::Search,
    wire::Wire,
};
use crate::{
    Client, Engine, Entries, ErrorKind, Fetched, Function, Manifest, Result, Scheme,
    client::Privacy,
    client::batches::Batches,
    error::{Note, error},
};

/// A manifest that names, weights and keys may be looked up in.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Opened {
    /// The manifest of the version in use.
    pub manifest: Manifest,
    /// Warnings that a newer version exists, or may.
    pub notes: Vec<Note>,
}

impl Cluster {
    /// Makes sure that the manifest is confirmed for these settings. **Call it before any name or
    /// weight is looked up in the manifest.** If there is nothing to find out, it makes no exchange.
    ///
    /// A keyed store from a URL also moves on to the newest version that the nodes can serve. `now`
    /// tells whether the source must be asked again, which it is after a minute.
    ///
    /// The session fails if the manifest cannot be had, or if too few nodes vouch for it.
    pub fn open(&self, privacy: &Privacy, engine: &Engine, now: SystemTime) -> Session<Opened> {
        let (cluster, privacy) = (self.clone(), *privacy);
        Session::new(engine, async move |wire| open(&cluster, &wire, &privacy, now).await)
    }

    /// Makes a request, to send each query to its node and receive the answers.
    ///
    /// If a node lacks bins, `Auto` does without them. If a node takes no look-up queries at all, `Auto`
    /// and `Star` ask by `star` with [basic ones](Client::basic_queries).
    ///
    /// # Errors
    ///
    /// As for [`Client::request`]. Also `Invalid` unless the cluster was [opened](Cluster::open) for
    /// the client's settings, and `Mismatch` if the client is for another manifest.
    pub fn fetch(&self, client: &Client, function: &Function) -> Result<Session<Answers>> {
        let needed = self.witnesses_needed(client.privacy.tolerance());
        let version = self.in_use().filter(|version| version.witnesses >= needed);
        let Some(Version { manifest, .. }) = version else {
            return Err(error!(
                Invalid,
                "the manifest is not confirmed for these settings: open the cluster with them first"
            ));
        };
        client.expect_store(&manifest)?;
        // A second request is made while the nodes wait, so its time must not depend on the name.
        let found = function.found_in(&manifest);
        let function = found.as_ref().unwrap_or(function);
        let request = client.request(function)?;
        // Other requests are not made again: building one takes a time that depends on the weights.
        let fallbacks = client.fallbacks(function, request.1.geometry.kind);
        let fallbacks: Vec<_> =
            fallbacks.into_iter().map(|privacy| (privacy, function.clone())).collect();
        let cluster = self.clone();
        Ok(Session::new(&client.engine, async move |wire| {
            fetch(&cluster, &wire, &manifest, request, fallbacks).await
        }))
    }

    /// Gives each key's rows in a keyed store, or proves that it has none. It [opens](Cluster::open)
    /// the cluster as it goes, and the result's [notes](Fetched::notes) say if a newer version exists.
    ///
    /// The keys go in one request, which each node answers in one pass. Only past the limits on a
    /// request, at many thousands of keys, does it take several. The nodes see how many keys there are.
    pub fn lookup(
        &self,
        privacy: &Privacy,
        engine: &Engine,
        keys: impl IntoIterator<Item: AsRef<[u8]>>,
        now: SystemTime,
    ) -> Session<Fetched<Entries>> {
        let lookup = Lookup {
            cluster: self.clone(),
            privacy: *privacy,
            engine: engine.clone(),
            keys: Function::keys(keys),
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
    let mut search = Search::new(cluster, wire, privacy.tolerance(), now);
    if let Some(version) = search.settled() {
        return Ok(Opened { manifest: version.manifest.clone(), notes: Vec::new() });
    }
    // A confirmed version that too few nodes hold is still better than none: they may yet get it.
    let mut runner_up = None;
    let (version, round) = loop {
        let (version, mut round) = match search.next().await {
            Ok(found) => found,
            Err(cause) => break runner_up.ok_or(cause)?,
        };
        if cluster.pinned_checksum.is_some() {
            break (version, round);
        }
        // More witnesses than are needed now spare a later request with stricter settings a round.
        round.hear_the_rest().await?;
        let stale =
            round.check(privacy.tolerance()).err().filter(|cause| cause.kind() == ErrorKind::Stale);
        if stale.is_none_or(|cause| search.reject(&version, cause).is_err()) {
            break (version, round);
        }
        runner_up.get_or_insert((version, round));
    };
    Ok(Opened { manifest: version.manifest.clone(), notes: search.adopt(version, &round) })
}

async fn fetch(
    cluster: &Cluster,
    wire: &Wire,
    manifest: &Manifest,
    mut request: Request,
    fallbacks: Vec<(Privacy, Function)>,
) -> Result<Answers> {
    let mut round = Round::start(wire, &cluster.endpoints, manifest);
    let (mut fallbacks, wanted_bins) = (fallbacks.into_iter(), request.1.scheme() == Scheme::Bins);
    while !round.identify(&request, fallbacks.len() > 0).await? {
        let (privacy, function) = fallbacks.next().expect("only then does identifying stop");
        wire.close_all().await;
        let client =
            Client::new(manifest).with_privacy(privacy).with_engine(request.1.engine.clone());
        request = client.request(&function)?;
        round = Round::start(wire, &cluster.endpoints, manifest);
    }
    let without_bins = (wanted_bins && request.1.scheme() != Scheme::Bins).then(lacks_bins);
    let answers = round.ask(request).await?;
    let version_notes = round.newer_note().into_iter().chain(without_bins).collect();
    Ok(Answers { version_notes, ..answers })
}

fn lacks_bins() -> Note {
    Note::warning(
        "a node lacks the scheme bins, so this cost more: its operator should upgrade vsum",
    )
}

struct Lookup {
    cluster: Cluster,
    privacy: Privacy,
    engine: Engine,
    keys: Function,
}

impl Lookup {
    async fn run(&self, wire: &Wire, now: SystemTime) -> Result<Fetched<Entries>> {
        let mut search = Search::new(&self.cluster, wire, self.privacy.tolerance(), now).for_keys();
        loop {
            let (version, mut round) = search.next().await?;
            match self.in_version(wire, &search, &version, &mut round).await {
                Ok(Some(mut fetched)) => {
                    fetched.version_notes.extend(search.adopt(version, &round));
                    return Ok(fetched);
                }
                Ok(None) => {}
                // Which nodes hold a version does not depend on the keys, so trying another tells nothing.
                Err(cause) if cause.kind() == ErrorKind::Stale => search.reject(&version, cause)?,
                Err(cause) => return Err(cause),
            }
        }
    }

    /// Gives `None`, with no query sent, if the source should first be asked for a newer version.
    async fn in_version(
        &self,
        wire: &Wire,
        search: &Search<'_>,
        version: &Version,
        round: &mut Round,
    ) -> Result<Option<Fetched<Entries>>> {
        let manifest = &version.manifest;
        let client =
            Client::new(manifest).with_privacy(self.privacy).with_engine(self.engine.clone());
        let mut batches = Batches::new(&client, &self.keys, true)?;
        let mut pages = wire.new_spool();
        let mut request = first_request(&batches, &pages)?;
        let may_fall_back =
            self.privacy.scheme == Scheme::Auto && request.1.scheme() == Scheme::Bins;
        let nodes_have_bins = round.identify(&request, may_fall_back).await?;
        if !nodes_have_bins {
            batches = Batches::new(&client, &self.keys, false)?;
            request = first_request(&batches, &pages)?;
            round.identify(&request, false).await?;
        }
        if search.should_look_further(version, round) {
            return Ok(None);
        }
        batches.record(round.ask(request).await?.decode_into(&mut pages)?);
        for keys in batches.requests().skip(1) {
            *round = Round::start(wire, &self.cluster.endpoints, manifest);
            let request = batches.client.request(&keys)?;
            round.identify(&request, false).await?;
            batches.record(round.ask(request).await?.decode_into(&mut pages)?);
        }
        let note = (!nodes_have_bins).then(lacks_bins);
        Ok(Some(Fetched { version_notes: note.into_iter().collect(), ..batches.finish(pages)? }))
    }
}

/// Makes the first request of a look-up, if there is room for the pages of all of them.
fn first_request(batches: &Batches, pages: &Spool) -> Result<Request> {
    let mut requests = batches.requests();
    let count = requests.len() as u128;
    let request = batches.client.request(&requests.next().expect("there is a key"))?;
    pages.check_room(request.1.costs().traffic() + count * request.1.result_bytes() as u128)?;
    Ok(request)
}

#[cfg(feature = "remote")]
impl Cluster {
    /// Downloads a manifest, and makes a cluster that has yet to confirm it if all its nodes are given.
    pub(crate) fn download(
        source: &super::Endpoint,
        nodes: &[super::Endpoint],
        now: SystemTime,
    ) -> Result<Session<(Manifest, Option<Self>)>> {
        let (endpoint, nodes) = (source.clone(), nodes.to_vec());
        let source = super::source::Source::new(endpoint.clone(), &nodes)?;
        Ok(Session::new(&Engine::default(), async move |wire| {
            let manifest = source.get(&wire, None, super::source::MAX_MANIFEST_BYTES).await?;
            if manifest.code().nodes() != nodes.len() {
                return Ok((manifest, None));
            }
            let cluster = Self::with_source(endpoint, nodes)?;
            let version =
                Version { manifest: manifest.clone(), witnesses: 0, newest_at: Some(now) };
            cluster.adopt(version, None);
            Ok((manifest, Some(cluster)))
        }))
    }
}
