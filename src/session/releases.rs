//! Which release of a published list an operation uses.
//!
//! Every node says which releases it holds, and the highest that enough of them share is taken. No name, key or
//! weight reaches this file, so neither the choice nor a refusal can depend on one.

use std::{
    cmp::Reverse,
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::{
    claim::{Listed, Subject},
    cluster::{Cluster, Version},
    profile::{ChosenRelease, Subscription},
    quorum::{Allowance, PATIENCE},
    round::Round,
    source::MAX_MANIFEST_BYTES,
    wire::Wire,
};
use crate::{
    Error, ErrorKind, Manifest, Result,
    client::Privacy,
    error::{Context, ErrorExt, Message, Note, Setting, ensure, error, joined, message},
    feed::{MAX_RELEASE_BYTES, Roughly, Signed, Standing, StoreRecord},
    session::protocol::{LIST_ROUTE, MANIFEST_ROUTE},
};

/// A release that seems to come from further in the future than this shows that a clock is wrong.
const CLOCK_TOLERANCE: Duration = Duration::from_secs(300);

/// A node is asked for no more files once so many have been refused, since it could name releases without end.
const MAX_FAILURES: usize = 16;

/// One operation's survey of the nodes.
pub(super) struct Survey<'a> {
    cluster: &'a Cluster,
    subscription: &'a Subscription,
    wire: &'a Wire,
    privacy: Privacy,
    now: SystemTime,
    /// The highest release that was used before. It is read before the nodes are asked: another process may
    /// raise it meanwhile, and their replies would then look like a roll-back.
    highest_used: u64,
    in_use: Option<Version>,
    /// Each release that has been fetched, or why it is refused.
    read: Vec<(Listed, Result<ChosenRelease>)>,
    /// For each node, how often it has failed to send a sound file.
    failures: Vec<usize>,
    pub round: Round,
}

impl<'a> Survey<'a> {
    pub fn start(
        (cluster, subscription): (&'a Cluster, &'a Subscription),
        wire: &'a Wire,
        privacy: Privacy,
        now: SystemTime,
    ) -> Result<Self> {
        let in_use = cluster.in_use();
        let release = in_use.as_ref().and_then(|version| version.release.as_deref());
        let highest_used = subscription.highest_used()?.max(release.map_or(0, |old| old.listed.0));
        let read = release.iter().map(|&old| (old.listed, Ok(old.clone()))).collect();
        let subject = Subject::List(subscription.name.clone(), None);
        let round = Round::start(wire, &cluster.endpoints, subject);
        let failures = vec![0; cluster.endpoints.len()];
        Ok(Self {
            cluster,
            subscription,
            wire,
            privacy,
            now,
            highest_used,
            in_use,
            read,
            failures,
            round,
        })
    }

    /// Chooses a release, gets its manifests, and puts it in use. The round then knows which nodes hold it.
    pub async fn adopt(mut self) -> Result<(Version, Round)> {
        let mut chosen = self.choose().await?;
        let manifest = self.manifests(&chosen).await?;
        let (memory, list) = (&self.subscription.memory, self.subscription.list_of(&chosen.signer));
        // The release is signed and unexpired either way, and a read-only machine must still be able to ask.
        if let Err(cause) = memory.raise(&list, chosen.listed.0) {
            chosen.notes.push(Note::warning(format!(
                "this release cannot be remembered, so a return to an older one may go unnoticed: {cause}"
            )));
        }
        if chosen.listed.0 > self.highest_used {
            let names = chosen.standing.document.stores.iter().map(manifest_name);
            let names: Vec<_> = names.chain([release_name(chosen.listed)]).collect();
            memory.retain_files(&self.files(), &names);
        }
        self.round.want(chosen.listed);
        let version =
            Version { release: Some(Arc::new(chosen)), ..Version::new(manifest, usize::MAX) };
        self.cluster.adopt_release(version.clone());
        Ok((version, self.round))
    }

    pub async fn choose(&mut self) -> Result<ChosenRelease> {
        // How many nodes are enough shows only in a release. So a slow node is first done without, and waited
        // for after all if the others do not suffice.
        let asked = self.privacy.silent;
        self.round.hear_enough(Allowance { asked, most: asked.max(self.nodes() - 1) }).await?;
        loop {
            match self.choose_among_heard().await {
                Err(_) if self.round.unheard() > 0 => self.round.hear_one().await?,
                outcome => return outcome,
            }
        }
    }

    async fn choose_among_heard(&mut self) -> Result<ChosenRelease> {
        // Why the highest release is not used, and the first error that a release itself was the cause of.
        let (mut passed_over, mut refusal) = (None, None);
        let mut needed = self.holders_needed(1);
        for listed @ (number, _) in self.candidates() {
            let holders = self.holders(listed).len();
            let mut cause = None;
            if holders >= needed && !self.sources(listed).is_empty() {
                match self.read(listed).await {
                    Ok(mut release) => {
                        needed = self.holders_needed(release.standing.document.need);
                        if holders >= needed {
                            self.learn_of_later(&mut release.standing).await;
                            return self.admit(release, passed_over);
                        }
                    }
                    Err(refused) => {
                        cause = Some(refused.message().clone());
                        refusal.get_or_insert(refused);
                    }
                }
            }
            let too_few = || {
                format!("only {holders} of the {} nodes have release {number} so far", self.nodes())
                    .into()
            };
            passed_over.get_or_insert_with(|| cause.unwrap_or_else(too_few));
        }
        // The error says how many nodes are needed, which only a release can tell.
        if let (None, Some(&highest)) = (&refusal, self.candidates().first())
            && let Ok(release) = self.read(highest).await
        {
            needed = self.holders_needed(release.standing.document.need);
        }
        Err(refusal.unwrap_or_else(|| self.too_few_holders(needed)))
    }

    /// Reads the later releases that nodes have named, up to the first with other data, and the highest. Only one
    /// that the publisher has signed counts, so no node can invent a reason to fail.
    async fn learn_of_later(&mut self, standing: &mut Standing) {
        let mut later = self.highest_first(Self::known_to);
        later.retain(|&(number, _)| number > standing.document.number);
        for &listed in later.iter().rev() {
            if !standing.is_superseded_by(listed.0) {
                self.learn_of(listed, standing).await;
            }
        }
        for &listed in &later {
            if standing.newer < Some(listed.0) {
                self.learn_of(listed, standing).await;
            }
        }
    }

    async fn learn_of(&mut self, listed: Listed, standing: &mut Standing) {
        // A lone node that names a release and never sends it must not hold every request up for long.
        let patience = if self.sources(listed).len() > 1 { Duration::MAX } else { PATIENCE };
        if !self.sources(listed).is_empty()
            && let Ok(later) = self.read_within(listed, patience).await
        {
            standing.learn_of(&later.standing.document);
        }
    }

    /// The last checks on the highest sound release that enough nodes hold. No lower one is tried if they
    /// fail, since the publisher has replaced it.
    fn admit(
        &self,
        mut chosen: ChosenRelease,
        passed_over: Option<Message>,
    ) -> Result<ChosenRelease> {
        let (name, number, highest) = (&self.subscription.name, chosen.listed.0, self.highest_used);
        let since = passed_over.as_ref().map(|why| message![" (", why, ")"]).unwrap_or_default();
        ensure!(
            number >= highest,
            Stale,
            [
                format!(
                    "release {number} of {name} is older than release {highest}, which was used here before"
                ),
                since,
                ": the nodes must catch up, or a publisher who has started afresh must give a higher ",
                Setting::Number,
            ]
        );
        let release = chosen.standing.usable_at(self.now).map_err(|cause| match &passed_over {
            Some(why) => cause.advise(why),
            None => cause,
        })?;
        // Either clock may be the wrong one, and the release is the newest that is known in both cases.
        let ahead = release.issued.duration_since(self.now).unwrap_or_default();
        let clock = (ahead > CLOCK_TOLERANCE).then(|| {
            let ahead = Roughly(ahead);
            format!(
                "the release is dated {ahead} from now: with a wrong clock, expiry goes unnoticed"
            )
            .into()
        });
        // Too few nodes hold the newer release, so this one is all that they can answer from.
        let newer = passed_over.map(|why| {
            message![format!("this is from release {number}, and there is a newer one: "), why]
        });
        chosen.notes = newer.into_iter().chain(clock).map(Note::warning).collect();
        Ok(ChosenRelease { chosen_at: self.now, ..chosen })
    }

    fn nodes(&self) -> usize {
        self.cluster.endpoints.len()
    }

    fn releases_of(&self, node: usize) -> &[Listed] {
        self.round.claim(node).and_then(Result::ok).map_or(&[], |claim| &claim.releases)
    }

    /// The releases whose documents a node can send.
    fn known_to(&self, node: usize) -> Vec<Listed> {
        let claim = self.round.claim(node).and_then(Result::ok);
        claim.map_or(Vec::new(), |claim| [&claim.releases[..], &claim.successors].concat())
    }

    /// Every release that some node holds, the highest first.
    fn candidates(&self) -> Vec<Listed> {
        self.highest_first(|survey, node| survey.releases_of(node).to_vec())
    }

    fn highest_first(&self, of_node: fn(&Self, usize) -> Vec<Listed>) -> Vec<Listed> {
        let mut all: Vec<_> = (0..self.nodes()).flat_map(|node| of_node(self, node)).collect();
        all.sort_unstable_by_key(|&(number, id)| Reverse((number, id.0)));
        all.dedup();
        all
    }

    fn holders(&self, listed: Listed) -> Vec<usize> {
        (0..self.nodes()).filter(|&node| self.releases_of(node).contains(&listed)).collect()
    }

    /// The nodes to ask for a release's files, in turn.
    fn sources(&self, listed: Listed) -> Vec<usize> {
        let holders: Vec<_> =
            (0..self.nodes()).filter(|&node| self.known_to(node).contains(&listed)).collect();
        let with =
            |failures| holders.iter().copied().filter(move |&node| self.failures[node] == failures);
        (0..MAX_FAILURES).flat_map(with).collect()
    }

    /// How many nodes must hold a release whose code needs so many shards. The allowance for liars may be spent
    /// on nodes that are down, but not on those that are only behind.
    fn holders_needed(&self, need: usize) -> usize {
        let nodes = self.nodes();
        let down = (0..nodes).filter(|&node| self.releases_of(node).is_empty()).count();
        let spare =
            self.privacy.most_silent(nodes, need).saturating_add(self.privacy.lying.min(down));
        nodes.saturating_sub(spare).max(1)
    }

    fn too_few_holders(&self, needed: usize) -> Error {
        let (name, nodes) = (&self.subscription.name, self.nodes());
        let faults = self.round.faults(self.privacy.tolerance());
        let newest = |node| Some((node, self.round.claim(node)?.ok()?.newest_release()?.0));
        let heard: Vec<_> = (0..nodes).filter_map(newest).collect();
        let needs = format!("a request needs {needed} of the {nodes} nodes");
        if heard.is_empty() {
            return faults.blame(message![
                format!("no node gives a release of {name}: "),
                faults.describe()
            ]);
        }
        if heard.len() < needed {
            return faults.blame(message![needs, ", and too few answer: ", faults.describe()]);
        }
        let each = heard.iter().map(|(node, number)| format!("node {node} is at {number}"));
        error!(
            Stale,
            [
                needs,
                format!(", and they have no release of {name} in common: "),
                joined(each, ", "),
                "; the operators of those that are behind must mend their feeds"
            ]
        )
    }

    /// A release that nodes have named, if it is the publisher's release of this list.
    pub async fn read(&mut self, listed: Listed) -> Result<ChosenRelease> {
        self.read_within(listed, Duration::MAX).await
    }

    async fn read_within(&mut self, listed: Listed, patience: Duration) -> Result<ChosenRelease> {
        if let Some((_, known)) = self.read.iter().find(|(known, _)| *known == listed) {
            return known.clone();
        }
        let Subscription { name, publishers, grace, .. } = self.subscription;
        let ((number, id), named, chosen_at) = (listed, self.nodes(), self.now);
        let check = |bytes: &[u8]| {
            let signed = Signed::split(bytes);
            ensure!(signed.id() == id, Malformed, "it is not the release that the node named");
            let (document, signer) = signed.open(number, publishers)?;
            ensure!(document.name == *name, Mismatch, "it is of the list {}", document.name);
            let nodes = document.nodes();
            ensure!(
                nodes == named,
                Invalid,
                "it is for {nodes} nodes, and the profile has {named}"
            );
            let (signer, standing) = (signer.clone(), Standing::new(document, *grace));
            Ok(ChosenRelease { listed, standing, signer, chosen_at, notes: Vec::new() })
        };
        let file =
            (release_name(listed), format!("{LIST_ROUTE}/{name}/{number}"), MAX_RELEASE_BYTES);
        let mut read = None;
        let mut accept = |bytes: &[u8]| check(bytes).map(|sound| read = Some(sound));
        let outcome = self.obtain((listed, patience), file, &mut accept).await;
        let outcome = outcome.about(format!("release {number} of {name} is refused"));
        let outcome = outcome.map(|()| read.expect("it passed the check"));
        self.read.push((listed, outcome.clone()));
        outcome
    }

    /// The manifest of a release's highest store, with the others below it.
    pub async fn manifests(&mut self, release: &ChosenRelease) -> Result<Manifest> {
        let in_use = self.in_use.clone();
        let known = in_use.as_ref().map_or(Vec::new(), |version| version.manifest.stores());
        let mut list = None;
        for record in &release.standing.document.stores {
            let mut found =
                known.iter().find(|known| record.expect(known).is_ok()).copied().cloned();
            if found.is_none() {
                let route = format!("{MANIFEST_ROUTE}/{}", hex::encode(record.id.0));
                let file =
                    (manifest_name(record), route, record.manifest_bytes.min(MAX_MANIFEST_BYTES));
                let mut check = |json: &[u8]| {
                    let manifest = Manifest::from_json(json)?;
                    record.expect(&manifest).map(|()| found = Some(manifest))
                };
                self.obtain((release.listed, Duration::MAX), file, &mut check).await?;
            }
            list = Some(found.expect("it passed the check").stacked_on(list)?);
        }
        let manifest = list.expect("a release has a store");
        self.cluster.admit(&manifest)?;
        Ok(manifest)
    }

    /// Finds a copy of one of a release's files that passes `check`: in the memory, or else at any node that
    /// holds the release. The file is given by its name in the memory, its route and its greatest length.
    async fn obtain(
        &mut self,
        (listed, most_patience): (Listed, Duration),
        (name, route, limit): (String, String, u64),
        check: &mut (dyn FnMut(&[u8]) -> Result<()> + Send),
    ) -> Result<()> {
        let (memory, list) = (&self.subscription.memory, self.files());
        if memory.file(&list, &name).is_some_and(|bytes| check(&bytes).is_ok()) {
            return Ok(());
        }
        let mut failure: Option<Error> = None;
        let sources = self.sources(listed);
        for &node in &sources {
            let endpoint = &self.cluster.endpoints[node];
            // Only the last node to be tried is worth waiting long for.
            let is_last = sources.last() == Some(&node);
            let patience = if is_last { most_patience } else { PATIENCE };
            let bytes = self.wire.get_within((endpoint, &route), (limit, patience)).await;
            let is_lost = bytes.is_err() && is_last;
            let checked = bytes.about(endpoint).and_then(|bytes| check(&bytes).map(|()| bytes));
            self.failures[node] += if is_lost { MAX_FAILURES } else { checked.is_err().into() };
            match checked {
                Ok(bytes) => {
                    memory.save_file(&list, &name, &bytes);
                    return Ok(());
                }
                // What is wrong with a file says more than that some node could not send it.
                Err(cause) if failure.is_none() || cause.kind() == ErrorKind::Mismatch => {
                    failure = Some(cause);
                }
                Err(_) => {}
            }
        }
        Err(failure.unwrap_or_else(|| {
            error!(Faulty, "the nodes that hold it have failed to send their files")
        }))
    }

    /// What the memory calls the list's files. They do not depend on which key signed them.
    fn files(&self) -> String {
        self.subscription.list_of(&self.subscription.publishers[0])
    }
}

fn release_name((_, id): Listed) -> String {
    format!("release-{}", hex::encode(id.0))
}

fn manifest_name(record: &StoreRecord) -> String {
    format!("manifest-{}", hex::encode(record.checksum.0))
}
