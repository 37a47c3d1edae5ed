//! Decides which of a table's columns are labels and which are numbers, and checks their names.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::{
    cells::{Body, Heading},
    dates::{is_date, is_year},
    remedy::{Attempt, Flag, Refusal},
    rows::Row,
    sheet::Sheet,
    sniff::{self, Expected, has_number},
};
use crate::{
    Decimal,
    error::{Hint, Message, Setting, Value, error, message},
    manifest::names::{Names, normal},
};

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

/// Lays out a table, and adds notes on what was assumed.
pub(super) fn of_table(sheet: &mut Sheet, notes: &mut Vec<Message>) -> Attempt<Body> {
    let has_header = sheet.format.header_line != Some(0);
    let has_row_names = has_header && take_row_names(sheet);
    sniff::check_titles(&sheet.titles, &sheet.sample[0], Expected::Numbers)?;
    notes.extend(sheet.notes());
    let names = column_names(sheet, has_row_names);
    let first_line = sheet.sample[0].line + usize::from(has_header);
    let first = if has_row_names { 0 } else { sheet.first_column() };
    let given_labels = find(&names, &sheet.format.labels, Setting::Label)?;
    let skipped = find(&names, &sheet.format.skipped, Setting::Skip)?;
    if let Some(&place) = given_labels.intersection(&skipped).next() {
        return Err(
            error!(Invalid, "column {} cannot be both a label and skipped", place + 1).into()
        );
    }

    let all_counts = count_cells(sheet, first_line, first, names.len())?;
    let first_named = names.iter().position(|name| !name.is_empty()).unwrap_or(0);
    let mut repeats = HashMap::new();
    names.iter().for_each(|name| *repeats.entry(name.as_str()).or_insert(0) += 1);
    let is_alone = names.len() <= first + 1;
    let mut body = Body { first_line, cells: first + 1, is_table: true, ..Body::default() };
    for (place, (name, counts)) in names.iter().zip(&all_counts).enumerate().skip(first) {
        let heading = Heading::new(place, name, repeats[name.as_str()] == 1);
        let is_index = place < first_named;
        let is_text =
            if place == first && !is_alone { counts.names_the_rows() } else { counts.is_text() };
        if skipped.contains(&place) {
            body.ignored.push(place);
        } else if given_labels.contains(&place) || is_index || (is_text && !name.is_empty()) {
            if place > first && !is_index && !given_labels.contains(&place) {
                body.guessed_labels.push(heading.clone());
            }
            body.labels.push(heading);
        } else if !name.is_empty() {
            notes.extend(counts.doubt(&heading, place == first).filter(|_| !is_alone));
            body.numbers.push(heading);
        }
        if !name.is_empty() {
            body.cells = place + 1;
        }
    }
    body.headed = if has_header { names.len() } else { 0 };
    if body.numbers.is_empty() {
        return Err(with_other_delimiters(
            error!(Invalid, "the table has no column of numbers").into(),
        ));
    }
    if sheet.format.header_line.is_none() {
        check_header(sheet, &body)?;
    }
    if let (false, [only]) = (has_header, &mut body.labels[..]) {
        only.name = "label".into();
    }
    check_names(&body)?;
    if has_row_names {
        notes.push(
            "the header has one name too few, so the first column was taken for row names".into(),
        );
    }
    Ok(body)
}

/// A warning, if columns of text were made labels unasked. Unlike the first column, they are seldom meant to be.
pub(super) fn public_text(body: &Body) -> Option<Message> {
    let guessed = Some(&body.guessed_labels).filter(|guessed| !guessed.is_empty())?;
    let handles = Value::List(guessed.iter().map(|heading| heading.handle.clone()).collect());
    Some(message![
        "columns that hold no numbers become row labels, which are public: keep them with ",
        Hint::Set(Setting::Label, handles.clone()),
        ", or leave them out with ",
        Hint::Set(Setting::Skip, handles),
    ])
}

/// R writes no heading over its row names, so its header is a cell short and looks like a title.
/// This moves such a header from the titles into the sample, and returns whether it found one.
fn take_row_names(sheet: &mut Sheet) -> bool {
    let is_given = sheet.format.header_line.is_some();
    let (header, rows) = match sheet.sample.split_first() {
        Some(parts) if is_given => parts,
        _ => match sheet.titles.last() {
            Some(title) => (title, &sheet.sample[..]),
            None => return false,
        },
    };
    // An unquoted decimal comma also gives a row one cell too many.
    let is_bare_name = |row: &Row| {
        let is_text = !Decimal::looks_like(row.cell(0));
        let is_plain = sheet.delimiter.byte != b',' && header.width() > 1;
        is_text && (is_given || is_plain)
    };
    let has_values = |row: &Row| {
        row.cells().skip(1).any(|cell| {
            sheet.format.is_missing(cell)
                || (Decimal::looks_like(cell) && (is_given || !is_year(cell)))
        })
    };
    let found = header.width() == header.written()
        && sniff::has_row_names(header, rows, is_bare_name)
        && rows.iter().any(|row| !row.cell(0).is_empty())
        && rows.first().is_some_and(has_values)
        && rows.iter().any(|row| row.width() == row.written());
    if found && !is_given {
        sheet.sample.splice(..0, sheet.titles.pop());
    }
    found
}

fn column_names(sheet: &Sheet, has_row_names: bool) -> Vec<String> {
    if sheet.format.header_line == Some(0) {
        let width = sheet.sample.iter().map(Row::width).max().unwrap_or(0);
        return (1..=width).map(|number| number.to_string()).collect();
    }
    has_row_names.then(String::new).into_iter().chain(sheet.sample[0].cells().map(normal)).collect()
}

/// The indices of the columns that a setting names, by name or else by number.
pub(super) fn find(
    names: &[String],
    given: &[String],
    setting: Setting,
) -> Attempt<BTreeSet<usize>> {
    let known = Names::new(names.iter().map(String::as_str).collect());
    let place = |name: &String| {
        let numbered = name.parse().ok().filter(|number| (1..=names.len()).contains(number));
        known.find(name).or_else(|unknown| numbered.map(|number: usize| number - 1).ok_or(unknown))
    };
    let places: crate::Result<_> = given.iter().map(place).collect();
    Ok(places.map_err(|cause| cause.after(message![setting, ": "]))?)
}

/// Counts of the kinds of cell in a column, which decide whether it holds labels or numbers.
#[derive(Default, Clone)]
struct CellCounts {
    /// Amounts such as `$5` and `5%` count as numbers, so that their column is refused later and
    /// not taken for labels.
    numbers: usize,
    words: usize,
    different_words: HashSet<String>,
    has_leading_zero: bool,
    /// How many of the numbers could be dates, and how many are whole and above the one before.
    dates: usize,
    rising: usize,
    latest: Option<u64>,
}

impl CellCounts {
    fn count(&mut self, cell: &str) {
        let amount = cell.trim_matches(['$', '\u{20ac}', '\u{a3}', '\u{a5}', '%', ' ', '\u{a0}']);
        if Decimal::looks_like(amount) {
            let whole = cell.parse().ok().filter(|_| !cell.starts_with('+'));
            self.numbers += 1;
            self.has_leading_zero |= whole.is_some() && cell.len() > 1 && cell.starts_with('0');
            self.dates += usize::from(is_date(cell));
            self.rising += usize::from(whole > self.latest);
            self.latest = whole;
        } else if cell.contains(char::is_alphanumeric) {
            self.words += 1;
            if self.different_words.len() < MANY_WORDS {
                self.different_words.insert(cell.to_owned());
            }
        }
    }

    /// Whether the column is text. Numbers mixed with a few repeated words are not: those words are
    /// taken to mark missing values.
    fn is_text(&self) -> bool {
        let different = self.different_words.len();
        different > self.numbers || (different == MANY_WORDS && self.words > self.numbers)
    }

    /// Whether the first column is labels. The test is looser than `is_text`, since that column is
    /// expected to name the rows.
    fn names_the_rows(&self) -> bool {
        self.words > self.numbers || self.has_leading_zero
    }

    /// A note on a column that is read as numbers, but may be meant as labels.
    fn doubt(&self, heading: &Heading, is_first: bool) -> Option<Message> {
        let name = heading.name.to_lowercase();
        let has_id_name =
            name.split(|c: char| !c.is_alphanumeric()).any(|word| ID_WORDS.contains(&word));
        let are_dates = self.numbers > 0 && self.dates == self.numbers;
        let are_ids = self.numbers > 1 && self.rising == self.numbers;
        (self.has_leading_zero || (is_first && (has_id_name || are_dates || are_ids))).then(|| {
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
fn count_cells(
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

fn with_other_delimiters(refusal: Refusal) -> Refusal {
    refusal
        .offer([Flag::Delimiter(b' ')], "if spaces separate the columns")
        .offer([Flag::Delimiter(b':')], "if colons separate the columns")
}

/// Fails if the row that was taken for the header may be a row of data.
fn check_header(sheet: &Sheet, body: &Body) -> Attempt<()> {
    let (header, rows) = sheet.sample.split_first().expect("the sample has a row");
    let is_value =
        |name: &str| sheet.format.is_missing(name) || !name.contains(char::is_alphanumeric);
    let numeric: Vec<_> =
        body.numbers.iter().filter(|column| Decimal::looks_like(&column.name)).collect();
    let is_all_values = body
        .numbers
        .iter()
        .all(|column| Decimal::looks_like(&column.name) || is_value(&column.name));
    if !is_all_values && numeric.is_empty() {
        return Ok(());
    }

    // Numbers pass as column names if they are years, or if they count up after an empty first
    // cell, as pandas writes them.
    let wholes: Vec<_> =
        numeric.iter().filter_map(|column| column.name.parse::<u32>().ok()).collect();
    let counts_up =
        wholes.len() == numeric.len() && wholes.is_sorted_by(|a, b| a.checked_add(1) == Some(*b));
    let is_in_order = wholes.is_sorted_by(|a, b| a < b) || wholes.is_sorted_by(|a, b| a > b);
    let has_years_below = numeric
        .iter()
        .any(|column| rows.first().is_some_and(|row| is_year(row.cell(column.place))));
    let has_digit = |text: &str| text.contains(|c: char| c.is_ascii_digit());
    let is_like_those_below = |label: &Heading| {
        has_digit(&label.name) && rows.first().is_some_and(|row| has_digit(row.cell(label.place)))
    };
    let are_years = numeric.iter().all(|column| is_year(&column.name))
        && (numeric.len() > 1 || !is_all_values)
        && ((counts_up && numeric.len() > 1) || (is_in_order && !has_years_below))
        && (!body.labels.is_empty() || !is_all_values)
        && !body.labels.iter().any(is_like_those_below);
    let has_corner = body.labels.first().is_some_and(|label| label.name.is_empty());
    let is_numbered = has_corner && counts_up && (numeric.len() > 1 || wholes == [0]);
    let could_be_header = |title: &Row| {
        title.width() > 1 && title.width() + 1 == header.width() && !has_number(title)
    };
    let is_series = !numeric.is_empty() && (are_years || is_numbered);
    if is_series && !sheet.titles.last().is_some_and(could_be_header) {
        return Ok(());
    }

    let line = header.line;
    let above = if sheet.titles.is_empty() {
        ""
    } else {
        ", and the line above has too few cells to be the header"
    };
    let mut refusal = Refusal::from(error!(
        Invalid,
        "line {line} holds numbers where the column names should be{above}"
    ));
    if let Some(title) = sheet.titles.last() {
        refusal = refusal
            .offer([Flag::Delimiter(b';')], "if the commas are decimal marks")
            .offer([Flag::HeaderLine(title.line)], "if the first column has no name");
    }
    Err(refusal
        .offer([Flag::HeaderLine(0)], "if there is no header")
        .offer([Flag::HeaderLine(line)], format!("if line {line} has the names")))
}

fn check_names(body: &Body) -> Attempt<()> {
    let mut seen = HashSet::new();
    let named = body.numbers.iter().chain(&body.labels).filter(|column| !column.name.is_empty());
    let repeats: Vec<_> = named.filter(|column| !seen.insert(&column.name)).collect();
    let Some(first) = repeats.first() else { return Ok(()) };
    let cause = error!(Invalid, "the column name {:?} is repeated: rename one", first.name);
    let flags = repeats.iter().map(|column| Flag::Skip(column.handle.clone()));
    Err(Refusal::from(cause).offer(flags, "to leave out the repeats"))
}
