//! Checks that vsum answers over shards that ISA-L wrote.

use anyhow::{Result, ensure};
use measure::{
    cluster::{answer, function, reference},
    workload::fill,
};
use vsum::{Client, Code, Engine, Field, Manifest, Scheme, Shard};

use crate::isal::encode_cauchy;

pub fn check() -> Result<()> {
    for (nodes, need) in [(3, 2), (6, 3), (9, 6), (14, 10)] {
        let mut messages = [vec![0; need * 5000], vec![0; need * 5000]];
        (0..).zip(&mut messages).for_each(|(seed, message)| fill(Field::GF256, message, seed));
        let coded = messages.each_ref().map(|message| encode_cauchy(message, nodes, need));
        let manifest = Manifest::new(&Code::cauchy(nodes, need)?, 5000, &messages)?;
        for scheme in [Scheme::Listed, Scheme::Mixed, Scheme::Star] {
            let client = Client::new(&manifest).scheme(scheme);
            let client = if scheme == Scheme::Listed {
                client.catalogue([[1, 0], [0, 1], [17, 201]])
            } else {
                client
            };
            let (queries, decoder) = client.request(&function(&[17, 201]))?;
            let mut answers = Vec::new();
            for (node, query) in queries.iter().enumerate() {
                let shard = Shard::from_messages(
                    manifest.shape(),
                    node,
                    coded.iter().map(|stripes| &stripes[node][..]),
                )?;
                answers.push(answer(&Engine::default(), query, &shard));
            }
            let expected = reference::weighted_sum(Field::GF256, &[17, 201], &messages);
            ensure!(
                decoder.decode(answers)? == expected,
                "{scheme} is wrong on ISA-L's ({nodes},{need}) code"
            );
        }
    }
    Ok(())
}
