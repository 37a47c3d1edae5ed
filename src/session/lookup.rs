//! A look-up by key, in whichever version or release the nodes can serve.

use std::time::SystemTime;

use super::{
    cluster::{Cluster, Version},
    profile::Subscription,
    quorum::Allowance,
    releases::Survey,
    round::{Request, Round},
    versions::Choice,
    wire::Wire,
};
use crate::{
    Client, Engine, Entries, ErrorKind, Fetched, Function, Result,
    client::{Privacy, batches::Batches, function::not_keyed},
    keyed::Keys,
};

/// A look-up that takes many turns may outlast its release. It then starts again, up to this many times in all.
const MAX_RELEASES: usize = 3;

pub(super) struct Lookup {
    pub cluster: Cluster,
    pub privacy: Privacy,
    pub engine: Engine,
    pub keys: Keys,
}

impl Lookup {
    pub async fn run(&self, wire: &Wire, now: SystemTime) -> Result<Fetched<Entries>> {
        if let Some(subscription) = &self.cluster.subscription {
            return self.in_list(subscription, wire, now).await;
        }
        let mut choice = Choice::new(&self.cluster, wire, self.privacy.tolerance(), now).for_keys();
        loop {
            let (version, mut round) = choice.next().await?;
            let may_leave = choice.may_look_further(&version);
            match self.in_version(wire, &version, &mut round, may_leave).await {
                Ok(Some(mut fetched)) => {
                    let update = self.cluster.update_note(version.id());
                    fetched.notes.extend(update.or_else(|| round.newer_note()));
                    choice.adopt(version, &round);
                    return Ok(fetched);
                }
                Ok(None) => choice.look_further(),
                Err(cause) => choice.reject(version, cause)?,
            }
        }
    }

    async fn in_list(
        &self,
        subscription: &Subscription,
        wire: &Wire,
        now: SystemTime,
    ) -> Result<Fetched<Entries>> {
        let (mut releases, start) = (1, wire.lock().now);
        loop {
            let now = now + wire.lock().now.saturating_sub(start);
            let survey = Survey::start((&self.cluster, subscription), wire, self.privacy, now)?;
            let (version, mut round) = survey.adopt().await?;
            let outcome = self.in_version(wire, &version, &mut round, false).await;
            // Which nodes hold a release does not depend on the keys, so trying another tells them nothing.
            let is_stale = outcome.as_ref().is_err_and(|cause| cause.kind() == ErrorKind::Stale);
            if !is_stale || releases == MAX_RELEASES {
                let mut fetched = outcome?.expect("a release is never left for a newer one");
                fetched.notes.extend(version.notes(round.newer_note()));
                fetched.release = version.release.map(|chosen| chosen.at_choice());
                return Ok(fetched);
            }
            wire.close_all().await;
            releases += 1;
        }
    }

    /// If it `may_leave` the version, it gives `None` with no query sent once a node names a newer one.
    async fn in_version(
        &self,
        wire: &Wire,
        version: &Version,
        round: &mut Round,
        may_leave: bool,
    ) -> Result<Option<Fetched<Entries>>> {
        let client = Client::new(&version.manifest).with_engine(self.engine.clone());
        let client = client.with_privacy(self.privacy);
        let (pages, _) = version.manifest.pages().ok_or_else(not_keyed)?;
        let keys = self.keys.for_store(pages)?;
        if !self.cluster.is_watched() {
            keys.check(pages)?;
            if let Some(refused) = client.refuse_all(&keys)? {
                return Ok(Some(refused));
            }
        }
        let (asked, as_many) =
            (self.privacy.silent, Function::any_keys(&vec![Vec::new(); keys.count_to_send()]));
        let most = client.with_fewest_nodes(&as_many).map_or(asked, |privacy| privacy.silent);
        let client = client.silent(round.count_silent(Allowance { asked, most }).await?);

        let mut batches = Batches::new(&client, &keys)?;
        let mut requests = first_requests(&batches, wire)?;
        round.identify(&requests).await?;
        if may_leave && round.newer.is_some() {
            return Ok(None);
        }
        let mut spools: Vec<_> = (0..batches.stores()).map(|_| wire.new_spool()).collect();
        for turn in 0..batches.turns() {
            if turn > 0 {
                round.start_again();
                requests = batches.requests(turn)?;
                round.identify(&requests).await?;
            }
            let answers = round.ask(std::mem::take(&mut requests)).await?;
            for (store, answers) in batches.stores_asked(turn).into_iter().zip(answers) {
                batches.record(answers.decode_into(&mut spools[store])?);
            }
        }
        keys.check(pages)?;
        Ok(Some(batches.finish(&mut spools)?))
    }
}

/// Makes the requests of a look-up's first turn, if there is room for the pages of all its turns.
fn first_requests(batches: &Batches, wire: &Wire) -> Result<Vec<Request>> {
    let (requests, turns) = (batches.requests(0)?, batches.turns() as u128);
    let bytes =
        |(_, decoder): &Request| decoder.costs().traffic() + turns * decoder.result_bytes() as u128;
    wire.new_spool().check_room(requests.iter().map(bytes).sum())?;
    Ok(requests)
}
