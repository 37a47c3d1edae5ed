//! Errors that a store's fingerprints cannot see. Their keys are public, so any node can find such errors.

use vsum::{Field, Shape};
use vsum_engine::unstable::testing::reference::{add, mul, neg, pack, unpack, weighted_sum};

pub struct Forgery {
    field: Field,
    error: Vec<u8>,
}

impl Forgery {
    /// Finds some symbols whose fingerprint is zero at the start of each of a message's `rows` equal rows, counted
    /// through all its stripes.
    /// The messages must be too short for the fingerprint to fold them.
    pub fn new(shape: Shape, need: usize, rows: usize) -> Self {
        let field = shape.field();
        let each = (1u64 << 61).ilog(field.order()) as usize + 1;
        let (width, constraints) =
            (need * shape.stripe_bytes() / field.symbol_bytes() / rows, rows * each);
        assert!(width > constraints);

        let mut stream = blake3::Hasher::new_derive_key("vsum fingerprint keys, version 1");
        let source = if field == Field::GF256 { field } else { Field::P61 };
        let mut keys = vec![0; rows * width * each * source.symbol_bytes()];
        stream.update(&shape.store_id()).update(&[0; 8]).finalize_xof().fill(&mut keys);
        let keys: Vec<_> = unpack(source, &keys).iter().map(|key| key % field.order()).collect();

        // Each row is the fingerprints, and then the error that has them. Eliminate down to the last.
        let row = |at: usize| -> Vec<_> {
            let own = keys.chunks(width * each).flat_map(|keys| &keys[at * each..][..each]);
            own.copied().chain((0..=constraints).map(|place| u64::from(place == at))).collect()
        };
        let mut rows: Vec<_> = (0..=constraints).map(row).collect();
        for column in 0..constraints {
            let Some(pivot) = rows.iter().position(|row| row[column] != 0) else { continue };
            let pivot = rows.remove(pivot);
            for row in &mut rows {
                let factor = neg(field, row[column]);
                for (x, &y) in row.iter_mut().zip(&pivot) {
                    *x = add(field, mul(field, *x, pivot[column]), mul(field, y, factor));
                }
            }
        }
        Self { field, error: pack(field, rows[0][constraints..].iter().copied()) }
    }

    /// Adds the error to the start of one of an answer's sums.
    pub fn apply(&self, sum: &mut [u8]) {
        let start = &mut sum[..self.error.len()];
        start.copy_from_slice(&weighted_sum(self.field, &[1, 1], &[&start[..], &self.error]));
    }
}
