//! A short linear map of a message: the fingerprint of a weighted sum is that sum of fingerprints.
//!
//! It has two stages, each of uniform keys and `s` outputs, so that a non-zero difference maps to
//! zero with probability at most `2 / q^s`. The first folds a long message's rows into `s` rows,
//! which runs at the kernels' full width. The second takes those to `s` symbols.

use crate::{Engine, Field, engine::Buffer, kernel::Write};

/// Symbols in a row of the first stage.
const ROW: usize = 2048;
/// The first stage's keys are drawn for this many rows at a time.
const KEY_ROWS: usize = 1024;
/// Messages that go through the second stage together.
const BATCH: usize = 32;

/// `s`: the fewest symbols that have more than 2^61 values.
pub(crate) fn symbols(field: Field) -> usize {
    (1u64 << 61).ilog(field.order()) as usize + 1
}

/// Fingerprints messages one after another, each from pieces that come in any order.
pub(super) struct Fingerprinter {
    engine: Engine,
    field: Field,
    store_id: [u8; 16],
    /// The rows of a message, if it is long enough to be folded.
    rows: Option<usize>,
    /// For each stripe, the block of first-stage keys that it used last.
    fold_keys: Vec<(usize, Vec<u8>)>,
    final_keys: Vec<u8>,
    /// The bytes of one message after the first stage.
    folded_bytes: usize,
    folded: Buffer,
    /// How many messages in `folded` are complete.
    waiting: usize,
    fingerprints: Vec<u8>,
}

impl Fingerprinter {
    pub fn new(
        engine: &Engine,
        store_id: [u8; 16],
        field: Field,
        need: usize,
        stripe_bytes: usize,
    ) -> Self {
        let (s, length) = (symbols(field), need * stripe_bytes / field.symbol_bytes());
        let folded = length.min(s * ROW);
        let folded_bytes = folded * field.symbol_bytes();
        Self {
            engine: engine.clone(),
            field,
            store_id,
            rows: (length > folded).then(|| length.div_ceil(ROW)),
            fold_keys: vec![(usize::MAX, Vec::new()); need],
            final_keys: keys(store_id, field, 0, folded * s),
            folded_bytes,
            folded: Buffer::zeroed(BATCH * folded_bytes),
            waiting: 0,
            fingerprints: Vec::new(),
        }
    }

    /// Takes in the bytes at `position` in the current message, which lie in `stripe`.
    pub fn update(&mut self, stripe: usize, mut position: usize, mut bytes: &[u8]) {
        let (field, s) = (self.field, symbols(self.field));
        let folded = &mut self.folded[self.waiting * self.folded_bytes..][..self.folded_bytes];
        let Some(rows) = self.rows else {
            return folded[position..][..bytes.len()].copy_from_slice(bytes);
        };
        let (symbol, row_bytes) = (field.symbol_bytes(), ROW * field.symbol_bytes());
        while !bytes.is_empty() {
            let (row, column) = (position / row_bytes, position % row_bytes);
            let (block, first) = (row / KEY_ROWS, row % KEY_ROWS);
            let block_rows = KEY_ROWS.min(rows - block * KEY_ROWS);
            let cached = &mut self.fold_keys[stripe];
            if cached.0 != block {
                *cached = (block, keys(self.store_id, field, block as u64 + 1, s * block_rows));
            }
            // Whole rows up to the end of the block, or else part of one row.
            let width = bytes.len().min(row_bytes - column);
            let count =
                if width == row_bytes { (bytes.len() / width).min(block_rows - first) } else { 1 };
            let inputs: Vec<_> = bytes.chunks(width).take(count).collect();
            let coefficients: Vec<_> =
                cached.1.chunks(block_rows * symbol).map(|keys| &keys[first * symbol..]).collect();
            let mut outputs: Vec<_> =
                folded.chunks_mut(row_bytes).map(|row| &mut row[column..][..width]).collect();
            self.engine.multiply(field, &coefficients, &inputs, &mut outputs, Write::Add);
            (position, bytes) = (position + count * width, &bytes[count * width..]);
        }
    }

    pub fn end_message(&mut self) {
        self.waiting += 1;
        if self.waiting == BATCH {
            self.flush();
        }
    }

    /// The fingerprints of the ended messages, in order.
    pub fn finish(mut self) -> Vec<u8> {
        self.flush();
        self.fingerprints
    }

    /// The second stage. The messages serve as coefficients, and the keys as rows.
    fn flush(&mut self) {
        let (width, start) =
            (symbols(self.field) * self.field.symbol_bytes(), self.fingerprints.len());
        self.fingerprints.resize(start + self.waiting * width, 0);
        let folded = &mut self.folded[..self.waiting * self.folded_bytes];
        let messages: Vec<_> = folded.chunks(self.folded_bytes).collect();
        let keys: Vec<_> = self.final_keys.chunks(width).collect();
        let mut outputs: Vec<_> = self.fingerprints[start..].chunks_mut(width).collect();
        self.engine.multiply(self.field, &messages, &keys, &mut outputs, Write::Replace);
        folded.fill(0);
        self.waiting = 0;
    }
}

/// The first `count` symbols of one of a store's key streams.
fn keys(store_id: [u8; 16], field: Field, stream: u64, count: usize) -> Vec<u8> {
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
    use crate::reference;

    /// The definition, as the format states it.
    fn plain(field: Field, message: &[u8]) -> Vec<u8> {
        let (s, symbol) = (symbols(field), field.symbol_bytes());
        let mut folded = message.to_vec();
        if message.len() > s * ROW * symbol {
            let rows: Vec<_> = message.chunks(ROW * symbol).collect();
            let mut weights = vec![Vec::new(); s];
            for (block, rows) in rows.chunks(KEY_ROWS).enumerate() {
                let keys = reference::unpack(
                    field,
                    &keys([1; 16], field, block as u64 + 1, s * rows.len()),
                );
                weights
                    .iter_mut()
                    .zip(keys.chunks(rows.len()))
                    .for_each(|(all, more)| all.extend(more));
            }
            folded =
                weights.iter().flat_map(|w| reference::weighted_sum(field, w, &rows)).collect();
        }
        let folded = reference::unpack(field, &folded);
        let keys = keys([1; 16], field, 0, folded.len() * s);
        reference::weighted_sum(field, &folded, &keys.chunks(s * symbol).collect::<Vec<_>>())
    }

    #[test]
    fn pieces_of_any_size_give_the_definition() {
        let rng = &mut StdRng::seed_from_u64(1);
        let small = reference::fields().into_iter().flat_map(|field| {
            let edge = symbols(field) * ROW / 2;
            [1, 77, edge, edge + 1].map(|stripe| (field, stripe))
        });
        for (field, stripe) in small.chain([(Field::P31, ROW * KEY_ROWS / 2 + 999)]) {
            let message =
                reference::pack(field, (0..2 * stripe).map(|_| rng.random_range(0..field.order())));
            let stripe_bytes = stripe * field.symbol_bytes();
            let mut fingerprinter =
                Fingerprinter::new(&Engine::default(), [1; 16], field, 2, stripe_bytes);
            let piece = rng.random_range(1..3000) * field.symbol_bytes();
            for (index, stripe) in message.chunks(stripe_bytes).enumerate().rev() {
                for (number, bytes) in stripe.chunks(piece).enumerate() {
                    fingerprinter.update(index, index * stripe_bytes + number * piece, bytes);
                }
            }
            fingerprinter.end_message();
            assert_eq!(fingerprinter.finish(), plain(field, &message), "{field}, {stripe}");
        }
    }

    #[test]
    fn a_fingerprint_has_more_than_61_bits() {
        let two = Field::prime(2).unwrap();
        assert_eq!([Field::GF256, Field::P31, Field::P61, two].map(symbols), [8, 2, 2, 62]);
    }
}
