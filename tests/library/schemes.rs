//! Every scheme gives the function, and really downloads what its rate says.

use itertools::iproduct;
use rand::RngExt;
use vsum::{
    Client, Code, Decoder, Field, Function, Scheme,
    rates::{self, Rate},
};

use crate::{
    bytes_code,
    cluster::{ANSWER_HEADER, Cluster, elements, function, reference},
    codes, seeded,
};

/// Retrieves a function by way of the saved secret, with tags and without, and checks it. It gives the bytes of
/// sums without tags.
fn retrieve(cluster: &Cluster, client: &Client, weights: &[u64]) -> u64 {
    let [_, untagged] = [client.clone(), client.clone().unauthenticated()].map(|client| {
        let (queries, decoder) = client.request(&function(weights)).unwrap();
        let mut secret = Vec::new();
        decoder.write_secret(&mut secret).unwrap();
        let answers = cluster.answers(&queries);
        let result = Decoder::from_secret(&secret).unwrap().decode(answers.iter().rev()).unwrap();
        assert!(result == cluster.sum(weights), "{client:?} {weights:?}");
        answers.iter().map(|answer| (answer.len() - ANSWER_HEADER) as u64).sum()
    });
    untagged
}

fn rate(cluster: &Cluster, client: &Client, weights: &[u64]) -> Rate {
    Rate::new(cluster.messages[0].len() as u64, retrieve(cluster, client, weights)).unwrap()
}

/// n, the number of nodes over the greatest common divisor of N and K.
fn reduced(nodes: usize, need: usize) -> usize {
    (1..=nodes).find(|n| (n * need).is_multiple_of(nodes)).unwrap()
}

/// A catalogue of exactly this rank, in a random order.
fn catalogue(
    field: Field,
    functions: usize,
    rank: usize,
    messages: usize,
    seed: u64,
) -> Vec<Vec<u64>> {
    let rng = &mut seeded(seed);
    let mut rows: Vec<_> = (0..rank).map(|_| elements(field, messages, rng)).collect();
    for (lead, row) in rows.iter_mut().enumerate() {
        row[..lead].fill(0);
        row[lead] = row[lead].max(1);
    }
    let basis: Vec<_> =
        rows.iter().map(|row| reference::pack(field, row.iter().copied())).collect();
    for _ in rank..functions {
        // Small factors make repeated and zero functions likely.
        let factors: Vec<_> =
            (0..rank).map(|_| rng.random_range(0..field.order().min(3))).collect();
        let row = reference::unpack(field, &reference::weighted_sum(field, &factors, &basis));
        rows.insert(rng.random_range(0..=rows.len()), row);
    }
    rows
}

#[test]
fn the_papers_example_decodes_54_symbols_from_90() {
    let code = Code::from_generator(Field::prime(2).unwrap(), &[[1, 0], [0, 1], [1, 1]]).unwrap();
    let cluster = Cluster::random(&code, 2, 27, &mut seeded(1));
    let functions = [[1, 0], [0, 1], [1, 1]];
    for wanted in functions {
        assert_eq!(retrieve(&cluster, &cluster.client().catalogue(functions), &wanted), 90 * 4);
        assert_eq!(cluster.sum(&wanted).len(), 54 * 4);
    }
}

const CODES: [(usize, usize); 11] =
    [(1, 1), (2, 1), (3, 1), (3, 2), (3, 3), (4, 2), (4, 3), (5, 2), (5, 3), (6, 4), (9, 3)];

#[test]
fn listed_reaches_capacity_on_any_catalogue() {
    let rng = &mut seeded(2);
    for ((nodes, need), functions) in iproduct!(CODES, 1..=6) {
        let rows = reduced(nodes, need).pow(functions as u32);
        for code in codes(nodes, need).filter(|_| rows <= 256) {
            let (field, rank) = (code.field(), rng.random_range(1..=functions));
            let messages = rank + rng.random_range(0..2);
            let catalogue = catalogue(field, functions, rank, messages, rng.random());
            let cluster = Cluster::random(&code, messages, rows * rng.random_range(1..3), rng);
            let client = cluster.client().catalogue(&catalogue);
            for row in &catalogue {
                let scale = rng.random_range(1..field.order());
                let weights: Vec<_> =
                    row.iter().map(|&w| reference::mul(field, scale, w)).collect();
                assert_eq!(
                    rate(&cluster, &client, &weights),
                    rates::capacity(nodes, need, rank).unwrap()
                );
            }
        }
    }
}

#[test]
fn listed_has_the_documented_sizes() {
    for (nodes, need, rank, functions, rows, sums, expected) in [
        (3, 2, 2, 3, 27, 30, "3/5"),
        (2, 1, 2, 4, 16, 12, "2/3"),
        (3, 2, 3, 7, 2187, 3078, "9/19"),
        (6, 4, 4, 8, 6561, 10530, "27/65"),
        (5, 3, 3, 5, 3125, 3675, "25/49"),
        (14, 10, 3, 4, 2401, 3815, "49/109"),
        (2, 1, 4, 15, 32768, 30720, "8/15"),
        (3, 2, 4, 12, 531_441, 852_930, "27/65"),
    ] {
        let catalogue = catalogue(Field::GF256, functions, rank, rank, 3);
        let cluster = Cluster::random(&bytes_code(nodes, need), rank, rows, &mut seeded(3));
        let wanted = catalogue.iter().rfind(|row| row.iter().any(|&weight| weight != 0)).unwrap();
        let download = retrieve(&cluster, &cluster.client().catalogue(&catalogue), wanted);
        assert_eq!(download, (nodes * sums) as u64);
        assert_eq!(Rate::new((need * rows) as u64, download).unwrap().to_string(), expected);
    }
}

#[test]
fn mixed_reaches_capacity_on_any_function() {
    let rng = &mut seeded(4);
    for ((nodes, need), messages) in iproduct!(CODES, 1..=5) {
        let rows = reduced(nodes, need).pow(messages as u32);
        for code in codes(nodes, need).filter(|_| rows <= 32) {
            let cluster = Cluster::random(&code, messages, rows * 3, rng);
            for zeros in 0..=messages {
                let mut weights = elements(code.field(), messages, rng);
                weights[..zeros].fill(0);
                let found = rate(&cluster, &cluster.client().scheme(Scheme::Mixed), &weights);
                assert_eq!(found, rates::capacity(nodes, need, messages).unwrap());
            }
        }
    }
}

#[test]
fn mixed_works_with_1024_rows() {
    let rng = &mut seeded(5);
    let cluster = Cluster::random(&bytes_code(4, 3), 5, 1024, rng);
    let found =
        rate(&cluster, &cluster.client().scheme(Scheme::Mixed), &elements(Field::GF256, 5, rng));
    assert_eq!(found, rates::capacity(4, 3, 5).unwrap());
}

#[test]
fn star_has_its_rate_for_all_parameters() {
    let rng = &mut seeded(6);
    for (nodes, need, colluding, lying, silent) in iproduct!(2..=9usize, 1..=6, 1..=3, 0..=1, 0..=2)
    {
        let Some(gain @ 1..) = (nodes + 1).checked_sub(need + colluding + 2 * lying + silent)
        else {
            continue;
        };
        let all: Vec<_> = codes(nodes, need).chain(Code::cauchy(nodes, need)).collect();
        let code = &all[rng.random_range(0..all.len())];
        let cluster = Cluster::random(code, rng.random_range(1..9), gain * 2, rng);
        let client =
            cluster.client().scheme(Scheme::Star).colluding(colluding).lying(lying).silent(silent);
        let weights = elements(code.field(), cluster.messages.len(), rng);
        assert_eq!(
            rate(&cluster, &client, &weights),
            Rate::new(gain as u64, nodes as u64).unwrap()
        );
    }
}

#[test]
fn stripes_of_any_length_come_back_in_every_scheme() {
    let rng = &mut seeded(7);
    let schemes = [Scheme::Listed, Scheme::Mixed, Scheme::Star, Scheme::Everything, Scheme::Auto];
    for (field, stripe) in
        iproduct!([Field::GF256, Field::P31, Field::P61], [1, 8, 63, 65, 1000, 34_561, 200_003])
    {
        let cluster = Cluster::random(&Code::reed_solomon(field, 5, 2).unwrap(), 2, stripe, rng);
        for scheme in schemes {
            let (queries, decoder) =
                cluster.client().scheme(scheme).request(&Function::named("1")).unwrap();
            assert!(
                decoder.decode(cluster.answers(&queries)).unwrap() == cluster.messages[1],
                "{scheme} {stripe}"
            );
        }
    }
}

#[test]
fn a_catalogue_of_zeros_downloads_nothing() {
    for need in [2, 3] {
        let cluster = Cluster::random(&bytes_code(3, need), 2, 10, &mut seeded(8));
        assert_eq!(retrieve(&cluster, &cluster.client().catalogue([[0, 0]; 2]), &[0, 0]), 0);
    }
}

#[test]
fn auto_moves_the_fewest_bytes_within_its_bound_on_work() {
    let rng = &mut seeded(9);
    for (messages, stripe, max_work, expected) in [
        (2, 100_000, 32, Scheme::Mixed),
        (4, 100_000, 32, Scheme::Star),
        (4, 1_000_000, 59, Scheme::Mixed),
        (500, 100, 32, Scheme::Star),
        (500, 1, 32, Scheme::Everything),
        (500, 100, 1, Scheme::Everything),
    ] {
        let cluster = Cluster::random(&bytes_code(3, 2), messages, stripe, rng);
        let traffic = |scheme| {
            let client = cluster.client().scheme(scheme).max_work(max_work);
            let (queries, decoder) = client.request(&Function::sum([(1, 7)])).unwrap();
            let upload: usize = queries.iter().map(|query| query.as_bytes().len()).sum();
            (decoder.scheme(), upload + cluster.answers(&queries).concat().len())
        };
        let (chosen, bytes) = traffic(Scheme::Auto);
        assert_eq!(chosen, expected, "{messages} x {stripe}");
        assert!(bytes <= traffic(Scheme::Everything).1);
    }
}

#[test]
fn the_outer_bound_follows_the_joint_distribution() {
    let bound = |joint: &[[f64; 2]]| rates::outer_bound(3, 2, joint).unwrap();
    assert!((bound(&[[1.0, 1.0], [1.0, 1.0]]) - 0.6).abs() < 1e-12);
    assert!((bound(&[[0.5, 0.0], [0.0, 0.5]]) - 1.0).abs() < 1e-12);
    // A bit x, and x AND y: H(w1) = 1 and H(w1,w2) = 1.5.
    assert!((bound(&[[2.0, 0.0], [1.0, 1.0]]) - 0.75).abs() < 1e-12);
    for refused in [[[0.0, 0.0]], [[f64::NAN, 1.0]], [[-1.0, 2.0]], [[1.0, 0.0]]] {
        assert!(rates::outer_bound(3, 2, &refused).is_err());
    }
}
