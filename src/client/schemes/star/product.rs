//! The star-product scheme's sizes, and the powers of x in its queries.

use num_integer::Integer;
use vsum_engine::unstable::algebra::{CodeExt, Evaluation, FieldExt, Matrix};

use crate::{
    Engine, Field, Result,
    client::{
        masks::{MaskWriter, Signal},
        parameters::{Geometry, Parameters, Tagging, Tolerance},
        tags::{self, KeyLayout},
        wanted::Weights,
    },
    error::error,
};

#[derive(Clone)]
pub(crate) struct Star {
    pub(super) field: Field,
    pub(super) need: usize,
    pub(super) colluding: usize,
    /// For each node that is asked.
    pub(super) evaluations: Vec<Evaluation>,
    /// How many low coefficients of the answers' polynomial the masks spoil.
    pub(super) spoilt: usize,
    /// How many coefficients lie above the spoilt ones, and so how many each round yields (c).
    pub(super) gain: usize,
    pub(super) sums: usize,
    /// How many rounds are tags. Only groups have any.
    pub(super) tags: usize,
    /// The rows in a window, and the rounds that fetch it: the fewest with
    /// `rows * K == rounds * c`.
    pub rows: usize,
    pub rounds: usize,
}

impl Star {
    pub fn new(parameters: &Parameters) -> Result<Self> {
        let code = &parameters.code;
        let Tolerance { colluding, lying, silent } = parameters.tolerance;
        let nodes = code.nodes();
        let need = code.need();
        let evaluations = code.evaluations().ok_or_else(|| {
            error!(
                Invalid,
                "the scheme star needs a Reed-Solomon, Cauchy or zfec code, not a custom generator"
            )
        })?;
        let least = colluding.saturating_add(need).saturating_add(parameters.tolerance.spare());
        if colluding == 0 || least > nodes {
            let way_out = match nodes - need {
                0 => "it takes a code with N > K".to_owned(),
                room => format!("this code allows colluding + 2 * lying + silent <= {room}"),
            };
            return Err(error!(
                Invalid,
                "a {code} code cannot hide from {colluding} colluding nodes (at least 1) with {lying} \
                 lying and {silent} silent: {way_out}, or encode on at least {} nodes",
                least.max(need + 1)
            ));
        }
        let gain = nodes - least + 1;
        let rows = gain.lcm(&need) / need;
        let rounds = gain.lcm(&need) / gain;
        Ok(Self {
            field: code.field(),
            need,
            colluding,
            evaluations,
            spoilt: need + colluding - 1,
            gain,
            sums: parameters.sums,
            tags: 0,
            rows,
            rounds,
        })
    }

    /// Adds the tags that the parameters ask of groups.
    pub fn with_round_tags(self, parameters: &Parameters) -> Self {
        Self { tags: parameters.round_tags, ..self }
    }

    pub fn key_layout(&self) -> KeyLayout {
        KeyLayout { field: self.field, tags: self.tags, nodes: self.nodes(), rows: self.rows }
    }

    /// The scheme on as many of the first nodes as make a window one row, which is one group of pages.
    pub fn with_one_row(parameters: &Parameters) -> Result<Self> {
        let mut star = Self::new(parameters)?;
        let gain = (1..=star.gain).rfind(|&gain| star.need.is_multiple_of(gain)).unwrap_or(1);
        star.evaluations.truncate(star.nodes() - (star.gain - gain));
        Ok(Self { gain, rows: 1, rounds: star.need / gain, ..star })
    }

    /// How many nodes are asked.
    pub fn nodes(&self) -> usize {
        self.evaluations.len()
    }

    /// How many sums each node gives: the rounds of each function, and then the tags.
    pub fn outputs(&self) -> usize {
        self.sums * self.rounds + self.tags
    }

    pub fn geometry(&self, parameters: &Parameters) -> Result<Geometry> {
        let for_tags = if self.tags > 0 { self.tags + 1 } else { 0 };
        let held =
            self.nodes() * (self.outputs() + 3 + for_tags) + self.sums * self.rows * self.need;
        let width = tags::window_width(parameters, parameters.dense_width(held));
        let dense = Geometry::dense(parameters, self.rows, width, self.outputs());
        Geometry { tags: Tagging::in_rounds(self.tags), ..dense }.admitted(parameters)
    }

    /// Appends each output's coefficients for `all_rows` rows, which come message by message. The last
    /// message may lack some. `draw` fills its argument with uniform symbols.
    pub fn write(
        &self,
        (engine, parameters): (&Engine, &Parameters),
        all_rows: usize,
        (functions, tag_keys): (&[Weights], &[u8]),
        queries: &mut [Vec<u8>],
        draw: &mut dyn FnMut(&mut [u8]),
    ) {
        let writer = &mut MaskWriter::new(engine, parameters, self.nodes(), [self.rows, all_rows]);
        let lifts: Vec<_> = (0..self.rounds).map(|round| self.lifts(round)).collect();
        for &weights in functions {
            for factors in &lifts {
                writer.append(&mut [Signal { weights, factors }], queries, draw);
            }
        }
        self.key_layout().write(writer, (functions, tag_keys), queries, draw);
    }

    /// A power of x, at a node's point.
    pub(super) fn power(&self, node: usize, exponent: usize) -> u64 {
        self.field.pow(self.evaluations[node].point, exponent as u64)
    }

    /// What a node's answer has of a polynomial's coefficient of this degree.
    pub(super) fn term(&self, node: usize, degree: usize) -> u64 {
        self.field.mul(self.evaluations[node].factor, self.power(node, degree))
    }

    /// Takes the coefficients of a polynomial of degree below `dimension` to each node's answer.
    pub(super) fn generator(&self, dimension: usize) -> Matrix {
        Matrix::from_fn(self.field, self.nodes(), dimension, |node, degree| self.term(node, degree))
    }

    /// For each node and row, the symbol that multiplies a weight in this round.
    fn lifts(&self, round: usize) -> Vec<u8> {
        let lift = |node, row| self.exponent(round, row).map_or(0, |power| self.power(node, power));
        self.field.pack(Matrix::from_fn(self.field, self.nodes(), self.rows, lift).elements())
    }

    /// The power of x that lifts a row of the function above the mask in a round, if any does.
    fn exponent(&self, round: usize, row: usize) -> Option<usize> {
        let top = self.spoilt + (round + 1) * self.gain;
        top.checked_sub((self.rows - row) * self.need)
            .filter(|&exponent| exponent >= self.colluding)
    }
}
