//! Nodes that are late, silent or lying.

use std::time::Duration;

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::{
    SECOND, VERSIONS, allowing, found,
    network::{Conduct, Network},
    records,
};
use crate::{
    Client, ErrorKind, Function, Scheme,
    client::Privacy,
    session::quorum::{GRACE, PATIENCE},
};

const SILENCES: [Conduct; 5] = {
    use Conduct::*;
    [Down, Stalled, StallsOnQuery, Trickling, Truncating]
};
const TIMEOUT: Duration = Duration::from_secs(60);

/// Six nodes of which up to three misbehave, and settings that allow for some of that.
fn draw(seed: u64) -> (Network, Privacy) {
    let rng = &mut StdRng::seed_from_u64(seed);
    let mut network = Network::new(&VERSIONS[0], seed);
    for _ in 0..rng.random_range(0..=3) {
        network.nodes[rng.random_range(0..6)].conduct = match rng.random_range(0..4) {
            0 => Conduct::Lying,
            1 => Conduct::Late(SECOND * rng.random_range(1..50)),
            _ => *SILENCES.choose(rng).unwrap(),
        };
    }
    let &(lying, silent) = [(0, 0), (0, 1), (0, 3), (1, 0), (1, 1)].choose(rng).unwrap();
    let &scheme =
        [Scheme::Bits, Scheme::Point, Scheme::Star, Scheme::Everything].choose(rng).unwrap();
    (network, Privacy { scheme, ..allowing(lying, silent) })
}

#[test]
fn a_look_up_is_right_or_fails_and_fails_only_past_what_was_allowed_for() {
    let (mut survived, mut failed) = (0, 0);
    for seed in 0..400 {
        let (mut network, privacy) = draw(seed);
        let conducts: Vec<_> = network.nodes.iter().map(|node| node.conduct).collect();
        let liars = conducts.iter().filter(|&&conduct| conduct == Conduct::Lying).count();
        let silent = conducts.iter().filter(|conduct| SILENCES.contains(conduct)).count();
        let is_allowed_for =
            liars <= privacy.lying && liars + silent <= privacy.lying + privacy.silent;
        let blamed = match network.lookup(&network.by_file(), privacy, &["key-7", "absent"]) {
            Ok(fetched) => {
                assert_eq!(found(&fetched), [true, false], "seed {seed}");
                survived += usize::from(liars + silent > 0);
                let report = fetched.report;
                assert!(
                    report.lying.iter().all(|&node| conducts[node] == Conduct::Lying),
                    "seed {seed}"
                );
                report.silent.iter().map(|(node, _)| *node).collect()
            }
            Err(cause) => {
                assert!(!is_allowed_for, "seed {seed}: {cause}");
                failed += 1;
                // Past the allowance for liars, decoding may accuse the wrong node.
                if liars > privacy.lying { Vec::new() } else { cause.failed_nodes().to_vec() }
            }
        };
        assert!(blamed.iter().all(|&node| conducts[node] != Conduct::Honest), "seed {seed}");
        assert!(network.queries() <= 6, "seed {seed}");
    }
    assert!(survived > 50 && failed > 50, "{survived} and {failed}");
}

#[test]
fn what_the_nodes_see_and_when_is_the_same_for_any_keys() {
    for seed in 0..100 {
        let observe = |keys| {
            let (mut network, privacy) = draw(seed);
            let outcome = network.lookup(&network.by_url(&Network::url(0)), privacy, keys);
            (network.seen, network.now, outcome.err().map(|cause| cause.to_string()))
        };
        assert_eq!(observe(&["key-1", "key-2999"]), observe(&["absent", ""]), "seed {seed}");
    }
}

/// How long a look-up takes on a network without delays, if the last node behaves so.
fn time_with(conduct: Conduct, privacy: Privacy) -> (Duration, Vec<usize>) {
    let mut network = Network::new(&VERSIONS[0], 0);
    network.jitter = Duration::ZERO;
    network.nodes[5].conduct = conduct;
    let privacy = Privacy { scheme: Scheme::Star, ..privacy };
    let report = network.lookup(&network.by_file(), privacy, &["a"]).unwrap().report;
    (network.now, report.silent.iter().map(|(node, _)| *node).collect())
}

#[test]
fn a_node_that_can_be_spared_is_waited_for_once() {
    assert_eq!(time_with(Conduct::Stalled, allowing(0, 1)), (GRACE, vec![5]));
    assert_eq!(time_with(Conduct::StallsOnQuery, allowing(0, 1)), (GRACE, vec![5]));
    assert_eq!(time_with(Conduct::Late(GRACE / 2), allowing(0, 1)), (GRACE / 2, vec![]));
}

#[test]
fn a_slow_node_is_not_taken_for_a_liar_until_it_times_out() {
    assert_eq!(time_with(Conduct::Late(59 * SECOND), allowing(1, 0)), (59 * SECOND, vec![]));
    let needing_all = Privacy { colluding: 2, ..allowing(1, 0) };
    assert_eq!(time_with(Conduct::Stalled, needing_all), (TIMEOUT, vec![5]));
}

#[test]
fn a_node_that_is_down_is_done_without_if_the_others_give_the_privacy_asked() {
    assert_eq!(time_with(Conduct::Down, allowing(0, 0)), (Duration::ZERO, vec![5]));
    assert_eq!(time_with(Conduct::Stalled, allowing(1, 0)), (PATIENCE, vec![5]));
    for (colluding, down) in
        (1..=4).flat_map(|colluding| (0..=4).map(move |down| (colluding, down)))
    {
        let privacy = Privacy { colluding, ..Privacy::default() };
        let [mut keyed, mut plain] =
            [&VERSIONS[0], &records(9, 6, 2)].map(|store| Network::new(store, 0));
        for network in [&mut keyed, &mut plain] {
            network.nodes[..down].iter_mut().for_each(|node| node.conduct = Conduct::Down);
        }
        let is_enough = 6 - down >= 2 + colluding;
        let entries = keyed.lookup(&keyed.by_file(), privacy, &["key-1", "a"]).ok();
        assert_eq!(entries.as_ref().map(found), is_enough.then(|| vec![true, false]));
        let record = plain.get(&plain.by_file(), privacy, "7").ok().map(|fetched| fetched.result);
        assert_eq!(record, is_enough.then(|| vec![7, 0, 0, 0]));
    }
}

#[test]
fn nodes_that_are_down_do_not_let_the_others_tell_a_record_from_a_sum() {
    let store = records(9, 6, 2);
    let client = Client::new(&store.manifest).scheme(Scheme::Star).basic_queries();
    for down in 0..=3 {
        let [get, sum] = [Function::message(7), Function::sum([(1, 3), (7, 5)])].map(|function| {
            let mut network = Network::new(&store, 0);
            network.nodes[..down].iter_mut().for_each(|node| node.conduct = Conduct::Down);
            let session = network.by_file().fetch(&client, &function, network.wall_time());
            let costs = network.run(session.unwrap()).unwrap().decode().unwrap().costs;
            (network.seen, costs.download_bytes)
        });
        assert_eq!(get, sum, "{down}");
    }
}

#[test]
fn a_trickle_does_not_keep_a_request_waiting() {
    let mut network = Network::new(&VERSIONS[0], 0);
    network.jitter = Duration::ZERO;
    network.nodes[0].conduct = Conduct::Trickling;
    let cause = network.lookup(&network.by_file(), Privacy::default(), &["a"]).unwrap_err();
    assert!(cause.to_string().contains("timed out after 60 s"), "{cause}");
    assert_eq!((network.now, cause.failed_nodes()), (TIMEOUT, &[0][..]));
}

#[test]
fn the_last_node_of_a_long_download_gets_longer() {
    for (last, silent) in [(49, 0), (51, 1)] {
        let mut network = Network::new(&VERSIONS[0], 0);
        network.jitter = Duration::ZERO;
        network.nodes.iter_mut().for_each(|node| node.conduct = Conduct::Late(40 * SECOND));
        network.nodes[5].conduct = Conduct::Late(last * SECOND);
        let fetched = network.lookup(&network.by_file(), allowing(0, 1), &["a"]).unwrap();
        assert_eq!((fetched.report.silent.len(), network.now), (silent, last.min(50) * SECOND));
    }
}

#[test]
fn a_failure_makes_the_node_that_could_be_spared_needed() {
    let mut network = Network::new(&VERSIONS[0], 0);
    network.nodes[0].conduct = Conduct::Truncating;
    network.nodes[5].conduct = Conduct::Late(30 * SECOND);
    let fetched = network.lookup(&network.by_file(), allowing(0, 1), &["a"]).unwrap();
    assert!(network.now > 30 * SECOND && fetched.report.silent[0].0 == 0);
}

#[test]
fn two_nodes_at_one_socket_need_certificates_of_their_own() {
    let mut network = Network::new(&VERSIONS[0], 0);
    network.nodes[3].peer = network.nodes[1].peer;
    let cause = network.lookup(&network.by_file(), Privacy::default(), &["a"]).unwrap_err();
    assert!(cause.to_string().contains("repeated, as nodes 1 and 3") && network.queries() == 0);
    network.nodes[3].peer.certificate = Some(blake3::hash(b"another"));
    network.lookup(&network.by_file(), Privacy::default(), &["a"]).unwrap();
}

#[test]
fn an_older_node_gets_one_clear_error_and_no_query() {
    let mut network = Network::new(&records(5000, 3, 2), 0);
    network.nodes[2].conduct = Conduct::Outdated;
    let cause = network.get(&network.by_file(), Privacy::default(), "7").unwrap_err();
    assert_eq!((cause.kind(), cause.failed_nodes()), (ErrorKind::Version, &[2][..]));
    assert!(cause.to_string().contains("its operator must upgrade"), "{cause}");
    assert_eq!((network.seen.len(), network.queries()), (3, 0));
}
