//! Writes columns of fixed-point numbers as CSV that is safe to open.

use std::{
    borrow::Cow,
    fmt::Write as _,
    io::{Read, Seek, SeekFrom, Write},
};

use super::{Decimal, Mark};
use crate::{Field, Result, manifest::contents::LabelColumn};

/// Columns are turned back into rows in blocks of this size.
const BLOCK_BYTES: usize = if cfg!(any(test, fuzzing)) { 100 } else { 32 << 20 };

/// Text with its control characters spelt out, so that a terminal does not act on them.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    let is_active =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_active) {
        return text.into();
    }
    text.chars()
        .map(|c| if is_active(c) { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

pub(crate) struct Export<'a> {
    pub field: Field,
    pub rows: usize,
    pub label: Option<&'a LabelColumn>,
    /// Each column's name and scale.
    pub columns: Vec<(&'a str, u32)>,
    pub to_terminal: bool,
}

impl Export<'_> {
    /// Writes the columns whose symbols lie one column after another in `symbols`.
    pub fn write(&self, mut symbols: impl Read + Seek, output: impl Write) -> Result<()> {
        let (mut csv, symbol) = (csv::Writer::from_writer(output), self.field.symbol_bytes());
        let names = self
            .label
            .map(|label| &*label.name)
            .into_iter()
            .chain(self.columns.iter().map(|column| column.0));
        csv.write_record(names.map(|name| self.inert(name).into_owned())).map_err(io_cause)?;
        let mut labels = self.label.map(|label| label.values.iter()).transpose()?;
        let (block_rows, mut block, mut number) =
            (BLOCK_BYTES.div_ceil(self.columns.len() * symbol), Vec::new(), String::new());
        for top in (0..self.rows).step_by(block_rows) {
            let height = block_rows.min(self.rows - top);
            block.resize(self.columns.len() * height * symbol, 0);
            for (column, part) in block.chunks_mut(height * symbol).enumerate() {
                symbols.seek(SeekFrom::Start(((column * self.rows + top) * symbol) as u64))?;
                symbols.read_exact(part)?;
            }
            for row in 0..height {
                if let Some(label) = labels.as_mut().and_then(Iterator::next) {
                    csv.write_field(&*self.inert(&label?)).map_err(io_cause)?;
                }
                for (column, &(_, scale)) in self.columns.iter().enumerate() {
                    let value = Decimal::of_element(
                        self.field,
                        self.field.get(&block, column * height + row),
                        scale,
                    );
                    number.clear();
                    write!(number, "{value}").expect("a string takes anything");
                    csv.write_field(&number).map_err(io_cause)?;
                }
                csv.write_record(None::<&[u8]>).map_err(io_cause)?;
            }
        }
        Ok(csv.flush()?)
    }

    /// Text that a spreadsheet will not run as a formula.
    fn inert<'t>(&self, text: &'t str) -> Cow<'t, str> {
        let is_formula = text.trim_start().starts_with(['=', '+', '-', '@'])
            && Decimal::parse(text, Mark::Point).is_err();
        let text = if self.to_terminal { printable(text) } else { text.into() };
        if is_formula { format!("'{text}").into() } else { text }
    }
}

/// Unwraps a failed write, so that a closed pipe is still known as one.
fn io_cause(error: csv::Error) -> std::io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(cause) => cause,
        other => std::io::Error::other(format!("{other:?}")),
    }
}
