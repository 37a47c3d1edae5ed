//! One request for files, records or a sum, and what stands in for it if the nodes cannot take it.

use std::sync::Arc;

use super::{
    answers::Answers,
    cluster::Version,
    endpoint::Endpoint,
    quorum::Allowance,
    round::{Request, Round},
    wire::Wire,
};
use crate::{Client, Function, Result, Scheme, client::Privacy, error::Note};

pub(super) struct Fetch {
    endpoints: Arc<[Endpoint]>,
    version: Version,
    request: Request,
    privacy: Privacy,
    /// What is asked for, unless it is a sum. A sum's request is never made again once a node could time
    /// that, since the time depends on the weights.
    function: Option<Function>,
    /// What to ask by if nodes are down. Without it, the request cannot go on without them.
    stand_in: Option<StandIn>,
}

struct StandIn {
    /// These settings allow for as many silent nodes as the code can spare.
    privacy: Privacy,
    /// For a sum, the request with those settings.
    request: Option<Request>,
}

impl Fetch {
    pub fn new(
        endpoints: Arc<[Endpoint]>,
        version: Version,
        client: &Client,
        function: &Function,
    ) -> Result<Self> {
        // A second request is made while the nodes wait, so its time must not depend on the name.
        let found = function.found_in(&version.manifest);
        let function = found.as_ref().unwrap_or(function);
        let request = client.request(function)?;
        let mut stand_in = None;
        if let Some(privacy) = client.with_fewest_nodes(function) {
            let make = || client.clone().with_privacy(privacy).request(function);
            stand_in =
                Some(StandIn { privacy, request: function.is_sum().then(make).transpose()? });
        }
        let function = (!function.is_sum()).then(|| function.clone());
        Ok(Self { endpoints, version, request, privacy: client.privacy, function, stand_in })
    }

    pub async fn run(self, wire: &Wire) -> Result<Answers> {
        let Self { endpoints, version, mut request, mut privacy, function, stand_in } = self;
        let began_at = wire.lock().began_at;
        let chosen = version.release.as_deref();
        let release = chosen.map(|chosen| chosen.unexpired(began_at.unwrap_or(chosen.chosen_at)));
        let release = release.transpose()?;
        let client = Client::new(&version.manifest).with_engine(request.1.engine.clone());
        let with = |privacy| client.clone().with_privacy(privacy);

        let mut round = Round::start(wire, &endpoints, version.subject());
        if let Some(stand_in) = stand_in {
            let allowance = Allowance { asked: privacy.silent, most: stand_in.privacy.silent };
            let silent = round.count_silent(allowance).await?;
            if silent > privacy.silent {
                privacy = Privacy { silent, ..stand_in.privacy };
                request = match &function {
                    Some(function) => with(privacy).request(function)?,
                    None => stand_in.request.expect("a sum's is made beforehand"),
                };
            }
        }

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
