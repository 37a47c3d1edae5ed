//! Decodes rows of MDS code words that may have missing and wrong entries.
//!
//! The fast path is one matrix product, which gives the wanted symbols and checks the spare
//! answers as parity. Only a failed check looks at a single word, to find who lied.

use std::ops::Range;

use super::faults::Faults;
use crate::{Engine, Result, code::locate_errors, engine::Buffer, field::Matrix};

pub(super) struct WordDecoder {
    /// Row `i` takes a word's symbols to what node `i` answers.
    generator: Matrix,
    /// If the answers are multiples of a polynomial's values, the multiples.
    multipliers: Option<Vec<u64>>,
    wanted: Range<usize>,
    /// The nodes that `matrix` was made for.
    heard: Vec<usize>,
    /// From their answers to the wanted symbols, and then to the parities.
    matrix: Vec<Vec<u8>>,
    parities: Buffer,
}

impl WordDecoder {
    pub fn new(generator: Matrix, multipliers: Option<Vec<u64>>, wanted: Range<usize>) -> Self {
        Self {
            generator,
            multipliers,
            wanted,
            heard: Vec::new(),
            matrix: Vec::new(),
            parities: Buffer::default(),
        }
    }

    /// Fills `outputs` with the wanted symbols, from one row for each node that is being heard.
    pub fn decode(
        &mut self,
        engine: &Engine,
        rows: &[Option<&[u8]>],
        outputs: &mut [&mut [u8]],
        faults: &mut Faults,
    ) -> Result<()> {
        let (field, width) = (self.generator.field(), outputs[0].len());
        loop {
            let trusted = rows.iter().enumerate().filter(|&(node, _)| !faults.is_out(node));
            let (heard, inputs): (Vec<_>, Vec<_>) =
                trusted.filter_map(|(node, row)| Some((node, (*row)?))).unzip();
            if heard != self.heard {
                self.matrix = self.matrix_for(&heard);
                self.heard = heard;
            }
            let parities = self.parities.reuse((self.matrix.len() - outputs.len()) * width);
            let mut all: Vec<_> = outputs
                .iter_mut()
                .map(|row| &mut **row)
                .chain(parities.chunks_mut(width))
                .collect();
            engine.apply(field, &self.matrix, &inputs, &mut all);

            // Unlike a search, a fold vectorises.
            if parities.iter().fold(0, |bits, byte| bits | byte) == 0 {
                return Ok(());
            }
            let column = parities.iter().take_while(|&&byte| byte == 0).count() % width
                / field.symbol_bytes();
            let liars = self.liars(&inputs, column, faults.may_accuse());
            let liars = liars.ok_or_else(|| faults.beyond_repair("the answers disagree"))?;
            liars.into_iter().for_each(|node| faults.accuse(node as usize));
        }
    }

    fn matrix_for(&self, heard: &[usize]) -> Vec<Vec<u8>> {
        let (field, dimension) = (self.generator.field(), self.generator.width());
        let (basis, spare) = heard.split_at(dimension);
        let inverse = self.generator.select(basis).inverse().expect("the code is MDS");
        let expected = self.generator.select(spare).times(&inverse);
        let wanted = self.wanted.len();
        Engine::prepare(&Matrix::from_fn(
            field,
            wanted + spare.len(),
            heard.len(),
            |row, column| match (row.checked_sub(wanted), column.checked_sub(dimension)) {
                (None, None) => inverse[self.wanted.start + row][column],
                (Some(parity), None) => expected[parity][column],
                (parity, spare) => field.signed(true, u64::from(parity == spare)),
            },
        ))
    }

    /// The nodes, at least one and at most `most`, that are wrong in this column.
    fn liars(&self, inputs: &[&[u8]], column: usize, most: usize) -> Option<Vec<u64>> {
        let (field, multipliers) = (self.generator.field(), self.multipliers.as_ref()?);
        let value = |(&node, row): (&usize, &&[u8])| {
            (node as u64, field.mul(field.get(row, column), field.inv(multipliers[node])))
        };
        let word: Vec<_> = self.heard.iter().zip(inputs).map(value).collect();
        locate_errors(field, &word, self.generator.width(), most).filter(|liars| !liars.is_empty())
    }
}
