//! Reads a table into columns of fixed-point numbers, in bounded memory.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    mem,
    path::Path,
};

use memmap2::Mmap;

use super::{
    cells::{Body, Heading},
    format::{Findings, Format},
    layout::Layout,
    room::{Room, Span},
    rows::Row,
    scales::{Places, Precision, Scales},
    sheet::Sheet,
    spool::{Columns, Spooler},
    text::Bytes,
};
use crate::{
    Code, Decimal, Field, Labels, Result,
    decimal::{MAX_SCALE, Reading},
    error::{Level, Message, Note, ensure},
    manifest::{contents::Table, labels::END_OF_LABEL},
};

/// The digits before the point of a cell that is so small that it was read as 0.
const TOO_SMALL: i32 = -(MAX_SCALE as i32);

pub(crate) struct Imported {
    pub table: Table,
    pub columns: Columns,
    pub findings: Findings,
    /// What was left out of the file, and a warning if its cells leave few digits for weights.
    pub notes: Vec<Note>,
}

/// Reads a table. Its working files, which have no names, go in `scratch`.
pub(super) fn import(
    bytes: &mut dyn Bytes,
    format: &Format,
    code: &Code,
    scratch: &Path,
) -> Result<Imported> {
    let (field, scales) = (code.field(), Scales::new(code));
    let mut scan = Scan::new(bytes, format, &mut [], scratch)?;
    let mut floats = vec![None; scan.spans.len()];
    if format.rounds_to_fit
        && format.round.is_none()
        && (scan.spans.iter().any(|span| span.is_rounded) || scan.room(field, &floats).is_cramped())
    {
        let columns = scan.body.numbers.iter().zip(&scan.spans);
        floats = columns
            .map(|(heading, span)| Floats::new(scales, heading, span))
            .collect::<Result<_>>()?;
        loop {
            drop(scan);
            scan = Scan::new(bytes, format, &mut floats, scratch)?;
            if floats.iter_mut().flatten().map(Floats::widen_if_poor).filter(|&has| has).count()
                == 0
            {
                break;
            }
            floats.iter_mut().flatten().for_each(|column| column.precision = Precision::default());
        }
        for (heading, column) in scan.body.numbers.iter().zip(&floats) {
            column.iter().try_for_each(|column| column.precision.check(&heading.name))?;
        }
    }
    let room = scan.room(field, &floats);
    room.check()?;
    let warning = room.warning().map(Note::warning);

    let Scan { body, spans, rows, notes, findings, spooler, labels } = scan;
    let names: Vec<_> = body.labels.into_iter().map(|label| label.name).collect();
    let label =
        if names.is_empty() { None } else { Some(Labels::new(names, rows, map_unnamed(labels)?)) };
    let columns =
        body.numbers.into_iter().zip(&spans).zip(&floats).map(|((heading, span), own)| {
            span.describe(heading.name, own.as_ref().map(|floats| floats.places))
        });
    let table = Table {
        name: "table.csv".into(),
        rows,
        columns: columns.collect(),
        label,
        round: format.round,
        metadata: None,
        narrow: Vec::new(),
    };
    let notes = notes.into_iter().map(|message| Note::new(Level::Note, message));
    let columns = spooler.finish(field, spans.iter().map(|span| span.scale).collect())?;
    Ok(Imported { table, columns, findings, notes: notes.chain(warning).collect() })
}

/// A column that is read as floats, with a scale of its own.
#[derive(Clone)]
struct Floats {
    places: i32,
    /// The places that it gets if those leave it too few digits.
    most_places: i32,
    whole_digits: i32,
    precision: Precision,
}

impl Floats {
    /// A column of whole numbers is none, and stays exact.
    fn new(scales: Scales, heading: &Heading, span: &Span) -> Result<Option<Self>> {
        if span.scale == 0 && !span.is_rounded && !span.has_exponent {
            return Ok(None);
        }
        let whole_digits =
            span.whole_digits().unwrap_or(if span.is_rounded { TOO_SMALL } else { 0 });
        let Places { rounded, narrow, exact } =
            scales.places(&heading.name, span.greatest(), whole_digits)?;
        let is_exact = !span.is_rounded && span.scale as i32 <= exact;
        let [places, most_places] =
            if is_exact { [exact; 2] } else { [narrow.unwrap_or(rounded), rounded] };
        Ok(Some(Self { places, most_places, whole_digits, precision: Precision::default() }))
    }

    /// Says whether the column got more places, and so must be read again.
    fn widen_if_poor(&mut self) -> bool {
        self.precision.is_poor()
            && mem::replace(&mut self.places, self.most_places) < self.most_places
    }

    /// Negative places leave the cell without so many of its last digits.
    fn round(&mut self, cell: Reading) -> Reading {
        let (units, is_changed) = cell.value.units_at(self.places);
        let is_rounded = cell.is_rounded || is_changed;
        let digits = cell.value.whole_digits().or(cell.is_rounded.then_some(TOO_SMALL));
        self.precision.count(digits, self.whole_digits, (units, is_rounded));
        let value = Decimal::new(units, self.places.max(0) as u32).rounded(None).value;
        Reading { value, is_rounded }
    }
}

/// A table that was read to its end.
struct Scan {
    body: Body,
    spans: Vec<Span>,
    rows: usize,
    notes: Vec<Message>,
    findings: Findings,
    spooler: Spooler,
    labels: File,
}

impl Scan {
    /// `floats` is empty, or has an element for each column of numbers.
    fn new(
        bytes: &mut dyn Bytes,
        format: &Format,
        floats: &mut [Option<Floats>],
        scratch: &Path,
    ) -> Result<Self> {
        let mut notes = Vec::new();
        let mut sheet = Sheet::new(bytes, format)?;
        let has_last_line_end = sheet.text.has_last_line_end;
        let layout = Layout::new(&mut sheet, &mut notes)?;
        let body = &layout.body;
        let mut spooler = Spooler::new(scratch, body.numbers.len())?;
        let mut labels = BufWriter::new(tempfile::tempfile_in(scratch)?);
        let mut spans = vec![Span::default(); body.numbers.len()];
        let (mut rows, mut rounded) = (0, Vec::new());
        sheet.read(body, &mut notes, |row: &Row, numbers| {
            layout.check_codes(row)?;
            let mut numbers = numbers;
            if !floats.is_empty() {
                rounded.clear();
                rounded.extend(numbers.iter().zip(&mut *floats).map(|(&cell, column)| {
                    column.as_mut().map_or(cell, |column| column.round(cell))
                }));
                numbers = &rounded;
            }
            spans.iter_mut().zip(numbers).for_each(|(span, &number)| span.widen(number));
            if format.rounds_to_fit {
                for (span, column) in
                    spans.iter_mut().zip(&body.numbers).filter(|(span, _)| span.scale == 0)
                {
                    span.has_exponent |= row.cell(column.place).contains(['e', 'E']);
                }
            }
            rows += 1;
            for label in &body.labels {
                labels.write_all(row.cell(label.place).as_bytes())?;
                labels.write_all(&[END_OF_LABEL])?;
            }
            spooler.push(numbers)
        })?;
        ensure!(rows > 0, Invalid, "the table has a header but no rows");
        let labels = labels.into_inner().map_err(io::IntoInnerError::into_error)?;
        let Layout { body, format, .. } = layout;
        let findings = Findings { format, has_last_line_end, members: None };
        Ok(Self { body, spans, rows, notes, findings, spooler, labels })
    }

    fn room(&self, field: Field, floats: &[Option<Floats>]) -> Room<'_> {
        let columns = self.body.numbers.iter().zip(&self.spans).zip(floats);
        let columns = columns.filter(|(_, own)| own.is_none()).map(|(column, _)| column).collect();
        Room { field, round: self.findings.format.round, columns, is_text: true }
    }
}

/// Maps a working file that has no name, and that this process has finished writing.
#[allow(unsafe_code)]
fn map_unnamed(file: std::fs::File) -> Result<Mmap> {
    // SAFETY: nobody can open a file that has no name, and its only handle is closed on return.
    Ok(unsafe { Mmap::map(&file) }?)
}
