//! Reads a table into columns of fixed-point numbers, in bounded memory.

use std::{
    collections::HashSet,
    io::{self, BufWriter, Write},
    path::Path,
    sync::Arc,
};

use super::{
    Decimal, Format, Names, Text,
    decimal::largest_units,
    sheet::{Body, Sheet},
    sniff::is_missing,
    spool::{Columns, Spooler},
    text::Row,
};
use crate::{
    Field, Result,
    error::{Context, ensure},
    manifest::{
        Labels,
        contents::{Column, LabelColumn, Table},
        labels::END_OF_LABEL,
    },
};

/// Reads a table whose labels, if `label` does not name their column, are a leading column of
/// text. Its working files, which have no names, go in `scratch`. It gives notes on the file too.
pub(crate) fn import(
    text: Text,
    format: &Format,
    label: Option<&str>,
    field: Field,
    scratch: &Path,
) -> Result<((Table, Columns), Vec<String>)> {
    let sheet = Sheet::new(text, format)?;
    let body = body(&sheet, format, label)?;
    let label_name = |place| {
        if body.first_line > sheet.sample[0].line { sheet.sample[0].cell(place) } else { "label" }
    };
    let (label_name, mut notes) =
        (body.label.map(|place| super::names::normal(label_name(place))), sheet.notes());
    let mut seen = HashSet::new();
    for name in body.columns.iter().map(|column| &column.1).chain(&label_name) {
        ensure!(seen.insert(name), Invalid, "the column name {name:?} is repeated: rename one");
    }

    let column = |(_, name): &(usize, String)| Column { name: name.clone(), scale: 0, largest: 0 };
    let mut columns: Vec<_> = body.columns.iter().map(column).collect();
    let mut spooler = Spooler::new(scratch, columns.len())?;
    let mut labels = BufWriter::new(tempfile::tempfile_in(scratch)?);
    let mut ends_with_total = false;
    let lines = sheet.read(&body, |label, numbers| {
        ends_with_total =
            ["total", "totals", "sum"].iter().any(|word| label.eq_ignore_ascii_case(word));
        for (column, &number) in columns.iter_mut().zip(numbers) {
            widen(column, number, field)?;
        }
        if body.label.is_some() {
            labels.write_all(label.as_bytes())?;
            labels.write_all(&[END_OF_LABEL])?;
        }
        spooler.push(numbers)
    })?;
    notes.extend(
        ends_with_total
            .then(|| "the last row looks like a total, and is stored like the others".into()),
    );
    let rows = spooler.rows;
    if body.label.is_none() && lines > rows {
        notes.push(format!(
            "skipped {} empty rows; write NA in a row that has no values",
            lines - rows
        ));
    }
    ensure!(rows > 0, Invalid, "the table has a header but no rows");
    let source = Arc::new(labels.into_inner().map_err(io::IntoInnerError::into_error)?);
    let label = label_name.map(|name| LabelColumn { name, values: Labels { count: rows, source } });
    let spooled = spooler.finish(field, columns.iter().map(|column| column.scale).collect())?;
    Ok(((Table { name: "table.csv".into(), rows, columns, label }, spooled), notes))
}

fn body(sheet: &Sheet, format: &Format, label: Option<&str>) -> Result<Body> {
    let (header, first) = (&sheet.sample[0], sheet.first_column());
    let has_header = format.header_line != Some(0);
    let rows = &sheet.sample[usize::from(has_header)..];
    let width =
        if has_header { header.width() } else { rows.iter().map(Row::width).max().unwrap_or(0) };
    let numbered: Vec<_> = (1..=width).map(|number| number.to_string()).collect();
    let label = match label {
        Some(name) => {
            let names = if has_header {
                header.cells().collect()
            } else {
                numbered.iter().map(String::as_str).collect()
            };
            Some(Names::new(names).find(name).about("--label")?)
        }
        None => {
            let cells = rows.iter().map(|row| row.cell(first)).filter(|cell| !is_missing(cell));
            let text = cells.clone().filter(|cell| !Decimal::looks_like(cell)).count();
            let is_label =
                2 * text > cells.count() || (has_header && header.cell(first).is_empty());
            (is_label && width > first + 1).then_some(first)
        }
    };
    let columns: Vec<_> = if has_header {
        sheet.named_columns(label)
    } else {
        numbered
            .into_iter()
            .enumerate()
            .filter(|column| column.0 >= first && Some(column.0) != label)
            .collect()
    };
    ensure!(!columns.is_empty(), Invalid, "the table has no column of numbers");

    // Numbers are names only where they count up, as years or under an empty corner.
    let is_data =
        columns.iter().all(|column| Decimal::looks_like(&column.1) || is_missing(&column.1));
    let counts = |a: &(usize, String), b: &(usize, String)| {
        a.1.parse::<u32>().is_ok_and(|a| Ok(u64::from(a) + 1) == b.1.parse())
    };
    let is_series = columns.len() > 1
        && columns.is_sorted_by(counts)
        && (header.cell(first).is_empty()
            || columns[0].1.parse().is_ok_and(|year: u32| (1800..2200).contains(&year)))
        && label.is_some_and(|place| !header.cell(place).contains(|c: char| c.is_ascii_digit()))
        && sheet.titles.iter().all(|title| title.width() == 1);
    ensure!(
        format.header_line.is_some() || !is_data || is_series,
        Invalid,
        "line {0} holds numbers where the column names should be{1}: give the --delimiter if that was \
         mistaken, --header-line {0} if they are the names, or --header-line 0 if there is no header",
        header.line,
        if sheet.titles.is_empty() {
            ""
        } else {
            ", and the line above has too few cells to be the header"
        }
    );
    Ok(Body { first_line: header.line + usize::from(has_header), label, columns })
}

/// Makes a column's scale and bound cover a number, if the field has room.
fn widen(column: &mut Column, number: Decimal, field: Field) -> Result<()> {
    let scale = column.scale.max(number.scale);
    let at_scale = |units: u128, own: u32| {
        if own == scale { units } else { units.saturating_mul(10u128.saturating_pow(scale - own)) }
    };
    let largest = at_scale(column.largest.into(), column.scale)
        .max(at_scale(number.units.unsigned_abs(), number.scale));
    ensure!(
        largest <= largest_units(field).into(),
        Limit,
        "with {number}, column {:?} does not fit {field}, which at {scale} decimal places holds up to {}: round the column{}",
        column.name,
        Decimal { units: largest_units(field).into(), scale },
        if field == Field::P61 { " or change its unit" } else { ", or use --field p61" }
    );
    (column.scale, column.largest) = (scale, largest as u64);
    Ok(())
}
