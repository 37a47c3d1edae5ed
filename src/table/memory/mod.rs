//! A table whose columns are already in memory, as a data frame's are.

mod floats;

use std::fmt;

use vsum_engine::unstable::bulk::EngineExt;

use self::floats::Rounder;
use super::{
    cells::Heading,
    room::{Room, Span},
    scales::{Places, Precision, Scales},
};
use crate::{
    Code, Decimal, Engine, Field, Labels, Result,
    client::exact::check_places,
    decimal::Reading,
    error::{Note, ensure, error},
    manifest::{contents, labels::END_OF_LABEL},
};

/// Cells are converted this many at a time, so that they stay in cache.
const BLOCK: usize = 4096;

/// The cells of one column.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Numbers<'a> {
    /// They are stored exactly.
    Integers(&'a [i64]),
    /// They are stored exactly, unless the table is [rounded](Table::round).
    Decimals(&'a [Decimal]),
    /// They must be finite. Unless the table is [rounded](Table::round), each such column is rounded
    /// to its own places, which leave about half of the field's digits for weights. It is refused if that
    /// would leave over 1% of its non-zero cells with fewer than three digits.
    Floats(&'a [f64]),
}

/// Columns in memory, for [`Store::encode`](crate::Store::encode) over a prime field. They are not copied.
///
/// ```
/// use vsum::{Client, Code, Field, Numbers, Store, Table};
///
/// # let folder = tempfile::tempdir()?;
/// let table = Table::new()
///     .labels("day", ["Mon", "Tue"])
///     .numbers("gold", Numbers::Floats(&[1890.5, 1902.0]))
///     .numbers("oil", Numbers::Integers(&[71, 70]));
/// let store = Store::encode(table, folder.path(), &Code::reed_solomon(Field::P61, 3, 2)?)?;
///
/// let function = store.manifest().weights([("gold", 0.5), ("oil", -1.0)])?;
/// let sum = store.fetch(&Client::new(store.manifest()), &function)?;
/// assert_eq!(sum.values().unwrap(), ["874.25".parse()?, "881".parse()?]);
/// # Ok::<(), vsum::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Table<'a> {
    numbers: Vec<(String, Numbers<'a>)>,
    /// Each column's name, its number of labels, and those labels, each ending in [`END_OF_LABEL`].
    labels: Vec<(String, usize, Vec<u8>)>,
    round: Option<u32>,
    metadata: Option<String>,
}

impl<'a> Table<'a> {
    /// A table with no columns yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a column of numbers.
    pub fn numbers(mut self, name: impl Into<String>, cells: Numbers<'a>) -> Self {
        self.numbers.push((name.into(), cells));
        self
    }

    /// Adds a column of text. It is public, and comes back with every result.
    pub fn labels(
        mut self,
        name: impl Into<String>,
        cells: impl IntoIterator<Item: AsRef<str>>,
    ) -> Self {
        let (mut count, mut joined) = (0, Vec::new());
        for cell in cells {
            joined.extend_from_slice(cell.as_ref().as_bytes());
            joined.push(END_OF_LABEL);
            count += 1;
        }
        self.labels.push((name.into(), count, joined));
        self
    }

    /// Rounds every number to so many decimal places, exactly and half to even.
    pub fn round(self, places: u32) -> Self {
        Self { round: Some(places), ..self }
    }

    /// Keeps some text in the manifest, such as the columns' types. See [`Manifest::metadata`](crate::Manifest::metadata).
    pub fn metadata(self, text: impl Into<String>) -> Self {
        Self { metadata: Some(text.into()), ..self }
    }

    /// Checks the table, and gives its description, its columns as messages, and notes for the user.
    pub(crate) fn import(
        self,
        code: &Code,
        engine: &Engine,
    ) -> Result<(contents::Table, TableCells<'a>, Vec<Note>)> {
        check_places(self.round)?;
        let (field, rows, scales) = (code.field(), self.rows()?, Scales::new(code));
        let measure =
            |(name, cells): &(String, Numbers)| self.measure(name, *cells, scales, engine);
        let measured = self.numbers.iter().map(measure).collect::<Result<Vec<_>>>()?;
        let headings = self.numbers.iter().enumerate().map(|(place, (name, _))| Heading {
            handle: name.clone(),
            ..Heading::new(place, name, true)
        });
        let headings: Vec<_> = headings.collect();
        let each = || headings.iter().zip(&measured);
        let sharing = each().filter(|(_, (_, own_places))| own_places.is_none());
        let columns = sharing.map(|(heading, (span, _))| (heading, span)).collect();
        let room = Room { field, round: self.round, columns, is_text: false };
        room.check()?;
        let notes = room.warning().map(Note::warning).into_iter().collect();

        let columns =
            each().map(|(heading, (span, own))| span.describe(heading.name.clone(), *own));
        let columns: Vec<_> = columns.collect();
        let scaled =
            self.numbers.iter().zip(&columns).map(|((_, cells), column)| (*cells, column.scale));
        let cells = TableCells { field, columns: scaled.collect(), units: Vec::new() };
        let label = self.joined_labels(rows);
        let table = contents::Table {
            name: "table.csv".into(),
            rows,
            columns,
            label,
            round: self.round,
            metadata: self.metadata,
            narrow: Vec::new(),
        };
        Ok((table, cells, notes))
    }

    fn rows(&self) -> Result<usize> {
        let (first, cells) = self
            .numbers
            .first()
            .ok_or_else(|| error!(Invalid, "the table has no column of numbers"))?;
        let rows = cells.len();
        ensure!(rows > 0, Invalid, "the table has no rows");
        let numbers = self.numbers.iter().map(|(name, cells)| (name, cells.len()));
        for (name, count) in
            numbers.chain(self.labels.iter().map(|(name, count, _)| (name, *count)))
        {
            ensure!(
                count == rows,
                Invalid,
                "column {name:?} has {count} cells, and column {first:?} has {rows}"
            );
        }
        Ok(rows)
    }

    /// The range of a column once it is rounded, and its own places if it has those.
    fn measure(
        &self,
        name: &str,
        cells: Numbers,
        scales: Scales,
        engine: &Engine,
    ) -> Result<(Span, Option<i32>)> {
        engine.check_cancelled()?;
        let mut span = Span::default();
        match cells {
            Numbers::Integers(cells) => {
                let largest = cells.iter().map(|cell| cell.unsigned_abs()).max().unwrap_or(0);
                span.widen(Reading { value: Decimal::new(largest.into(), 0), is_rounded: false });
            }
            Numbers::Decimals(cells) => {
                cells.iter().for_each(|cell| span.widen(cell.rounded(self.round)));
            }
            Numbers::Floats(cells) => {
                let largest = floats::largest(cells).map_err(|row| {
                    error!(
                        Invalid,
                        "column {name:?} has {} in row {row}, counting from 0", cells[row]
                    )
                })?;
                let Some(places) = self.round else {
                    return measure_at_own_places((name, cells, largest), scales, engine);
                };
                span = measure_floats(cells, places as i32, engine, |_, _| {})?;
            }
        }
        Ok((span, None))
    }

    fn joined_labels(&self, rows: usize) -> Option<Labels> {
        let each = self
            .labels
            .iter()
            .map(|(_, _, joined)| joined.split_inclusive(|&byte| byte == END_OF_LABEL));
        let mut columns: Vec<_> = each.collect();
        let mut joined = Vec::new();
        for _ in 0..rows * usize::from(!columns.is_empty()) {
            columns
                .iter_mut()
                .flat_map(Iterator::next)
                .for_each(|label| joined.extend_from_slice(label));
        }
        let names: Vec<_> = self.labels.iter().map(|(name, ..)| name.clone()).collect();
        (!names.is_empty()).then(|| Labels::new(names, rows, joined))
    }
}

impl Numbers<'_> {
    fn len(self) -> usize {
        match self {
            Self::Integers(cells) => cells.len(),
            Self::Decimals(cells) => cells.len(),
            Self::Floats(cells) => cells.len(),
        }
    }
}

fn measure_at_own_places(
    (name, cells, largest): (&str, &[f64], f64),
    scales: Scales,
    engine: &Engine,
) -> Result<(Span, Option<i32>)> {
    let Places { rounded, narrow, exact } =
        scales.places(name, largest, floats::whole_digits(largest))?;
    let measure = |places| {
        let mut precision = Precision::default();
        let count =
            |rounder: &Rounder, block: &[f64]| rounder.count(block, largest, &mut precision);
        measure_floats(cells, places, engine, count).map(|span| (span, precision.check(name)))
    };
    let mut places = narrow.unwrap_or(rounded);
    let (mut span, mut is_precise) = measure(places)?;
    if span.is_rounded && Rounder::new(exact).keeps(cells) {
        return Ok((measure_floats(cells, exact, engine, |_, _| {})?, Some(exact)));
    }
    if is_precise.is_err() && places < rounded {
        (places, (span, is_precise)) = (rounded, measure(rounded)?);
    }
    is_precise.map(|()| (span, Some(places)))
}

/// The range of floats at these places. `visit` sees each block while that is in the cache.
fn measure_floats(
    cells: &[f64],
    places: i32,
    engine: &Engine,
    mut visit: impl FnMut(&Rounder, &[f64]),
) -> Result<Span> {
    let (rounder, mut span) = (Rounder::new(places), Span::default());
    for block in cells.chunks(BLOCK) {
        engine.check_cancelled()?;
        rounder.widen(block, &mut span);
        visit(&rounder, block);
    }
    Ok(span)
}

/// A table's columns, as the messages of a store.
pub(crate) struct TableCells<'a> {
    field: Field,
    /// Each column's cells, and the scale at which they are stored.
    columns: Vec<(Numbers<'a>, i32)>,
    units: Vec<i64>,
}

impl TableCells<'_> {
    /// Fills `bytes` from `offset` in a column's symbols, with zeros past its end.
    pub fn read(&mut self, column: usize, offset: usize, bytes: &mut [u8]) {
        let Self { field, ref mut units, .. } = *self;
        let (cells, scale) = self.columns[column];
        let symbol = field.symbol_bytes();
        for (first, bytes) in
            (offset / symbol..).step_by(BLOCK).zip(bytes.chunks_mut(BLOCK * symbol))
        {
            let rows = first.min(cells.len())..(first + bytes.len() / symbol).min(cells.len());
            units.clear();
            // No rounded cell has more places than the scale, so rounding to the scale gives those cells.
            match cells {
                Numbers::Integers(cells) => units.extend_from_slice(&cells[rows]),
                Numbers::Decimals(cells) => {
                    units.extend(cells[rows].iter().map(|cell| cell.units_at(scale).0 as i64))
                }
                Numbers::Floats(cells) => Rounder::new(scale).push_units(&cells[rows], units),
            }
            units.resize(bytes.len() / symbol, 0);
            let elements =
                units.iter().map(|&units| (units + (units >> 63 & field.order() as i64)) as u64);
            if symbol == size_of::<u64>() {
                bytes
                    .as_chunks_mut()
                    .0
                    .iter_mut()
                    .zip(elements)
                    .for_each(|(to, x)| *to = x.to_le_bytes());
            } else {
                bytes
                    .as_chunks_mut()
                    .0
                    .iter_mut()
                    .zip(elements)
                    .for_each(|(to, x)| *to = (x as u32).to_le_bytes());
            }
        }
    }
}

impl fmt::Debug for Table<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.numbers.iter().map(|(name, _)| name).collect();
        f.debug_struct("Table").field("numbers", &names).finish_non_exhaustive()
    }
}
