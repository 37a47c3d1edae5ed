//! Uniform symbols in bulk.

use rand::Rng;

use super::Field;

impl Field {
    /// Fills `symbols` with uniform elements.
    pub(crate) fn draw(self, symbols: &mut [u8], rng: &mut impl Rng) {
        match self.symbol_bytes() {
            1 => rng.fill_bytes(symbols),
            4 => self.draw_by_rejection::<4>(symbols, rng),
            _ => self.draw_by_rejection::<8>(symbols, rng),
        }
    }

    /// Rejection sampling: draws as many bits as the largest element has, drops the numbers that
    /// are too large, and draws again to replace them. Reducing them instead would make some
    /// elements likelier, which would leak the function.
    fn draw_by_rejection<const BYTES: usize>(self, mut rest: &mut [u8], rng: &mut impl Rng) {
        let mask = (self.order.next_power_of_two() - 1).to_le_bytes();
        while !rest.is_empty() {
            rng.fill_bytes(rest);
            let symbols = rest.as_chunks_mut::<BYTES>().0;
            for symbol in &mut *symbols {
                *symbol = std::array::from_fn(|byte| symbol[byte] & mask[byte]);
            }
            // For a prime just below a power of two, there is seldom anything to drop.
            if self.holds(symbols.as_flattened()) {
                return;
            }
            let mut kept = 0;
            for index in 0..symbols.len() {
                symbols[kept] = symbols[index];
                kept += usize::from(self.get(&symbols[kept], 0) < self.order);
            }
            rest = &mut rest[kept * BYTES..];
        }
    }
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;
    use rand::{SeedableRng, rngs::StdRng};

    use super::*;
    use crate::reference;

    #[test]
    fn the_symbols_are_the_generators_numbers_less_those_past_the_order() {
        for field in reference::fields() {
            let mut drawn = vec![0; 5000 * field.symbol_bytes()];
            field.draw(&mut drawn, &mut StdRng::seed_from_u64(1));
            let mut stream = vec![0; 3 * drawn.len()];
            StdRng::seed_from_u64(1).fill_bytes(&mut stream);
            let bits = u64::BITS - (field.order() - 1).leading_zeros();
            let numbers = reference::unpack(field, &stream).into_iter().map(|x| x % (1 << bits));
            let expected = numbers.filter(|&x| x < field.order()).take(5000).collect_vec();
            assert_eq!(reference::unpack(field, &drawn), expected, "{field}");
        }
    }
}
