//! Tags, which expose a forged result. `docs/privacy.md` has the argument.
//!
//! A tag is one more round, in which secret, uniform *keys* take the place of the powers of x. So a node's
//! answer is the masks' noise, plus each key times the node's own coded copy of a row of a result. The client
//! subtracts the second part, and checks that only noise is left. T nodes know nothing of the keys, so if they
//! change a result, they cannot tell how to change their tags to match.

use super::Star;
use crate::{
    Engine, Result,
    client::{
        answers::{Faults, WordDecoder},
        parameters::Parameters,
    },
    engine::Buffer,
    error::ensure,
    field::Matrix,
    kernel::Write,
};

/// The keys are held in memory, and saved in the secret.
const MAX_KEY_BYTES: u64 = 256 << 20;

impl Star {
    /// The length of a request's keys: a symbol for each sum, tag, node and row.
    pub fn tag_key_bytes(parameters: &Parameters) -> Result<usize> {
        let star = Self::new(parameters)?;
        let bytes = (star.sums * star.tags) as u64 * star.bytes_for_each_tag() as u64;
        ensure!(bytes <= MAX_KEY_BYTES, Limit, "the keys of so many tags would take {bytes} bytes");
        Ok(bytes as usize)
    }

    fn bytes_for_each_tag(&self) -> usize {
        self.nodes() * self.rows * self.field.symbol_bytes()
    }

    /// The keys of one sum in one tag, for each node and row.
    pub(super) fn keys<'k>(&self, all: &'k [u8], sum: usize, tag: usize) -> &'k [u8] {
        let bytes = self.bytes_for_each_tag();
        &all[(sum * self.tags + tag) * bytes..][..bytes]
    }
}

/// Checks one window after another.
pub(super) struct TagCheck {
    star: Star,
    /// Takes a row's polynomial to minus each node's coded copy of that row.
    to_negated_copies: Vec<Vec<u8>>,
    negated_copies: Buffer,
    /// For each node, its tags less what the results so far have added to them.
    residues: Buffer,
    noise: WordDecoder,
}

impl TagCheck {
    pub fn new(star: &Star) -> Self {
        let Star { field, need, spoilt, .. } = *star;
        let negated = |node, degree| field.neg(star.term(node, degree));
        Self {
            star: star.clone(),
            to_negated_copies: Engine::prepare(&Matrix::from_fn(
                field,
                star.nodes(),
                need,
                negated,
            )),
            negated_copies: Buffer::default(),
            residues: Buffer::default(),
            noise: WordDecoder::checker(
                star.generator(spoilt),
                star.evaluations.clone(),
                "the result does not match its tags",
            ),
        }
    }

    /// Takes a window's tags, which lie from `start` on in each answer.
    pub fn begin(&mut self, answers: &[Option<&[u8]>], start: usize, width: usize) {
        let bytes = self.star.tags * width;
        let residues = self.residues.reuse(answers.len() * bytes).chunks_mut(bytes);
        for (residue, answer) in residues.zip(answers) {
            match answer {
                Some(answer) => residue.copy_from_slice(&answer[start..]),
                None => residue.fill(0),
            }
        }
    }

    /// Subtracts what one row of one sum, given as its polynomial, adds to each tag.
    pub fn subtract(
        &mut self,
        engine: &Engine,
        keys: &[u8],
        (sum, row): (usize, usize),
        polynomial: &[&[u8]],
    ) {
        let star @ Star { field, rows, tags, .. } = &self.star;
        let width = polynomial[0].len();
        let mut copies: Vec<_> =
            self.negated_copies.reuse(star.nodes() * width).chunks_mut(width).collect();
        engine.apply(*field, &self.to_negated_copies, polynomial, &mut copies);
        let residues = self.residues.chunks_mut(tags * width);
        for (node, (copy, residues)) in copies.into_iter().zip(residues).enumerate() {
            let key =
                |tag| &star.keys(keys, sum, tag)[(node * rows + row) * field.symbol_bytes()..];
            let keys: Vec<_> = (0..*tags).map(key).collect();
            let mut residues: Vec<_> = residues.chunks_mut(width).collect();
            engine.multiply(*field, &keys, &[copy], &mut residues, Write::Add);
        }
    }

    /// Fails unless what is left is noise. A wrong tag is a lie like any other, and is corrected if the
    /// request allows for that.
    pub fn finish(
        &mut self,
        engine: &Engine,
        answers: &[Option<&[u8]>],
        faults: &mut Faults,
    ) -> Result<()> {
        let residues = self.residues.chunks(self.residues.len() / answers.len());
        let word: Vec<_> =
            answers.iter().zip(residues).map(|(own, rest)| own.and(Some(rest))).collect();
        self.noise.decode(engine, &word, &mut [], faults)
    }
}
