//! One tag in `star`'s rounds over GF(5), under every key that a client can draw.

use std::io::Read;

use itertools::{Itertools, iproduct};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use vsum_engine::unstable::{
    bulk::Write,
    testing::reference::{pack, unpack, weighted_sum},
};

use super::{
    parameters,
    privacy::{hidden, sparse, vectors},
};
use crate::{
    Engine,
    client::{
        answers::{Body, Faults, Feed, Window},
        parameters::{Parameters, Tolerance},
        schemes::{SavedState, star::Star},
    },
};

const ORDER: u64 = 5;

struct Case {
    parameters: Parameters,
    star: Star,
    engine: Engine,
}

impl Case {
    fn new([nodes, need, colluding, lying, silent, sums]: [usize; 6], messages: usize) -> Self {
        let tolerance = Tolerance { colluding, lying, silent };
        let untagged = parameters(ORDER, nodes, need, messages);
        let parameters = Parameters { tolerance, sums, round_tags: 1, ..untagged };
        Self {
            star: Star::new(&parameters).unwrap().with_round_tags(&parameters),
            parameters,
            engine: Engine::default(),
        }
    }

    fn every_key(&self) -> Vec<Vec<u8>> {
        let symbols = self.star.key_layout().bytes(self.parameters.sums).unwrap() / 4;
        vectors(ORDER, symbols).map(|keys| pack(self.parameters.field(), keys)).collect()
    }

    fn masks(&self) -> usize {
        let terms = self.star.geometry(&self.parameters).unwrap().terms as usize;
        terms * self.parameters.tolerance.colluding
    }

    /// `weights` has those of each sum in turn.
    fn queries(&self, weights: &[u64], keys: &[u8], masks: &[u64]) -> Vec<Vec<u8>> {
        let messages = self.parameters.shape.messages();
        let sums = weights.chunks(messages).map(sparse).collect_vec();
        let sums = sums.iter().map(Vec::as_slice).collect_vec();
        let mut masks = &pack(self.parameters.field(), masks.iter().copied())[..];
        let draw = &mut |symbols: &mut [u8]| masks.read_exact(symbols).unwrap();
        let mut queries = vec![Vec::new(); self.star.nodes()];
        self.star.write(
            (&self.engine, &self.parameters),
            messages * self.star.rows,
            (&sums, keys),
            &mut queries,
            draw,
        );
        queries
    }

    /// The stripes of the results, if they pass. The last nodes are silent, as far as that is allowed.
    fn decode(&self, answers: &[Vec<u8>], tag_keys: &[u8]) -> Option<Vec<Vec<u8>>> {
        let Parameters { code, tolerance, sums, .. } = &self.parameters;
        let heard = code.nodes() - tolerance.silent;
        let body = |node: usize| (node < heard).then(|| Body::Memory(&answers[node]));
        let bodies = (0..code.nodes()).map(body).collect();
        let feed = &mut Feed::new(code.field(), code.nodes(), bodies, Faults::new(*tolerance));
        let mut results = vec![vec![0; sums * self.star.rows * 4]; code.need()];
        let stripes = &mut results.iter_mut().map(Vec::as_mut_slice).collect_vec();
        let window =
            Window { engine: &self.engine, width: 4, stripes, write: Write::Replace, tag_keys };
        let mut decoder = SavedState::Star.get().decoder(&self.parameters).unwrap();
        decoder.decode(feed, window).ok().map(|()| results)
    }
}

#[test]
fn t_nodes_see_nothing_of_the_functions_or_the_keys() {
    for sizes in [[2, 1, 1, 0, 0, 1], [3, 2, 1, 0, 0, 1], [3, 1, 2, 0, 0, 1], [2, 1, 1, 0, 0, 2]] {
        let case = Case::new(sizes, 1);
        let secrets =
            iproduct!(vectors(ORDER, case.parameters.sums), case.every_key()).collect_vec();
        let draws = secrets.iter().step_by(secrets.len() / 12 + 1).map(|(weights, keys)| {
            vectors(ORDER, case.masks()).map(|masks| case.queries(weights, keys, &masks)).collect()
        });
        let (draws, colluding) = (draws.collect_vec(), case.parameters.tolerance.colluding);
        assert!(hidden(&draws, colluding) && !hidden(&draws, colluding + 1), "{sizes:?}");
    }
}

/// The forgers know nothing of the keys, so each error is tried under all of them.
#[test]
fn a_changed_result_passes_under_one_key_in_five_and_under_the_same_keys_for_every_function() {
    let rng = &mut StdRng::seed_from_u64(1);
    // N, K, T, B, U and the sums; and how many errors to try, which in the first two cases is all of them.
    for (sizes, errors) in [
        ([2, 1, 1, 0, 0, 1], 25),
        ([3, 2, 1, 0, 0, 1], 125),
        ([2, 1, 1, 0, 0, 2], 6),
        ([4, 2, 2, 0, 0, 1], 4),
        ([4, 2, 1, 0, 1, 1], 4),
        ([5, 1, 2, 1, 0, 1], 3),
    ] {
        let case = Case::new(sizes, 2);
        let Parameters { code, tolerance, sums, .. } = &case.parameters;
        let (field, outputs) = (code.field(), case.star.outputs());
        let mut random = |count| (0..count).map(|_| rng.random_range(0..ORDER)).collect_vec();
        let messages = [(); 2].map(|()| pack(field, random(code.need())));
        let coded = messages.each_ref().map(|message| code.encode(message).unwrap());
        let functions = [vec![0; 2 * sums], (1..).take(2 * sums).collect()];
        let masks = random(case.masks());

        let answer = |(node, query): (usize, &Vec<u8>)| {
            let stored = coded.each_ref().map(|stripes| &stripes[node]);
            let sum = |weights: &[u64]| weighted_sum(field, weights, &stored);
            unpack(field, query).chunks(2).flat_map(sum).collect_vec()
        };
        let every_key = case.every_key();
        let honest = functions.each_ref().map(|weights| {
            let answers =
                |keys| case.queries(weights, keys, &masks).iter().enumerate().map(answer).collect();
            let all: Vec<Vec<_>> = every_key.iter().map(|keys| answers(keys)).collect();
            let sums =
                weights.chunks(2).map(|own| weighted_sum(field, own, &messages)).collect_vec();
            let stripe = |index: usize| sums.iter().flat_map(move |sum| &sum[4 * index..][..4]);
            (all, (0..code.need()).map(|index| stripe(index).copied().collect_vec()).collect_vec())
        });

        let all_errors = vectors(ORDER, tolerance.colluding * outputs).collect_vec();
        let mut has_fooled = false;
        for error in all_errors.iter().step_by(all_errors.len() / errors) {
            let error = pack(field, error.iter().copied());
            // For each key, whether the result is right, if it passes.
            let [of_zero, of_other] = honest.each_ref().map(|(all, right)| {
                let outcome = |(answers, keys): (&Vec<Vec<u8>>, &Vec<u8>)| {
                    let mut answers = answers.clone();
                    for (answer, error) in answers.iter_mut().zip(error.chunks(4 * outputs)) {
                        *answer = weighted_sum(field, &[1, 1], &[&answer[..], error]);
                    }
                    case.decode(&answers, keys).map(|result| result == *right)
                };
                all.iter().zip(&every_key).map(outcome).collect_vec()
            });
            assert!(of_zero == of_other, "{sizes:?}");
            let count = |outcome| of_zero.iter().filter(|&&own| own == outcome).count();
            let (fooled, keys) = (count(Some(false)) * ORDER as usize, every_key.len());
            assert!(fooled <= keys && (fooled % keys == 0 || tolerance.lying > 0), "{sizes:?}");
            assert!(count(Some(true)) == keys || error.iter().any(|&byte| byte != 0), "{sizes:?}");
            has_fooled |= fooled > 0;
        }
        assert!(has_fooled, "{sizes:?}: no error changed the result");
    }
}
