//! Weights as people give them, and the field elements that make their sum exact.

use std::collections::BTreeMap;

use num_bigint::BigUint;

use super::{
    Decimal, Format, Mark, Names, Text,
    decimal::largest_units,
    sheet::{Body, Sheet, excerpt},
    text::{Row, trim},
};
use crate::{
    Field, Result,
    error::{Context, ensure, error},
    manifest::{Contents, contents::Table},
};

/// A name in a list of weights may have this many commas.
const MAX_COMMAS: usize = 64;
/// Far more than any code but K = N can hide among.
const MAX_FUNCTIONS: usize = 4096;

/// A weight for some of a store's messages.
#[derive(Clone, Default, PartialEq, Debug)]
pub(crate) struct Weights(BTreeMap<usize, Decimal>);

impl Weights {
    pub fn single(message: usize) -> Self {
        Self([(message, Decimal::ONE)].into())
    }

    fn insert(&mut self, names: &Names, name: &str, weight: Decimal) -> Result<()> {
        ensure!(
            self.0.insert(names.find(name)?, weight).is_none(),
            Invalid,
            "the name {name:?} is repeated"
        );
        Ok(())
    }

    /// Reads `NAME=W,NAME=W`. A name may hold commas and `=`: the store's own names tell.
    pub fn parse(list: &str, names: &Names) -> Result<Self> {
        let (mut weights, mut rest) = (Self::default(), list);
        while !trim(rest).is_empty() {
            let ends =
                rest.match_indices(',').map(|comma| comma.0).chain([rest.len()]).take(MAX_COMMAS);
            let mut readings = ends.filter_map(|end| {
                let (name, weight) = rest[..end].rsplit_once('=')?;
                let unquoted = trim(name).strip_prefix('"').and_then(|name| name.strip_suffix('"'));
                Some((
                    unquoted.filter(|_| names.get(name).is_none()).unwrap_or(name),
                    trim(weight),
                    end,
                ))
            });
            let first = readings.clone().next();
            let reading = readings
                .find(|(name, weight, _)| names.get(name).is_some() && Decimal::looks_like(weight));
            let (name, weight, end) = reading.or(first).ok_or_else(|| {
                error!(
                    Invalid,
                    "{:?} is not NAME=WEIGHT: write a=1,b=-0.5, with decimal points",
                    excerpt(rest)
                )
            })?;
            let number = Decimal::parse(weight, Mark::Point)
                .map_err(|fault| error!(Invalid, "the weight {weight:?} {fault}"))?;
            weights.insert(names, name, number)?;
            rest = rest.get(end + 1..).unwrap_or_default();
        }
        ensure!(!weights.0.is_empty(), Invalid, "there are no weights: write a=1,b=-0.5");
        Ok(weights)
    }

    /// Reads rows of a name and a weight, with or without a header. It gives notes on the file too.
    pub fn read(text: Text, format: &Format, names: &Names) -> Result<(Self, Vec<String>)> {
        let sheet = Sheet::new(text, format)?;
        let (first, notes) = (sheet.first_column(), sheet.notes());
        let is_heading = |cell: &str| cell.eq_ignore_ascii_case("weight");
        let is_swapped = is_heading(sheet.sample[0].cell(first))
            && !Decimal::looks_like(sheet.sample[0].cell(first + 1));
        let (name, weight) = if is_swapped { (first + 1, first) } else { (first, first + 1) };
        // A weight with a slip in it must be an error, and never pass for a title or a header.
        let has_digit = |cell: &str| cell.contains(|c: char| c.is_ascii_digit());
        let is_data = |row: &&Row| {
            let joined = row
                .cell(name)
                .rsplit_once([' ', '=', ';', ',', '\t'])
                .filter(|pair| has_digit(pair.1));
            let is_known = names.resembles(row.cell(name))
                || joined.is_some_and(|pair| names.resembles(pair.0));
            is_known && !is_heading(row.cell(weight))
        };
        let top = sheet.titles.iter().find(is_data).unwrap_or(&sheet.sample[0]);
        let seems_header = !is_data(&top)
            && (!has_digit(top.cell(weight))
                || top.cell(weight).matches(char::is_alphabetic).count() > 3);
        let first_line =
            top.line + usize::from(format.header_line.map_or(seems_header, |line| line > 0));
        let body = Body { first_line, label: Some(name), columns: vec![(weight, "weight".into())] };
        let mut weights = Self::default();
        sheet.read(&body, |name, numbers| weights.insert(names, name, numbers[0]))?;
        ensure!(!weights.0.is_empty(), Invalid, "the file has no rows of a name and a weight");
        Ok((weights, notes))
    }

    fn used(&self) -> impl Iterator<Item = (usize, Decimal)> {
        self.0.iter().map(|(&message, &weight)| (message, weight)).filter(|pair| pair.1.units != 0)
    }

    /// The decimal places of the sum.
    pub fn scale(&self, table: &Table) -> u32 {
        self.used()
            .map(|(column, weight)| weight.scale + table.columns[column].scale)
            .max()
            .unwrap_or(0)
    }

    /// The weights in the field. For a table they bring every column to [`Weights::scale`].
    pub fn elements(&self, contents: &Contents, field: Field) -> Result<Vec<(usize, u64)>> {
        if let Contents::Table(table) = contents {
            let scale = self.scale(table);
            let element = |(column, weight): (usize, Decimal)| {
                (column, weight.to_element(field, scale - table.columns[column].scale))
            };
            return Ok(self.used().map(element).collect());
        }
        let element = |(message, weight): (usize, Decimal)| {
            let most = field.order() - 1;
            ensure!(
                weight.scale == 0 && (0..=most.into()).contains(&weight.units),
                Invalid,
                "the weight {weight} is out of range: files take whole weights from 0 to {most}"
            );
            Ok((message, weight.units as u64))
        };
        self.used().map(element).collect()
    }

    /// Refuses weights whose sum could wrap round the prime on some row.
    pub fn check_range(&self, table: &Table, field: Field) -> Result<()> {
        let scale = self.scale(table);
        let reach = |(column, weight): (usize, Decimal)| {
            let column = &table.columns[column];
            BigUint::from(10u8).pow(scale - weight.scale - column.scale)
                * weight.units.unsigned_abs()
                * column.largest
        };
        let (worst, room) = (self.used().map(reach).sum::<BigUint>(), largest_units(field));
        ensure!(
            worst <= room.into(),
            Limit,
            "the sum could overflow {field}, which at {scale} decimal places holds up to {}: it would \
             fit with weights {} times smaller at the same decimal places, or with that many times less precision{}",
            Decimal { units: room.into(), scale },
            (worst - 1u8) / room.max(1) + 1u8,
            if field == Field::P61 { "" } else { "; or encode with --field p61" }
        );
        Ok(())
    }
}

/// A catalogue's functions with their names.
pub(crate) struct Functions {
    pub names: Vec<String>,
    pub weights: Vec<Weights>,
}

/// Reads a header of `function` and names, and then a function in each row.
pub(crate) fn read_catalogue(
    text: Text,
    format: &Format,
    names: &Names,
) -> Result<(Functions, Vec<String>)> {
    let sheet = Sheet::new(text, format)?;
    let is_heading =
        |cell: &str| cell.eq_ignore_ascii_case("function") && names.get(cell).is_none();
    let label =
        sheet.sample[0].cells().position(is_heading).unwrap_or_else(|| sheet.first_column());
    let line = sheet.sample[0].line;
    let body = Body {
        first_line: line + 1,
        label: Some(label),
        columns: sheet.named_columns(Some(label)),
    };
    let mut header = Weights::default();
    for (_, name) in &body.columns {
        header.insert(names, name, Decimal::ONE).about(format_args!("line {line}"))?;
    }
    let corner = sheet.sample[0].cell(label);
    ensure!(
        !body.columns.is_empty()
            && (names.get(corner).is_none() || corner.eq_ignore_ascii_case("function")),
        Invalid,
        "line {line} is not a catalogue's header, which is function,NAME,NAME and so on"
    );
    let messages =
        body.columns.iter().map(|column| names.find(&column.1)).collect::<Result<Vec<_>>>()?;
    let (mut functions, notes) =
        (Functions { names: Vec::new(), weights: Vec::new() }, sheet.notes());
    sheet.read(&body, |name, numbers| {
        let name = super::names::normal(name);
        ensure!(!functions.names.contains(&name), Invalid, "the function {name:?} is repeated");
        ensure!(
            functions.names.len() < MAX_FUNCTIONS,
            Limit,
            "a catalogue may have {MAX_FUNCTIONS} functions at most"
        );
        functions.names.push(name);
        functions
            .weights
            .push(Weights(messages.iter().copied().zip(numbers.iter().copied()).collect()));
        Ok(())
    })?;
    ensure!(!functions.names.is_empty(), Invalid, "the catalogue has no functions");
    Ok((functions, notes))
}
