//! Writes keys' rows in the form that they came in.

use std::io::{BufWriter, Write};

use base64::{Engine as _, prelude::BASE64_STANDARD};

use crate::{
    Entries, Result, Row,
    error::ensure,
    keyed::{
        kind::{KeyKind, unicode::trim_invisible},
        pages::rows::{CheckedEntry, RowFormat},
    },
    table::export::{inert, io_cause},
};

/// The heading of the column with the keys that were looked up.
const KEY_HEADING: &str = "looked_up";

impl Entries {
    /// Writes the rows of each key that is there, in the form that they came in: CSV under its header,
    /// JSON Lines, or for a list each entry that matched. A cell that a spreadsheet would run as a formula gets a
    /// leading `'`.
    ///
    /// If there are several keys, and the store's entries are names, addresses or numbers, each row shows the key
    /// that found it: in a first column, before a tab, or as `{"key": ..., "row": ...}`.
    ///
    /// A program's values become JSON Lines with the members `key` and `value`, or `key_base64` and
    /// `value_base64` for bytes that are not UTF-8.
    ///
    /// # Errors
    ///
    /// [`Io`] if writing fails.
    ///
    /// [`Io`]: crate::ErrorKind::Io
    pub fn write_rows(&self, output: impl Write) -> Result<()> {
        let is_its_entry =
            matches!(self.key_kind(), KeyKind::Text | KeyKind::Caseless | KeyKind::Hex);
        let shows_keys = self.len() > 1 && !is_its_entry;
        let mut writer =
            RowWriter::new(&self.format, output, false, shows_keys.then_some(KEY_HEADING))?;
        for found in &self.packed {
            let key = String::from_utf8_lossy(&found.key);
            let asked = shows_keys.then(|| trim_invisible(&key));
            for entry in &found.matches {
                writer.write_rows(asked, &entry.key, entry.unpack(&self.format))?;
            }
        }
        writer.finish()
    }
}

pub(crate) struct RowWriter<'a, W: Write> {
    format: &'a RowFormat,
    output: Output<W>,
    /// Whether what is written must give the same store when it is encoded again.
    is_exact: bool,
}

enum Output<W: Write> {
    Csv(Box<csv::Writer<W>>),
    Lines(BufWriter<W>),
}

impl<'a, W: Write> RowWriter<'a, W> {
    pub fn exact(format: &'a RowFormat, output: W) -> Result<Self> {
        Self::new(format, output, true, None)
    }

    fn new(
        format: &'a RowFormat,
        output: W,
        is_exact: bool,
        first_heading: Option<&str>,
    ) -> Result<Self> {
        let RowFormat::Csv { columns, has_header, .. } = format else {
            return Ok(Self { format, output: Output::Lines(BufWriter::new(output)), is_exact });
        };
        let mut writer =
            Self { format, output: Output::Csv(csv::Writer::from_writer(output).into()), is_exact };
        if *has_header {
            writer.write_rows(first_heading, &[], [Row::Cells(columns.clone())])?;
        }
        Ok(writer)
    }

    pub fn write(&mut self, entry: &CheckedEntry) -> Result<()> {
        self.write_rows(None, &entry.key, entry.unpack(self.format))
    }

    /// `asked` goes in front of each row.
    fn write_rows(
        &mut self,
        asked: Option<&str>,
        key: &[u8],
        rows: impl IntoIterator<Item = Row>,
    ) -> Result<()> {
        for row in rows {
            match (&mut self.output, &row) {
                (Output::Csv(csv), Row::Cells(cells)) => {
                    for cell in asked.into_iter().chain(cells.iter().map(String::as_str)) {
                        let cell = if self.is_exact { cell.into() } else { inert(cell) };
                        csv.write_field(&*cell).map_err(io_cause)?;
                    }
                    csv.write_record(None::<&[u8]>).map_err(io_cause)?;
                }
                (Output::Lines(lines), Row::Cells(hash_and_count)) => {
                    writeln!(lines, "{}", hash_and_count.join(":").trim_end_matches(':'))?;
                }
                (Output::Lines(lines), Row::Json(line)) => write_json(lines, asked, line)?,
                (Output::Lines(lines), Row::Value(value)) => {
                    let row = format!("{{{},{}}}", member("key", key), member("value", value));
                    write_json(lines, asked, &row)?;
                }
                (Output::Lines(lines), Row::Member) => {
                    ensure!(
                        !self.is_exact
                            || !(key.is_empty() || key.contains(&b'\n') || key.contains(&b'\r')),
                        Invalid,
                        "a key is empty or holds a line end, so the set cannot be written as lines"
                    );
                    asked.iter().try_for_each(|asked| write!(lines, "{asked}\t"))?;
                    lines.write_all(key)?;
                    writeln!(lines)?;
                }
                _ => unreachable!("the rows were unpacked by the writer's format"),
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        match self.output {
            Output::Csv(mut csv) => Ok(csv.flush()?),
            Output::Lines(mut lines) => Ok(lines.flush()?),
        }
    }
}

fn write_json(output: &mut impl Write, asked: Option<&str>, row: &str) -> std::io::Result<()> {
    match asked {
        Some(key) => writeln!(output, r#"{{{},"row":{row}}}"#, member("key", key.as_bytes())),
        None => writeln!(output, "{row}"),
    }
}

fn member(name: &str, bytes: &[u8]) -> String {
    match str::from_utf8(bytes) {
        Ok(text) => format!(r#""{name}":{}"#, serde_json::Value::from(text)),
        Err(_) => format!(r#""{name}_base64":"{}""#, BASE64_STANDARD.encode(bytes)),
    }
}
