//! Files of named functions: a public catalogue, or the secret weights of many sums.

use super::{
    cells::{Body, Heading},
    format::Format,
    rows::Row,
    sheet::Sheet,
    sniff::{self, Expected},
    text::Bytes,
    weights::{has_amount, ignored_note},
};
use crate::{
    Function, Manifest, Result,
    client::{exact::Exact, parameters::MAX_SUMS},
    decimal::Reading,
    error::{Context, Message, Note, ensure},
    manifest::names::{Names, normal},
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

    /// What was left out of the file, such as a title.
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
        let names = Names::new(self.names.iter().map(String::as_str).collect());
        Ok(&self.functions[names.find(name).about("the catalogue")?])
    }
}

pub(super) fn read_catalogue(
    bytes: &mut dyn Bytes,
    format: &Format,
    manifest: &Manifest,
) -> Result<(Catalogue, Vec<Message>)> {
    let names = Names::of(manifest.contents());
    Exact::new(manifest, "", format.round)?;
    let sheet = Sheet::new(bytes, format)?;
    let (body, mut notes) = lay_out(&sheet, &names)?;
    let mut catalogue = Catalogue { names: Vec::new(), functions: Vec::new(), notes: Vec::new() };
    sheet.read(&body, &mut notes, |row, numbers| {
        let name = normal(row.cell(body.labels[0].place));
        ensure!(!catalogue.names.contains(&name), Invalid, "the function {name:?} is repeated");
        ensure!(
            catalogue.names.len() < MAX_SUMS,
            Limit,
            "the file may have {MAX_SUMS} functions at most"
        );
        let mut weights = Exact::new(manifest, &name, format.round)?;
        given(&body, numbers)
            .try_for_each(|(name, weight)| weights.insert(&names, name, weight))?;
        weights.fit(manifest, false);
        catalogue.functions.push(weights.into_function(manifest)?);
        catalogue.names.push(name);
        Ok(())
    })?;
    ensure!(!catalogue.names.is_empty(), Invalid, "the catalogue has no functions");
    Ok((catalogue, notes))
}

/// A row's weights that are not zero, each with its name.
pub(super) fn given<'a>(
    body: &'a Body,
    numbers: &'a [Reading],
) -> impl Iterator<Item = (&'a str, Reading)> {
    let all = body.numbers.iter().zip(numbers).map(|(column, &weight)| (&column.name[..], weight));
    all.filter(|(_, weight)| weight.value.units != 0 || weight.is_rounded)
}

/// Finds a catalogue's columns, and gives notes on what that leaves out.
pub(super) fn lay_out(sheet: &Sheet, names: &Names) -> Result<(Body, Vec<Message>)> {
    sniff::check_titles(&sheet.titles, &sheet.sample[0], Expected::Numbers)?;
    let header = &sheet.sample[0];
    let line = header.line;
    let says_function = |cell: &str| cell.eq_ignore_ascii_case("function");
    let label = header.cells().position(|cell| says_function(cell) && names.get(cell).is_none());
    let label = label.unwrap_or_else(|| sheet.first_column());
    let named =
        header.cells().enumerate().filter(|&(place, name)| !name.is_empty() && place != label);
    let rows = &sheet.sample[1..];
    // A column that the store lacks is a mistyped name if it has weights, and else only remarks.
    let is_remark = |column: &Heading| {
        !names.resembles(&column.name) && !rows.iter().any(|row| has_amount(row.cell(column.place)))
    };
    let (remarks, numbers): (Vec<_>, Vec<_>) =
        named.map(|(place, name)| Heading::new(place, name, true)).partition(is_remark);
    // A column that is empty so far must stay so, since a later row could have a weight there.
    let has_text =
        |&place: &usize| rows.iter().any(|row: &Row| !sheet.format.is_missing(row.cell(place)));
    let ignored: Vec<_> = remarks.iter().map(|column| column.place).filter(has_text).collect();
    let mut is_seen = vec![false; names.len()];
    for Heading { name, .. } in &numbers {
        let message = names.find(name).about(format_args!("line {line}"))?;
        let is_repeated = std::mem::replace(&mut is_seen[message], true);
        ensure!(!is_repeated, Invalid, "line {line}: the name {name:?} is repeated");
    }
    let corner = header.cell(label);
    ensure!(
        !numbers.is_empty() && (names.get(corner).is_none() || says_function(corner)),
        Invalid,
        "line {line} is not a catalogue's header, which is function,NAME,NAME and so on"
    );
    let labels = vec![Heading::new(label, "function", true)];
    let cells = numbers.iter().map(|column| column.place).fold(label, usize::max) + 1;
    let ignored_notes = ignored.iter().map(|&place| ignored_note(Some(header), place));
    let notes = sheet.title_note().into_iter().chain(ignored_notes).collect();
    Ok((Body { first_line: line + 1, labels, numbers, ignored, cells, ..Body::default() }, notes))
}
