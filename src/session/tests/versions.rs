//! Nodes that move from one version of a store to the next.

use std::time::SystemTime;

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};

use super::{
    SECOND, VERSIONS, allowing, code, found, list,
    network::{Conduct, Held, Network},
    notes,
};
use crate::{
    Changes, ErrorKind, Keyed, Store,
    client::Privacy,
    query::Hex,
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

#[test]
fn no_look_up_fails_or_is_silently_old_while_updates_roll_through_the_nodes() {
    let mut from_older = 0;
    for seed in 0..40 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let mut network = Network::new(&VERSIONS[0], seed);
        let mut at = SECOND;
        // Each version reaches every node before any node drops the one before it.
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
        let mut last = 0;
        while network.now < at + SECOND {
            let cluster = if rng.random() { lasting.clone() } else { network.by_url(&source) };
            let newest_before = network.nodes.iter().map(|node| node.versions.last().unwrap().id());
            let newest_before =
                newest_before.map(|id| VERSIONS.iter().position(|held| held.id() == id));
            let newest_before = newest_before.max().flatten().unwrap();
            let (index, notes) = ask(&mut network, &cluster);
            assert!(index >= last, "seed {seed}: it went back to {index}");
            assert!(index >= newest_before || notes.starts_with("warning"), "seed {seed}");
            from_older += usize::from(index < newest_before);
            last = index;
        }
        assert_eq!(ask(&mut network, &lasting), (2, String::new()), "seed {seed}");
    }
    assert!(from_older > 100, "{from_older}");
}

#[test]
fn an_older_version_answers_with_a_warning_and_is_left_as_soon_as_it_can_be() {
    let mut network = Network::new(&VERSIONS[0], 0);
    hold(&mut network, 0..5, &[0, 1]);
    let cluster = network.by_url(&Network::url(0));
    let (old, new) = (Hex(&VERSIONS[0].id()).to_string(), Hex(&VERSIONS[1].id()).to_string());
    let warning = format!(
        "warning: some nodes lack the newest version, {new}, so this is from the one before it, {old}"
    );
    let opened = network.open(&cluster, Privacy::default()).unwrap();
    assert_eq!(
        (opened.manifest.shape().store_id(), opened.notes[0].to_string()),
        (VERSIONS[0].id(), warning.clone())
    );
    assert_eq!(ask(&mut network, &cluster), (0, warning + "\n"));

    // A request that can do without that node gets the newest.
    let fetched =
        network.lookup(&network.by_url(&Network::url(0)), allowing(0, 1), &["v2"]).unwrap();
    assert_eq!(found(&fetched), [true]);

    hold(&mut network, [5], &[0, 1]);
    assert_eq!(ask(&mut network, &cluster), (1, String::new()));
    let check = |version: usize| cluster.check_version(VERSIONS[version].id(), network.wall_time());
    assert!(check(0).unwrap().1.is_some() && check(1).unwrap().1.is_none());
    check(2).unwrap_err();
}

#[test]
fn the_source_is_asked_again_after_a_minute_or_when_a_node_has_something_newer() {
    let mut network = Network::new(&VERSIONS[0], 0);
    let cluster = network.by_url(super::network::PUBLISHER);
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
fn a_source_cannot_take_a_client_back_or_hold_it_back_in_silence() {
    let mut network = Network::new(&VERSIONS[0], 0);
    hold(&mut network, 0..6, &[0, 1]);
    let cluster = network.by_url(&Network::url(0));
    assert_eq!(ask(&mut network, &cluster).0, 1);
    network.nodes[0].conduct = Conduct::HidesUpdates;
    network.now += 61 * SECOND;
    assert_eq!(ask(&mut network, &cluster), (1, String::new()));

    let newcomer = network.by_url(&Network::url(0));
    let (index, notes) = ask(&mut network, &newcomer);
    assert!(index == 0 && notes.contains("holds a newer one"), "{notes}");
}

#[test]
fn a_source_that_fails_or_forges_leaves_the_confirmed_version_in_use_with_a_warning() {
    let mut network = Network::new(&VERSIONS[0], 0);
    let cluster = network.by_url(&Network::url(0));
    ask(&mut network, &cluster);
    network.now += 61 * SECOND;
    network.nodes[0].conduct = Conduct::WithholdsManifest;
    let (_, notes) = ask(&mut network, &cluster);
    assert!(notes.contains("may not be the newest") && notes.contains("404"), "{notes}");

    network.nodes[0].conduct = Conduct::Honest;
    network.nodes[0].versions.push(list(&["forged"], 6, 2));
    let (index, notes) = ask(&mut network, &cluster);
    assert!(index == 0 && notes.contains("cannot serve the source's manifest"), "{notes}");
}

#[test]
fn an_unconfirmed_manifest_cannot_lead_a_client_back_to_its_previous_version() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    let first = Store::encode(Keyed::set(["a"]).spare(500), path("1"), &code(6, 2)).unwrap();
    let [second, branch] = ["new", "branch"]
        .map(|key| Held::of(&first.update(Changes::new().put(key, ""), path(key)).unwrap()));
    let first = Held::of(&first);
    let mut network = Network::new(&first, 0);
    network.nodes.iter_mut().for_each(|node| node.versions.push(second.clone()));
    let cluster = network.by_url(&Network::url(0));
    network.open(&cluster, Privacy::default()).unwrap();

    network.nodes[0].versions.push(branch);
    network.now += 61 * SECOND;
    let fetched = network.lookup(&cluster, Privacy::default(), &["new"]).unwrap();
    assert_eq!((fetched.store_id, found(&fetched)), (second.id(), vec![true]));
    assert!(notes(&fetched).contains("cannot serve the source's manifest"));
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
