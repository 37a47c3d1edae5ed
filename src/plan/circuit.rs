//! Sparse maps in stages, built by doing algebra on rows that do not exist yet.

use std::ops::Range;

use super::{Sparse, Term};
use crate::Field;

/// A sum of rows. In a circuit a term's "message" is a buffer: first the inputs, then the stages.
#[derive(Clone, Default)]
pub(crate) struct Combination(Vec<Term>);

impl Combination {
    pub fn row(buffer: usize, row: usize) -> Self {
        Self(vec![Term { message: buffer as u32, row: row as u32, coefficient: 1 }])
    }

    /// The rows of a buffer, one after another.
    pub fn rows(buffer: usize) -> impl Iterator<Item = Self> {
        (0..).map(move |row| Self::row(buffer, row))
    }

    pub fn terms(&self) -> &[Term] {
        &self.0
    }

    /// `self += factor * other`
    pub fn add(&mut self, field: Field, factor: u64, other: &Self) {
        if factor != 0 {
            let scaled =
                |term: &Term| Term { coefficient: field.mul(factor, term.coefficient), ..*term };
            self.0.extend(other.0.iter().map(scaled));
        }
    }

    pub fn sum<'a>(field: Field, parts: impl IntoIterator<Item = (u64, &'a Self)>) -> Self {
        let mut sum = Self::default();
        parts.into_iter().for_each(|(factor, part)| sum.add(field, factor, part));
        sum
    }
}

/// One stage: its outputs' terms, one output after another.
#[derive(Default)]
pub(crate) struct Stage {
    terms: Vec<Term>,
    ends: Vec<u32>,
}

impl Stage {
    fn push(&mut self, output: &Combination) -> usize {
        self.terms.extend(&output.0);
        self.ends.push(self.terms.len() as u32);
        self.ends.len() - 1
    }
}

impl Sparse for Stage {
    fn outputs(&self) -> usize {
        self.ends.len()
    }

    fn terms(&self, output: usize, messages: Range<usize>, terms: &mut Vec<Term>) {
        let start = output.checked_sub(1).map_or(0, |before| self.ends[before]);
        let own = &self.terms[start as usize..self.ends[output] as usize];
        terms.extend(own.iter().filter(|term| messages.contains(&(term.message as usize))));
    }
}

/// Stages that each read the inputs and earlier stages. The last stage is the result.
pub(crate) struct Circuit {
    pub stages: Vec<Stage>,
}

pub(crate) struct CircuitBuilder {
    inputs: usize,
    stages: Vec<Stage>,
}

impl CircuitBuilder {
    /// A circuit over this many input buffers.
    pub fn new(inputs: usize) -> Self {
        Self { inputs, stages: Vec::new() }
    }

    /// Has a combination computed once, in the earliest stage that can, for use many times.
    pub fn store(&mut self, value: Combination) -> Combination {
        if value.0.len() <= 1 {
            return value;
        }
        let after = value.0.iter().map(|term| term.message as usize + 1).max().unwrap_or(0);
        let stage = after.saturating_sub(self.inputs);
        if stage == self.stages.len() {
            self.stages.push(Stage::default());
        }
        Combination::row(self.inputs + stage, self.stages[stage].push(&value))
    }

    pub fn finish(mut self, outputs: impl IntoIterator<Item = Combination>) -> Circuit {
        let mut last = Stage::default();
        for output in outputs {
            last.push(&output);
        }
        self.stages.push(last);
        Circuit { stages: self.stages }
    }
}
