//! A checked result.

use std::fmt;

use crate::{Column, Costs, Decimal, Decoder, Report, error::Note, feed::Release};

/// A checked result, and what is known of the request that got it.
#[derive(Clone)]
#[non_exhaustive]
pub struct Fetched<T = Vec<u8>> {
    /// The result's bytes, or the output that they were written to.
    pub result: T,
    /// How to read the result as decimals, if it is one column or sum of a table.
    pub column: Option<Column>,
    /// That column, or one for each of a table's [several sums](crate::Function::sums).
    pub columns: Vec<Column>,
    /// The length of each part of the result, if several [messages](crate::Function::messages) or
    /// [sums](crate::Function::sums) were asked for.
    pub lengths: Option<Vec<usize>>,
    /// Whether hashes or tags prove the result. Only an [unauthenticated](crate::Client::unauthenticated) request
    /// may have neither.
    pub is_proven: bool,
    /// Which nodes misbehaved.
    pub report: Report,
    /// The bytes that the request sent and received, and its other costs.
    pub costs: Costs,
    /// The id of the store, and so of the version, that the result is from.
    pub store_id: [u8; 16],
    /// The signed release that the result is from, if the store was opened by a profile or as a feed.
    pub release: Option<Release>,
    /// What was left out of a file of weights, and warnings that a newer version exists.
    pub(crate) notes: Vec<Note>,
}

impl Fetched {
    /// The value in each row, if the result is a table's column or an
    /// [exact sum](crate::Manifest::weights).
    pub fn values(&self) -> Option<Vec<Decimal>> {
        Some(self.column.as_ref()?.values(&self.result).collect())
    }
}

impl<T> Fetched<T> {
    pub(crate) fn new(decoder: &Decoder, result: T, report: Report) -> Self {
        Self {
            result,
            column: decoder.column().cloned(),
            columns: decoder.columns().to_vec(),
            lengths: decoder.lengths(),
            is_proven: decoder.is_proven(),
            report,
            costs: decoder.costs(),
            store_id: decoder.shape().store_id(),
            release: None,
            notes: Vec::new(),
        }
    }

    /// Adds what is known of the requests that fetched the earlier parts of a list of messages.
    pub(crate) fn after(mut self, earlier: Option<Fetched<()>>) -> Self {
        let Some(earlier) = earlier else { return self };
        self.lengths =
            earlier.lengths.zip(self.lengths).map(|(first, rest)| [first, rest].concat());
        self.report = earlier.report.merged(self.report);
        Self { costs: earlier.costs.plus(&self.costs), ..self }
    }

    /// A result for which no node was asked. `costs` are those that asking would have had.
    pub(crate) fn unasked(result: T, mut costs: Costs, store_id: [u8; 16]) -> Self {
        (costs.upload_bytes, costs.download_bytes, costs.requests) = (0, 0, 0);
        Self {
            result,
            column: None,
            columns: Vec::new(),
            lengths: None,
            is_proven: true,
            report: Report::default(),
            costs,
            store_id,
            release: None,
            notes: Vec::new(),
        }
    }

    /// All that the user should be told: that there is a newer version, that nodes misbehaved, or
    /// that the request cost far more than it had to.
    pub fn notes(&self) -> impl Iterator<Item = Note> {
        self.notes.iter().cloned().chain(self.report.notes()).chain(self.costs.note())
    }

    /// The same, with its result converted.
    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Fetched<U> {
        Fetched {
            result: convert(self.result),
            column: self.column,
            columns: self.columns,
            lengths: self.lengths,
            is_proven: self.is_proven,
            report: self.report,
            costs: self.costs,
            store_id: self.store_id,
            release: self.release,
            notes: self.notes,
        }
    }
}

impl<T> fmt::Debug for Fetched<T> {
    /// Leaves out the result, which would give the function away.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fetched")
            .field("report", &self.report)
            .field("costs", &self.costs)
            .finish_non_exhaustive()
    }
}
