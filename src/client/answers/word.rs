//! Decodes MDS code words that may have missing and wrong entries. Each node gives one row, and
//! each column across those rows is one *word*.
//!
//! The fast path is one matrix product, which gives the wanted symbols and checks the spare
//! answers as parity. Only a failed check looks at a single word, to find who lied.

use std::ops::Range;

use vsum_engine::unstable::{
    algebra::{Evaluation, FieldExt, Matrix},
    bulk::{Buffer, EngineExt},
};

use super::{faults::Faults, locate::locate_errors};
use crate::{Engine, Field, Result};

pub(crate) struct WordDecoder {
    /// Row `i` takes a word's symbols to what node `i` answers.
    generator: Matrix,
    /// Given if each node answers a polynomial's value. Liars cannot be located otherwise.
    evaluations: Option<Vec<Evaluation>>,
    wanted: Range<usize>,
    /// What the error says if the answers are no code word, and cannot be put right.
    evidence: &'static str,
    /// The nodes that `matrix` was made for.
    heard: Vec<usize>,
    /// Maps those nodes' answers to the wanted symbols, followed by parities that must be zero.
    matrix: Vec<Vec<u8>>,
    parities: Buffer,
}

impl WordDecoder {
    pub fn new(
        generator: Matrix,
        evaluations: Option<Vec<Evaluation>>,
        wanted: Range<usize>,
    ) -> Self {
        Self {
            generator,
            evaluations,
            wanted,
            evidence: "the answers disagree",
            heard: Vec::new(),
            matrix: Vec::new(),
            parities: Buffer::default(),
        }
    }

    /// A decoder that yields no symbols, and only checks its words.
    pub fn checker(
        generator: Matrix,
        evaluations: Option<Vec<Evaluation>>,
        evidence: &'static str,
    ) -> Self {
        Self { evidence, ..Self::new(generator, evaluations, 0..0) }
    }

    pub fn field(&self) -> Field {
        self.generator.field()
    }

    /// Fills `outputs` with the wanted symbols. `rows` has each node's row, or `None` if it gave
    /// none.
    pub fn decode(
        &mut self,
        engine: &Engine,
        rows: &[Option<&[u8]>],
        outputs: &mut [&mut [u8]],
        faults: &mut Faults,
    ) -> Result<()> {
        let field = self.generator.field();
        let width = rows.iter().flatten().next().map_or(0, |row| row.len());
        loop {
            let trusted = rows.iter().enumerate().filter(|&(node, _)| !faults.is_out(node));
            let (heard, inputs): (Vec<_>, Vec<_>) =
                trusted.filter_map(|(node, row)| Some((node, (*row)?))).unzip();
            if heard != self.heard {
                self.matrix = self.matrix_for(&heard).packed_rows();
                self.heard = heard;
            }
            let parities = self.parities.reuse((self.matrix.len() - outputs.len()) * width);
            let mut all: Vec<_> = outputs
                .iter_mut()
                .map(|row| &mut **row)
                .chain(parities.chunks_mut(width))
                .collect();
            engine.apply(field, &self.matrix, &inputs, &mut all);

            // Tests for all zeros with a fold, which vectorises where a search would not.
            if parities.iter().fold(0, |bits, byte| bits | byte) == 0 {
                return Ok(());
            }
            let column = parities.iter().take_while(|&&byte| byte == 0).count() % width
                / field.symbol_bytes();
            let liars = self.liars(&inputs, column, faults.may_accuse());
            let liars = liars.ok_or_else(|| faults.beyond_repair(self.evidence))?;
            liars.into_iter().for_each(|node| faults.accuse(node));
        }
    }

    /// Takes these nodes' answers to the wanted symbols. Each further row is a parity: what the first nodes'
    /// answers imply for a later node, less that node's own answer.
    pub fn matrix_for(&self, heard: &[usize]) -> Matrix {
        let field = self.generator.field();
        let dimension = self.generator.width();
        let (basis, spare) = heard.split_at(dimension);
        let inverse = self.generator.select(basis).inverse().expect("the code is MDS");
        let expected = self.generator.select(spare).times(&inverse);
        let wanted = self.wanted.len();
        Matrix::from_fn(field, wanted + spare.len(), heard.len(), |row, column| {
            match (row.checked_sub(wanted), column.checked_sub(dimension)) {
                (None, None) => inverse[self.wanted.start + row][column],
                (Some(parity), None) => expected[parity][column],
                (parity, spare) => field.signed(true, u64::from(parity == spare)),
            }
        })
    }

    /// The nodes, at least one and at most `most`, that are wrong in this column.
    fn liars(&self, inputs: &[&[u8]], column: usize, most: usize) -> Option<Vec<usize>> {
        let field = self.generator.field();
        let evaluations = self.evaluations.as_ref()?;
        let value = |(&node, row): (&usize, &&[u8])| {
            let Evaluation { point, factor } = evaluations[node];
            (point, field.mul(field.get(row, column), field.inv(factor)))
        };
        let word: Vec<_> = self.heard.iter().zip(inputs).map(value).collect();
        let points = locate_errors(field, &word, self.generator.width(), most)
            .filter(|liars| !liars.is_empty())?;
        Some(
            self.heard
                .iter()
                .copied()
                .filter(|&node| points.contains(&evaluations[node].point))
                .collect(),
        )
    }
}
