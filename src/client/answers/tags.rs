//! Works out what the results must have added to the nodes' tags, and checks that the rest is noise.
//!
//! The noise is a code word, so the first few nodes' tags fix what it is at the others. The client therefore
//! works out only how far each of those *spare* nodes' tags must lie from that word. With the default settings there
//! is one spare node, and so one multiply for each symbol of the result and each tag.

use std::ops::Range;

use vsum_engine::unstable::{
    algebra::{CodeExt, FieldExt, Matrix},
    bulk::{Buffer, EngineExt, Rows, Write},
    wire::{TagPiece, TagShape},
};
use zeroize::Zeroizing;

use super::{faults::Faults, word::WordDecoder};
use crate::{
    Engine, Result,
    client::{
        parameters::{Parameters, checked_nodes},
        tags::KeyLayout,
    },
};

pub(in crate::client) struct TagCheck {
    layout: KeyLayout,
    shape: TagShape,
    /// The code's generator, which takes a result's stripes to each node's copy.
    code: Matrix,
    /// For each spare node, takes the nodes' tags to minus its distance from the noise.
    distances: Matrix,
    noise: WordDecoder,
    /// For each spare node and tag, minus the distance that the results so far have made.
    expected: Buffer,
    /// For each spare node and tag, a factor for each row of a piece.
    factors: Zeroizing<Vec<u8>>,
}

impl TagCheck {
    /// Call [`TagCheck::begin`] next.
    pub fn new(parameters: &Parameters, layout: KeyLayout) -> Self {
        let Parameters { code, tolerance, .. } = parameters;
        let (field, nodes) = (code.field(), checked_nodes(parameters));
        let dimension = code.need() + tolerance.colluding - 1;
        let evaluations = code.evaluations().map(|all| all[..nodes].to_vec());
        // Against single nodes a mask is one constant, and the noise is a word of the code itself.
        let noise = Matrix::from_fn(field, nodes, dimension, |node, degree| match &evaluations {
            Some(all) => field.mul(all[node].factor, field.pow(all[node].point, degree as u64)),
            None => code.generator()[node][degree],
        });
        let noise = WordDecoder::checker(noise, evaluations, "the result does not match its tags");
        Self {
            layout,
            shape: TagShape { count: layout.tags, width: 0, rows: layout.rows },
            code: code.generator().clone(),
            distances: noise.matrix_for(&(0..nodes).collect::<Vec<_>>()),
            noise,
            expected: Buffer::default(),
            factors: Zeroizing::default(),
        }
    }

    /// The bytes of each node's tags.
    pub fn bytes(&self) -> usize {
        self.shape.answer_bytes()
    }

    pub fn nodes(&self) -> usize {
        self.distances.width()
    }

    /// Starts afresh, on tags of this width.
    pub fn begin(&mut self, width: usize) {
        self.shape.width = width;
        self.expected.reuse(self.distances.height() * self.shape.answer_bytes()).fill(0);
    }

    /// Takes in the bytes from `position` on of some results. Each of the K `stripes` has an equal part of each
    /// of `sums`.
    pub fn add(
        &mut self,
        (engine, keys): (&Engine, &[u8]),
        sums: Range<usize>,
        position: usize,
        stripes: &[&[u8]],
    ) {
        for (stripe, parts) in stripes.iter().enumerate() {
            let weights = self.weights(stripe);
            for (sum, part) in sums.clone().zip(parts.chunks(parts.len() / sums.len())) {
                for piece in self.shape.pieces(position..position + part.len()) {
                    self.find_factors((engine, keys), &weights, sum, &piece.rows);
                    self.add_piece(engine, &piece, &part[piece.start - position..]);
                }
            }
        }
    }

    /// For each spare node, what each node's key for a row of this stripe adds to its distance.
    fn weights(&self, stripe: usize) -> Vec<Vec<u8>> {
        let Self { code, distances, layout, .. } = self;
        let weight =
            |spare: usize, node| layout.field.mul(distances[spare][node], code[node][stripe]);
        Matrix::from_fn(layout.field, distances.height(), self.nodes(), weight).packed_rows()
    }

    fn find_factors(
        &mut self,
        (engine, keys): (&Engine, &[u8]),
        weights: &[Vec<u8>],
        sum: usize,
        rows: &Range<usize>,
    ) {
        let KeyLayout { field, tags, rows: all_rows, .. } = self.layout;
        let (symbol, count) = (field.symbol_bytes(), self.nodes());
        let bytes = rows.len() * symbol;
        // A vector that grew would leave copies behind.
        if self.factors.len() < weights.len() * tags * bytes {
            self.factors = Zeroizing::new(vec![0; weights.len() * tags * bytes]);
        }
        let weights: Vec<_> = weights.iter().map(Vec::as_slice).collect();
        for tag in 0..tags {
            let keys = &self.layout.of(keys, sum, tag)[rows.start * symbol..];
            let keys = Rows::Spaced { bytes: keys, pitch: all_rows * symbol, count };
            let factors = self.factors.chunks_mut(bytes).skip(tag).step_by(tags);
            let factors = &mut factors.take(weights.len()).collect::<Vec<_>>();
            engine.multiply(field, &weights, keys, factors, Write::Replace);
        }
    }

    fn add_piece(&mut self, engine: &Engine, piece: &TagPiece, bytes: &[u8]) {
        let (field, width) = (self.layout.field, self.shape.width);
        let rows = Rows::Spaced { bytes, pitch: width, count: piece.rows.len() };
        let mut expected: Vec<_> =
            self.expected.chunks_mut(width).map(|tag| &mut tag[piece.columns.clone()]).collect();
        let factors = self.factors.chunks(piece.rows.len() * field.symbol_bytes());
        let factors: Vec<_> = factors.take(expected.len()).collect();
        engine.multiply(field, &factors, rows, &mut expected, Write::Add);
    }

    /// Fails unless the nodes' tags match all that was added. A wrong tag is a lie like any other, and is
    /// corrected if the request allows for that.
    pub fn finish(
        &mut self,
        engine: &Engine,
        tags: &[Option<&[u8]>],
        faults: &mut Faults,
    ) -> Result<()> {
        let (first, spare) = tags[..self.nodes()].split_at(self.nodes() - self.distances.height());
        let mut word = first.to_vec();
        for (own, rest) in spare.iter().zip(self.expected.chunks_mut(self.shape.answer_bytes())) {
            own.iter().for_each(|own| engine.add(self.layout.field, own, rest));
            word.push(own.and(Some(rest)));
        }
        self.noise.decode(engine, &word, &mut [], faults)
    }
}
