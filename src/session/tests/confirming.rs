//! A manifest from a URL is confirmed before anything secret touches it.

use super::{
    VERSIONS, allowing, found, list,
    network::{Conduct, Network, PUBLISHER},
    records,
};
use crate::{Client, ErrorKind, Function, Scheme, client::Privacy};

fn colluding(nodes: usize) -> Privacy {
    Privacy { colluding: nodes, ..Privacy::default() }
}

#[test]
fn a_node_with_a_manifest_of_its_own_sees_the_same_whether_the_name_is_in_it_or_not() {
    let (true_store, own) = (records(100, 3, 2), records(10, 3, 2));
    for seed in 0..20 {
        let observe = |name| {
            let mut network = Network::new(&true_store, seed);
            network.nodes[0].versions = vec![own.clone()];
            let cluster = network.by_url(&Network::url(0));
            let cause = network.get(&cluster, Privacy::default(), name).unwrap_err().to_string();
            assert!(cause.contains("not confirmed") && cluster.manifest().is_none(), "{cause}");
            assert_eq!(network.queries(), 0);
            (network.seen, network.now, cause)
        };
        assert_eq!(observe("5"), observe("50"));
    }
}

#[test]
fn no_request_is_made_from_a_manifest_that_is_not_confirmed_for_it() {
    let store = records(100, 4, 1);
    let mut network = Network::new(&store, 0);
    network.nodes[2].conduct = Conduct::Down;
    network.nodes[3].conduct = Conduct::Down;
    let cluster = network.by_url(&Network::url(0));
    let fetch = |privacy| {
        let client = Client::new(&store.manifest).with_privacy(privacy);
        cluster
            .fetch(&client, &Function::message(1), std::time::UNIX_EPOCH)
            .map(drop)
            .map_err(|cause| cause.kind())
    };
    assert_eq!(fetch(Privacy::default()), Err(ErrorKind::Invalid));
    network.open(&cluster, Privacy::default()).unwrap();
    assert_eq!((fetch(Privacy::default()), fetch(colluding(2))), (Ok(()), Err(ErrorKind::Invalid)));

    // Two nodes that act together could have made that manifest up.
    assert_eq!(network.open(&cluster, colluding(2)).unwrap_err().failed_nodes(), [2, 3]);
    network.nodes[2].conduct = Conduct::Honest;
    network.open(&cluster, colluding(2)).unwrap();
    assert_eq!((fetch(colluding(2)), network.manifests()), (Ok(()), 1));
}

#[test]
fn one_nodes_word_is_not_enough_even_if_it_alone_can_answer() {
    let (true_list, forged) = (list(&["listed"], 3, 1), list(&["other"], 3, 1));
    let alone = Privacy { scheme: Scheme::Everything, ..allowing(0, 2) };
    for others in [Conduct::Honest, Conduct::Down, Conduct::Stalled] {
        let mut network = Network::new(&true_list, 0);
        network.nodes[0].versions = vec![forged.clone()];
        network.nodes[1..].iter_mut().for_each(|node| node.conduct = others);
        let cause =
            network.lookup(&network.by_url(&Network::url(0)), alone, &["listed"]).unwrap_err();
        assert!(cause.to_string().contains("2 nodes must vouch"), "{cause}");
        assert_eq!((cause.failed_nodes(), network.queries()), (&[1, 2][..], 0));
    }
}

#[test]
fn a_pinned_or_published_manifest_needs_no_second_node() {
    let store = list(&["listed"], 3, 1);
    let alone = Privacy { scheme: Scheme::Everything, ..allowing(0, 2) };
    let mut network = Network::new(&store, 0);
    network.nodes[1..].iter_mut().for_each(|node| node.conduct = Conduct::Down);
    let pinned = network.by_url(&Network::url(0)).pin(&store.checksum().to_uppercase()).unwrap();
    network.open(&pinned, alone).unwrap();
    assert_eq!(network.seen.len(), 1, "only the manifest is fetched");
    for cluster in [pinned, network.by_url(PUBLISHER), network.by_file()] {
        assert_eq!(found(&network.lookup(&cluster, alone, &["listed"]).unwrap()), [true]);
    }
}

#[test]
fn a_published_manifest_that_the_nodes_deny_is_refused() {
    let mut network = Network::new(&VERSIONS[0], 0);
    network.published = list(&["other"], 6, 2);
    let cause = network.open(&network.by_url(PUBLISHER), Privacy::default()).unwrap_err();
    assert!(
        cause.kind() == ErrorKind::Stale && cause.to_string().contains("not confirmed"),
        "{cause}"
    );
}

#[test]
fn a_pin_refuses_any_other_manifest_before_a_node_is_asked() {
    let mut network = Network::new(&VERSIONS[1], 0);
    let old = VERSIONS[0].checksum();
    let cluster = network.by_url(&Network::url(0)).pin(&old).unwrap();
    let cause = network.lookup(&cluster, Privacy::default(), &["a"]).unwrap_err();
    assert_eq!(cause.kind(), ErrorKind::Mismatch);
    assert!(network.seen.iter().all(|seen| seen.url.contains("/v1/manifest")));
    assert_eq!(network.by_file().pin(&old).unwrap_err().kind(), ErrorKind::Mismatch);
    assert_eq!(network.by_file().pin(&old[1..]).unwrap_err().kind(), ErrorKind::Invalid);
}

#[test]
fn a_look_up_by_url_asks_each_node_what_it_holds_only_once() {
    let mut network = Network::new(&VERSIONS[0], 0);
    network.lookup(&network.by_url(&Network::url(0)), Privacy::default(), &["a"]).unwrap();
    assert_eq!(network.seen.len(), 1 + 6 + 6);
}
