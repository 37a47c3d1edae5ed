//! Many keys in one pass, and the choice of a scheme for them.

use itertools::{Itertools, iproduct};

use super::*;
use crate::cluster::ANSWER_HEADER;

#[test]
fn bins_agree_with_a_map_and_auto_moves_the_fewest_bytes() {
    let rng = &mut seeded(1);
    let folder = tempfile::tempdir().unwrap();
    // The second has pages of several windows, and the last has three levels.
    let cases = [(2, 1, 0, 9), (3, 1, 44, 60_000), (5, 3, 9000, 90), (4, 2, 150_000, 120)];
    let mut chosen = Vec::new();
    for (case, (nodes, need, count, value_bytes)) in cases.into_iter().enumerate() {
        let pairs = random_pairs(count, value_bytes, rng);
        let map = map_of(&pairs);
        let store = encode(&pairs, &folder.path().join(case.to_string()), &bytes_code(nodes, need));
        let client = Client::new(store.manifest());
        for count in [1, 12, 300] {
            let mut keys = some_keys(&map, count, rng);
            keys.extend([vec![], vec![], vec![0; 13]]);
            let bins = client.clone().scheme(Scheme::Bins);
            agrees(&store, &bins, &map, &keys);
            agrees(&store, &bins.colluding(nodes - need), &map, &keys);
        }
        for count in [1, 16, 200, 1000, 10_000, 1_000_000] {
            let bytes = |scheme| {
                let costs = client.clone().scheme(scheme).lookup_costs(count).unwrap();
                costs.upload_bytes + costs.download_bytes
            };
            let others = [Scheme::Bins, Scheme::Bits, Scheme::Star, Scheme::Everything].map(bytes);
            assert_eq!(Some(bytes(Scheme::Auto)), others.into_iter().min());
            chosen.push(client.lookup_costs(count).unwrap().scheme);
        }
    }
    assert!(
        [Scheme::Bins, Scheme::Bits, Scheme::Everything]
            .iter()
            .all(|scheme| chosen.contains(scheme))
    );
}

#[test]
fn keys_past_one_request_take_several_and_cost_what_was_foretold() {
    let rng = &mut seeded(2);
    let folder = tempfile::tempdir().unwrap();
    let pairs = random_pairs(80_000, 250, rng);
    let map = map_of(&pairs);
    let store = encode(&pairs, folder.path(), &bytes_code(3, 2));
    let client = Client::new(store.manifest()).max_memory(16 << 20);
    let keys = some_keys(&map, 2000, rng);
    agrees(&store, &client, &map, &keys);
    let fetched = store.lookup(&client, &keys).unwrap();
    assert_eq!(fetched.costs, client.lookup_costs(keys.len()).unwrap());
    assert!(fetched.costs.scheme == Scheme::Bins && fetched.costs.requests > 1);
    // Here it is only the lack of memory that keeps `auto` from downloading everything.
    assert!(fetched.notes().exactly_one().ok().unwrap().to_string().contains("--max-memory"));
}

#[test]
fn a_scheme_that_costs_more_than_the_whole_store_warns() {
    let folder = tempfile::tempdir().unwrap();
    let store = encode(&random_pairs(9000, 90, &mut seeded(3)), folder.path(), &bytes_code(3, 2));
    let warning = |scheme, keys| {
        let costs = Client::new(store.manifest()).scheme(scheme).lookup_costs(keys).unwrap();
        assert_eq!(costs.warning.map(String::from), costs.note().map(|note| note.to_string()));
        costs.warning
    };
    for scheme in [Scheme::Bins, Scheme::Bits, Scheme::Point, Scheme::Star] {
        assert!(
            warning(scheme, 300).unwrap().contains("more bytes than downloading the whole store")
        );
        assert_eq!(warning(scheme, 2), None);
    }
    assert_eq!([warning(Scheme::Auto, 300), warning(Scheme::Everything, 300)], [None; 2]);
}

#[test]
fn a_wrong_byte_in_any_bin_fails_every_key_and_no_secret_repeats() {
    let folder = tempfile::tempdir().unwrap();
    let pairs = random_pairs(9000, 90, &mut seeded(4));
    let store = encode(&pairs, folder.path(), &bytes_code(3, 2));
    let client = Client::new(store.manifest()).scheme(Scheme::Bins);
    let present = pairs[100..105].iter().map(|pair| &pair.0[..]).collect_vec();
    let mut sizes = Vec::new();
    for keys in [&present[..], &[&b"absent"[..]; 5]] {
        let (honest, decoder) = answers(&store, &client, keys);
        decoder.decode(&honest).unwrap();
        for (node, byte) in iproduct!(0..3, (ANSWER_HEADER..honest[0].len()).step_by(2039)) {
            let mut spoilt = honest.clone();
            spoilt[node][byte] ^= 1;
            refused(decoder.decode(spoilt), ErrorKind::Faulty, "safe to ask again");
        }
        sizes.push((decoder.costs(), decoder.result_bytes()));
        // Every table and round has fresh bits and a fresh seed, also from one request to the next.
        let queries = [(); 2].map(|()| client.request(&Function::keys(keys)).unwrap().0.remove(0));
        let runs = queries.iter().flat_map(|query| query.as_bytes()[112..].windows(28));
        assert!(runs.filter(|run| run.iter().filter(|&&byte| byte == 0).count() < 5).all_unique());
    }
    assert!(sizes.iter().all_equal());
}
