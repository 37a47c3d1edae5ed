//! Prints the result of a look-up by key.

use std::io::Write;

use base64::{Engine as _, prelude::BASE64_STANDARD};
use indicatif::HumanBytes;
use serde::{Serialize, Serializer, ser::Error};
use serde_json::{json, value::RawValue};
use vsum::{Entries, Entry, Fetched, Row};

use super::{
    decode::show_report,
    failure::Result,
    output::{Destination, note},
};

/// The exit status when a key is proven absent.
const ABSENT: u8 = 3;

/// Runs `fetch`, and writes its rows to the destination only if it succeeds.
pub(super) fn deliver_entries(
    destination: &Destination,
    json: bool,
    fetch: impl FnOnce() -> Result<Fetched<Entries>>,
) -> Result<u8> {
    let Fetched { result: entries, report, costs, .. } =
        destination.write_whole(true, |output| {
            let fetched = fetch()?;
            if json {
                let keys: Vec<_> =
                    fetched.result.iter().map(|entry| Found::new(entry, &fetched.result)).collect();
                let mut output = std::io::BufWriter::new(output);
                serde_json::to_writer_pretty(
                    &mut output,
                    &Report { store_id: hex::encode(fetched.result.store_id()), keys },
                )?;
                writeln!(output).and_then(|()| output.flush())?;
            } else {
                fetched.result.write_rows(output)?;
            }
            Ok(fetched)
        })?;
    show_report(&report);
    let absent = entries.iter().filter(|entry| entry.rows.is_empty()).count();
    note(format_args!(
        "{}: {} up and {} down; {} found and {absent} absent, all proven",
        costs.scheme,
        HumanBytes(costs.upload_bytes as u64),
        HumanBytes(costs.download_bytes as u64),
        entries.len() - absent,
    ));
    Ok(if absent == 0 { 0 } else { ABSENT })
}

#[derive(Serialize)]
struct Report<'a> {
    store_id: String,
    keys: Vec<Found<'a>>,
}

#[derive(Serialize)]
struct Found<'a> {
    key: serde_json::Value,
    found: bool,
    rows: Vec<JsonRow<'a>>,
}

struct JsonRow<'a> {
    key: &'a [u8],
    row: &'a Row,
    columns: &'a [String],
}

impl<'a> Found<'a> {
    fn new(Entry { key, rows, .. }: &'a Entry, all: &'a Entries) -> Self {
        let row = |row| JsonRow { key, row, columns: all.columns() };
        Self {
            key: text_or_base64(key),
            found: !rows.is_empty(),
            rows: rows.iter().map(row).collect(),
        }
    }
}

fn text_or_base64(bytes: &[u8]) -> serde_json::Value {
    str::from_utf8(bytes)
        .map_or_else(|_| json!({ "base64": BASE64_STANDARD.encode(bytes) }), Into::into)
}

impl Serialize for JsonRow<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.row {
            Row::Cells(cells) => {
                // A column with no heading goes by its number.
                let name = |(name, number): (&String, usize)| {
                    if name.is_empty() { format!("(column {number})") } else { name.clone() }
                };
                serializer.collect_map(self.columns.iter().zip(1..).map(name).zip(cells))
            }
            Row::Json(line) => serde_json::from_str::<&RawValue>(line)
                .map_err(S::Error::custom)?
                .serialize(serializer),
            Row::Value(value) => text_or_base64(value).serialize(serializer),
            _ => text_or_base64(self.key).serialize(serializer),
        }
    }
}
