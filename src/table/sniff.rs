//! Works out how a file was saved: its delimiter and its decimal mark.

use std::collections::BTreeMap;

use super::{
    remedy::{Attempt, Flag, Refusal},
    text::{Delimiter, Row, Text},
};
use crate::{Decimal, Result, decimal::Mark, error::error};

/// In order of preference. The comma is last, since it may also be part of a number.
const DELIMITERS: [u8; 4] = *b"\t;|,";
const SAMPLE_ROWS: usize = 200;
const SAMPLE_BYTES: u64 = 1 << 20;

/// The file's first rows. A row that cannot be read just ends the sample, unless it is one of the
/// first two: its error is reported when the whole file is read.
pub(super) fn sample(text: &mut Text, delimiter: Delimiter, from_line: usize) -> Result<Vec<Row>> {
    let mut rows = text.rows(delimiter)?;
    let mut sample = Vec::new();
    while sample.len() < 4 || (sample.len() < SAMPLE_ROWS && rows.position() < SAMPLE_BYTES) {
        match rows.next() {
            Ok(Some(row)) => sample.extend((row.line >= from_line).then(|| row.clone())),
            Err(cause) if sample.len() < 2 => return Err(cause),
            _ => break,
        }
    }
    Ok(sample)
}

pub(super) fn has_number(row: &Row) -> bool {
    row.cells().any(Decimal::looks_like)
}

/// The value that occurs most often, or the greatest of those that tie.
pub(super) fn commonest(values: impl Iterator<Item = usize>) -> Option<usize> {
    let mut counts = BTreeMap::new();
    values.for_each(|value| *counts.entry(value).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).map(|(value, _)| value)
}

/// The delimiter that the user gave, or else the one that makes the sample most like a table.
pub(super) fn delimiter(
    text: &mut Text,
    given: Option<u8>,
    from_line: usize,
) -> Attempt<Delimiter> {
    let mut rows_by = |delimiter| sample(text, delimiter, from_line).unwrap_or_default();
    let single = |byte| Delimiter { byte, is_padding: false };
    let spaces = || Delimiter { byte: b' ', is_padding: true };
    let chosen = given.unwrap_or_else(|| {
        let score = |&byte: &u8| score(&rows_by(single(byte)), byte);
        DELIMITERS.into_iter().rev().max_by_key(score).unwrap_or(b',')
    });
    let rows = rows_by(single(chosen));
    if given.is_some() && chosen != b' ' {
        return Ok(single(chosen));
    }
    if given.is_none() {
        let is_mostly_split =
            |rows: &[Row]| 2 * rows.iter().filter(|row| row.width() > 1).count() > rows.len();
        let by_spaces = rows_by(spaces());
        if is_mostly_split(&rows)
            || !is_mostly_split(&by_spaces)
            || !by_spaces.iter().any(has_number)
        {
            return Ok(single(chosen));
        }
        // `10 200` may be two numbers or one.
        let mut body = rows.iter().skip_while(|row| !has_number(row)).peekable();
        let is_one_column =
            body.peek().is_some() && body.all(|row| !row.starts_with_quote && has_number(row));
        let body_rows = rows.iter().rev().take_while(|row| has_number(row)).count();
        let mut with_header = by_spaces.iter().rev().take(body_rows + 1);
        if is_one_column
            && with_header.any(|row| Some(row.width()) != by_spaces.last().map(Row::width))
        {
            return Ok(single(chosen));
        }
        if is_one_column {
            let cause = error!(
                Invalid,
                "a space may separate the columns, or group the thousands of a single one"
            );
            return Err(Refusal::from(cause)
                .offer([Flag::Delimiter(b' ')], "for several columns")
                .offer([Flag::Delimiter(b'\t')], "for one"));
        }
    }
    // Two spaces stand for an empty cell only if every row then has the same number of cells.
    let exact = rows_by(single(b' '));
    let is_regular = exact.iter().all(|row| row.written() == exact[0].written())
        && exact.first().is_some_and(|header| header.cells().skip(1).all(|name| !name.is_empty()));
    Ok(if is_regular { single(b' ') } else { spaces() })
}

/// How much like a table the rows look when `delimiter` splits them. Scores are compared element by
/// element, so the first element matters most.
fn score(rows: &[Row], delimiter: u8) -> [usize; 4] {
    let is_data = |row: &&Row| row.written() > 1 && has_number(row);
    let width = commonest(rows.iter().filter(is_data).map(Row::written));
    let is_regular = |row: &&Row| Some(row.written()) == width;
    let data = rows.iter().filter(is_data).filter(is_regular);
    let header = rows.iter().take_while(|row| !is_data(row)).last().filter(is_regular);
    let numbers =
        data.clone().flat_map(Row::cells).filter(|cell| Decimal::looks_like(cell)).count();
    let split = rows.iter().filter(|row| row.written() > 1).count();
    let share = |count: usize| count * SAMPLE_ROWS / rows.len().max(1);
    // Shares are compared, not counts, since a long row may end the sample early with one delimiter
    // and not with another.
    let regular = share(data.count() + usize::from(header.is_some()));
    [regular, share(numbers), share(split), usize::from(split == 0 && delimiter == b',')]
}

/// Finds the decimal mark from the first cell that is a number with one mark but not with the
/// other, and gives that cell's line too.
pub(super) fn mark(
    text: &mut Text,
    delimiter: Delimiter,
    from_line: usize,
    columns: &[usize],
) -> Attempt<(Mark, Option<usize>)> {
    let mut rows = text.rows(delimiter)?;
    let mut doubt = None;
    let mut fallback = None;
    while let Some(row) = rows.next()? {
        let cells = columns
            .iter()
            .map(|&column| (column, row.cell(column)))
            .filter(|_| row.line >= from_line);
        for (column, cell) in
            cells.filter(|(_, cell)| cell.bytes().any(|byte| byte == b'.' || byte == b','))
        {
            match [Mark::Point, Mark::Comma].map(|mark| Decimal::parse(cell, mark)) {
                [point, comma] if point.is_ok() != comma.is_ok() => {
                    let found =
                        (if point.is_ok() { Mark::Point } else { Mark::Comma }, Some(row.line));
                    // The first column may hold dates such as 10.2020, so a point there is only a
                    // fallback, and cannot settle an ambiguous cell.
                    if column > 0 || columns.len() == 1 || found.0 == Mark::Comma {
                        return Ok(found);
                    }
                    fallback.get_or_insert(found);
                }
                // A cell that reads both ways is ambiguous, except that in a comma-separated file
                // `1.234` is taken to have a decimal point, as in plain CSV.
                [Ok(point), Ok(comma)]
                    if doubt.is_none() && (delimiter.byte != b',' || cell.contains(',')) =>
                {
                    let cause = error!(Invalid, "line {}: {cell:?} is ambiguous", row.line);
                    let refusal = Refusal::from(cause)
                        .offer([Flag::Decimal(Mark::Point)], format!("if it is {point}"))
                        .offer([Flag::Decimal(Mark::Comma)], format!("if it is {comma}"));
                    doubt = Some(refusal);
                }
                _ => {}
            }
        }
    }
    doubt.map_or(Ok(fallback.unwrap_or((Mark::Point, None))), Err)
}
