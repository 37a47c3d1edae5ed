//! Table 1 of Obead and Kliewer, arXiv:1802.08223.

use itertools::Itertools;
use vsum_engine::unstable::wire::{Envelope, PlanExt, Slot};

use super::parameters;
use crate::{
    Limits,
    client::schemes::{Catalogue, DecodingState, listed},
};

/// Each node's sums, for the functions a, b and c = a + b of which c is wanted. Rows count from 1.
const TABLE_1: [&str; 3] = [
    "a1 a2 a3 a4 b1 b2 b3 b4 b5-c13 b6-c14 a5-c15 a6-c16 a13-b15 a14-b16 a17-b19+c25 \
     a9 a10 a11 a12 b9 b10 b11 b12 b7-c21 b8-c22 a7-c23 a8-c24 a21-b23 a22-b24 a18-b20+c27",
    "a5 a6 a7 a8 b5 b6 b7 b8 b9-c17 b10-c18 a9-c19 a10-c20 a17-b19 a18-b20 a21-b23+c26 \
     a1 a2 a3 a4 b1 b2 b3 b4 b11-c13 b12-c14 a11-c15 a12-c16 a13-b15 a14-b16 a22-b24+c25",
    "a9 a10 a11 a12 b9 b10 b11 b12 b1-c21 b2-c22 a1-c23 a2-c24 a21-b23 a22-b24 a13-b15+c27 \
     a5 a6 a7 a8 b5 b6 b7 b8 b3-c17 b4-c18 a3-c19 a4-c20 a17-b19 a18-b20 a14-b16+c26",
];

#[test]
fn the_compiled_plans_are_table_1_term_for_term() {
    // Over GF(3), where a sign shows, with the paper's secrets: no permutation and no signs.
    let parameters = parameters(3, 3, 2, 2);
    let catalogue =
        Catalogue::new(parameters.shape, 2, &[vec![1, 0], vec![0, 1], vec![1, 1]]).unwrap();
    let state =
        listed::State::new(&catalogue, (2, 1), (0..27).map(|row| Slot { row, negative: false }));
    let sizes = state.geometry(&parameters).unwrap();
    let envelopes = [0, 1, 2].map(|node| {
        let kind = sizes.kind;
        let rows = sizes.rows;
        let width = sizes.width;
        let outputs = sizes.outputs;
        Envelope { shape: parameters.shape, node, id: [0; 16], kind, rows, width, outputs }
    });
    let mut bodies = envelopes.map(|envelope| envelope.begin(0));
    state.write(listed::layout(&parameters, 3).unwrap(), &catalogue, &mut bodies);

    for ((envelope, body), expected) in envelopes.into_iter().zip(bodies).zip(TABLE_1) {
        let plan = envelope.finish(body).compile(parameters.shape, &Limits::default()).unwrap();
        let sums = plan.sparse_terms().into_iter().map(|terms| {
            // Both messages in one row, with one sign, are the function c.
            let words = terms
                .chunk_by(|a, b| (a.row, a.coefficient) == (b.row, b.coefficient))
                .map(|terms| {
                    let function =
                        if terms.len() == 2 { 'c' } else { ['a', 'b'][terms[0].message as usize] };
                    let sign = ['0', '+', '-'][terms[0].coefficient as usize];
                    format!("{sign}{function}{}", terms[0].row + 1)
                });
            words.collect::<String>().trim_start_matches('+').to_owned()
        });
        assert_eq!(sums.sorted().collect_vec(), expected.split(' ').sorted().collect_vec());
    }
}
