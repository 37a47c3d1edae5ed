//! Sparse maps that are computed in stages, where a later stage reuses the rows of earlier ones. A
//! decoder works out such a *circuit* for each level of v-sums.

use std::ops::Range;

use crate::{Field, field::FieldExt};

/// One row of a buffer, times a coefficient.
#[derive(Clone, Copy)]
pub struct Operand {
    /// 0 for a circuit's input, and otherwise the number of one of its stages, counting from 1.
    pub buffer: u32,
    /// The row's index in that buffer.
    pub row: u32,
    /// What the row is multiplied by.
    pub coefficient: u64,
}

/// A formula for a row, as a sum of other rows.
#[derive(Clone, Default)]
pub struct Combination(Vec<Operand>);

impl Combination {
    /// One row of a buffer, as it is.
    pub fn row(buffer: usize, row: usize) -> Self {
        Self(vec![Operand { buffer: buffer as u32, row: row as u32, coefficient: 1 }])
    }

    /// The rows of the input, one after another.
    pub fn inputs() -> impl Iterator<Item = Self> {
        (0..).map(|row| Self::row(0, row))
    }

    /// The terms of the sum.
    pub fn operands(&self) -> &[Operand] {
        &self.0
    }

    /// `self += factor * other`, with each row named only once.
    pub fn add(&mut self, field: Field, factor: u64, other: &Self) {
        for operand in &other.0 {
            let coefficient = field.mul(factor, operand.coefficient);
            let place = (operand.buffer, operand.row);
            match self.0.iter_mut().find(|own| (own.buffer, own.row) == place) {
                Some(own) => own.coefficient = field.add(own.coefficient, coefficient),
                None => self.0.push(Operand { coefficient, ..*operand }),
            }
        }
        self.0.retain(|operand| operand.coefficient != 0);
    }
}

/// A list of formulas, stored without a vector for each.
#[derive(Default)]
pub struct Stage {
    /// Each formula has those that are scaled, then those that are added, and then those that are
    /// subtracted, since a coefficient of 1 or -1 needs no multiply.
    operands: Vec<Operand>,
    /// Where each of those three sorts ends, for each formula.
    ends: Vec<[u32; 3]>,
    /// For each buffer, the rows up to the last that any operand names.
    rows_used: Vec<usize>,
}

impl Stage {
    /// Appends a formula, and returns its index.
    pub fn push(&mut self, field: Field, formula: &[Operand]) -> usize {
        let sort = |operand: &Operand| match operand.coefficient {
            0 => None,
            1 => Some(1),
            other => Some(if other == field.neg(1) { 2 } else { 0 }),
        };
        let ends = [0, 1, 2].map(|wanted| {
            self.operands.extend(formula.iter().filter(|own| sort(own) == Some(wanted)));
            u32::try_from(self.operands.len()).expect("a stage has under 2^32 terms")
        });
        for operand in formula {
            let buffer = operand.buffer as usize;
            self.rows_used.resize(self.rows_used.len().max(buffer.saturating_add(1)), 0);
            let used = &mut self.rows_used[buffer];
            *used = (operand.row as usize).saturating_add(1).max(*used);
        }
        self.ends.push(ends);
        self.ends.len() - 1
    }

    /// The number of formulas, each of which gives a row.
    pub fn rows(&self) -> usize {
        self.ends.len()
    }

    /// The number of terms in some formulas.
    pub fn terms(&self, rows: Range<usize>) -> usize {
        self.start(rows.end) - self.start(rows.start)
    }

    /// The terms of one formula.
    pub fn operands(&self, row: usize) -> &[Operand] {
        &self.operands[self.start(row)..self.start(row + 1)]
    }

    /// The terms of one formula that are scaled, added and subtracted.
    #[inline(always)]
    pub(crate) fn sorted_operands(&self, row: usize) -> [&[Operand]; 3] {
        let [scaled, added, end] = self.ends[row];
        [
            &self.operands[self.start(row)..scaled as usize],
            &self.operands[scaled as usize..added as usize],
            &self.operands[added as usize..end as usize],
        ]
    }

    pub(crate) fn rows_used(&self) -> &[usize] {
        &self.rows_used
    }

    #[inline(always)]
    fn start(&self, row: usize) -> usize {
        if row == 0 { 0 } else { self.ends[row - 1][2] as usize }
    }
}

/// Stages that each read the input and earlier stages, and then the outputs, which read any of them.
#[derive(Default)]
pub struct Circuit {
    /// The rows that are computed on the way, in order.
    pub stages: Vec<Stage>,
    /// The rows of the result.
    pub outputs: Stage,
}

impl Circuit {
    /// Adds a formula to the earliest stage that can compute it, and returns the row that will hold
    /// its value, so that it is computed only once.
    pub fn store(&mut self, field: Field, formula: Combination) -> Combination {
        if formula.0.len() <= 1 {
            return formula;
        }
        let stage = formula.0.iter().map(|operand| operand.buffer as usize).max().unwrap_or(0);
        if stage == self.stages.len() {
            self.stages.push(Stage::default());
        }
        Combination::row(stage + 1, self.stages[stage].push(field, &formula.0))
    }
}
