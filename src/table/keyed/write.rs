//! Writes keys' rows in the form that they came in.

use std::io::{BufWriter, Write};

use base64::{Engine as _, prelude::BASE64_STANDARD};

use crate::{
    Entries, Result, Row,
    error::ensure,
    pages::rows::{CheckedEntry, RowFormat},
    table::export::{inert, io_cause},
};

impl Entries {
    /// Writes the rows of each key that is there, in the form that they came in: CSV under its header,
    /// JSON Lines, or for a list each entry that matched. A cell that a spreadsheet would run as a formula gets a
    /// leading `'`.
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
        let mut writer = RowWriter::new(&self.format, output, false)?;
        self.packed
            .iter()
            .flat_map(|found| &found.matches)
            .try_for_each(|entry| writer.write(entry))?;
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
        Self::new(format, output, true)
    }

    fn new(format: &'a RowFormat, output: W, is_exact: bool) -> Result<Self> {
        let RowFormat::Csv { columns, has_header, .. } = format else {
            return Ok(Self { format, output: Output::Lines(BufWriter::new(output)), is_exact });
        };
        let mut writer =
            Self { format, output: Output::Csv(csv::Writer::from_writer(output).into()), is_exact };
        if *has_header {
            writer.write_rows(&[], [Row::Cells(columns.clone())])?;
        }
        Ok(writer)
    }

    pub fn write(&mut self, entry: &CheckedEntry) -> Result<()> {
        self.write_rows(&entry.key, entry.unpack(self.format))
    }

    fn write_rows(&mut self, key: &[u8], rows: impl IntoIterator<Item = Row>) -> Result<()> {
        for row in rows {
            match (&mut self.output, &row) {
                (Output::Csv(csv), Row::Cells(cells)) => {
                    for cell in cells {
                        let cell = if self.is_exact { cell.into() } else { inert(cell) };
                        csv.write_field(&*cell).map_err(io_cause)?;
                    }
                    csv.write_record(None::<&[u8]>).map_err(io_cause)?;
                }
                (Output::Lines(lines), Row::Cells(hash_and_count)) => {
                    writeln!(lines, "{}", hash_and_count.join(":").trim_end_matches(':'))?;
                }
                (Output::Lines(lines), Row::Json(line)) => writeln!(lines, "{line}")?,
                (Output::Lines(lines), Row::Value(value)) => {
                    writeln!(lines, "{{{},{}}}", member("key", key), member("value", value))?;
                }
                (Output::Lines(lines), Row::Member) => {
                    ensure!(
                        !self.is_exact
                            || !(key.is_empty() || key.contains(&b'\n') || key.contains(&b'\r')),
                        Invalid,
                        "a key is empty or holds a line end, so the set cannot be written as lines"
                    );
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

fn member(name: &str, bytes: &[u8]) -> String {
    match str::from_utf8(bytes) {
        Ok(text) => format!(r#""{name}":{}"#, serde_json::Value::from(text)),
        Err(_) => format!(r#""{name}_base64":"{}""#, BASE64_STANDARD.encode(bytes)),
    }
}
