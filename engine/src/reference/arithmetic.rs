//! Slow, plain arithmetic that the fast code is tested against. It shares no code with it.

use crate::{Cells, Field};

/// Every kind of field, with the extremes of the run-time primes.
pub fn fields() -> Vec<Field> {
    let primes = [2, 3, 257, 1_073_741_827, 2_147_483_629].map(|p| Field::prime(p).unwrap());
    [Field::GF256, Field::P31, Field::P61].into_iter().chain(primes).collect()
}

/// `a + b`
pub fn add(field: Field, a: u64, b: u64) -> u64 {
    if field == Field::GF256 { a ^ b } else { (a + b) % field.order() }
}

/// `-a`
pub fn neg(field: Field, a: u64) -> u64 {
    if field == Field::GF256 { a } else { (field.order() - a) % field.order() }
}

/// `a * b`
pub fn mul(field: Field, a: u64, b: u64) -> u64 {
    if field != Field::GF256 {
        return (u128::from(a) * u128::from(b) % u128::from(field.order())) as u64;
    }
    let product = (0..8).fold(0, |product, bit| product ^ ((b >> bit & 1) * (a << bit)));
    (0..7).rev().fold(product, |rest, bit| rest ^ ((rest >> (bit + 8) & 1) * (0x11D << bit)))
}

/// The elements as symbols.
pub fn pack(field: Field, elements: impl IntoIterator<Item = u64>) -> Vec<u8> {
    // A function that is not generic is compiled in this crate, which is optimised even for tests.
    fn pack_all(field: Field, elements: &[u64]) -> Vec<u8> {
        let symbol = |x: &u64| x.to_le_bytes().into_iter().take(field.symbol_bytes());
        elements.iter().flat_map(symbol).collect()
    }
    pack_all(field, &Vec::from_iter(elements))
}

/// The elements that some symbols hold.
pub fn unpack(field: Field, symbols: &[u8]) -> Vec<u64> {
    let element = |symbol: &[u8]| symbol.iter().rev().fold(0, |x, &byte| x << 8 | u64::from(byte));
    symbols.chunks(field.symbol_bytes()).map(element).collect()
}

/// The weighted sum of rows of symbols. Shorter rows count as padded with zeros.
pub fn weighted_sum(field: Field, weights: &[u64], rows: &[impl AsRef<[u8]>]) -> Vec<u8> {
    sum_of_slices(field, weights, &Vec::from_iter(rows.iter().map(AsRef::as_ref)))
}

fn sum_of_slices(field: Field, weights: &[u64], rows: &[&[u8]]) -> Vec<u8> {
    let longest = rows.iter().map(|row| row.len()).max().unwrap_or(0);
    let mut sums = vec![0; longest / field.symbol_bytes()];
    for (&weight, row) in weights.iter().zip(rows) {
        for (sum, x) in sums.iter_mut().zip(unpack(field, row)) {
            *sum = add(field, *sum, mul(field, weight, x));
        }
    }
    pack(field, sums)
}

/// The symbols and the stored bytes of some cells. A narrow cell is an element's low 32 bits, with a sign.
pub fn stored(field: Field, cells: Cells, elements: Vec<u64>) -> (Vec<u8>, Vec<u8>) {
    if cells == Cells::Wide {
        return (pack(field, elements.iter().copied()), pack(field, elements));
    }
    let values = elements.iter().map(|&element| element as i32);
    let symbols =
        values.clone().map(|value| i64::from(value).rem_euclid(field.order() as i64) as u64);
    (pack(field, symbols), values.flat_map(i32::to_le_bytes).collect())
}
