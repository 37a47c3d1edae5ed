//! One request for files, records or a sum, and what stands in for it if the nodes cannot take it.

use std::{sync::Arc, time::SystemTime};

use super::{
    answers::Answers,
    cluster::Version,
    endpoint::Endpoint,
    quorum::Allowance,
    round::{Request, Round},
    wire::Wire,
};
use crate::{Client, Function, Result, Scheme, client::Privacy, error::Note, feed::Release};

pub(super) struct Fetch {
    endpoints: Arc<[Endpoint]>,
    version: Version,
    release: Option<Release>,
    request: (Privacy, Request),
    /// What to send if nodes are down. It allows for as many as the code can spare, and is made beforehand
    /// whatever is asked for, so neither its size nor a pause tells a sum from a file.
    stand_in: Option<(Privacy, Request)>,
    /// What is asked for, unless it is a sum. A sum's request is never made again once a node could time
    /// that, since the time depends on the weights.
    function: Option<Function>,
}

impl Fetch {
    pub fn new(
        endpoints: Arc<[Endpoint]>,
        version: Version,
        (client, function): (&Client, &Function),
        now: SystemTime,
    ) -> Result<Self> {
        let release = version.release.as_ref().map(|chosen| chosen.unexpired(now)).transpose()?;
        // A request may be made again while the nodes wait, so its time must not depend on the name.
        let found = function.found_in(&version.manifest);
        let function = found.as_ref().unwrap_or(function);
        let make = |privacy| {
            client.clone().with_privacy(privacy).request(function).map(|made| (privacy, made))
        };
        let request = make(client.privacy)?;
        let stand_in = client.with_fewest_nodes(function).map(make).transpose()?;
        let function = (!function.is_sum()).then(|| function.clone());
        Ok(Self { endpoints, version, release, request, stand_in, function })
    }

    pub async fn run(self, wire: &Wire) -> Result<Answers> {
        let Self { endpoints, version, release, mut request, stand_in, function } = self;
        let mut round = Round::start(wire, &endpoints, version.subject());
        if let Some(stand_in) = stand_in {
            let allowance = Allowance { asked: request.0.silent, most: stand_in.0.silent };
            if round.count_silent(allowance).await? > allowance.asked {
                request = stand_in;
            }
        }
        let (privacy, mut request) = request;
        let client = Client::new(&version.manifest).with_engine(request.1.engine.clone());
        let with = |privacy| client.clone().with_privacy(privacy);

        let (kind, wanted_bins) = (request.1.geometry.kind, request.1.scheme() == Scheme::Bins);
        let fallbacks = function.iter().flat_map(|function| {
            with(privacy).fallbacks(function, kind).into_iter().map(move |other| (other, function))
        });
        let mut fallbacks = fallbacks.collect::<Vec<_>>().into_iter();
        while !round.identify(std::slice::from_ref(&request), fallbacks.len() > 0).await? {
            let (privacy, function) = fallbacks.next().expect("only then does identifying stop");
            wire.close_all().await;
            request = with(privacy).request(function)?;
            round.start_again();
        }
        let without_bins = (wanted_bins && request.1.scheme() != Scheme::Bins).then(lacks_bins);
        let mut answers = round.ask(vec![request]).await?.remove(0);
        answers.version_notes = version.notes(round.newer_note());
        answers.version_notes.extend(without_bins);
        answers.release = release;
        Ok(answers)
    }
}

pub(super) fn lacks_bins() -> Note {
    Note::warning(
        "a node lacks the scheme bins, so this cost more: its operator should upgrade vsum",
    )
}
