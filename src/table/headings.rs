//! The names of a table's columns, and how many rows they take.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::{
    cells::{Body, Heading},
    dates::is_year,
    format::Format,
    remedy::{Attempt, Flag, Refusal},
    rows::Row,
    sheet::Sheet,
    sniff::{self, has_number},
};
use crate::{
    Decimal,
    error::{ErrorExt, Setting, error, message},
    manifest::names::{Names, normal},
};

/// A header of more rows than this is not recognised unasked.
const MOST_HEADER_ROWS: usize = 5;

/// R writes no heading over its row names, so its header is a cell short and looks like a title.
/// This moves such a header from the titles into the sample, and returns whether it found one.
pub(super) fn take_row_names(sheet: &mut Sheet) -> bool {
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

/// How many rows of the sample are the header. Unless the user has said, it must plainly be one.
pub(super) fn count_header_rows(sheet: &Sheet) -> Attempt<usize> {
    match (sheet.format.header_line, sheet.format.header_rows) {
        (Some(0), None) => return Ok(0),
        (Some(0), Some(_)) => {
            return Err(error!(Invalid, [Setting::HeaderRows, " needs a header"]).into());
        }
        (_, Some(0)) => {
            let cause = error!(Invalid, [Setting::HeaderRows, " must be 1 or more"]);
            return Err(Refusal::from(cause).offer([Flag::HeaderLine(0)], "if there is no header"));
        }
        (_, Some(rows)) if (1..sheet.sample.len()).contains(&rows) => return Ok(rows),
        (_, Some(rows)) => {
            return Err(error!(Invalid, "the table has no rows below a header of {rows}").into());
        }
        (_, None) => {}
    }
    let mut counts = 2..=MOST_HEADER_ROWS.min(sheet.sample.len() - 1);
    let Some(rows) = counts.rfind(|&rows| may_be_header(sheet, rows)) else { return Ok(1) };
    let (first, last) = (sheet.sample[0].line, sheet.sample[rows - 1].line);
    Err(Refusal::from(error!(
        Invalid,
        "lines {first} to {last} look like a header of several rows"
    ))
    .offer([Flag::HeaderRows(rows)], "if they are")
    .offer([Flag::HeaderRows(1)], format!("if only line {first} is")))
}

/// Whether so many of the first rows are unlike the data below them, as the levels of pandas' columns are, or
/// a row of units.
fn may_be_header(sheet: &Sheet, rows: usize) -> bool {
    let first = sheet.first_column();
    let (further, data) = sheet.sample[1..].split_at(rows - 1);
    let is_number = |row: &Row, place| Decimal::looks_like(row.cell(place));
    let is_word = |row: &Row, place| {
        let cell = row.cell(place);
        !(is_number(row, place) || sheet.format.is_missing(cell))
            && cell.contains(char::is_alphabetic)
    };
    let numeric: Vec<_> =
        (first + 1..data[0].width()).filter(|&at| is_number(&data[0], at)).collect();
    let has_words = |row: &Row| {
        numeric.iter().any(|&at| is_word(row, at)) && !numeric.iter().any(|&at| is_number(row, at))
    };
    let is_bare = |row: &Row| row.width() == first + 1 && row.written() > row.width();
    let is_level = |row: &Row| {
        numeric.len() > 1 && numeric.iter().all(|&at| row.cell(at) == row.cell(numeric[0]))
    };
    let is_dated = |row: &Row| row.cell(first).contains(|c: char| c.is_ascii_digit());
    let are_unlike_the_dates = data.iter().all(is_dated) && !further.iter().any(is_dated);
    let (last, between) = further.split_last().expect("there is a second row");
    let is_like_the_dates = data.iter().all(is_dated) && further.iter().all(is_dated);
    let has_word_rows = !is_like_the_dates
        && between.iter().all(has_words)
        && (has_words(last) || (is_bare(last) && !between.is_empty()));
    !numeric.is_empty()
        && (has_word_rows || (are_unlike_the_dates && (is_bare(last) || is_level(last))))
}

/// The names are those in the header's first row. The rows below it only tell repeated names apart.
pub(super) fn column_names(sheet: &Sheet, header_rows: usize, has_row_names: bool) -> Vec<String> {
    let Some((top, further)) = sheet.sample[..header_rows].split_first() else {
        let width = sheet.sample.iter().map(Row::width).max().unwrap_or(0);
        return (1..=width).map(|number| number.to_string()).collect();
    };
    let mut names: Vec<_> =
        has_row_names.then(String::new).into_iter().chain(top.cells().map(normal)).collect();
    let first = sheet.first_column();
    for row in further {
        if row.width() == first + 1 {
            // pandas gives the name of its index a row of its own.
            names[first] = normal(row.cell(first));
        } else if names.iter().collect::<HashSet<_>>().len() < names.len() {
            for (name, cell) in names.iter_mut().zip(row.cells()).skip(first + 1) {
                *name = normal(&format!("{name} {cell}"));
            }
        }
    }
    names
}

/// Each column's heading.
pub(super) fn headings(names: &[String]) -> Vec<Heading> {
    let mut repeats = HashMap::new();
    names.iter().for_each(|name| *repeats.entry(name).or_insert(0) += 1);
    names.iter().enumerate().map(|(at, name)| Heading::new(at, name, repeats[name] == 1)).collect()
}

/// The indices of the columns that a setting names, by name or else by number. A name means every column that has it.
pub(super) fn find(
    names: &[String],
    given: &[String],
    setting: Setting,
) -> Attempt<BTreeSet<usize>> {
    let known = Names::new(names.iter().map(String::as_str).collect());
    let (mut places, mut named) = (BTreeSet::new(), HashSet::new());
    for name in given {
        let number = name.parse().ok().filter(|number| (1..=names.len()).contains(number));
        match (known.find(name), number) {
            (Ok(place), _) => named.insert(&names[place]),
            (Err(_), Some(number)) => places.insert(number - 1),
            (Err(unknown), None) => return Err(unknown.after(message![setting, ": "]).into()),
        };
    }
    places.extend((0..names.len()).filter(|&place| named.contains(&names[place])));
    Ok(places)
}

/// The columns that are left out for this file, and those that an earlier file left out and this one has too.
pub(super) fn find_skipped(names: &[String], format: &Format) -> Attempt<[BTreeSet<usize>; 2]> {
    let inherited = &format.inherited.skipped;
    let own: Vec<_> =
        format.skipped.iter().filter(|name| !inherited.contains(name)).cloned().collect();
    let present = inherited.chunks(1).flat_map(|name| find(names, name, Setting::Skip).ok());
    Ok([find(names, &own, Setting::Skip)?, present.flatten().collect()])
}

/// How to find these columns in a later file: by name, unless that would mean other columns too.
pub(super) fn by_name(names: &[String], places: &BTreeSet<usize>) -> Vec<String> {
    let others = (0..names.len()).filter(|place| !places.contains(place));
    let others: HashSet<_> = others.map(|place| &names[place]).collect();
    let lasting = |&place: &usize| match &names[place] {
        name if name.is_empty() || others.contains(name) => (place + 1).to_string(),
        name => name.clone(),
    };
    places.iter().map(lasting).collect()
}

/// Fails if the row that was taken for the header may be a row of data.
pub(super) fn check_header(sheet: &Sheet, body: &Body) -> Attempt<()> {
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
        let is_one_short = title.width() + 1 == header.width();
        let may_be_one_column = is_one_short && title.width() == 1 && sheet.delimiter.byte == b',';
        let may_have_names = is_one_short
            && !Decimal::looks_like(header.cell(0))
            && header.cells().skip(1).all(Decimal::looks_like);
        refusal = refusal
            .offer_if(may_be_one_column, [Flag::Delimiter(b';')], "if the commas are decimal marks")
            .offer_if(
                may_have_names,
                [Flag::HeaderLine(title.line)],
                "if the first column has no name",
            );
    }
    Err(refusal
        .offer_if(sheet.titles.is_empty(), [Flag::HeaderLine(0)], "if there is no header")
        .offer([Flag::HeaderLine(line)], format!("if line {line} has the names")))
}

pub(super) fn check_names(body: &Body) -> Attempt<()> {
    let mut seen = HashSet::new();
    let named = body.numbers.iter().chain(&body.labels).filter(|column| !column.name.is_empty());
    let repeats: Vec<_> = named.filter(|column| !seen.insert(&column.name)).collect();
    let Some(first) = repeats.first() else { return Ok(()) };
    let cause = error!(Invalid, "the column name {:?} is repeated: rename one", first.name);
    let flags = repeats.iter().map(|column| Flag::Skip(column.handle.clone()));
    Err(Refusal::from(cause).offer(flags, "to leave out the repeats"))
}
