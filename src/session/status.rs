//! Which release each of a list's nodes has, and whether requests would work.

use std::time::SystemTime;

use super::{cluster::Cluster, machine::Session, quorum::Allowance, releases::Survey, wire::Wire};
use crate::{
    Client, Engine, Function, Result,
    client::Privacy,
    error::{Note, error},
    feed::Release,
};

/// The state of a published list on its nodes.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Status {
    /// For each node in shard order, its newest release with the signature checked, or what is wrong.
    pub nodes: Vec<Result<Release>>,
    /// The release that a request would use, or why it would fail.
    pub release: Result<Release>,
    /// The warnings about the release that a request would give.
    pub notes: Vec<Note>,
}

impl Cluster {
    /// Asks every node of a [profile](Cluster::with_profile) what it holds. It sends no query, and puts no
    /// release in use.
    ///
    /// The session fails only if the cluster has no profile, two nodes are one server, or the memory cannot be
    /// read.
    pub fn status(&self, privacy: &Privacy, engine: &Engine, now: SystemTime) -> Session<Status> {
        let (cluster, privacy) = (self.clone(), *privacy);
        Session::new(engine, async move |wire| status(&cluster, &wire, privacy, now).await)
    }
}

async fn status(
    cluster: &Cluster,
    wire: &Wire,
    privacy: Privacy,
    now: SystemTime,
) -> Result<Status> {
    let subscription = cluster.subscription.as_deref();
    let subscription =
        subscription.ok_or_else(|| error!(Invalid, "only a profile has a status"))?;
    let mut survey = Survey::start((cluster, subscription), wire, privacy, now)?;
    survey.round.hear_enough(Allowance { asked: 0, most: cluster.endpoints.len() - 1 }).await?;
    let usable = async {
        let chosen = survey.choose().await?;
        let manifest = survey.manifests(&chosen).await?;
        let client = Client::new(&manifest).with_privacy(privacy);
        match manifest.pages() {
            Some(_) => client.lookup_costs(1)?,
            None => client.costs(&Function::message(0))?,
        };
        Ok((chosen.at_choice(), chosen.notes))
    };
    let (release, notes) = match usable.await {
        Ok((release, notes)) => (Ok(release), notes),
        Err(cause) => (Err(cause), Vec::new()),
    };
    let mut nodes = Vec::new();
    for node in 0..cluster.endpoints.len() {
        let newest = match survey.round.claim(node) {
            Some(claim) => claim.map(|claim| claim.newest_release()).map_err(Clone::clone),
            None => Ok(None),
        };
        nodes.push(match newest {
            Ok(Some(listed)) => {
                survey.read(listed).await.map(|read| read.standing.document.at(now))
            }
            Ok(None) => Err(error!(Io, "it was too slow to wait for")),
            Err(cause) => Err(cause),
        });
    }
    Ok(Status { nodes, release, notes })
}
