//! The schemes `bits` and `point`: one message, from nodes that only add.
//!
//! In each *round* the client draws a random bit for each group. Most nodes get those bits, and a
//! few *marked* nodes get them with the wanted group's bit flipped. Each node adds up the groups whose
//! bit is 1. The unmarked nodes' sums are a code word, which tells what a marked node would have sent
//! without the flip. The difference is that node's coded copy of the wanted group.
//!
//! `point` sends the two lists of bits as the two DPF keys of a [distributed point function](crate::point).

use std::ops::Range;

use rand::{Rng, RngExt};
use serde::{Deserialize, Serialize};
use vsum_engine::unstable::{
    algebra::{CodeExt, FieldExt},
    bulk::{Buffer, EngineExt, Rows, Write, extend},
    wire::{CoefficientEncoding, Part, point},
};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use super::{
    SavedState,
    group::{Grouping, Place},
    paths::records,
    traits::{DecodingState, Definition, Draft, Fitted, GroupFetcher, GroupSource, Options},
};
use crate::{
    Code, Result, Scheme,
    client::{
        answers::{Audit, Feed, Window, WindowDecoder, WordDecoder},
        parameters::{Geometry, Parameters, Tolerance},
        secrecy::wiping_stack,
    },
    error::{ensure, error},
};

/// Larger groups hardly shorten a DPF key, but a node is faster on longer rows. So `point` takes
/// the largest groups that keep all the answers together within this many bytes.
const POINT_DOWNLOAD: usize = 4 << 10;
/// `point` keeps its rows just under a multiple of this, which the kernel takes in whole steps.
const POINT_ROW_BYTES: usize = 512;
/// Decoding inverts a K by K matrix for each round: at most this much work in all.
const MAX_SETUP_WORK: u64 = 1 << 32;
/// It also keeps a matrix of at most N by Q for each round: at most this many elements in all.
const MAX_KEPT_ELEMENTS: usize = 1 << 21;

/// `bits` or `point`, which differ only in how the bits are sent.
#[derive(Clone, Copy)]
pub(super) struct Selection(Scheme);

impl Selection {
    pub const BITS: Self = Self(Scheme::Bits);
    pub const POINT: Self = Self(Scheme::Point);
}

impl Definition for Selection {
    fn preference(&self) -> Option<u8> {
        (self.0 == Scheme::Bits).then_some(4)
    }

    fn for_sum<'a>(&self, _: Options<'a>) -> Fitted<'a> {
        Err(error!(
            Invalid,
            "the scheme {} gets one message, and no sum: use the scheme star", self.0
        ))
    }

    fn for_message<'a>(&self, options: Options<'a>) -> Fitted<'a> {
        options.allow_look_up()?;
        if let Some(tree) = options.tree {
            return records::fit(options, tree);
        }
        let rounds = Rounds::new(options.parameters, self.0)?;
        let grouping = Grouping::new(options.parameters, rounds);
        let is_point = rounds.is_point;
        let grouping = if is_point {
            let steps = POINT_DOWNLOAD / (rounds.asked() * rounds.count() * POINT_ROW_BYTES);
            let row_bytes = steps.max(1) * POINT_ROW_BYTES;
            grouping.at_most(row_bytes / options.parameters.shape.stripe_bytes())
        } else {
            grouping.balanced(1)
        };
        grouping.into_writer(move |place, negated| {
            SavedState::Selection(State { is_point, place, negated })
        })
    }

    fn for_groups(&self, parameters: &Parameters, _: Scheme) -> Result<GroupSource> {
        Ok(GroupSource::Apart(Box::new(Rounds::new(parameters, self.0)?)))
    }
}

/// Which nodes are marked in each round.
#[derive(Clone, Copy)]
pub(crate) struct Rounds {
    /// How many coded copies it takes to decode in spite of the faults (Q).
    quorum: usize,
    /// The most nodes that can be marked in one round while a quorum stays unmarked.
    marked_at_once: usize,
    /// Whether the bits are sent as DPF keys.
    is_point: bool,
}

impl Rounds {
    pub fn new(parameters: &Parameters, scheme: Scheme) -> Result<Self> {
        let code = &parameters.code;
        let Tolerance { colluding, lying, silent } = parameters.tolerance;
        ensure!(
            colluding == 1,
            Invalid,
            "the scheme {scheme} hides from each node alone: for colluding nodes use the scheme star"
        );
        let quorum = code.need().saturating_add(parameters.tolerance.spare());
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
        let rounds = Self {
            quorum,
            marked_at_once: (code.nodes() - quorum).min(quorum),
            is_point: scheme == Scheme::Point,
        };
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
    /// each wanted group in each round. `draw` fills its argument with uniform bits.
    ///
    /// Every round needs fresh bits. A node that is marked in one round and not in another would
    /// otherwise see the wanted group as the one difference.
    pub fn write_bits(
        self,
        groups: usize,
        wanted: &[usize],
        queries: &mut [Vec<u8>],
        mut draw: impl FnMut(&mut [u8]),
    ) -> Vec<bool> {
        let mut mask = Zeroizing::new(vec![0; groups.div_ceil(8)]);
        let mut unmarked_bits = Vec::with_capacity(self.count() * wanted.len());
        for round in 0..self.count() {
            draw(&mut mask);
            for (node, query) in queries.iter_mut().enumerate() {
                let bits = extend(query, mask.len());
                bits.copy_from_slice(&mask);
                if self.marked(round).contains(&node) {
                    wanted.iter().for_each(|group| bits[group / 8] ^= 1 << (group % 8));
                }
            }
            unmarked_bits
                .extend(wanted.iter().map(|group| mask[group / 8] >> (group % 8) & 1 == 1));
        }
        unmarked_bits
    }

    /// Like [`Rounds::write_bits`], with a fresh pair of DPF keys for each round.
    fn write_dpf_keys(
        self,
        groups: usize,
        wanted: usize,
        queries: &mut [Vec<u8>],
        rng: &mut impl Rng,
    ) -> Vec<bool> {
        let write_round = |round| {
            let (pair, unmarked_bit) = point::key_pair(groups, wanted, rng.random());
            let pair = Zeroizing::new(pair);
            for (node, query) in queries.iter_mut().enumerate() {
                query.extend(&pair[usize::from(self.marked(round).contains(&node))]);
            }
            unmarked_bit
        };
        // The roots must leave the stack before the padding of the decoding state can pick them up.
        wiping_stack(|| (0..self.count()).map(write_round).collect())
    }
}

impl GroupFetcher for Rounds {
    fn asked(&self) -> usize {
        Rounds::asked(*self)
    }

    fn rounds(&self) -> usize {
        self.count()
    }

    fn groups_at_once(&self) -> usize {
        1
    }

    fn encoding(&self) -> CoefficientEncoding {
        if self.is_point { CoefficientEncoding::Point } else { CoefficientEncoding::Bits }
    }

    fn write(
        &self,
        part: &Part,
        groups: &[usize],
        Draft { queries, rng, .. }: &mut Draft,
    ) -> Vec<bool> {
        if part.encoding == CoefficientEncoding::Point {
            let &[group] = groups else {
                unreachable!("a DPF key flips one bit, so point has no bins")
            };
            self.write_dpf_keys(part.groups(), group, queries, rng)
        } else {
            self.write_bits(part.groups(), groups, queries, |mask| rng.fill_bytes(mask))
        }
    }

    fn decoder(&self, parameters: &Parameters, negated: &[bool]) -> Box<dyn WindowDecoder> {
        let code = &parameters.code;
        let word =
            || WordDecoder::new(code.generator().clone(), code.evaluations(), 0..code.need());
        Box::new(SelectionDecoder {
            rounds: *self,
            to_copies: (0..self.quorum)
                .map(|node| to_copy(code, node, negated[node / self.marked_at_once]))
                .collect(),
            sum_words: (0..self.count()).map(|_| word()).collect(),
            copy_word: word(),
            plain_sum: Buffer::default(),
            copies: Buffer::default(),
        })
    }
}

#[derive(Serialize, Deserialize, Zeroize, ZeroizeOnDrop)]
#[serde(deny_unknown_fields)]
pub(crate) struct State {
    is_point: bool,
    place: Place,
    /// For each round, the unmarked nodes' bit for the wanted group. If it is 1, the flip took the
    /// group away from the marked nodes' sums, and their copies come out negated.
    #[serde(rename = "own_bits")]
    negated: Vec<bool>,
}

impl State {
    fn grouping<'a>(&self, parameters: &'a Parameters) -> Result<Grouping<'a>> {
        let rounds = Rounds::new(parameters, self.scheme())?;
        Ok(Grouping::new(parameters, rounds).with_lanes(self.place.lanes))
    }
}

impl DecodingState for State {
    fn scheme(&self) -> Scheme {
        if self.is_point { Scheme::Point } else { Scheme::Bits }
    }

    fn geometry(&self, parameters: &Parameters) -> Result<Geometry> {
        ensure!(
            self.negated.len() == Rounds::new(parameters, self.scheme())?.count(),
            Malformed,
            "the secret is not one for this code"
        );
        self.place.check(&self.grouping(parameters)?)
    }

    fn decoder(&self, parameters: &Parameters) -> Result<Box<dyn WindowDecoder>> {
        Ok(self.grouping(parameters)?.decoder(&self.negated))
    }

    /// A node's errors in two rounds are added with signs that depend on the group. It could make
    /// them cancel in the fingerprint for some groups only, but not in a hash.
    fn fails_alike(&self, parameters: &Parameters, has_hash: bool, _: Option<Audit>) -> bool {
        has_hash || self.negated.len() == 1 || parameters.field().neg(1) == 1
    }

    fn fetched(&self, _: &Parameters) -> usize {
        self.place.lanes
    }

    fn weights(&self, parameters: &Parameters) -> Option<Zeroizing<Vec<u8>>> {
        self.place.weights(parameters, self.place.lanes)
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
                    Rows::Listed(&inputs),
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
