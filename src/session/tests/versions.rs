//! Nodes that move from one version of a store to the next.

use std::time::SystemTime;

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};

use super::{
    SECOND, VERSIONS, allowing, found, list,
    network::{Conduct, Network, PUBLISHER},
    notes,
};
use crate::{
    ErrorKind,
    client::Privacy,
    session::{Cluster, cluster::Version},
};

fn hold(network: &mut Network, nodes: impl IntoIterator<Item = usize>, versions: &[usize]) {
    for node in nodes {
        network.nodes[node].versions =
            versions.iter().map(|&index| VERSIONS[index].clone()).collect();
    }
}

/// The index of the version that answers a look-up, and the notes.
fn ask(network: &mut Network, cluster: &Cluster) -> (usize, String) {
    let fetched = network.lookup(cluster, Privacy::default(), &["key-0", "v2", "v3"]).unwrap();
    let index = VERSIONS.iter().position(|held| held.id() == fetched.store_id).unwrap();
    assert_eq!(found(&fetched), [true, index >= 1, index >= 2]);
    assert_eq!(cluster.manifest().unwrap().shape().store_id(), fetched.store_id);
    (index, notes(&fetched))
}

fn stale(network: &mut Network, cluster: &Cluster, privacy: Privacy) -> String {
    let queries = network.queries();
    let cause = network.lookup(cluster, privacy, &["v2"]).unwrap_err();
    assert_eq!((cause.kind(), network.queries()), (ErrorKind::Stale, queries), "{cause}");
    cause.to_string()
}

#[test]
fn no_look_up_by_a_nodes_url_is_old_while_updates_roll_through_the_nodes() {
    let (mut answered, mut refused) = (0, 0);
    for seed in 0..40 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let mut network = Network::new(&VERSIONS[0], seed);
        let mut at = SECOND;
        for held in [0..2, 1..2, 1..3, 2..3] {
            let mut nodes = [0, 1, 2, 3, 4, 5];
            nodes.shuffle(rng);
            for node in nodes {
                at += SECOND * rng.random_range(1..20) / 20;
                network.changes.push((at, node, VERSIONS[held.clone()].to_vec()));
            }
        }
        let source = Network::url(rng.random_range(0..6));
        let lasting = network.by_url(&source);
        let index = |id| VERSIONS.iter().position(|held| held.id() == id).unwrap();
        while network.now < at + SECOND {
            let cluster = if rng.random() { lasting.clone() } else { network.by_url(&source) };
            let newest = network.nodes.iter().map(|node| index(node.versions.last().unwrap().id()));
            let newest_before = newest.max().unwrap();
            match network.lookup(&cluster, Privacy::default(), &["a"]) {
                Ok(fetched) if index(fetched.store_id) >= newest_before => answered += 1,
                Err(cause) if cause.kind() == ErrorKind::Stale => refused += 1,
                outcome => panic!("seed {seed}: {outcome:?}"),
            }
        }
        assert_eq!(ask(&mut network, &lasting), (2, String::new()), "seed {seed}");
    }
    assert!(answered > 100 && refused > 100, "{answered} {refused}");
}

#[test]
fn a_nodes_manifest_is_refused_unless_it_is_every_nodes_newest() {
    for (seed, source) in (0..12).zip([0, 5].into_iter().cycle()) {
        let mut network = Network::new(&VERSIONS[0], seed);
        // Those that are behind would be enough to confirm a manifest, and to answer.
        hold(&mut network, [5], &[0, 1]);
        let cluster = network.by_url(&Network::url(source));
        for privacy in [Privacy::default(), allowing(0, 1)] {
            stale(&mut network, &cluster, privacy);
            assert_eq!(network.open(&cluster, privacy).unwrap_err().kind(), ErrorKind::Stale);
        }
        assert!(cluster.manifest().is_none());

        hold(&mut network, 0..6, &[0, 1]);
        assert_eq!(ask(&mut network, &cluster), (1, String::new()));
    }
}

#[test]
fn a_node_cannot_lead_a_client_to_another_store_that_all_of_them_hold() {
    let (mut network, other) = (Network::new(&VERSIONS[1], 0), list(&["other"], 6, 2));
    network.nodes.iter_mut().for_each(|node| node.versions.insert(0, other.clone()));
    network.nodes[0].conduct = Conduct::HidesUpdates;
    let cluster = network.by_url(&Network::url(0));
    let cause = stale(&mut network, &cluster, Privacy::default());
    assert!(
        cause.contains(&format!("its newest store is {}", hex::encode(VERSIONS[1].id()))),
        "{cause}"
    );

    // Nor can a liar that was allowed for keep clients from the right one.
    let cluster = network.by_url(&Network::url(1));
    assert_eq!(found(&network.lookup(&cluster, allowing(1, 0), &["v2"]).unwrap()), [true]);
}

#[test]
fn nodes_that_follow_a_feed_are_not_asked_for_a_store_alone() {
    let mut network = Network::new(&VERSIONS[0], 0);
    network.nodes.iter_mut().for_each(|node| node.conduct = Conduct::Following);
    let by_url = network.by_url(&Network::url(0));
    let pinned = by_url.clone().pin(&VERSIONS[0].checksum()).unwrap();
    for cluster in [by_url, pinned, network.by_url(PUBLISHER), network.by_file()] {
        let cause = network.lookup(&cluster, Privacy::default(), &["a"]).unwrap_err();
        assert!(cause.to_string().contains("give the list's profile"), "{cause}");
    }
    assert_eq!(network.queries(), 0);
}

#[test]
fn a_result_that_was_carried_by_hand_says_that_the_cluster_has_moved_on() {
    let mut network = Network::new(&VERSIONS[0], 0);
    let cluster = network.by_url(&Network::url(0));
    ask(&mut network, &cluster);
    hold(&mut network, 0..6, &[0, 1]);
    assert_eq!(ask(&mut network, &cluster), (1, String::new()));
    let check = |version: usize| cluster.check_version(VERSIONS[version].id(), network.wall_time());
    assert!(check(0).unwrap().1.is_some() && check(1).unwrap().1.is_none());
    check(2).unwrap_err();
}

#[test]
fn the_source_is_asked_again_after_a_minute_or_when_a_node_has_something_newer() {
    let mut network = Network::new(&VERSIONS[0], 0);
    let cluster = network.by_url(PUBLISHER);
    ask(&mut network, &cluster);
    network.now += 50 * SECOND;
    assert_eq!((ask(&mut network, &cluster).0, network.manifests()), (0, 1));

    hold(&mut network, 0..6, &[0, 1]);
    network.published = VERSIONS[1].clone();
    assert_eq!((ask(&mut network, &cluster), network.manifests()), ((1, String::new()), 2));

    hold(&mut network, 0..6, &[1, 2]);
    network.nodes.iter_mut().for_each(|node| node.conduct = Conduct::HidesUpdates);
    network.published = VERSIONS[2].clone();
    assert_eq!(ask(&mut network, &cluster).0, 1);
    network.now += 61 * SECOND;
    assert_eq!(ask(&mut network, &cluster).0, 2);
}

#[test]
fn without_its_publisher_a_version_answers_only_while_it_is_the_nodes_newest() {
    let mut network = Network::new(&VERSIONS[0], 0);
    let cluster = network.by_url(PUBLISHER);
    ask(&mut network, &cluster);
    network.now += 61 * SECOND;
    // A manifest for another number of nodes is as good as none.
    network.published = list(&["other"], 3, 2);
    assert_eq!(ask(&mut network, &cluster), (0, String::new()));
    hold(&mut network, [3], &[0, 1]);
    stale(&mut network, &cluster, Privacy::default());
}

#[test]
fn a_source_that_fails_or_forges_cannot_hold_a_client_back() {
    for conduct in [Conduct::WithholdsManifest, Conduct::HidesUpdates] {
        let mut network = Network::new(&VERSIONS[0], 0);
        let cluster = network.by_url(&Network::url(0));
        ask(&mut network, &cluster);
        network.now += 61 * SECOND;
        network.nodes[0].conduct = conduct;
        assert_eq!(ask(&mut network, &cluster), (0, String::new()));
        hold(&mut network, 0..6, &[0, 1]);
        stale(&mut network, &cluster, Privacy::default());
    }
}

#[test]
fn a_pinned_version_is_found_behind_a_nodes_newer_ones() {
    let mut network = Network::new(&VERSIONS[0], 0);
    hold(&mut network, [0], &[0, 1, 2]);
    let cluster = network.by_url(&Network::url(0)).pin(&VERSIONS[0].checksum()).unwrap();
    let (index, notes) = ask(&mut network, &cluster);
    assert!(index == 0 && notes.contains("node 0 holds a newer one"), "{notes}");
}

#[test]
fn a_slow_session_undoes_nothing_that_others_have_found_out() {
    let version = |index: usize, witnesses| Version {
        manifest: VERSIONS[index].manifest.clone(),
        witnesses,
        must_be_newest: true,
        newest_at: Some(SystemTime::UNIX_EPOCH),
        release: None,
    };
    let cluster = Network::new(&VERSIONS[0], 0).by_url(&Network::url(0));
    cluster.adopt(version(0, 4), None);
    cluster.adopt(version(0, 2), None);
    assert_eq!(cluster.in_use().unwrap().witnesses, 4);

    cluster.adopt(version(1, 2), Some(&version(0, 4)));
    cluster.adopt(version(0, 4), Some(&version(0, 4)));
    assert_eq!(cluster.in_use().unwrap().id(), VERSIONS[1].id());
}

#[test]
fn a_manifest_from_a_file_stays_and_says_when_it_is_old() {
    let mut network = Network::new(&VERSIONS[0], 0);
    let cluster = network.by_file();
    hold(&mut network, [4], &[0, 1]);
    let (index, notes) = ask(&mut network, &cluster);
    assert!(index == 0 && notes.contains("node 4 holds a newer one"), "{notes}");
    hold(&mut network, [4], &[1]);
    let cause = network.lookup(&cluster, Privacy::default(), &["a"]).unwrap_err();
    assert_eq!((cause.kind(), cause.failed_nodes()), (ErrorKind::Stale, &[4][..]));
}
