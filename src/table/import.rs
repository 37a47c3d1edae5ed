//! Reads a table into columns of fixed-point numbers, in bounded memory.

use std::{
    io::{self, BufWriter, Write},
    path::Path,
};

use super::{
    cells::{Body, Heading},
    format::Format,
    layout,
    remedy::Attempt,
    room::{Room, Span, lost_precision},
    rows::Row,
    sheet::Sheet,
    spool::{Columns, Spooler},
    text::Bytes,
};
use crate::{
    Field, Labels, Result,
    decimal::Reading,
    error::{Level, Note, error},
    manifest::{contents::Table, labels::END_OF_LABEL},
    node::file::map_unnamed,
};

pub(crate) struct Imported {
    pub table: Table,
    pub columns: Columns,
    /// What was assumed about the file, and a warning if its cells leave few digits for weights.
    pub notes: Vec<Note>,
}

/// Reads a table. Its working files, which have no names, go in `scratch`.
pub(super) fn import(
    bytes: &mut dyn Bytes,
    format: &Format,
    field: Field,
    scratch: &Path,
) -> Result<Imported> {
    let mut spooler = None;
    let mut labels = BufWriter::new(tempfile::tempfile_in(scratch)?);
    let scanned = scan(bytes, format, field, |body, row, numbers| {
        for label in &body.labels {
            labels.write_all(row.cell(label.place).as_bytes())?;
            labels.write_all(&[END_OF_LABEL])?;
        }
        match &mut spooler {
            Some(spooler) => spooler,
            None => spooler.insert(Spooler::new(scratch, numbers.len())?),
        }
        .push(numbers)
    });
    let Scan { body, mut spans, rows, notes, better_places } = scanned.map_err(|refusal| {
        refusal
            .explain(format, &mut |format| scan(bytes, format, field, |_, _, _| Ok(())).map(drop))
    })?;
    if let Some(places) = better_places {
        let mut rounded =
            import(bytes, &Format { round: Some(places), ..format.clone() }, field, scratch)?;
        let is_rounded = rounded.table.columns.iter().map(|column| column.rounded);
        spans
            .iter_mut()
            .zip(is_rounded)
            .for_each(|(span, is_rounded)| span.is_rounded = is_rounded);
        let columns: Vec<_> =
            body.numbers.iter().map(|heading| &*heading.name).zip(&spans).collect();
        rounded.notes.extend(lost_precision(field, places, &columns).map(Note::warning));
        return Ok(rounded);
    }

    let column = |(heading, span): (Heading, &Span)| span.describe(heading.name);
    let names: Vec<_> = body.labels.into_iter().map(|label| label.name).collect();
    let labels = labels.into_inner().map_err(io::IntoInnerError::into_error)?;
    let label =
        if names.is_empty() { None } else { Some(Labels::new(names, rows, map_unnamed(labels)?)) };
    let columns = body.numbers.into_iter().zip(&spans).map(column).collect();
    let table = Table {
        name: "table.csv".into(),
        rows,
        columns,
        label,
        round: format.round,
        metadata: None,
    };
    let scales = spans.iter().map(|span| span.scale).collect();
    Ok(Imported { table, columns: spooler.expect("there is a row").finish(field, scales)?, notes })
}

/// A table that was read to its end, and fits its field.
struct Scan {
    body: Body,
    spans: Vec<Span>,
    rows: usize,
    notes: Vec<Note>,
    /// If this is set the table may not fit after all, and must be read again, rounded.
    better_places: Option<u32>,
}

fn scan(
    bytes: &mut dyn Bytes,
    format: &Format,
    field: Field,
    mut keep: impl FnMut(&Body, &Row, &[Reading]) -> Result<()>,
) -> Attempt<Scan> {
    let mut notes = Vec::new();
    let mut sheet = Sheet::new(bytes, format)?;
    let body = layout::of_table(&mut sheet, &mut notes)?;
    let mut spans = vec![Span::default(); body.numbers.len()];
    let mut rows = 0;
    let mut ends_with_total = false;
    sheet.read(&body, &mut notes, |row, numbers| {
        let label = body.labels.first().map_or("", |label| row.cell(label.place));
        ends_with_total =
            ["total", "totals", "sum"].iter().any(|word| label.eq_ignore_ascii_case(word));
        spans.iter_mut().zip(numbers).for_each(|(span, &number)| span.widen(number));
        rows += 1;
        keep(&body, row, numbers)
    })?;
    if rows == 0 {
        return Err(error!(Invalid, "the table has a header but no rows").into());
    }
    let columns = body.numbers.iter().map(|heading| (&*heading.name, &*heading.handle)).collect();
    let room =
        Room { field: format.field.unwrap_or(field), round: format.round, columns, spans: &spans };
    let better_places =
        room.better_places().filter(|_| format.rounds_to_fit && format.round.is_none());
    if better_places.is_none() {
        room.check()?;
    }
    notes.extend(
        ends_with_total
            .then(|| "the last row looks like a total, and is stored like the others".into()),
    );
    let notes = notes.into_iter().map(|message| Note::new(Level::Note, message));
    let warnings = layout::public_text(&body).into_iter().chain(room.warning());
    let notes = notes.chain(warnings.map(Note::warning)).collect();
    Ok(Scan { body, spans, rows, notes, better_places })
}
