//! The schemes `bits` and `point`: one message, from nodes that only add.
//!
//! In each *round* the client draws a random bit for each group. Most nodes get those bits, and a
//! few *marked* nodes get them with the wanted group's bit flipped. Each node adds up the groups whose
//! bit is 1. The unmarked nodes' sums are a code word, which tells what a marked node would have sent
//! without the flip. The difference is that node's coded copy of the wanted group.
//!
//! `point` sends the two lists of bits as the two keys of a [point function](crate::point).

use std::ops::Range;

use rand::{Rng, RngExt};
use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use super::{
    Hiding, Method, Undo,
    group::{Grouping, Place, Widened},
};
use crate::{
    Code, Result, Scheme,
    client::{
        decode::{Audit, Feed, Window, WindowDecoder, WordDecoder},
        setting::{Geometry, Setting, Tolerance},
    },
    engine::{Buffer, extend},
    error::ensure,
    kernel::Write,
    plan::CoefficientEncoding,
    point,
    query::parts,
};

/// A key hardly shrinks with larger groups, but a node is faster on longer rows. So `point` takes
/// groups as large as keep all the answers within this many bytes.
const POINT_DOWNLOAD: usize = 4 << 10;
/// Its rows are as near as can be to a multiple of this, which the kernel takes in whole steps.
const POINT_ROW_BYTES: usize = 512;
/// Decoding inverts a K by K matrix for each round: at most this much work in all.
const MAX_SETUP_WORK: u64 = 1 << 32;
/// It also keeps a matrix of at most N by Q for each round: at most this many elements in all.
const MAX_KEPT_ELEMENTS: usize = 1 << 21;

/// Which nodes are marked in each round.
#[derive(Clone, Copy)]
pub(crate) struct Rounds {
    /// How many coded copies it takes to decode in spite of the faults (Q).
    quorum: usize,
    /// As many as leave a quorum unmarked.
    marked_at_once: usize,
}

impl Rounds {
    pub fn new(setting: &Setting, scheme: Scheme) -> Result<Self> {
        let code = &setting.code;
        let Tolerance { colluding, lying, silent } = setting.tolerance;
        ensure!(
            colluding == 1,
            Invalid,
            "the scheme {scheme} hides from each node alone: for colluding nodes use the scheme star"
        );
        let quorum = code.need().saturating_add(setting.tolerance.spare());
        ensure!(
            quorum < code.nodes(),
            Invalid,
            "the scheme {scheme} cannot use a {code} code with {lying} lying and {silent} silent: encode on at least {} nodes",
            quorum.saturating_add(1)
        );
        ensure!(
            lying == 0 || code.evaluations().is_some(),
            Invalid,
            "liars can be found only in a Reed-Solomon, Cauchy or zfec code, not with a custom generator"
        );
        let rounds = Self { quorum, marked_at_once: (code.nodes() - quorum).min(quorum) };
        ensure!(
            rounds.count() as u64 * (code.need() as u64).pow(3) <= MAX_SETUP_WORK
                && rounds.count() * code.nodes() * quorum <= MAX_KEPT_ELEMENTS,
            Limit,
            "the scheme {scheme} would take {} rounds on a {code} code, too many to decode: use the scheme star",
            rounds.count()
        );
        Ok(rounds)
    }

    pub fn count(self) -> usize {
        self.quorum.div_ceil(self.marked_at_once)
    }

    /// How many nodes are asked. More would only repeat what is known.
    pub fn asked(self) -> usize {
        self.quorum + self.marked_at_once
    }

    /// Over all the rounds, each of the first `quorum` nodes is marked once.
    fn marked(self, round: usize) -> Range<usize> {
        round * self.marked_at_once..self.quorum.min((round + 1) * self.marked_at_once)
    }

    /// Appends a list of bits for each round to each query, and gives the unmarked nodes' bit for
    /// the wanted group in each round. `draw` fills its argument with uniform bits.
    ///
    /// Every round needs fresh bits. A node that is marked in one round and not in another would
    /// otherwise see the wanted group as the one difference.
    pub fn write_bits(
        self,
        groups: usize,
        wanted: usize,
        queries: &mut [Vec<u8>],
        mut draw: impl FnMut(&mut [u8]),
    ) -> Vec<bool> {
        let mut mask = Zeroizing::new(vec![0; groups.div_ceil(8)]);
        let flip = 1 << (wanted % 8);
        let write_round = |round| {
            draw(&mut mask);
            for (node, query) in queries.iter_mut().enumerate() {
                let bits = extend(query, mask.len());
                bits.copy_from_slice(&mask);
                if self.marked(round).contains(&node) {
                    bits[wanted / 8] ^= flip;
                }
            }
            mask[wanted / 8] & flip != 0
        };
        (0..self.count()).map(write_round).collect()
    }

    /// The same, with a fresh pair of keys for each round.
    pub fn write_keys(
        self,
        groups: usize,
        wanted: usize,
        queries: &mut [Vec<u8>],
        rng: &mut impl Rng,
    ) -> Vec<bool> {
        let write_round = |round| {
            let (keys, own_bit) = point::key_pair(groups, wanted, rng.random());
            let keys = Zeroizing::new(keys);
            for (node, query) in queries.iter_mut().enumerate() {
                query.extend(&keys[usize::from(self.marked(round).contains(&node))]);
            }
            own_bit
        };
        (0..self.count()).map(write_round).collect()
    }

    /// Decodes one group. `own_bits` has the unmarked nodes' bit for it in each round.
    pub fn decoder(self, code: &Code, own_bits: &[bool]) -> Box<dyn WindowDecoder> {
        let word =
            || WordDecoder::new(code.generator().clone(), code.evaluations(), 0..code.need());
        Box::new(SelectionDecoder {
            rounds: self,
            to_copies: (0..self.quorum)
                .map(|node| to_copy(code, node, own_bits[node / self.marked_at_once]))
                .collect(),
            sum_words: (0..self.count()).map(|_| word()).collect(),
            copy_word: word(),
            plain_sum: Buffer::default(),
            copies: Buffer::default(),
        })
    }

    fn grouping(self, setting: &Setting, scheme: Scheme) -> Grouping {
        let encoding = if scheme == Scheme::Point {
            CoefficientEncoding::Point
        } else {
            CoefficientEncoding::Bits
        };
        Grouping::new(setting, encoding, self.count(), self.asked())
    }
}

struct Selection<'a> {
    setting: &'a Setting,
    rounds: Rounds,
    grouping: Grouping,
    geometry: Geometry,
}

/// `scheme` is [`Scheme::Bits`] or [`Scheme::Point`].
pub(super) fn fit(setting: &Setting, scheme: Scheme) -> Result<Box<dyn Method + '_>> {
    let rounds = Rounds::new(setting, scheme)?;
    let grouping = rounds.grouping(setting, scheme);
    let grouping = match scheme {
        Scheme::Point => {
            let steps = POINT_DOWNLOAD / (rounds.asked() * rounds.count() * POINT_ROW_BYTES);
            let row_bytes = steps.max(1) * POINT_ROW_BYTES;
            grouping.at_most(setting, row_bytes / setting.shape.stripe_bytes())
        }
        _ => grouping.balanced(setting, 1),
    };
    Ok(Box::new(Selection { setting, rounds, geometry: grouping.geometry(setting)?, grouping }))
}

impl Method for Selection<'_> {
    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn hide(
        &self,
        Hiding { manifest, weights, rng, queries, .. }: Hiding,
    ) -> Result<(super::Key, Option<Audit>)> {
        let part = &self.grouping.part;
        let message = weights[0].0;
        let group = message / part.lanes;
        queries.iter_mut().for_each(|query| parts::begin(part, query));
        let is_point = part.encoding == CoefficientEncoding::Point;
        let own_bits = if is_point {
            self.rounds.write_keys(part.groups(), group, queries, rng)
        } else {
            self.rounds.write_bits(part.groups(), group, queries, |mask| rng.fill_bytes(mask))
        };
        let key = Key {
            is_point,
            place: Place { lanes: part.lanes, index: message % part.lanes },
            own_bits,
        };
        Ok((
            super::Key::Selection(key),
            Audit::of_group(manifest, self.setting, group * part.lanes, part.lanes)?,
        ))
    }
}

#[derive(Serialize, Deserialize, Zeroize, ZeroizeOnDrop)]
#[serde(deny_unknown_fields)]
pub(crate) struct Key {
    is_point: bool,
    place: Place,
    /// For each round, the unmarked nodes' bit for the wanted group. If it is 1, the flip took the
    /// group away from the marked nodes' sums, and their copies come out negated.
    own_bits: Vec<bool>,
}

impl Undo for Key {
    fn scheme(&self) -> Scheme {
        if self.is_point { Scheme::Point } else { Scheme::Bits }
    }

    fn geometry(&self, setting: &Setting) -> Result<Geometry> {
        let rounds = Rounds::new(setting, self.scheme())?;
        ensure!(
            self.own_bits.len() == rounds.count(),
            Malformed,
            "the secret is not one for this code"
        );
        self.place
            .check(&rounds.grouping(setting, self.scheme()).with_lanes(self.place.lanes), setting)
    }

    fn decoder(&self, setting: &Setting) -> Result<Box<dyn WindowDecoder>> {
        let decoder = Rounds::new(setting, self.scheme())?.decoder(&setting.code, &self.own_bits);
        Ok(Box::new(Widened { lanes: self.place.lanes, decoder }))
    }

    /// A node's errors in two rounds are added with signs that depend on the group. It could make
    /// them cancel in the fingerprint for some groups only, but not in a hash.
    fn fails_alike(&self, setting: &Setting, has_hash: bool, _: Option<Audit>) -> bool {
        has_hash || self.own_bits.len() == 1 || setting.field().neg(1) == 1
    }

    fn fetched(&self, _: &Setting) -> usize {
        self.place.lanes
    }

    fn weights(&self, setting: &Setting) -> Option<Zeroizing<Vec<u8>>> {
        self.place.weights(setting, self.place.lanes)
    }
}

/// The coefficients that take a marked node's sum, and the K stripes of the unmarked sum, to its copy.
fn to_copy(code: &Code, node: usize, is_negated: bool) -> Zeroizing<Vec<u8>> {
    let field = code.field();
    let mut symbols = Vec::with_capacity((1 + code.need()) * field.symbol_bytes());
    field.push(&mut symbols, field.signed(is_negated, 1));
    code.generator()[node]
        .iter()
        .for_each(|&x| field.push(&mut symbols, field.signed(!is_negated, x)));
    symbols.into()
}

struct SelectionDecoder {
    rounds: Rounds,
    /// For each node of the quorum.
    to_copies: Vec<Zeroizing<Vec<u8>>>,
    /// For each round, from the unmarked nodes' sums to `plain_sum`.
    sum_words: Vec<WordDecoder>,
    /// From `copies` to the wanted group.
    copy_word: WordDecoder,
    /// The K stripes of the sum that the unmarked bits select.
    plain_sum: Buffer,
    /// For each node of the quorum, its coded copy of the wanted group.
    copies: Buffer,
}

impl WindowDecoder for SelectionDecoder {
    fn decode(
        &mut self,
        feed: &mut Feed,
        Window { engine, width, stripes, .. }: Window,
    ) -> Result<()> {
        feed.advance(self.rounds.count() * width)?;
        let field = self.copy_word.field();
        let (answers, faults) = feed.heard();
        let plain_sum = self.plain_sum.reuse(stripes.len() * width);
        let copies = self.copies.reuse(self.rounds.quorum * width);
        for (round, word) in self.sum_words.iter_mut().enumerate() {
            let marked = self.rounds.marked(round);
            let sum_of = |node: usize| Some(&answers[node]?[round * width..][..width]);
            let unmarked: Vec<_> = (0..answers.len())
                .map(|node| sum_of(node).filter(|_| !marked.contains(&node)))
                .collect();
            word.decode(
                engine,
                &unmarked,
                &mut plain_sum.chunks_mut(width).collect::<Vec<_>>(),
                faults,
            )?;
            for node in marked {
                let Some(sum) = sum_of(node) else { continue };
                let inputs: Vec<_> = [sum].into_iter().chain(plain_sum.chunks(width)).collect();
                let copy = &mut copies[node * width..][..width];
                engine.multiply(
                    field,
                    &[&self.to_copies[node]],
                    &inputs,
                    &mut [copy],
                    Write::Replace,
                );
            }
        }
        let copies: Vec<_> = copies
            .chunks(width)
            .zip(&answers)
            .map(|(copy, answer)| answer.and(Some(copy)))
            .collect();
        self.copy_word.decode(engine, &copies, stripes, faults)
    }
}
