//! Finds a file's header. The rows above the header are *titles*, which are skipped.

use super::sample::{Expected, commonest, has_number};
use crate::{
    Decimal,
    error::error,
    table::{
        dates::{has_month_and_day, is_date},
        remedy::{Attempt, Flag, Refusal},
        rows::Row,
    },
};

/// How many of the first rows are titles. There are none if the user gave the header's line, since the
/// sample starts there.
///
/// The header is the row with the name of the key's column, if there is such a row. Otherwise it is the
/// first row that is as wide as most.
pub(super) fn count_titles(rows: &[Row], header_line: Option<usize>, expected: Expected) -> usize {
    if header_line.is_some() {
        return 0;
    }
    let mut named = (0..rows.len()).filter(|&row| expected.has_key_name(&rows[row])).peekable();
    if let Some(&first) = named.peek() {
        // A title may have that name too, but has fewer cells than the header.
        let usual = commonest(rows.iter().map(Row::written)).unwrap_or(1);
        return named
            .find(|&row| rows[row].written() >= usual && rows[row].width() > 1)
            .unwrap_or(first);
    }
    let lone_numbers = rows.iter().rev().take_while(|row| row.width() == 1 && has_number(row));
    let is_single_column = lone_numbers.count() * 2 >= rows.len();
    let widths = rows.iter().map(Row::width).filter(|&width| width > 1);
    let usual = commonest(widths).filter(|_| !is_single_column).unwrap_or(1);
    // A comment as wide as the rows may be the header itself. Only numbers below it can tell.
    let is_above_header = |pair: &[Row]| {
        matches!(expected, Expected::Numbers) && is_comment(&pair[0]) && !has_number(&pair[1])
    };
    let is_title = |pair: &&[Row]| pair[0].width() < usual || is_above_header(pair);
    rows.windows(2).take_while(is_title).count()
}

/// Whether a row is a `#` comment, or Excel's `sep=` line. `#1` is a label, not a comment.
pub(in crate::table) fn is_comment(row: &Row) -> bool {
    let comment = row.cell(0).strip_prefix('#');
    comment.is_some_and(|rest| !rest.starts_with(|c: char| c.is_ascii_digit()))
        || row.cell(0).starts_with("sep=")
}

/// The first title that may be a row of data. Among numbers, that is one with a number which is not
/// part of a date. Among text, it is one that is as wide as the header.
pub(in crate::table) fn first_data_in_titles<'a>(
    titles: &'a [Row],
    header: &Row,
    expected: Expected,
) -> Option<&'a Row> {
    let has_amount = |row: &Row, above: Option<&Row>| {
        // If the row above could be this row's header, even a year may be data.
        let may_have_header = above.is_some_and(|above| {
            row.width() > 1 && above.width() >= row.width() && !is_comment(above)
        });
        let is_dated = |place: usize| {
            is_date(row.cell(place))
                && (!may_have_header || has_month_and_day(row.cell(place.wrapping_sub(1))))
        };
        row.cells().enumerate().any(|(place, cell)| Decimal::looks_like(cell) && !is_dated(place))
    };
    let may_be_data = |&(row, above): &(&Row, Option<&Row>)| {
        !is_comment(row)
            && match expected {
                Expected::Numbers => has_amount(row, above),
                Expected::Text { .. } => row.width() >= header.width(),
            }
    };
    let above = [None].into_iter().chain(titles.iter().map(Some));
    titles.iter().zip(above).find(may_be_data).map(|(row, _)| row)
}

/// Fails if one of the titles may be a row of data, which must not be skipped silently.
pub(in crate::table) fn check_titles(
    titles: &[Row],
    header: &Row,
    expected: Expected,
) -> Attempt<()> {
    let Some(title) = first_data_in_titles(titles, header, expected) else { return Ok(()) };
    let (title, header) = (title.line, header.line);
    let cause = match expected {
        Expected::Numbers => error!(
            Invalid,
            "line {title} holds numbers, but has fewer cells than most rows: give every row all of its cells"
        ),
        Expected::Text { .. } => {
            error!(
                Invalid,
                "line {header} looks like the header, but line {title} above it may be a row"
            )
        }
    };
    Err(Refusal::from(cause)
        .offer([Flag::HeaderLine(header)], format!("to leave out all above line {header}")))
}

/// Whether the rows start with names that have no heading, as R writes them. Each row then has one cell
/// more than the header, and both start with a quote unless `is_bare_name` accepts the row.
pub(in crate::table) fn has_row_names(
    header: &Row,
    rows: &[Row],
    is_bare_name: impl Fn(&Row) -> bool,
) -> bool {
    let has_name = |row: &Row| {
        row.written() == header.written() + 1
            && ((row.starts_with_quote && header.starts_with_quote) || is_bare_name(row))
    };
    !rows.is_empty() && rows.iter().all(has_name)
}
