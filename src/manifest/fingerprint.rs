//! A short linear digest of a message. The fingerprint of a weighted sum of messages is the same
//! weighted sum of their fingerprints, so a client can check any result.
//!
//! A fingerprint is `s` symbols of a field of order `q`. It is made in two stages, each with
//! uniformly random factors and `s` outputs, so that two different messages collide with probability
//! at most `2 / q^s`. The first *folds* a long message's rows into `s` rows, which runs at the kernels'
//! full width. The second *condenses* those to `s` symbols.

use vsum_engine::unstable::{
    algebra::FieldExt,
    bulk::{Buffer, EngineExt, Rows, Write, transpose},
};

use crate::{Engine, Field};

/// Symbols in a row of the first stage.
const ROW: usize = 2048;
/// The first stage's factors are drawn for this many rows at a time.
const BLOCK_ROWS: usize = 1024;
/// The second stage puts this many bytes' worth of messages side by side, to fill whole vectors.
const LANE_BYTES: usize = 64;
/// The second stage takes this many symbols of each message at a time, to stay in the L1 cache.
const TILE: usize = 256;

/// `s`, the symbols in a fingerprint: the fewest that together have more than 2^61 values.
pub(crate) fn symbols(field: Field) -> usize {
    (1u64 << 61).ilog(field.order()) as usize + 1
}

/// The bytes that the first stage leaves of a message.
pub(super) fn folded_bytes(field: Field, message_bytes: usize) -> usize {
    message_bytes.min(symbols(field) * ROW * field.symbol_bytes())
}

/// The fingerprint of a weighted sum, from those of all the messages.
pub(super) fn weighted_sum(field: Field, fingerprints: &[u8], weights: &[(usize, u64)]) -> Vec<u8> {
    let s = symbols(field);
    let mut sum = vec![0; s];
    let mut add = |weight, fingerprint: &[u8]| {
        for (index, sum) in sum.iter_mut().enumerate() {
            *sum = field.add(*sum, field.mul(weight, field.get(fingerprint, index)));
        }
    };
    if field == Field::GF256 {
        // Over GF(2^8) a fingerprint is one `u64`. Adding up the fingerprints of equal weight first
        // leaves only 256 to multiply.
        let mut by_weight = [0u64; 256];
        let words = fingerprints.as_chunks().0;
        for &(message, weight) in weights {
            by_weight[weight as u8 as usize] ^= u64::from_le_bytes(words[message]);
        }
        (0..).zip(by_weight).for_each(|(weight, word)| add(weight, &word.to_le_bytes()));
    } else {
        let bytes = s * field.symbol_bytes();
        weights.iter().for_each(|&(message, weight)| add(weight, &fingerprints[message * bytes..]));
    }
    field.pack(&sum)
}

/// The block of first-stage factors that a stripe used last.
#[derive(Default)]
pub(super) struct FoldFactors {
    block: Option<usize>,
    factors: Vec<u8>,
}

/// One store's factors, and the two stages.
pub(super) struct Fingerprinter {
    engine: Engine,
    field: Field,
    store_id: [u8; 16],
    /// The rows of a message, if it is long enough to be folded.
    rows: Option<usize>,
    /// For each symbol of a fingerprint, a factor for every symbol of a folded message.
    final_factors: Vec<u8>,
    /// The second stage's messages and their fingerprints, with a column for each message.
    columns: Buffer,
    sums: Buffer,
}

impl Fingerprinter {
    pub fn new(
        engine: &Engine,
        store_id: [u8; 16],
        field: Field,
        need: usize,
        stripe_bytes: usize,
    ) -> Self {
        let s = symbols(field);
        let symbol = field.symbol_bytes();
        let length = need * stripe_bytes / symbol;
        let folded = length.min(s * ROW);
        let by_symbol = factors(store_id, field, 0, folded * s);
        let mut final_factors = vec![0; by_symbol.len()];
        transpose(
            symbol,
            (&by_symbol, s * symbol),
            [folded, s],
            (&mut final_factors, folded * symbol),
        );
        Self {
            engine: engine.clone(),
            field,
            store_id,
            rows: (length > folded).then(|| length.div_ceil(ROW)),
            final_factors,
            columns: Buffer::default(),
            sums: Buffer::default(),
        }
    }

    /// Whether messages are long enough to need the first stage.
    pub fn folds(&self) -> bool {
        self.rows.is_some()
    }

    /// The first stage. Adds to `folded` the bytes at `position` in a message.
    pub fn fold(
        &self,
        cached: &mut FoldFactors,
        mut position: usize,
        mut bytes: &[u8],
        folded: &mut [u8],
    ) {
        let Some(rows) = self.rows else {
            return folded[position..][..bytes.len()].copy_from_slice(bytes);
        };
        let field = self.field;
        let symbol = field.symbol_bytes();
        let row_bytes = ROW * symbol;
        while !bytes.is_empty() {
            let row = position / row_bytes;
            let column = position % row_bytes;
            let block = row / BLOCK_ROWS;
            let first = row % BLOCK_ROWS;
            let block_rows = BLOCK_ROWS.min(rows - block * BLOCK_ROWS);
            if cached.block.replace(block) != Some(block) {
                let count = symbols(field) * block_rows;
                cached.factors = factors(self.store_id, field, block as u64 + 1, count);
            }
            // Whole rows up to the end of the block, or else part of one row.
            let width = bytes.len().min(row_bytes - column);
            let count =
                if width == row_bytes { (bytes.len() / width).min(block_rows - first) } else { 1 };
            let inputs = Rows::Spaced { bytes, pitch: width, count };
            let coefficients: Vec<_> = cached
                .factors
                .chunks(block_rows * symbol)
                .map(|factors| &factors[first * symbol..])
                .collect();
            let mut outputs: Vec<_> =
                folded.chunks_mut(row_bytes).map(|row| &mut row[column..][..width]).collect();
            self.engine.multiply(field, &coefficients, inputs, &mut outputs, Write::Add);
            position += count * width;
            bytes = &bytes[count * width..];
        }
    }

    /// The second stage. For each of several folded messages, `parts` has the `width` bytes at
    /// `position`. What those bytes contribute is added to the messages' `fingerprints`.
    ///
    /// A fingerprint is narrower than a vector. So the messages are transposed, and each lane of a
    /// vector works on a different message.
    pub fn condense(
        &mut self,
        parts: &[u8],
        width: usize,
        position: usize,
        fingerprints: &mut [u8],
    ) {
        let field = self.field;
        let s = symbols(field);
        let symbol = field.symbol_bytes();
        let lanes = LANE_BYTES / symbol;
        let factors = self.final_factors.chunks(self.final_factors.len() / s);
        let columns = self.columns.reuse(TILE * LANE_BYTES);
        let sums = self.sums.reuse(s * LANE_BYTES);
        let groups = parts.chunks(lanes * width).zip(fingerprints.chunks_mut(lanes * s * symbol));
        for (parts, fingerprints) in groups {
            let messages = parts.len() / width;
            transpose(symbol, (fingerprints, s * symbol), [messages, s], (sums, LANE_BYTES));
            for start in (0..width).step_by(TILE * symbol) {
                let count = TILE.min((width - start) / symbol);
                transpose(
                    symbol,
                    (&parts[start..], width),
                    [messages, count],
                    (columns, LANE_BYTES),
                );
                let inputs = Rows::Spaced { bytes: columns, pitch: LANE_BYTES, count };
                let factors: Vec<_> =
                    factors.clone().map(|factors| &factors[position + start..]).collect();
                let mut outputs: Vec<_> = sums.chunks_mut(LANE_BYTES).collect();
                self.engine.multiply(field, &factors, inputs, &mut outputs, Write::Add);
            }
            transpose(symbol, (sums, LANE_BYTES), [s, messages], (fingerprints, s * symbol));
        }
    }
}

/// The first `count` symbols of one of a store's streams of factors, which `docs/formats.md` defines.
fn factors(store_id: [u8; 16], field: Field, stream: u64, count: usize) -> Vec<u8> {
    let mut hasher = blake3::Hasher::new_derive_key("vsum fingerprint keys, version 1");
    let mut reader = hasher.update(&store_id).update(&stream.to_le_bytes()).finalize_xof();
    let mut bytes = vec![0; if field == Field::GF256 { count } else { 8 * count }];
    reader.fill(&mut bytes);
    if field == Field::GF256 {
        return bytes;
    }
    let words = bytes.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word) % field.order());
    field.pack(&words.collect::<Vec<_>>())
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;
    use crate::{Code, manifest::Digester};
    use vsum_engine::unstable::testing::reference;

    /// The definition, as the format states it.
    fn plain(field: Field, message: &[u8]) -> Vec<u8> {
        let s = symbols(field);
        let symbol = field.symbol_bytes();
        let mut folded = message.to_vec();
        if message.len() > s * ROW * symbol {
            let rows: Vec<_> = message.chunks(ROW * symbol).collect();
            let mut weights = vec![Vec::new(); s];
            for (block, rows) in rows.chunks(BLOCK_ROWS).enumerate() {
                let factors = reference::unpack(
                    field,
                    &factors([1; 16], field, block as u64 + 1, s * rows.len()),
                );
                weights
                    .iter_mut()
                    .zip(factors.chunks(rows.len()))
                    .for_each(|(all, more)| all.extend(more));
            }
            folded =
                weights.iter().flat_map(|w| reference::weighted_sum(field, w, &rows)).collect();
        }
        let folded = reference::unpack(field, &folded);
        let factors = factors([1; 16], field, 0, folded.len() * s);
        reference::weighted_sum(field, &folded, &factors.chunks(s * symbol).collect::<Vec<_>>())
    }

    /// Fingerprints `count` random messages of two stripes, `together` at a time, in random pieces.
    fn check(field: Field, stripe: usize, count: usize, together: usize, rng: &mut StdRng) {
        let mut random = |_| rng.random_range(0..field.order());
        let messages: Vec<_> =
            (0..count).map(|_| reference::pack(field, (0..2 * stripe).map(&mut random))).collect();
        let stripe_bytes = stripe * field.symbol_bytes();
        let code = Code::reed_solomon(field, 2, 2).unwrap();
        let mut digester = Digester::new(&Engine::default(), [1; 16], &code, stripe_bytes, false);
        let piece = rng.random_range(1..3000) * field.symbol_bytes();
        for group in messages.chunks(together) {
            for (index, offset) in itertools::iproduct!([1, 0], (0..stripe_bytes).step_by(piece)) {
                let width = piece.min(stripe_bytes - offset);
                let start = index * stripe_bytes + offset;
                let parts: Vec<_> =
                    group.iter().map(|message| &message[start..][..width]).collect();
                digester.update_each(index, offset, &parts.concat(), group.len());
            }
            digester.end_messages(group.len());
        }
        let expected: Vec<_> = messages.iter().flat_map(|message| plain(field, message)).collect();
        assert!(digester.finish().fingerprints == expected, "{field}, {stripe}, {together}");
    }

    #[test]
    fn pieces_of_any_size_give_the_definition() {
        let rng = &mut StdRng::seed_from_u64(1);
        for field in reference::fields() {
            let edge = symbols(field) * ROW / 2;
            for stripe in [1, 77, edge, edge + 1] {
                check(field, stripe, 1, 1, rng);
            }
        }
        check(Field::P31, ROW * BLOCK_ROWS / 2 + 999, 1, 1, rng);
    }

    #[test]
    fn messages_side_by_side_give_the_definition() {
        let rng = &mut StdRng::seed_from_u64(2);
        for field in [Field::GF256, Field::P31, Field::P61] {
            for together in [1, 3, 64, 70, 150] {
                check(field, rng.random_range(1..400), 150, together, rng);
            }
            check(field, symbols(field) * ROW, 5, 3, rng);
        }
    }

    #[test]
    fn a_sum_of_fingerprints_matches_the_reference() {
        let rng = &mut StdRng::seed_from_u64(3);
        for field in reference::fields() {
            let mut random =
                |count| (0..count).map(|_| rng.random_range(0..field.order())).collect();
            let weights: Vec<_> = random(600);
            let fingerprints = reference::pack(field, random(600 * symbols(field)));
            let rows: Vec<_> = fingerprints.chunks(fingerprints.len() / 600).collect();
            let pairs: Vec<_> = weights.iter().copied().enumerate().collect();
            let expected = reference::weighted_sum(field, &weights, &rows);
            assert_eq!(weighted_sum(field, &fingerprints, &pairs), expected);
        }
    }

    #[test]
    fn a_fingerprint_has_more_than_61_bits() {
        let two = Field::prime(2).unwrap();
        assert_eq!([Field::GF256, Field::P31, Field::P61, two].map(symbols), [8, 2, 2, 62]);
    }
}
