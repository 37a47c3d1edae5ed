//! Weights files, which have a name and a weight in each row.

use super::{
    cells::{Body, Heading, MAX_NAMED},
    dates::{is_date, is_year},
    format::Format,
    headings::{column_names, find, headings},
    remedy::{Attempt, Flag, Refusal},
    rows::Row,
    sheet::Sheet,
    sniff::{self, Expected},
    text::Bytes,
};
use crate::{
    Decimal, Manifest, Result,
    client::exact::Exact,
    error::{Message, Setting, ensure, error},
    manifest::names::{Names, excerpt},
};

pub(super) fn read_weights(
    bytes: &mut dyn Bytes,
    format: &Format,
    manifest: &Manifest,
) -> Result<(Exact, Vec<Message>)> {
    let names = Names::of(manifest.contents());
    let mut weights = Exact::new(manifest, "sum", format.round)?;
    let mut sheet = Sheet::new(bytes, format)?;
    let (body, mut notes) = lay_out(&mut sheet, &names)?;
    let (first_line, name) = (body.first_line, body.labels[0].place);
    let may_be_header = format.header_line.is_none()
        && first_line == sheet.sample[0].line
        && !names.resembles(sheet.sample[0].cell(name));
    let mut is_empty = true;
    let outcome = sheet.read(&body, &mut notes, |row, numbers| {
        is_empty = false;
        weights.insert(&names, row.cell(name), numbers[0])
    });
    outcome.map_err(|refusal| {
        let purpose = format!("if line {first_line} is a header");
        refusal.offer_if(may_be_header, [Flag::HeaderLine(first_line)], purpose)
    })?;
    ensure!(!is_empty, Invalid, "the file has no rows of a name and a weight");
    Ok((weights, notes))
}

/// Whether a cell is a number, perhaps with a currency or a percent sign.
pub(super) fn has_amount(cell: &str) -> bool {
    Decimal::looks_like(
        cell.trim_matches(['$', '\u{20ac}', '\u{a3}', '\u{a5}', '%', ' ', '\u{a0}']),
    )
}

/// Whether a cell is a number and its unit, such as `10 shares`.
fn is_quantity(cell: &str) -> bool {
    has_amount(cell.trim_end_matches(char::is_alphabetic)) && !is_date(cell)
}

/// The note on a column that cannot hold the weights, or that the user did not name for them.
pub(super) fn ignored_note(header: Option<&Row>, place: usize) -> Message {
    let heading = header.map(|header| excerpt(header.cell(place))).filter(|text| !text.is_empty());
    let heading = heading.map_or_else(String::new, |heading| format!(" ({heading:?})"));
    format!("column {}{heading} was ignored", place + 1).into()
}

/// Whether a cell is meant as a weight, even a malformed one like `0.25 percent` or `about 0.5`.
fn is_like_a_weight(cell: &str) -> bool {
    let starts_with_digit = cell
        .trim_start_matches(|c: char| !c.is_alphanumeric())
        .starts_with(|c: char| c.is_ascii_digit());
    let has_fraction =
        |word: &str| word.contains(['.', ',']) && Decimal::looks_like(word) && !is_date(word);
    let is_dated_heading =
        cell.split_once([' ', '-', '_']).is_some_and(|(first, _)| is_year(first));
    (starts_with_digit && !is_dated_heading) || cell.split([' ', '%']).any(has_fraction)
}

fn is_heading(cell: &str, word: &str) -> bool {
    cell.strip_suffix(['s', 'S']).unwrap_or(cell).eq_ignore_ascii_case(word)
}

/// Whether a row starts with one of the store's names. Such a row is data, so a malformed weight in
/// it must be an error, and not get the row skipped as a title or a header.
fn has_known_name(row: &Row, names: &Names) -> bool {
    let is_joined = |cell: &str| {
        let parts = cell.rsplit_once([' ', '=', ';', ',', '\t']);
        parts.is_some_and(|(name, weight)| {
            names.resembles(name) && weight.contains(|c: char| c.is_ascii_digit())
        })
    };
    let first = row.cells().find(|cell| !cell.is_empty()).unwrap_or_default();
    names.resembles(first) || is_joined(first)
}

fn is_header(row: &Row, first: usize, format: &Format, names: &Names) -> bool {
    let is_weight =
        |cell: &str| is_like_a_weight(cell) || (!cell.is_empty() && format.is_missing(cell));
    let has_weight = has_amount(row.cell(first)) || row.cells().skip(first + 1).any(is_weight);
    let says_weight =
        row.cells().any(|cell| is_heading(cell, "weight")) && !row.cells().any(Decimal::looks_like);
    // pandas writes the header of a series as `,0`: an empty first cell, and a 0.
    let has_corner = row.cell(first).is_empty()
        && !row.cells().any(|cell| Decimal::looks_like(cell) && cell != "0" && !is_year(cell));
    let says_name = is_heading(row.cell(first), "name") && !names.resembles(row.cell(first));
    says_weight || has_corner || says_name || (!has_weight && !has_known_name(row, names))
}

/// Finds the header, if there is one, and the columns of names and weights.
pub(super) fn lay_out(sheet: &mut Sheet, names: &Names) -> Attempt<(Body, Vec<Message>)> {
    let says_weight = |row: &Row| row.cells().any(|cell| is_heading(cell, "weight"));
    let numbered = sniff::first_data_in_titles(&sheet.titles, &sheet.sample[0], Expected::Numbers)
        .map(|row| row.line);
    let is_data =
        |row: &Row| Some(row.line) == numbered || (has_known_name(row, names) && !says_weight(row));
    let data_start = sheet.titles.iter().position(is_data);
    let rows = sheet.titles.split_off(data_start.unwrap_or(sheet.titles.len()));
    sheet.sample.splice(..0, rows);

    let first = sheet.first_column();
    let top = &sheet.sample[0];
    let seems_header = data_start.is_none() && is_header(top, first, sheet.format, names);
    let header = sheet.format.header_line.map_or(seems_header, |line| line > 0).then_some(top);
    let rows = &sheet.sample[usize::from(header.is_some())..];
    let width = sheet.sample.iter().map(Row::width).max().unwrap_or(0);
    let headed =
        |word| header.and_then(|header| header.cells().position(|cell| is_heading(cell, word)));

    // A first column with no heading is a row index, so the other columns are tried first for
    // names.
    let start = first
        + usize::from(
            header.is_some_and(|header| header.cell(first).is_empty()) && width > first + 2,
        );
    let has_names = |&place: &usize| {
        Some(place) != headed("weight") && rows.iter().any(|row| names.resembles(row.cell(place)))
    };
    let name =
        headed("name").filter(has_names).or_else(|| (start..width).chain([first]).find(has_names));
    let name = name.unwrap_or(first + usize::from(headed("weight") == Some(first)));
    // Digits in an unnamed column just after a weight may be its decimals: `a,0,25` for 0.25.
    let may_be_fraction = |place: usize| {
        let is_unnamed = header.is_none_or(|header| header.cell(place).is_empty());
        let has_digits =
            rows.iter().any(|row| row.cell(place).starts_with(|c: char| c.is_ascii_digit()));
        b", ".contains(&sheet.delimiter.byte) && is_unnamed && has_digits
    };
    let weight = weight_column(sheet, header, (start..width).filter(|&place| place != name))?;
    let weight = weight.unwrap_or(name + 1);
    if weight == name {
        return Err(error!(Invalid, [Setting::WeightColumn, " names the column of names"]).into());
    }
    let is_header_sure = header.is_some_and(|header| !header.cell(weight).is_empty());
    if sheet.format.header_line.is_none() && !is_header_sure {
        check_dropped_rows(sheet.titles.iter().chain(header), name, names)?;
    }

    let is_fraction = |place| {
        place == weight + 1 && sheet.format.weight_column.is_none() && may_be_fraction(place)
    };
    let is_extra = |&place: &usize| place != name && place != weight && !is_fraction(place);
    let ignored: Vec<_> = (first..width).filter(is_extra).collect();
    let ignored_notes = ignored.iter().map(|&place| ignored_note(header, place));
    let notes = sheet.title_note().into_iter().chain(ignored_notes).collect();
    let body = Body {
        first_line: top.line + usize::from(header.is_some()),
        labels: vec![Heading::new(name, "name", true)],
        numbers: vec![Heading::new(weight, "weight", true)],
        ignored,
        cells: name.max(weight) + 1,
        ..Body::default()
    };
    Ok((body, notes))
}

/// The column that the user or the header names, or else the only one of these that holds numbers.
fn weight_column(
    sheet: &Sheet,
    header: Option<&Row>,
    places: impl Iterator<Item = usize> + Clone,
) -> Attempt<Option<usize>> {
    let header_rows = usize::from(header.is_some());
    let (mut names, rows) = (column_names(sheet, header_rows, false), &sheet.sample[header_rows..]);
    names
        .resize(sheet.sample.iter().map(Row::written).fold(names.len(), usize::max), String::new());
    let having = |test: fn(&str) -> bool| {
        places.clone().filter(move |&place| rows.iter().any(|row| test(row.cell(place))))
    };
    let mut candidates: Vec<_> = match &sheet.format.weight_column {
        Some(given) => {
            find(&names, std::slice::from_ref(given), Setting::WeightColumn)?.into_iter().collect()
        }
        None => (0..names.len()).filter(|&place| is_heading(&names[place], "weight")).collect(),
    };
    if candidates.is_empty() {
        let holds_quantities = |&place: &usize| {
            let mut cells = rows.iter().map(|row| row.cell(place));
            cells.clone().any(has_amount) || (!rows.is_empty() && cells.all(is_quantity))
        };
        candidates.extend(places.clone().filter(holds_quantities));
    }
    if candidates.len() < 2 {
        // A malformed weight must be an error, so its column is taken if there is no better one.
        return Ok(candidates.pop().or_else(|| having(is_like_a_weight).next()));
    }
    let (first, second) = (candidates[0] + 1, candidates[1] + 1);
    let cause = error!(Invalid, "column {first} or column {second} could hold the weights");
    let headings = headings(&names);
    Err(candidates.into_iter().take(MAX_NAMED).fold(cause.into(), |refusal: Refusal, place| {
        let flag = Flag::WeightColumn(headings[place].handle.clone());
        refusal.offer([flag], format!("for column {}", place + 1))
    }))
}

/// Refuses to drop a row that may be a mistyped name whose weight is missing. With no heading over the
/// weights, only its wording tells a title from that.
fn check_dropped_rows<'a>(
    rows: impl DoubleEndedIterator<Item = &'a Row> + Clone,
    place: usize,
    names: &Names,
) -> Attempt<()> {
    let may_be_name = |row: &&Row| {
        let cell = row.cell(place);
        let is_word = !cell.is_empty() && !cell.contains(' ') && !is_heading(cell, "name");
        !sniff::is_comment(row) && (is_word || names.nearest(cell).is_some())
    };
    let Some(row) = rows.clone().find(may_be_name) else { return Ok(()) };
    let (line, last) = (row.line, rows.last().map_or(row.line, |last| last.line));
    let cause = error!(
        Invalid,
        "line {line} has {:?}, which is no name in the store, and no weight",
        excerpt(row.cell(place))
    );
    Err(Refusal::from(cause).offer([Flag::HeaderLine(last)], "if it is a title"))
}
