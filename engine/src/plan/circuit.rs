//! Sparse maps that are computed in stages, where a later stage reuses the rows of earlier ones. A
//! decoder works out such a *circuit* for each level of v-sums.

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
    operands: Vec<Operand>,
    ends: Vec<u32>,
}

impl Stage {
    /// Appends a formula, and returns its index.
    pub fn push(&mut self, formula: &Combination) -> usize {
        self.operands.extend(&formula.0);
        self.ends.push(self.operands.len() as u32);
        self.ends.len() - 1
    }

    /// The number of formulas, each of which gives a row.
    pub fn rows(&self) -> usize {
        self.ends.len()
    }

    /// The terms of one formula.
    pub fn operands(&self, row: usize) -> &[Operand] {
        let start = row.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.operands[start as usize..self.ends[row] as usize]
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
    pub fn store(&mut self, formula: Combination) -> Combination {
        if formula.0.len() <= 1 {
            return formula;
        }
        let stage = formula.0.iter().map(|operand| operand.buffer as usize).max().unwrap_or(0);
        if stage == self.stages.len() {
            self.stages.push(Stage::default());
        }
        Combination::row(stage + 1, self.stages[stage].push(&formula))
    }
}
