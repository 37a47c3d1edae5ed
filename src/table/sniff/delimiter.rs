//! Works out a file's delimiter: each candidate splits the first rows, and the best score wins.

use super::{
    header::count_titles,
    sample::{Expected, SAMPLE_ROWS, commonest, has_number, sample},
};
use crate::{
    Decimal,
    error::error,
    table::{
        remedy::{Attempt, Flag, Refusal},
        rows::{Delimiter, Row},
        text::Text,
    },
};

const CANDIDATES: [u8; 5] = *b",\t;| ";
/// Runs of spaces, as between aligned columns.
const PADDING: Delimiter = Delimiter { byte: b' ', is_padding: true };

fn single(byte: u8) -> Delimiter {
    Delimiter { byte, is_padding: false }
}

/// How well one delimiter splits the first rows.
struct Candidate {
    delimiter: Delimiter,
    /// Scores are compared element by element, so the first element matters most.
    score: [usize; 4],
    /// The number of cells in the header, and whether one is the name of the key's column.
    columns: usize,
    has_key_name: bool,
}

/// The delimiter that the user gave, or else the one that makes the first rows most like a table.
pub(super) fn choose(
    text: &mut Text,
    given: Option<u8>,
    header_line: Option<usize>,
    expected: Expected,
) -> Attempt<Delimiter> {
    let from_line = header_line.unwrap_or(0);
    let has_numbers = matches!(expected, Expected::Numbers);
    match given {
        Some(b' ') if has_numbers => return Ok(single_spaces_or_padding(text, from_line)),
        Some(b' ') => return Ok(PADDING),
        Some(byte) => return Ok(single(byte)),
        None => {}
    }
    let mut candidates = Vec::new();
    let mut fault = None;
    // A space may group the digits of a number, so for numbers it is tried only as a last resort.
    for byte in CANDIDATES.into_iter().filter(|&byte| byte != b' ' || !has_numbers) {
        let delimiter = if byte == b' ' { PADDING } else { single(byte) };
        let rows = sample(text, delimiter, from_line).unwrap_or_else(|cause| {
            fault.get_or_insert(cause);
            Vec::new()
        });
        candidates.extend(Candidate::new(delimiter, &rows, header_line, expected));
    }
    let top = candidates.iter().map(|candidate| candidate.score).max();
    candidates.retain(|candidate| Some(candidate.score) == top);
    let best = candidates.first();
    let delimiter = best.map_or(single(b','), |best| best.delimiter);
    let Expected::Text { key_name } = expected else {
        return spaces_as_last_resort(text, delimiter, from_line);
    };

    // A wrong choice leaves a table without numbers, but text would be split wrongly in silence.
    if candidates.len() > 1 && (key_name.is_none() || candidates[0].has_key_name) {
        let mut refusal =
            Refusal::from(error!(Invalid, "more than one character could be its delimiter"));
        for Candidate { delimiter, columns, .. } in candidates {
            refusal =
                refusal.offer([Flag::Delimiter(delimiter.byte)], format!("for {columns} columns"));
        }
        return Err(refusal);
    }
    // If nothing splits the rows, the right delimiter is probably one that ran into a fault.
    match fault {
        Some(cause) if !best.is_some_and(|best| best.has_key_name || best.columns > 1) => {
            Err(cause.into())
        }
        _ => Ok(delimiter),
    }
}

impl Candidate {
    /// Gives `None` if the delimiter is ruled out.
    fn new(
        delimiter: Delimiter,
        rows: &[Row],
        header_line: Option<usize>,
        expected: Expected,
    ) -> Option<Self> {
        let body = &rows[count_titles(rows, header_line, expected)..];
        let columns = body.first().map_or(0, Row::written);
        let has_key_name = body.first().is_some_and(|header| expected.has_key_name(header));
        let score = match (expected, delimiter.byte) {
            (Expected::Numbers, byte) => score_numbers(rows, byte),
            // A file with one column counts as separated by commas.
            (_, byte) if columns <= usize::from(byte != b',') => return None,
            // Text may well hold spaces, so they count only if they give the header the key's name.
            (_, b' ') if !has_key_name => return None,
            (_, byte) => {
                let regular = body.iter().filter(|row| row.written() == columns).count();
                // In a tie, spaces are padding around another delimiter.
                let wins_ties = byte != b' ';
                [
                    has_key_name.into(),
                    (columns > 1).into(),
                    1000 * regular / body.len(),
                    wins_ties.into(),
                ]
            }
        };
        Some(Self { delimiter, score, columns, has_key_name })
    }
}

/// How much the rows look like a table of numbers.
fn score_numbers(rows: &[Row], delimiter: u8) -> [usize; 4] {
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
    // A comma may be part of a number, so it loses a tie, unless nothing splits the rows.
    let wins_ties = (split == 0) == (delimiter == b',');
    [regular, share(numbers), share(split), wins_ties.into()]
}

/// Keeps `best`, unless it leaves most rows whole and spaces would split them into numbers.
fn spaces_as_last_resort(text: &mut Text, best: Delimiter, from_line: usize) -> Attempt<Delimiter> {
    let is_mostly_split =
        |rows: &[Row]| 2 * rows.iter().filter(|row| row.width() > 1).count() > rows.len();
    let rows = sample(text, best, from_line).unwrap_or_default();
    if is_mostly_split(&rows) {
        return Ok(best);
    }
    let by_spaces = sample(text, PADDING, from_line).unwrap_or_default();
    if !is_mostly_split(&by_spaces) || !by_spaces.iter().any(has_number) {
        return Ok(best);
    }
    // `10 200` may be two numbers or one.
    let mut body = rows.iter().skip_while(|row| !has_number(row)).peekable();
    let is_one_column =
        body.peek().is_some() && body.all(|row| !row.starts_with_quote && has_number(row));
    let body_rows = rows.iter().rev().take_while(|row| has_number(row)).count();
    let mut with_header = by_spaces.iter().rev().take(body_rows + 1);
    if is_one_column && with_header.any(|row| Some(row.width()) != by_spaces.last().map(Row::width))
    {
        return Ok(best);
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
    Ok(single_spaces_or_padding(text, from_line))
}

/// Two spaces stand for an empty cell only if every row then has the same number of cells.
fn single_spaces_or_padding(text: &mut Text, from_line: usize) -> Delimiter {
    let rows = sample(text, single(b' '), from_line).unwrap_or_default();
    let is_regular = rows.iter().all(|row| row.written() == rows[0].written())
        && rows.first().is_some_and(|header| header.cells().skip(1).all(|name| !name.is_empty()));
    if is_regular { single(b' ') } else { PADDING }
}
