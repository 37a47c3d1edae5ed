//! Over every secret that a client can draw, what nodes see has one distribution for all functions.

use itertools::{Itertools, iproduct};

use super::setting;
use crate::{
    Engine,
    client::{catalogue::Catalogue, listed, mixed, setting::Tolerance, star::Star},
    field::Matrix,
    query::{subsets::binomial, vsums::Slot},
};

/// For one function: under each secret, every node's query.
type Draws = Vec<Vec<Vec<u8>>>;

/// Whether every set of `colluding` nodes sees the same, whichever function is wanted.
fn hidden(functions: &[Draws], colluding: usize) -> bool {
    assert!(functions.len() > 1);
    (0..functions[0][0].len()).combinations(colluding).all(|nodes| {
        let view =
            |queries: &Vec<Vec<u8>>| nodes.iter().map(|&node| queries[node].clone()).collect_vec();
        functions.iter().map(|draws| draws.iter().map(view).counts()).all_equal()
    })
}

/// Every vector of this length over a field of this order.
fn vectors(order: u64, length: usize) -> impl Iterator<Item = Vec<u64>> + Clone {
    std::iter::repeat_n(0..order, length).multi_cartesian_product()
}

fn sparse(function: &[u64]) -> Vec<(usize, u64)> {
    function.iter().copied().enumerate().filter(|pair| pair.1 != 0).collect()
}

fn listed_is_hidden(functions: usize, permute: bool, sign: bool) -> bool {
    let setting = setting(3, 2, 1, 2);
    let catalogue =
        Catalogue::new(setting.shape, &[vec![1, 0], vec![1, 2], vec![0, 1]][..functions]).unwrap();
    let layout = listed::layout(&setting, functions).unwrap();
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
            listed::Key::new(&catalogue, (wanted, 1), rows).write(layout, &catalogue, &mut queries);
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
    // The sign rule first gives a minus with three functions.
    assert!(!listed_is_hidden(3, true, false));
}

/// With these two properties a uniform permutation and uniform signs make the view uniform.
#[test]
fn every_layout_has_one_shape_and_no_row_twice() {
    for (nodes, need, functions) in iproduct!(2..=7, 1..7, 1..=5).filter(|case| case.1 < case.0) {
        let layout = listed::layout(&setting(7, nodes, need, 1), functions).unwrap();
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
    let setting = setting(order, 2, 1, 2);
    let (field, layout) = (setting.field(), mixed::layout(&setting).unwrap());
    let squares =
        vectors(2, 16).map(|x| Matrix::from_fn(field, 4, 4, |row, column| x[4 * row + column]));
    let mixes = squares.filter(|mix| admit(mix) && mix.inverse().is_some()).collect_vec();
    let draws = vectors(order, 2).map(|function| {
        let queries = |mix| {
            let mut queries = vec![Vec::new(); 2];
            mixed::Key::new(2, &sparse(&function), mix).write(layout, mix, &mut queries);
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
        let mut setting = setting(5, nodes, need, messages);
        setting.tolerance = Tolerance { colluding, lying: 0, silent };
        let (field, star) = (setting.field(), Star::new(&setting).unwrap());
        let masks = star.geometry(&setting).unwrap().terms as usize * colluding;
        let draws = vectors(5, messages).step_by(messages * 2 - 1).map(|function| {
            let queries = |masks: Vec<u64>| {
                let mut queries = vec![Vec::new(); nodes];
                let draw = |symbols: &mut [u8]| symbols.copy_from_slice(&field.pack(&masks));
                star.write(&Engine::default(), messages, &sparse(&function), &mut queries, draw);
                queries
            };
            vectors(5, masks).map(queries).collect()
        });
        let draws = draws.collect_vec();
        assert!(hidden(&draws, colluding), "({nodes},{need})");
        assert!(!hidden(&draws, colluding + 1), "({nodes},{need})");
    }
}
