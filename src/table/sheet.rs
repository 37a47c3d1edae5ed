//! A file's first rows, split into the table and the *titles*: any lines above the table's header.

use encoding_rs::WINDOWS_1252;

use super::{
    remedy::{Attempt, Flag, Format, Refusal},
    sniff::{self, commonest, has_number},
    text::{Bytes, Delimiter, Row, Text},
};
use crate::{
    Decimal,
    error::{Message, error},
    manifest::names::{excerpt, trim},
};

const MISSING: [&str; 12] =
    ["", "-", "\u{2013}", "\u{2014}", ".", "..", "na", "n/a", "#n/a", "nan", "null", "none"];
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

pub(super) struct Sheet<'a> {
    pub text: Text<'a>,
    pub format: &'a Format,
    pub delimiter: Delimiter,
    /// The rows above the header.
    pub titles: Vec<Row>,
    /// The header, if there is one, and the first rows below it. It is never empty.
    pub sample: Vec<Row>,
}

impl Format {
    /// Whether a cell says that it has no value.
    pub(super) fn is_missing(&self, cell: &str) -> bool {
        MISSING.iter().any(|mark| cell.eq_ignore_ascii_case(mark)) || self.is_own_mark(cell)
    }

    /// Whether the user named this text as missing. It may be a number, such as -999.
    pub(super) fn is_own_mark(&self, cell: &str) -> bool {
        self.missing_marks.iter().any(|mark| cell == trim(mark))
    }
}

impl<'a> Sheet<'a> {
    pub fn new(bytes: &'a mut dyn Bytes, format: &'a Format) -> Attempt<Self> {
        let mut text = Text::new(bytes, format.encoding)?;
        let from_line = format.header_line.unwrap_or(0);
        let delimiter = sniff::delimiter(&mut text, format.delimiter, from_line)?;
        let mut titles = sniff::sample(&mut text, delimiter, from_line)?;
        let sample =
            titles.split_off(if format.header_line.is_none() { count_titles(&titles) } else { 0 });
        match sample.first() {
            Some(first) if from_line == 0 || first.line == from_line => {
                Ok(Self { text, format, delimiter, titles, sample })
            }
            None if from_line == 0 => Err(error!(Invalid, "the file has no rows").into()),
            _ => Err(error!(Invalid, "no row starts on line {from_line}").into()),
        }
    }

    /// Notes for the user on what was assumed about the file.
    pub fn notes(&self) -> Vec<Message> {
        let guessed = self.format.encoding.is_none() && self.text.encoding() == WINDOWS_1252;
        let encoding = guessed.then(|| "its encoding was taken to be Windows-1252".to_owned());
        let titles = self.titles.first().map(|title| {
            format!(
                "skipped the title {:?} above line {}",
                excerpt(title.cell(0)),
                self.sample[0].line
            )
        });
        encoding.into_iter().chain(titles).map(Message::from).collect()
    }

    /// Fails if one of the titles may be a row of data, which must not be skipped silently.
    pub fn check_titles(&self) -> Attempt<()> {
        let Some(row) = self.first_data_in_titles() else { return Ok(()) };
        let header = self.sample[0].line;
        let cause = error!(
            Invalid,
            "line {} holds numbers, but has fewer cells than most rows: give every row all of its cells",
            row.line
        );
        Err(Refusal::from(cause)
            .offer([Flag::HeaderLine(header)], format!("to leave out all above line {header}")))
    }

    /// The first title that has a number which is not part of a date.
    pub fn first_data_in_titles(&self) -> Option<&Row> {
        let above = [None].into_iter().chain(self.titles.iter().map(Some));
        let is_data = |&(row, above): &(&Row, Option<&Row>)| {
            // If the row above could be this row's header, even a year may be data.
            let may_have_header = above.is_some_and(|above| {
                row.width() > 1 && above.width() >= row.width() && !is_remark(above)
            });
            let is_dated = |place: usize| {
                let before = row.cell(place.wrapping_sub(1)).to_lowercase();
                let words = before.split(|c: char| !c.is_alphabetic());
                let has_month = words
                    .into_iter()
                    .any(|word| MONTHS.iter().any(|month| word.starts_with(month)));
                let has_day = before.contains(|c: char| c.is_ascii_digit());
                is_date(row.cell(place)) && (!may_have_header || (has_month && has_day))
            };
            !is_remark(row)
                && row
                    .cells()
                    .enumerate()
                    .any(|(place, cell)| Decimal::looks_like(cell) && !is_dated(place))
        };
        self.titles.iter().zip(above).find(is_data).map(|(row, _)| row)
    }

    /// The first column that is not empty all through the sample.
    pub fn first_column(&self) -> usize {
        let leading = |row: &Row| row.cells().take_while(|cell| cell.is_empty()).count();
        self.sample.iter().map(leading).min().unwrap_or(0)
    }
}

pub(super) fn is_year(cell: &str) -> bool {
    cell.len() == 4 && cell.parse().is_ok_and(|year: u32| (1800..2200).contains(&year))
}

/// Whether a number may be a date: 2024, 202401, 20240131, 2024.01 or 01.2024.
pub(super) fn is_date(cell: &str) -> bool {
    let is_within = |text: &str, most: u32| {
        text.len() == 2 && text.parse().is_ok_and(|x: u32| (1..=most).contains(&x))
    };
    if let Some((first, second)) = cell.split_once('.') {
        return (is_year(first) && is_within(second, 12))
            || (is_within(first, 12) && is_year(second));
    }
    let Some((year, rest)) = cell.split_at_checked(4) else { return false };
    let (month, day) = rest.split_at_checked(2).unwrap_or((rest, ""));
    is_year(year)
        && (rest.is_empty() || (is_within(month, 12) && (day.is_empty() || is_within(day, 31))))
}

/// Whether a row is a `#` comment, or Excel's `sep=` line. `#1` is a label, not a comment.
pub(super) fn is_remark(row: &Row) -> bool {
    let comment = row.cell(0).strip_prefix('#');
    comment.is_some_and(|rest| !rest.starts_with(|c: char| c.is_ascii_digit()))
        || row.cell(0).starts_with("sep=")
}

/// How many of the first rows are titles: narrower than most rows, or remarks.
fn count_titles(sample: &[Row]) -> usize {
    let lone_numbers = sample.iter().rev().take_while(|row| row.width() == 1 && has_number(row));
    let is_single_column = lone_numbers.count() * 2 >= sample.len();
    let widths = sample.iter().map(Row::width).filter(|&width| width > 1);
    let usual = commonest(widths).filter(|_| !is_single_column).unwrap_or(1);
    let is_title =
        |pair: &&[Row]| pair[0].width() < usual || (is_remark(&pair[0]) && !has_number(&pair[1]));
    sample.windows(2).take_while(is_title).count()
}
