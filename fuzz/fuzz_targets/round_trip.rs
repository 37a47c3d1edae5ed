//! Any request with any faults gives the right function or an error, and the function if the
//! faults were allowed for.

#![no_main]

use std::collections::BTreeSet;

use arbitrary::Arbitrary;
use rand::{SeedableRng, rngs::StdRng};
use vsum::{Code, ErrorKind, Function, Scheme};
use vsum_fuzz::{
    Damage,
    cluster::{Cluster, function},
};

#[derive(Debug, Arbitrary)]
struct Input {
    field: u8,
    cauchy: bool,
    sizes: [u8; 4],
    scheme: u8,
    tolerance: Option<[u8; 3]>,
    seed: u8,
    goes_without_tags: bool,
    more_sums: Option<[[u8; 4]; 2]>,
    weights: [u64; 4],
    others: Vec<[u8; 4]>,
    faults: Vec<(u8, Damage)>,
}

libfuzzer_sys::fuzz_target!(|input: Input| {
    let [nodes, need, messages, stripe] = input.sizes.map(usize::from);
    let nodes = nodes % 9 + 1;
    let need = need % nodes + 1;
    let messages = messages % 4 + 1;
    let code = if input.cauchy {
        Code::cauchy(nodes, need)
    } else {
        Code::reed_solomon(vsum_fuzz::field(input.field), nodes, need)
    };
    let Ok(code) = code else { return };
    let cluster =
        Cluster::random(&code, messages, stripe + 1, &mut StdRng::seed_from_u64(input.seed.into()));
    let row = |weights: [u64; 4]| {
        weights[..messages].iter().map(|weight| weight % code.field().order()).collect::<Vec<_>>()
    };
    let weights = row(input.weights);
    let [colluding, lying, silent] =
        input.tolerance.unwrap_or_default().map(|count| usize::from(count % 3));

    use Scheme::*;
    let scheme =
        [Auto, Listed, Mixed, Star, Everything, Bits, Point, Bins][usize::from(input.scheme) % 8];
    let single =
        matches!(scheme, Bits | Point | Bins).then_some(usize::from(input.seed) % messages);
    let unit = |wanted| (0..messages).map(|message| u64::from(message == wanted)).collect();
    let weights = single.map_or(weights, unit);
    let mut client =
        cluster.client().scheme(scheme).colluding(colluding + 1).lying(lying).silent(silent);
    // Thousands of rows would only slow the search down.
    let most = 130usize.ilog(nodes.max(2)) as usize;
    if scheme == Scheme::Listed {
        let mut catalogue: Vec<_> =
            input.others.iter().take(most - 1).map(|other| row(other.map(u64::from))).collect();
        catalogue.insert(usize::from(input.seed) % (catalogue.len() + 1), weights.clone());
        client = client.catalogue(catalogue);
    } else if scheme == Scheme::Mixed && messages > most {
        return;
    }
    client = if input.goes_without_tags { client.unauthenticated() } else { client };
    let mut all = vec![weights];
    if matches!(scheme, Auto | Star | Everything) {
        all.extend(input.more_sums.into_iter().flatten().map(|other| row(other.map(u64::from))));
    }
    let wanted = match (single, &all[..]) {
        (Some(message), _) => Function::message(message),
        (None, [only]) => function(only),
        (None, all) => Function::sums(all.iter().map(|weights| ("", function(weights)))),
    };
    let (queries, decoder) = match client.request(&wanted) {
        Ok(request) => request,
        Err(cause) => {
            // Bins are for files and records, which are always over GF(2^8).
            let is_other_field = scheme == Bins && code.field() != vsum::Field::GF256;
            let may_refuse = input.tolerance.is_some() || need == nodes || is_other_field;
            return assert!(cause.kind() == ErrorKind::Invalid && may_refuse, "{cause}");
        }
    };

    let honest = cluster.answers(&queries);
    let mut cut = BTreeSet::new();
    let mut answers = honest.clone();
    let mut altered = BTreeSet::new();
    for (node, damage) in &input.faults {
        let node = usize::from(*node) % nodes;
        damage.apply(&mut answers[node]);
        if matches!(damage, Damage::Cut(_)) { &mut cut } else { &mut altered }.insert(node);
    }
    match decoder.decode(answers) {
        Ok(result) => assert!(result.into_iter().eq(all.iter().flat_map(|own| cluster.sum(own)))),
        Err(cause) => assert!(
            altered.len() > lying || cut.union(&altered).count() > lying + silent,
            "{cause}"
        ),
    }
});
