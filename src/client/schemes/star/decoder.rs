//! Decodes each function's rounds, and then has any tags checked.

use vsum_engine::unstable::{
    algebra::{FieldExt, Matrix},
    bulk::{Buffer, EngineExt, Rows, Write},
};

use super::Star;
use crate::{
    Engine, Result,
    client::{
        answers::{Faults, Feed, TagCheck, Window, WindowDecoder, WordDecoder},
        parameters::Parameters,
    },
};

pub(super) struct StarDecoder {
    star: Star,
    word: WordDecoder,
    /// For each node, one step of Horner's rule: from its entry of `known` and a round's new
    /// coefficients to its entry of `next_known`.
    carry: Vec<Vec<u8>>,
    /// From a polynomial's K coefficients to the message's K stripes.
    to_stripes: Vec<Vec<u8>>,
    /// For each row of one result, the coefficients of its polynomial.
    coefficients: Buffer,
    /// For each node, what the coefficients of earlier rounds add to its sum in this round.
    known: Buffer,
    /// Like `known`, for the next round.
    next_known: Buffer,
    /// For each node, its sum in this round less what is known.
    cleaned: Buffer,
    tags: Option<TagCheck>,
}

impl StarDecoder {
    pub fn boxed(star: Star, parameters: &Parameters) -> Box<dyn WindowDecoder> {
        let Star { field, need, spoilt, gain, .. } = star;
        let dimension = spoilt + gain;
        let carry = Matrix::from_fn(field, star.nodes(), 1 + gain, |node, column| match column {
            0 => star.power(node, gain),
            _ => star.term(node, dimension + column - 1),
        });
        // The stripes are what the first K nodes store, since these codes are systematic.
        let to_stripes = Matrix::from_fn(field, need, need, |node, degree| star.term(node, degree));
        let evaluations = Some(star.evaluations.clone());
        Box::new(Self {
            word: WordDecoder::new(star.generator(dimension), evaluations, spoilt..dimension),
            carry: carry.packed_rows(),
            to_stripes: to_stripes.packed_rows(),
            coefficients: Buffer::default(),
            known: Buffer::default(),
            next_known: Buffer::default(),
            cleaned: Buffer::default(),
            tags: (star.tags > 0).then(|| TagCheck::new(parameters, star.key_layout())),
            star,
        })
    }

    /// Fills `self.coefficients` from the rounds that start at output `first`.
    fn decode_rounds(
        &mut self,
        engine: &Engine,
        (answers, faults): (&[Option<&[u8]>], &mut Faults),
        first: usize,
        width: usize,
    ) -> Result<()> {
        let Star { field, need, gain, rows, rounds, .. } = self.star;
        let coefficients = self.coefficients.reuse(rows * need * width);
        let word_bytes = answers.len() * width;
        let mut known = self.known.reuse(word_bytes);
        let mut next_known = self.next_known.reuse(word_bytes);
        let cleaned = self.cleaned.reuse(word_bytes);
        let difference = field.pack(&[1, field.neg(1)]);

        // The rounds yield the coefficients from the top down.
        for (round, learnt) in coefficients.rchunks_mut(gain * width).enumerate() {
            let shares = known.chunks(width).zip(cleaned.chunks_mut(width));
            let word = answers.iter().zip(shares).map(|(answer, (known, cleaned))| {
                let row = &(*answer)?[(first + round) * width..][..width];
                if round == 0 {
                    return Some(row);
                }
                engine.multiply(
                    field,
                    &[&difference],
                    Rows::Listed(&[row, known]),
                    &mut [cleaned],
                    Write::Replace,
                );
                Some(&*cleaned)
            });
            let mut outputs: Vec<_> = learnt.chunks_mut(width).collect();
            self.word.decode(engine, &word.collect::<Vec<_>>(), &mut outputs, faults)?;
            if round + 1 < rounds {
                // Nothing is known before the first round.
                let skipped = usize::from(round == 0);
                let shares = known.chunks(width).zip(next_known.chunks_mut(width));
                for (carry, (known, next)) in self.carry.iter().zip(shares) {
                    let inputs: Vec<_> = [known].into_iter().chain(learnt.chunks(width)).collect();
                    let carry = &carry[skipped * field.symbol_bytes()..];
                    engine.multiply(
                        field,
                        &[carry],
                        Rows::Listed(&inputs[skipped..]),
                        &mut [next],
                        Write::Replace,
                    );
                }
                std::mem::swap(&mut known, &mut next_known);
            }
        }
        Ok(())
    }
}

impl WindowDecoder for StarDecoder {
    fn decode(&mut self, feed: &mut Feed, window: Window) -> Result<()> {
        let Window { engine, width, stripes, write, tag_keys } = window;
        let Star { field, need, rows, rounds, sums, .. } = self.star;
        feed.advance(self.star.outputs() * width)?;
        let (answers, faults) = feed.heard();
        for sum in 0..sums {
            self.decode_rounds(engine, (&answers, faults), sum * rounds, width)?;
            let to_stripes: Vec<_> = self.to_stripes.iter().map(Vec::as_slice).collect();
            for (row, polynomial) in self.coefficients.chunks(need * width).enumerate() {
                let inputs: Vec<_> = polynomial.chunks(width).collect();
                let start = (sum * rows + row) * width;
                let mut outputs: Vec<_> =
                    stripes.iter_mut().map(|stripe| &mut stripe[start..][..width]).collect();
                engine.multiply(field, &to_stripes, Rows::Listed(&inputs), &mut outputs, write);
            }
        }
        let Some(check) = &mut self.tags else { return Ok(()) };
        check.begin(width);
        check.add(
            (engine, tag_keys),
            0..sums,
            0,
            &stripes.iter().map(|rows| &**rows).collect::<Vec<_>>(),
        );
        let tags = answers.iter().map(|answer| Some(&(*answer)?[sums * rounds * width..]));
        check.finish(engine, &tags.collect::<Vec<_>>(), faults)
    }
}
