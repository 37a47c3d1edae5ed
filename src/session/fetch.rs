//! The requests for files, records or sums, and what stands in for them if nodes are down.

use std::{sync::Arc, time::SystemTime};

use super::{
    answers::Answers,
    cluster::Version,
    endpoint::Endpoint,
    quorum::Allowance,
    round::{Request, Round},
    wire::Wire,
};
use crate::{Client, Function, Result, client::Privacy, feed::Release};

pub(super) struct Fetch {
    endpoints: Arc<[Endpoint]>,
    version: Version,
    release: Option<Release>,
    /// How many silent nodes the requests allow for, and the requests.
    requests: (usize, Vec<Request>),
    /// What to send if nodes are down. It allows for as many as the code can spare, and is made beforehand
    /// whatever is asked for, so neither its size nor a pause tells a sum from a file.
    stand_in: Option<(usize, Vec<Request>)>,
}

impl Fetch {
    pub fn new(
        endpoints: Arc<[Endpoint]>,
        version: Version,
        (client, function): (&Client, &Function),
        now: SystemTime,
    ) -> Result<Self> {
        let release = version.release.as_ref().map(|chosen| chosen.unexpired(now)).transpose()?;
        let make = |privacy: Privacy| {
            client
                .clone()
                .with_privacy(privacy)
                .requests(function)
                .map(|made| (privacy.silent, made))
        };
        let requests = make(client.privacy)?;
        let stand_in = client.with_fewest_nodes(function).map(make).transpose()?;
        Ok(Self { endpoints, version, release, requests, stand_in })
    }

    pub async fn run(self, wire: &Wire) -> Result<Answers> {
        let Self { endpoints, version, release, requests: (asked, mut requests), stand_in } = self;
        let mut round = Round::start(wire, &endpoints, version.subject());
        if let Some((most, stand_in)) = stand_in
            && round.count_silent(Allowance { asked, most }).await? > asked
        {
            requests = stand_in;
        }
        round.identify(&requests).await?;
        let requests = round.ask(requests).await?;
        Ok(Answers { requests, release, version_notes: version.notes(round.newer_note()) })
    }
}
