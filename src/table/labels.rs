//! Tells columns of text from columns of numbers.

use std::collections::HashSet;

use super::{
    cells::Heading,
    dates::is_date,
    remedy::{Attempt, Flag},
    rows::Row,
    sheet::Sheet,
    weights::has_amount,
};
use crate::error::{Message, message};

/// A column's different words are counted only up to this many, which is more than any file uses to
/// mark missing values.
const MANY_WORDS: usize = 32;
/// Words in a column's name that suggest that it identifies rows, and is not data.
const ID_WORDS: [&str; 13] = [
    "id",
    "key",
    "code",
    "zip",
    "no",
    "index",
    "year",
    "month",
    "day",
    "date",
    "time",
    "timestamp",
    "fips",
];

/// Whether a cell is a code such as `02134`, which would lose its zero as a number.
pub(super) fn has_leading_zero(cell: &str) -> bool {
    matches!(cell.as_bytes(), [b'0', b'0'..=b'9', rest @ ..] if rest.iter().all(u8::is_ascii_digit))
}

/// Counts of the kinds of cell in a column, which decide whether it holds labels or numbers.
#[derive(Default, Clone)]
pub(super) struct CellCounts {
    /// Amounts such as `$5` and `5%` count as numbers, so that their column is refused later and
    /// not taken for labels.
    numbers: usize,
    words: usize,
    different_words: HashSet<String>,
    pub has_leading_zero: bool,
    /// Whether a cell is a list, as an embedding is once it has been saved as CSV.
    pub has_lists: bool,
    /// How many of the numbers could be dates, and how many are whole and above the one before.
    dates: usize,
    rising: usize,
    latest: Option<u64>,
}

impl CellCounts {
    fn count(&mut self, cell: &str) {
        if has_amount(cell) {
            let whole = cell.parse().ok().filter(|_| !cell.starts_with('+'));
            self.numbers += 1;
            self.has_leading_zero |= has_leading_zero(cell);
            self.dates += usize::from(is_date(cell));
            self.rising += usize::from(whole > self.latest);
            self.latest = whole;
        } else if cell.contains(char::is_alphanumeric) {
            self.words += 1;
            let inside = cell.strip_prefix(['[', '{']).filter(|_| cell.ends_with([']', '}']));
            self.has_lists |= inside.is_some_and(|inside| inside.contains([',', ' ', ':']));
            if self.different_words.len() < MANY_WORDS {
                self.different_words.insert(cell.to_owned());
            }
        }
    }

    /// Whether the column is text. Numbers mixed with a few repeated words are not: those words are
    /// taken to mark missing values.
    pub fn is_text(&self) -> bool {
        let different = self.different_words.len();
        different > self.numbers || (different == MANY_WORDS && self.words > self.numbers)
    }

    /// Whether the first column is labels. The test is looser than `is_text`, since that column is
    /// expected to name the rows.
    pub fn names_the_rows(&self) -> bool {
        self.words > self.numbers || self.has_leading_zero
    }

    /// Whether the column only numbers the rows, as a plain index of pandas or R does.
    pub fn counts_the_rows(&self) -> bool {
        self.words == 0 && self.dates < self.numbers && !self.has_leading_zero
    }

    /// A note on a first column that is read as numbers, but looks like labels.
    ///
    /// Numbers are the only safe reading, since labels are public. No sum of the other columns depends on it.
    pub fn note(&self, heading: &Heading) -> Option<Message> {
        let name = heading.name.to_lowercase();
        let has_id_name =
            name.split(|c: char| !c.is_alphanumeric()).any(|word| ID_WORDS.contains(&word));
        let are_dates = self.numbers > 0 && self.dates == self.numbers;
        let are_ids = self.numbers > 1 && self.rising == self.numbers;
        (has_id_name || are_dates || are_ids).then(|| {
            message![
                format!("column {:?} was read as numbers; pass ", heading.name),
                Flag::Label(heading.handle.clone()).hint(),
                " if it holds years, dates or ids"
            ]
        })
    }
}

/// Counts each column's cells in the sample. The count goes on through the whole file for a first column
/// that looks like numbers, and for other columns that look like text, since a later row can change
/// that verdict.
pub(super) fn count_cells(
    sheet: &mut Sheet,
    first_line: usize,
    first: usize,
    width: usize,
) -> Attempt<Vec<CellCounts>> {
    let format = sheet.format;
    let count = |all_counts: &mut [CellCounts], row: &Row, places: &[usize]| {
        for &place in places.iter().filter(|&&place| !format.is_missing(row.cell(place))) {
            all_counts[place].count(row.cell(place));
        }
    };
    let mut all_counts = vec![CellCounts::default(); width];
    let mut places: Vec<_> = (first..width).collect();
    sheet
        .sample
        .iter()
        .filter(|row| row.line >= first_line)
        .for_each(|row| count(&mut all_counts, row, &places));

    places.retain(|&place| {
        if place == first {
            !all_counts[place].names_the_rows()
        } else {
            all_counts[place].is_text()
        }
    });
    if !places.is_empty() {
        let sampled = sheet.sample.last().map_or(0, |row| row.line);
        let mut rows = sheet.text.rows(sheet.delimiter)?;
        // An unreadable row just ends the count. It is reported in order when the numbers are read.
        while let Ok(Some(row)) = rows.next() {
            if row.line > sampled {
                count(&mut all_counts, row, &places);
            }
        }
    }
    Ok(all_counts)
}
