//! Decides which of a table's columns are labels and which are numbers.
//!
//! Labels are public. So only the first column, or an index with no name, becomes one unasked.

use std::collections::BTreeSet;

use super::{
    cells::{Body, Heading, MAX_NAMED},
    format::Format,
    headings::{
        by_name, check_header, check_names, column_names, count_header_rows, find, find_skipped,
        headings, take_row_names,
    },
    labels::{count_cells, has_leading_zero},
    remedy::{Attempt, Flag, Refusal},
    rows::Row,
    sheet::Sheet,
    sniff::{self, Expected},
};
use crate::{
    error::{Message, Setting, error},
    manifest::names::excerpt,
};

pub(super) struct Layout {
    pub body: Body,
    /// The settings, with their columns by name.
    pub format: Format,
    /// The columns of numbers that a later row may yet show to be codes.
    unconfirmed: Vec<Heading>,
}

impl Layout {
    /// Lays out a table, and adds notes on what was left out.
    pub fn new(sheet: &mut Sheet, notes: &mut Vec<Message>) -> Attempt<Self> {
        let format = sheet.format;
        let has_header = format.header_line != Some(0);
        let has_row_names = has_header && take_row_names(sheet);
        sniff::check_titles(&sheet.titles, &sheet.sample[0], Expected::Numbers)?;
        notes.extend(sheet.title_note());
        let header_rows = count_header_rows(sheet)?;
        let names = column_names(sheet, header_rows, has_row_names);
        let first_line = sheet.sample[header_rows.saturating_sub(1)].line + usize::from(has_header);
        let first = if has_row_names { 0 } else { sheet.first_column() };
        let labels = find(&names, &format.labels, Setting::Label)?;
        let numeric = find(&names, &format.numeric, Setting::Numeric)?;
        let skipped: BTreeSet<_> = find_skipped(&names, format)?.into_iter().flatten().collect();
        let not_labels = &numeric | &skipped;
        if let Some(place) =
            labels.intersection(&not_labels).chain(numeric.intersection(&skipped)).next()
        {
            let cause = error!(
                Invalid,
                "column {} can be only one of a label, numbers and skipped",
                place + 1
            );
            return Err(cause.into());
        }

        let all_counts = count_cells(sheet, first_line, first, names.len())?;
        let first_named = names.iter().position(|name| !name.is_empty()).unwrap_or(0);
        // Behind an index that only numbers the rows, the next column is the table's first.
        let is_numbered = first_named == first + 1 && all_counts[first].counts_the_rows();
        let leading = first + usize::from(is_numbered);
        let is_alone = names.len() <= first + 1;
        let mut body = Body { first_line, cells: first + 1, is_table: true, ..Body::default() };
        let (mut unasked, mut unconfirmed) = (Vec::new(), Vec::new());
        for (heading, counts) in headings(&names).into_iter().zip(&all_counts).skip(first) {
            let (place, is_named) = (heading.place, !heading.name.is_empty());
            let is_first = place == first && !is_alone;
            let is_text = if is_first {
                counts.names_the_rows()
            } else {
                counts.is_text() || (counts.has_leading_zero && !is_alone)
            };
            if is_named {
                body.cells = place + 1;
            }
            if skipped.contains(&place) {
                body.ignored.push(place);
            } else if numeric.contains(&place) {
                body.numbers.push(heading);
            } else if labels.contains(&place) || place < first_named {
                body.labels.push(heading);
            } else if is_named && is_text {
                if place > leading || counts.has_lists {
                    unasked.push((heading.clone(), !counts.is_text()));
                }
                body.labels.push(heading);
            } else if is_named {
                notes.extend(counts.note(&heading).filter(|_| is_first));
                unconfirmed.extend((!is_alone).then(|| heading.clone()));
                body.numbers.push(heading);
            }
        }
        body.headed = if has_header { names.len() } else { 0 };
        if body.numbers.is_empty() && !unasked.iter().any(|&(_, is_code)| is_code) {
            return Err(no_numbers(&sheet.sample));
        }
        if format.header_line.is_none() && !body.numbers.is_empty() {
            check_header(sheet, &body)?;
        }
        if let (false, [only]) = (has_header, &mut body.labels[..]) {
            only.name = "label".into();
        }
        check_names(&body)?;
        if !unasked.is_empty() {
            return Err(refuse_labels(&unasked, !body.numbers.is_empty()));
        }
        if has_row_names {
            // Every row has one cell more than the header, which only R's row names explain.
            notes.push("the header has one name too few, so the first column has row names".into());
        }
        let [labels, numeric, skipped] =
            [labels, numeric, skipped].map(|own| by_name(&names, &own));
        Ok(Self {
            body,
            format: Format { labels, numeric, skipped, ..format.clone() },
            unconfirmed,
        })
    }

    /// Refuses a row in which a column of numbers turns out to hold codes.
    pub fn check_codes(&self, row: &Row) -> crate::Result<()> {
        let code = self.unconfirmed.iter().find(|column| has_leading_zero(row.cell(column.place)));
        code.map_or(Ok(()), |code| Err(refuse_labels(&[(code.clone(), true)], true).into()))
    }
}

/// Each column comes with whether it is one of digits with leading zeros, and not of text.
fn refuse_labels(columns: &[(Heading, bool)], has_numbers: bool) -> Refusal {
    let columns = &columns[..columns.len().min(MAX_NAMED)];
    let causes = columns.iter().map(|(column, is_code)| {
        let cells = if *is_code { "numbers with leading zeros" } else { "text" };
        format!("column {:?} holds {cells}", excerpt(&column.name))
    });
    let cause = error!(Invalid, "{}, and labels are public", causes.collect::<Vec<_>>().join(", "));
    let handles = || columns.iter().map(|(column, _)| column.handle.clone());
    let codes: Vec<_> = columns.iter().filter(|(_, is_code)| *is_code).collect();
    let numeric = codes.iter().map(|(column, _)| Flag::Numeric(column.handle.clone()));
    Refusal::from(cause)
        .offer_if(has_numbers, handles().map(Flag::Skip), "to leave out such columns")
        .offer_if(has_numbers, handles().map(Flag::Label), "to publish them in the manifest")
        .offer_if(!codes.is_empty(), numeric, "if the zeros mean nothing")
}

fn no_numbers(sample: &[Row]) -> Refusal {
    let splits = |mark| sample.iter().all(|row| row.width() == 1 && row.cell(0).contains(mark));
    Refusal::from(error!(Invalid, "the table has no column of numbers"))
        .offer_if(splits(' '), [Flag::Delimiter(b' ')], "if spaces separate the columns")
        .offer_if(splits(':'), [Flag::Delimiter(b':')], "if colons separate the columns")
}
