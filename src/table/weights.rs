//! Weights files and catalogues.

use super::{
    cells::{Body, Heading},
    dates::{is_date, is_year},
    format::Format,
    remedy::{Attempt, Flag, Refusal},
    rows::Row,
    sheet::Sheet,
    sniff::{self, Expected},
    text::Bytes,
};
use crate::{
    Decimal, Function, Manifest, Result,
    client::{exact::Exact, parameters::MAX_SUMS},
    error::{Context, Message, Note, ensure, error},
    manifest::names::{Names, excerpt, normal},
};

/// Named functions, from [`TextFile::read_catalogue`](crate::TextFile::read_catalogue).
#[derive(Debug, Clone)]
pub struct Catalogue {
    names: Vec<String>,
    functions: Vec<Function>,
    pub(super) notes: Vec<Note>,
}

impl Catalogue {
    /// Every function, for [`Client::catalogue_of`](crate::Client::catalogue_of).
    pub fn functions(&self) -> &[Function] {
        &self.functions
    }

    /// All of the functions as [one request's](Function::sums). The file is then a secret, and no catalogue.
    pub fn into_sums(self) -> Function {
        Function::sums(self.names.into_iter().zip(self.functions))
    }

    /// What was assumed about the file.
    pub fn notes(&self) -> &[Note] {
        &self.notes
    }

    /// The function with this name.
    ///
    /// # Errors
    ///
    /// [`Invalid`] if no function has this name, or several do but for letter case.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    pub fn select(&self, name: &str) -> Result<&Function> {
        Ok(&self.functions
            [Names::new(self.names.iter().map(String::as_str).collect()).find(name)?])
    }
}

/// Reads a file with `read`. If that fails, the error suggests the flags that would make it work.
fn explained<T>(format: &Format, mut read: impl FnMut(&Format) -> Attempt<T>) -> Result<T> {
    read(format).map_err(|refusal| refusal.explain(format, &mut |format| read(format).map(drop)))
}

pub(super) fn read_weights(
    bytes: &mut dyn Bytes,
    format: &Format,
    manifest: &Manifest,
) -> Result<(Exact, Vec<Message>)> {
    let names = Names::of(manifest.contents());
    explained(format, |format| {
        let mut weights = Exact::new(manifest, "sum", format.round)?;
        let mut sheet = Sheet::new(bytes, format)?;
        let (body, mut notes) = lay_out_weights(&mut sheet, &names);
        let first_line = body.first_line;
        let may_be_header = format.header_line.is_none()
            && first_line == sheet.sample[0].line
            && !names.resembles(sheet.sample[0].cell(body.labels[0].place));
        let mut is_empty = true;
        let outcome = sheet.read(&body, &mut notes, |row, numbers| {
            is_empty = false;
            weights.insert(&names, row.cell(body.labels[0].place), numbers[0])
        });
        match outcome {
            Err(refusal) if may_be_header => Err(refusal.offer(
                [Flag::HeaderLine(first_line)],
                format!("if line {first_line} is a header"),
            )),
            Ok(()) if is_empty => {
                Err(Refusal::from(error!(Invalid, "the file has no rows of a name and a weight")))
            }
            other => other.map(|()| (weights, notes)),
        }
    })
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
    let has_weight = row
        .cells()
        .skip(first + 1)
        .any(|cell| is_like_a_weight(cell) || (!cell.is_empty() && format.is_missing(cell)));
    let says_weight =
        row.cells().any(|cell| is_heading(cell, "weight")) && !row.cells().any(Decimal::looks_like);
    // pandas writes the header of a series as `,0`: an empty first cell, and a 0.
    let has_corner = row.cell(first).is_empty()
        && !row.cells().any(|cell| Decimal::looks_like(cell) && cell != "0" && !is_year(cell));
    let says_name = is_heading(row.cell(first), "name") && !names.resembles(row.cell(first));
    says_weight || has_corner || says_name || (!has_weight && !has_known_name(row, names))
}

/// Finds the header, if there is one, and the columns of names and weights.
fn lay_out_weights(sheet: &mut Sheet, names: &Names) -> (Body, Vec<Message>) {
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
    let has_weights = |&place: &usize| rows.iter().any(|row| is_like_a_weight(row.cell(place)));
    let weight =
        headed("weight").or_else(|| (name + 1..width).find(has_weights)).unwrap_or(name + 1);

    // Digits in an unnamed column just after the weight may be its decimals: `a,0,25` for 0.25.
    let is_fraction = |place: usize| {
        let is_unnamed = header.is_none_or(|header| header.cell(place).is_empty());
        let has_digits =
            rows.iter().any(|row| row.cell(place).starts_with(|c: char| c.is_ascii_digit()));
        place == weight + 1 && b", ".contains(&sheet.delimiter.byte) && is_unnamed && has_digits
    };
    let is_extra = |&place: &usize| place != name && place != weight && !is_fraction(place);
    let ignored: Vec<_> = (first..width).filter(is_extra).collect();
    let mut notes = sheet.notes();
    if let Some(header) =
        header.filter(|_| headed("weight").is_none() && sheet.format.header_line.is_none())
    {
        notes.push(format!("line {} was taken for a header", header.line).into());
    }
    notes.extend(ignored.iter().map(|&place| {
        let heading =
            header.map(|header| excerpt(header.cell(place))).filter(|heading| !heading.is_empty());
        let heading = heading.map_or_else(String::new, |heading| format!(" ({heading:?})"));
        format!(
            "column {}{heading} was ignored: the weights are in column {}",
            place + 1,
            weight + 1
        )
        .into()
    }));
    let body = Body {
        first_line: top.line + usize::from(header.is_some()),
        labels: vec![Heading::new(name, "name", true)],
        numbers: vec![Heading::new(weight, "weight", true)],
        ignored,
        cells: name.max(weight) + 1,
        ..Body::default()
    };
    (body, notes)
}

pub(super) fn read_catalogue(
    bytes: &mut dyn Bytes,
    format: &Format,
    manifest: &Manifest,
) -> Result<(Catalogue, Vec<Message>)> {
    let names = Names::of(manifest.contents());
    explained(format, |format| {
        let sheet = Sheet::new(bytes, format)?;
        sniff::check_titles(&sheet.titles, &sheet.sample[0], Expected::Numbers)?;
        let body = lay_out_catalogue(&sheet, &names, Exact::new(manifest, "", format.round)?)?;
        let mut catalogue =
            Catalogue { names: Vec::new(), functions: Vec::new(), notes: Vec::new() };
        let mut notes = sheet.notes();
        sheet.read(&body, &mut notes, |row, numbers| {
            let name = normal(row.cell(body.labels[0].place));
            ensure!(!catalogue.names.contains(&name), Invalid, "the function {name:?} is repeated");
            ensure!(
                catalogue.names.len() < MAX_SUMS,
                Limit,
                "the file may have {MAX_SUMS} functions at most"
            );
            let mut weights = Exact::new(manifest, &name, format.round)?;
            let given = body
                .numbers
                .iter()
                .zip(numbers)
                .filter(|(_, weight)| weight.value.units != 0 || weight.is_rounded);
            given
                .into_iter()
                .try_for_each(|(column, &weight)| weights.insert(&names, &column.name, weight))?;
            catalogue.functions.push(weights.into_function(manifest)?);
            catalogue.names.push(name);
            Ok(())
        })?;
        if catalogue.names.is_empty() {
            return Err(error!(Invalid, "the catalogue has no functions").into());
        }
        Ok((catalogue, notes))
    })
}

/// Finds a catalogue's columns. `seen` must be empty: each name in the header is inserted into it,
/// which catches unknown and repeated names.
fn lay_out_catalogue(sheet: &Sheet, names: &Names, mut seen: Exact) -> Result<Body> {
    let header = &sheet.sample[0];
    let line = header.line;
    let says_function = |cell: &str| cell.eq_ignore_ascii_case("function");
    let label = header.cells().position(|cell| says_function(cell) && names.get(cell).is_none());
    let label = label.unwrap_or_else(|| sheet.first_column());
    let named =
        header.cells().enumerate().filter(|&(place, name)| !name.is_empty() && place != label);
    let numbers: Vec<_> = named.map(|(place, name)| Heading::new(place, name, true)).collect();
    for column in &numbers {
        seen.insert(names, &column.name, Default::default()).about(format_args!("line {line}"))?;
    }
    let corner = header.cell(label);
    ensure!(
        !numbers.is_empty() && (names.get(corner).is_none() || says_function(corner)),
        Invalid,
        "line {line} is not a catalogue's header, which is function,NAME,NAME and so on"
    );
    let labels = vec![Heading::new(label, "function", true)];
    Ok(Body { first_line: line + 1, labels, numbers, cells: header.width(), ..Body::default() })
}
