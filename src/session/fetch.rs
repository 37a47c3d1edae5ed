//! The requests for files, records or sums, and what stands in for them if nodes are down.

use std::{sync::Arc, time::SystemTime};

use super::{
    answers::Answers,
    cluster::{Cluster, Version},
    endpoint::Endpoint,
    quorum::Allowance,
    round::{Request, Round},
    wire::Wire,
};
use crate::{
    Client, Function, Result,
    client::{
        Privacy,
        unmatched::{Disguised, Mistake},
    },
    error::Note,
    feed::Release,
};

pub(super) struct Fetch {
    endpoints: Arc<[Endpoint]>,
    version: Version,
    release: Option<Release>,
    requests: Requests,
    notes: Vec<Note>,
    /// If there is one, the requests are for a dummy.
    mistake: Option<Mistake>,
}

struct Requests {
    /// How many silent nodes the requests allow for, and the requests.
    usual: (usize, Vec<Request>),
    /// What to send if nodes are down. It allows for as many as the code can spare, and is made beforehand
    /// whatever is asked for, so neither its size nor a pause tells a sum from a file.
    stand_in: Option<(usize, Vec<Request>)>,
}

impl Requests {
    fn new(client: &Client, function: &Function) -> Result<Self> {
        let make = |privacy: Privacy| -> Result<_> {
            Ok((privacy.silent, client.clone().with_privacy(privacy).requests(function)?))
        };
        let usual = make(client.privacy)?;
        Ok(Self { usual, stand_in: client.with_fewest_nodes(function).map(make).transpose()? })
    }
}

impl Fetch {
    pub fn new(
        cluster: &Cluster,
        version: Version,
        (client, function): (&Client, &Function),
        now: SystemTime,
    ) -> Result<Self> {
        let release =
            version.release.as_ref().map(|own| own.standing.usable_at(now)).transpose()?;
        let Disguised { function, notes, mut mistake } = if cluster.is_watched() {
            client.disguise(function)?
        } else {
            let (function, notes) = function.for_store(client.manifest()?)?;
            Disguised { function, notes, mistake: None }
        };
        let requests = match Requests::new(client, &function) {
            // If a dummy fails too, the fault is in the settings, and no function would have had a request.
            Err(cause) if cluster.is_watched() => {
                let dummy =
                    client.dummy_like(&function).and_then(|own| Requests::new(client, &own));
                let requests = dummy.map_err(|_| cause.clone())?;
                mistake = Some(Box::new(|| cause));
                requests
            }
            made => made?,
        };
        Ok(Self {
            endpoints: cluster.endpoints.clone(),
            version,
            release,
            requests,
            notes,
            mistake,
        })
    }

    pub async fn run(mut self, wire: &Wire) -> Result<Answers> {
        let mistake = self.mistake.take();
        let answers = self.ask(wire).await;
        let Some(explain) = mistake else { return answers };
        wire.close_all().await;
        Err(explain())
    }

    async fn ask(self, wire: &Wire) -> Result<Answers> {
        let Self { endpoints, version, release, requests, mut notes, .. } = self;
        let Requests { usual: (asked, mut requests), stand_in } = requests;
        let mut round = Round::start(wire, &endpoints, version.subject());
        if let Some((most, stand_in)) = stand_in
            && round.count_silent(Allowance { asked, most }).await? > asked
        {
            requests = stand_in;
        }
        round.identify(&requests).await?;
        let requests = round.ask(requests).await?;
        notes.extend(version.notes(round.newer_note()));
        Ok(Answers { requests, release, notes })
    }
}
