//! Works out how a file was saved: its delimiter, where its header is, and its decimal mark.

use std::collections::BTreeMap;

use super::{Decimal, Mark, Text, text::Row};
use crate::{Result, error::error};

/// In order of preference: a comma may also be part of a number.
const DELIMITERS: [u8; 4] = *b"\t;|,";
const SAMPLE_ROWS: usize = 200;
const SAMPLE_BYTES: u64 = 1 << 20;

/// Whether a cell says that it has no value.
pub(super) fn is_missing(cell: &str) -> bool {
    let marks =
        ["", "-", "\u{2013}", "\u{2014}", ".", "..", "na", "n/a", "#n/a", "nan", "null", "none"];
    marks.iter().any(|mark| cell.eq_ignore_ascii_case(mark))
}

/// The first rows. A fault further down ends them, and is reported when it is reached.
pub(super) fn sample(text: &mut Text, delimiter: u8, from_line: usize) -> Result<Vec<Row>> {
    let (mut rows, mut sample) = (text.rows(delimiter)?, Vec::new());
    while sample.len() < 4 || (sample.len() < SAMPLE_ROWS && rows.position() < SAMPLE_BYTES) {
        match rows.next() {
            Ok(Some(row)) => sample.extend((row.line >= from_line).then(|| row.clone())),
            Err(cause) if sample.len() < 2 => return Err(cause),
            _ => break,
        }
    }
    Ok(sample)
}

/// The delimiter that makes the most rows into a first cell and then numbers.
pub(super) fn delimiter(text: &mut Text, from_line: usize) -> u8 {
    let is_clean = |row: &&Row| {
        let mut rest = row
            .cells()
            .skip_while(|cell| cell.is_empty())
            .skip(1)
            .filter(|cell| !is_missing(cell))
            .peekable();
        rest.peek().is_some() && rest.all(Decimal::looks_like)
    };
    let mut score = |delimiter: &u8| {
        let rows = sample(text, *delimiter, from_line).unwrap_or_default();
        let share = |count: usize| count * SAMPLE_ROWS / rows.len().max(1);
        let split = rows.iter().filter(|row| row.written() > 1).count();
        (
            share(rows.iter().filter(is_clean).count()),
            share(split),
            split == 0 && *delimiter == b',',
        )
    };
    DELIMITERS.into_iter().rev().max_by_key(&mut score).unwrap_or(b',')
}

/// How many of the first rows are titles: narrower than most rows, or remarks that start with `#`.
pub(super) fn titles(sample: &[Row]) -> usize {
    let mut counts = BTreeMap::new();
    sample
        .iter()
        .filter(|row| row.width() > 1)
        .for_each(|row| *counts.entry(row.width()).or_insert(0) += 1);
    let has_number = |row: &Row| row.cells().any(Decimal::looks_like);
    let is_single_column =
        sample.iter().rev().take_while(|row| row.width() == 1 && has_number(row)).count() * 2
            >= sample.len();
    let usual = counts
        .into_iter()
        .max_by_key(|&(width, count)| (count, width))
        .filter(|_| !is_single_column);
    let is_title = |pair: &&[Row]| {
        let is_remark = pair[0].cell(0).starts_with('#') || pair[0].cell(0).starts_with("sep=");
        pair[0].width() < usual.map_or(1, |usual| usual.0) || (is_remark && !has_number(&pair[1]))
    };
    sample.windows(2).take_while(is_title).count()
}

/// The decimal mark of the first cell that reads with only one, and that cell's line.
pub(super) fn mark(
    text: &mut Text,
    delimiter: u8,
    from_line: usize,
    columns: &[usize],
) -> Result<(Mark, Option<usize>)> {
    let (mut rows, mut doubt, mut fallback) = (text.rows(delimiter)?, None, None);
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
                    // A leading column may hold dates such as 10.2020, which settle no doubt.
                    if column > 0 || columns.len() == 1 || found.0 == Mark::Comma {
                        return Ok(found);
                    }
                    fallback.get_or_insert(found);
                }
                // Between commas, a point is the plain form of CSV.
                [Ok(point), Ok(comma)]
                    if doubt.is_none() && (delimiter != b',' || cell.contains(',')) =>
                {
                    let line = row.line;
                    doubt = Some(error!(
                        Invalid,
                        "line {line}: {cell:?} is ambiguous: it is {point} with --decimal point, and {comma} with --decimal comma"
                    ));
                }
                _ => {}
            }
        }
    }
    doubt.map_or(Ok(fallback.unwrap_or((Mark::Point, None))), Err)
}
