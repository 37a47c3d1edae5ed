//! Over every secret that a client can draw, what nodes see has one distribution for all functions.

use std::io::Read;

use itertools::{Itertools, iproduct};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use vsum_engine::unstable::{
    algebra::{FieldExt, Matrix},
    wire::{Slot, binomial},
};

use super::parameters;
use crate::{
    Client, Code, Engine, Field, Function, Manifest, Scheme,
    client::{
        parameters::{Parameters, Tolerance},
        schemes::{Catalogue, bits::Rounds, listed, mixed, star::Star},
    },
};

/// For one function: under each secret, every node's query.
pub(super) type Draws = Vec<Vec<Vec<u8>>>;

/// Whether every set of `colluding` nodes sees the same, whichever function is wanted.
pub(super) fn hidden(functions: &[Draws], colluding: usize) -> bool {
    assert!(functions.len() > 1);
    (0..functions[0][0].len()).combinations(colluding).all(|nodes| {
        let view =
            |queries: &Vec<Vec<u8>>| nodes.iter().map(|&node| queries[node].clone()).collect_vec();
        functions.iter().map(|draws| draws.iter().map(view).counts()).all_equal()
    })
}

/// Every vector of this length over a field of this order.
pub(super) fn vectors(order: u64, length: usize) -> impl Iterator<Item = Vec<u64>> + Clone {
    std::iter::repeat_n(0..order, length).multi_cartesian_product()
}

pub(super) fn sparse(function: &[u64]) -> Vec<(usize, u64)> {
    function.iter().copied().enumerate().filter(|pair| pair.1 != 0).collect()
}

fn listed_is_hidden(functions: usize, permute: bool, sign: bool) -> bool {
    let parameters = parameters(3, 2, 1, 2);
    let catalogue =
        Catalogue::new(parameters.shape, 2, &[vec![1, 0], vec![1, 2], vec![0, 1]][..functions])
            .unwrap();
    let layout = listed::layout(&parameters, functions).unwrap();
    let orders = (0..layout.rows as u32).permutations(layout.rows).take(if permute {
        usize::MAX
    } else {
        1
    });
    let secrets = iproduct!(orders, vectors(1 + u64::from(sign), layout.rows)).collect_vec();
    let draws = |wanted| {
        let queries = |(order, signs): &(Vec<u32>, Vec<u64>)| {
            let rows =
                order.iter().zip(signs).map(|(&row, &sign)| Slot { row, negative: sign == 1 });
            let mut queries = vec![Vec::new(); 2];
            listed::State::new(&catalogue, (wanted, 1), rows).write(
                layout,
                &catalogue,
                &mut queries,
            );
            queries
        };
        secrets.iter().map(queries).collect()
    };
    hidden(&(0..functions).map(draws).collect_vec(), 1)
}

#[test]
fn listed_hides_the_function_but_not_without_its_permutation_or_signs() {
    assert!(listed_is_hidden(2, true, true));
    assert!(!listed_is_hidden(2, false, true));
    // Signs are tested with three functions, since with fewer the layout never negates a row.
    assert!(!listed_is_hidden(3, true, false));
}

/// The signed rows that a node sees of a request for one of three functions over GF(3), under a
/// secret with this permutation and with a minus for each bit of `signs`.
fn signed_view(wanted: usize, node: usize, order: &[u32], signs: u32) -> Vec<Slot> {
    let parameters = parameters(3, 2, 1, 2);
    let catalogue =
        Catalogue::new(parameters.shape, 2, &[vec![1, 0], vec![1, 2], vec![0, 1]]).unwrap();
    let rows =
        order.iter().zip(0..).map(|(&row, bit)| Slot { row, negative: signs >> bit & 1 == 1 });
    let mut queries = vec![Vec::new(); 2];
    let layout = listed::layout(&parameters, 3).unwrap();
    listed::State::new(&catalogue, (wanted, 1), rows).write(layout, &catalogue, &mut queries);
    let slots = queries[node].as_rchunks().1;
    slots[slots.len() - 7..].iter().map(|&slot| Slot::from_bytes(slot)).collect()
}

/// The 8! * 2^8 secrets are too many to list together. But the permutation decides only which rows
/// a node sees, and the secret signs only their signs. So the view is uniform if both parts are.
#[test]
fn listed_hides_three_functions_over_an_odd_prime() {
    let rng = &mut StdRng::seed_from_u64(1);
    let identity = (0..8).collect_vec();
    let rows = |view: &[Slot]| view.iter().map(|slot| slot.row).collect_vec();
    let signs = |view: &[Slot]| view.iter().map(|slot| slot.negative).collect_vec();
    let cases = iproduct!(0..3, 0..2).collect_vec();
    let has_minus =
        |&(wanted, node): &_| signs(&signed_view(wanted, node, &identity, 0)).contains(&true);
    assert!(cases.iter().any(has_minus) && !cases.iter().all(has_minus));

    for (wanted, node) in cases {
        let view = |order: &[u32], signs| signed_view(wanted, node, order, signs);
        let every_signs = (0..256).map(|bits| signs(&view(&identity, bits))).collect_vec();
        let counts = every_signs.iter().counts();
        assert!(counts.len() == 128 && counts.values().all_equal());

        let every_rows = (0..8).permutations(8).map(|order| {
            let bits = rng.random_range(0..256);
            let view = view(&order, bits);
            assert_eq!(signs(&view), every_signs[bits as usize]);
            rows(&view)
        });
        // Each list of 7 different rows of the 8 comes once.
        assert!(every_rows.sorted().eq((0..8).permutations(7)));
    }
}

/// With these two properties a uniform permutation and uniform signs make the view uniform.
#[test]
fn every_layout_has_one_shape_and_no_row_twice() {
    for (nodes, need, functions) in iproduct!(2..=7, 1..7, 1..=5).filter(|case| case.1 < case.0) {
        let layout = listed::layout(&parameters(7, nodes, need, 1), functions).unwrap();
        for (wanted, node) in iproduct!(0..functions, 0..nodes) {
            let mut seen = vec![false; layout.rows];
            for level in layout.levels() {
                for instance in 0..layout.instances(level) {
                    let slots = layout.slots(wanted, node, level, instance).collect_vec();
                    assert_eq!(slots.len(), binomial(functions, level - 1));
                    assert!(
                        slots
                            .iter()
                            .all(|slot| !std::mem::replace(&mut seen[slot.row as usize], true))
                    );
                }
            }
        }
    }
}

fn mixed_is_hidden(order: u64, admit: impl Fn(&Matrix) -> bool) -> bool {
    let parameters = parameters(order, 2, 1, 2);
    let field = parameters.field();
    let layout = mixed::layout(&parameters).unwrap();
    let squares =
        vectors(2, 16).map(|x| Matrix::from_fn(field, 4, 4, |row, column| x[4 * row + column]));
    let mixes = squares.filter(|mix| admit(mix) && mix.inverse().is_some()).collect_vec();
    let draws = vectors(order, 2).map(|function| {
        let queries = |mix| {
            let mut queries = vec![Vec::new(); 2];
            mixed::State::new(2, &sparse(&function), mix).write(layout, mix, &mut queries);
            queries
        };
        mixes.iter().map(queries).collect()
    });
    hidden(&draws.collect_vec(), 1)
}

#[test]
fn mixed_hides_the_function_but_not_with_a_mere_permutation() {
    assert!(mixed_is_hidden(2, |_| true));
    assert!(!mixed_is_hidden(2, |mix| mix.elements().iter().sum::<u64>() == 4));
}

/// A node's dense query over three messages, as a matrix with a row for each output and message.
fn mixed_view(code: [usize; 2], function: &[u64], mix: &Matrix, node: usize) -> Matrix {
    let field = mix.field();
    let layout = mixed::layout(&parameters(field.order(), code[0], code[1], 3)).unwrap();
    let mut queries = vec![Vec::new(); code[0]];
    mixed::State::new(3, &sparse(function), mix).write(layout, mix, &mut queries);
    let height = queries[node].len() / field.symbol_bytes() / layout.rows;
    Matrix::from_fn(field, height, layout.rows, |row, column| {
        field.get(&queries[node], row * layout.rows + column)
    })
}

/// There are about 3^64 mixes even for the smallest code, so this tests the structure. A node sees
/// `A * mix`, where A depends on the function. If every A has the same column space, any two differ
/// only by an invertible matrix on the right, which a uniform invertible mix absorbs.
#[test]
fn mixed_hides_every_function_of_three_messages_over_odd_primes() {
    let rng = &mut StdRng::seed_from_u64(2);
    for (order, code, rows) in [(3, [2, 1], 8), (5, [2, 1], 8), (3, [3, 2], 27), (3, [3, 1], 27)] {
        let field = Field::prime(order).unwrap();
        for node in 0..code[0] {
            let mut has_minus = false;
            let column_spaces = vectors(order, 3).map(|function| {
                let unmixed = mixed_view(code, &function, &Matrix::identity(field, rows), node);
                has_minus |= function == [1, 0, 0] && unmixed.elements().contains(&(order - 1));
                let (mix, _) = mixed::draw_mix(field, rows, rng);
                assert!(mixed_view(code, &function, &mix, node) == unmixed.times(&mix));
                let mut space = unmixed.transpose();
                space.reduce();
                space
            });
            assert!(column_spaces.collect_vec().iter().all_equal(), "GF({order}) {code:?}");
            assert!(has_minus);
        }
    }
}

#[test]
fn star_hides_the_function_from_every_t_nodes_and_no_more() {
    // (N, K, T, U, M), each with at most five masks over GF(5).
    for (nodes, need, colluding, silent, messages) in [
        (4, 1, 2, 1, 2),
        (3, 2, 1, 0, 2),
        (3, 1, 1, 0, 2),
        (4, 2, 2, 0, 1),
        (5, 2, 2, 0, 2),
        (5, 1, 3, 1, 1),
    ] {
        let mut parameters = parameters(5, nodes, need, messages);
        parameters.tolerance = Tolerance { colluding, lying: 0, silent };
        let field = parameters.field();
        let star = Star::new(&parameters).unwrap();
        let masks = star.geometry(&parameters).unwrap().terms as usize * colluding;
        let draws = vectors(5, messages).step_by(messages * 2 - 1).map(|function| {
            let queries = |masks: Vec<u64>| {
                let mut queries = vec![Vec::new(); nodes];
                let mut masks = &field.pack(&masks)[..];
                let draw = &mut |symbols: &mut [u8]| masks.read_exact(symbols).unwrap();
                star.write(
                    (&Engine::default(), &parameters),
                    messages * star.rows,
                    (&[&sparse(&function)], &[]),
                    &mut queries,
                    draw,
                );
                queries
            };
            vectors(5, masks).map(queries).collect()
        });
        let draws = draws.collect_vec();
        assert!(hidden(&draws, colluding), "({nodes},{need})");
        assert!(!hidden(&draws, colluding + 1), "({nodes},{need})");
    }
}

/// Whether `bits` hides each of three groups over every secret. `masks` different masks are drawn,
/// which the rounds take in turn.
fn bits_is_hidden(
    nodes: usize,
    need: usize,
    tolerance: Tolerance,
    masks: Option<usize>,
    colluding: usize,
) -> bool {
    let parameters = Parameters { tolerance, ..parameters(11, nodes, need, 3) };
    let rounds = Rounds::new(&parameters, Scheme::Bits).unwrap();
    let draws = |wanted| {
        let queries = |masks: Vec<u64>| {
            let mut queries = vec![Vec::new(); rounds.asked()];
            let mut masks = masks.into_iter().cycle();
            rounds.write_bits(3, &[wanted], &mut queries, |mask| {
                mask[0] = masks.next().unwrap() as u8
            });
            queries
        };
        vectors(8, masks.unwrap_or(rounds.count())).map(queries).collect()
    };
    hidden(&(0..3).map(draws).collect_vec(), colluding)
}

#[test]
fn bits_hides_the_group_but_not_if_two_rounds_share_a_mask() {
    let honest = Tolerance::default();
    for (nodes, need) in [(2, 1), (3, 2), (4, 2), (4, 3), (5, 3), (9, 2)] {
        assert!(bits_is_hidden(nodes, need, honest, None, 1), "({nodes},{need})");
        assert!(!bits_is_hidden(nodes, need, honest, None, 2), "({nodes},{need})");
    }
    assert!(bits_is_hidden(4, 2, Tolerance { silent: 1, ..honest }, None, 1));
    assert!(bits_is_hidden(6, 2, Tolerance { lying: 1, ..honest }, None, 1));
    assert!(!bits_is_hidden(3, 2, honest, Some(1), 1));
    assert!(!bits_is_hidden(4, 3, honest, Some(2), 1));
}

/// With real secrets: no node gets the same bits or the same root twice, nor anything like them.
#[test]
fn the_rounds_of_a_request_are_drawn_apart() {
    let code = Code::reed_solomon(Field::GF256, 3, 2).unwrap();
    let manifest = Manifest::new(&code, 1, vec![[]; 20_000]).unwrap();
    for scheme in [Scheme::Bits, Scheme::Point] {
        let (queries, _) =
            Client::new(&manifest).scheme(scheme).request(&Function::message(7)).unwrap();
        for query in queries {
            let sums = &query.as_bytes()[108..query.as_bytes().len() - 8];
            let (first, second) = sums.split_at(sums.len() / 2);
            let equal = first.iter().zip(second).filter(|(a, b)| a == b).count();
            assert!(first.len() > 30 && equal < first.len() / 3, "{scheme}");
        }
    }
}

/// With groups the rows of a message are neighbouring groups, of which the last message lacks some.
#[test]
fn star_hides_a_group_when_the_last_rows_are_missing() {
    let parameters = parameters(5, 3, 1, 3);
    let star = Star::new(&parameters).unwrap();
    assert_eq!((star.rows, star.rounds), (2, 1));
    let draws = |wanted| {
        let queries = |masks: Vec<u64>| {
            let mut queries = vec![Vec::new(); 3];
            let draw =
                &mut |symbols: &mut [u8]| symbols.copy_from_slice(&parameters.field().pack(&masks));
            star.write(
                (&Engine::default(), &parameters),
                3,
                (&[&[(wanted, 1)]], &[]),
                &mut queries,
                draw,
            );
            assert_eq!(queries[0].len(), 3 * 4);
            queries
        };
        vectors(5, 4).map(queries).collect()
    };
    assert!(hidden(&[draws(0), draws(1)], 1) && !hidden(&[draws(0), draws(1)], 2));
}
