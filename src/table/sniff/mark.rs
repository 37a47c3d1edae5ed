//! Works out a table's decimal mark.

use crate::{
    Decimal,
    decimal::Mark,
    error::error,
    table::{
        remedy::{Attempt, Flag, Refusal},
        rows::Delimiter,
        text::Text,
    },
};

/// Finds the decimal mark from the first cell that is a number with one mark but not with the
/// other, and gives that cell's line too.
pub(in crate::table) fn mark(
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
