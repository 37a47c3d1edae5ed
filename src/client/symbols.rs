//! Symbols in bulk, as only a client needs them: random, scattered, untrusted or weighed.

use rand::Rng;
use vsum_engine::unstable::{
    algebra::FieldExt,
    bulk::{EngineExt, Rows, Write},
};

use crate::{Engine, Field};

/// Fills `symbols` with uniform elements.
pub(super) fn draw(field: Field, symbols: &mut [u8], rng: &mut impl Rng) {
    match field.symbol_bytes() {
        1 => rng.fill_bytes(symbols),
        4 => draw_by_rejection::<4>(field, symbols, rng),
        _ => draw_by_rejection::<8>(field, symbols, rng),
    }
}

/// Rejection sampling: draws as many bits as the largest element has, drops the numbers that
/// are too large, and draws again to replace them. Reducing them instead would make some
/// elements likelier, which would leak the function.
fn draw_by_rejection<const BYTES: usize>(field: Field, mut rest: &mut [u8], rng: &mut impl Rng) {
    let mask = (field.order().next_power_of_two() - 1).to_le_bytes();
    while !rest.is_empty() {
        rng.fill_bytes(rest);
        let symbols = rest.as_chunks_mut::<BYTES>().0;
        for symbol in &mut *symbols {
            *symbol = std::array::from_fn(|byte| symbol[byte] & mask[byte]);
        }
        // For a prime just below a power of two, there is seldom anything to drop.
        if field.holds(symbols.as_flattened()) {
            return;
        }
        let mut kept = 0;
        for index in 0..symbols.len() {
            symbols[kept] = symbols[index];
            kept += usize::from(field.get(&symbols[kept], 0) < field.order());
        }
        rest = &mut rest[kept * BYTES..];
    }
}

/// Sets the symbol at each of some indices.
pub(super) fn scatter(
    field: Field,
    elements: impl Iterator<Item = (usize, u64)>,
    symbols: &mut [u8],
) {
    fn of_size<const BYTES: usize>(elements: impl Iterator<Item = (usize, u64)>, bytes: &mut [u8]) {
        let symbols = bytes.as_chunks_mut::<BYTES>().0;
        elements.for_each(|(at, x)| symbols[at].copy_from_slice(&x.to_le_bytes()[..BYTES]));
    }
    match field.symbol_bytes() {
        1 => of_size::<1>(elements, symbols),
        4 => of_size::<4>(elements, symbols),
        _ => of_size::<8>(elements, symbols),
    }
}

/// Brings symbols from an untrusted source below the order, as the kernels require.
pub(super) fn reduce(field: Field, symbols: &mut [u8]) {
    if !field.holds(symbols) {
        for index in 0..symbols.len() / field.symbol_bytes() {
            field.set(symbols, index, field.get(symbols, index) % field.order());
        }
    }
}

/// Fills `sums` with weighted sums of the rows in `bytes`. Both have rows of `width` bytes, and `weights`
/// has a symbol for each sum and row.
pub(super) fn weigh(
    (engine, field): (&Engine, Field),
    weights: &[u8],
    bytes: &[u8],
    sums: &mut [u8],
    width: usize,
) {
    let inputs = Rows::Spaced { bytes, pitch: width, count: bytes.len() / width };
    let mut sums: Vec<_> = sums.chunks_mut(width).collect();
    let each = weights.len() / sums.len();
    let weights: Vec<_> = (0..sums.len()).map(|sum| &weights[sum * each..][..each]).collect();
    engine.multiply(field, &weights, inputs, &mut sums, Write::Replace);
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;
    use rand::{SeedableRng, rngs::StdRng};
    use vsum_engine::unstable::testing::reference;

    use super::*;

    #[test]
    fn the_symbols_are_the_generators_numbers_less_those_past_the_order() {
        for field in reference::fields() {
            let mut drawn = vec![0; 5000 * field.symbol_bytes()];
            draw(field, &mut drawn, &mut StdRng::seed_from_u64(1));
            let mut stream = vec![0; 3 * drawn.len()];
            StdRng::seed_from_u64(1).fill_bytes(&mut stream);
            let bits = u64::BITS - (field.order() - 1).leading_zeros();
            let numbers = reference::unpack(field, &stream).into_iter().map(|x| x % (1 << bits));
            let expected = numbers.filter(|&x| x < field.order()).take(5000).collect_vec();
            assert_eq!(reference::unpack(field, &drawn), expected, "{field}");
        }
    }

    #[test]
    fn symbols_at_or_past_the_order_are_reduced() {
        for field in [Field::P31, Field::P61, Field::prime(3).unwrap()] {
            let all_ones = u64::MAX >> (64 - 8 * field.symbol_bytes());
            for large in [field.order(), all_ones / 2 + 1, all_ones] {
                let mut symbols = field.pack(&[field.order() - 1, large]);
                reduce(field, &mut symbols);
                assert_eq!(symbols, field.pack(&[field.order() - 1, large % field.order()]));
            }
        }
    }
}
