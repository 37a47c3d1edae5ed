//! Any request with any faults gives the right function or an error, and the function if the
//! faults were allowed for.

#![no_main]

use std::collections::BTreeSet;

use arbitrary::Arbitrary;
use rand::{SeedableRng, rngs::StdRng};
use vsum::{Code, ErrorKind, Scheme};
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
    weights: [u64; 4],
    others: Vec<[u8; 4]>,
    faults: Vec<(u8, Damage)>,
}

libfuzzer_sys::fuzz_target!(|input: Input| {
    let [nodes, need, messages, stripe] = input.sizes.map(usize::from);
    let (nodes, need, messages) = (nodes % 9 + 1, need % (nodes % 9 + 1) + 1, messages % 4 + 1);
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
    let (weights, [colluding, lying, silent]) = (
        row(input.weights),
        input.tolerance.unwrap_or_default().map(|count| usize::from(count % 3)),
    );

    let scheme = [Scheme::Auto, Scheme::Listed, Scheme::Mixed, Scheme::Star, Scheme::Everything]
        [usize::from(input.scheme) % 5];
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
    let (queries, decoder) = match client.request(&function(&weights)) {
        Ok(request) => request,
        Err(cause) => {
            return assert!(
                cause.kind() == ErrorKind::Invalid && (input.tolerance.is_some() || need == nodes),
                "{cause}"
            );
        }
    };

    let (honest, mut cut) = (cluster.answers(&queries), BTreeSet::new());
    let (mut answers, mut altered) = (honest.clone(), BTreeSet::new());
    for (node, damage) in &input.faults {
        let node = usize::from(*node) % nodes;
        damage.apply(&mut answers[node]);
        if matches!(damage, Damage::Cut(_)) { &mut cut } else { &mut altered }.insert(node);
    }
    match decoder.decode(answers) {
        Ok(result) => assert!(result == cluster.sum(&weights)),
        Err(cause) => assert!(
            altered.len() > lying || cut.union(&altered).count() > lying + silent,
            "{cause}"
        ),
    }
});
