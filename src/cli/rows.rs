//! Prints the result of a look-up by key.

use std::{
    io::{BufWriter, Write},
    iter,
};

use base64::{Engine as _, prelude::BASE64_STANDARD};
use indicatif::HumanBytes;
use serde::{Serialize, Serializer, ser::Error};
use serde_json::{json, value::RawValue};
use vsum::{Entries, Fetched, Row, keyed::KeyKind};

use super::{
    failure::Result,
    output::{Destination, note},
    summary::{JsonRelease, origin},
};

/// The exit statuses for a key that is invalid, and for one that is proven absent.
const INVALID: u8 = 1;
const ABSENT: u8 = 3;

#[derive(clap::Args, Default, PartialEq)]
pub(super) struct Verdicts {
    /// Give every key, whether it was found, and its exact rows in JSON
    #[arg(long)]
    json: bool,
    /// Exit with 0 if any key is found, whatever the others are, and with 3 if all are absent or there are none
    #[arg(long)]
    any: bool,
    /// Do not exit with 1 for a key that is invalid
    #[arg(long)]
    skip_invalid: bool,
}

impl Verdicts {
    /// Runs `fetch`, and writes its rows to the destination only if it succeeds. It gives the exit status.
    pub fn deliver(
        &self,
        destination: &Destination,
        fetch: impl FnOnce() -> Result<Fetched<Entries>>,
    ) -> Result<u8> {
        let fetched = destination.write_whole(true, |output| {
            let fetched = fetch()?;
            if self.json {
                write_json(&fetched, output)?;
            } else if !fetched.result.is_empty() {
                fetched.result.write_rows(output)?;
            }
            Ok(fetched)
        })?;
        fetched.notes().for_each(note);
        let Fetched { result: entries, costs, store_id, release, .. } = fetched;
        let errors = entries.errors_by_key().flatten();
        let invalid = errors.inspect(|cause| note(format_args!("invalid: {cause}"))).count();
        let found = entries.rows_by_key().filter(|(_, rows)| rows.len() > 0).count();
        let absent = entries.len() - found - invalid;
        note(format_args!(
            "{}: {} up and {} down from {}; {found} found and {absent} absent, {}",
            costs.scheme,
            HumanBytes(costs.upload_bytes as u64),
            HumanBytes(costs.download_bytes as u64),
            origin(release.as_ref(), store_id),
            if invalid == 0 { "all proven".into() } else { format!("and {invalid} invalid") },
        ));
        Ok(match self.any {
            true if found > 0 => 0,
            _ if invalid > 0 && !self.skip_invalid => INVALID,
            false if absent == 0 => 0,
            _ => ABSENT,
        })
    }
}

fn write_json(fetched: &Fetched<Entries>, output: impl Write) -> Result<()> {
    let (entries, release) = (&fetched.result, fetched.release.as_ref().map(Into::into));
    let columns = entries.columns();
    let has_matches = entries.key_kind() != KeyKind::Text;
    let keys = entries.rows_by_key().zip(entries.matches_by_key()).zip(entries.errors_by_key());
    let keys = keys.map(|(((key, rows), matches), error)| {
        let stored_keys = matches.clone().map(str::as_bytes).chain(iter::repeat(key));
        Found {
            key: text_or_base64(key),
            found: error.is_none().then_some(rows.len() > 0),
            error: error.map(ToString::to_string),
            matches: has_matches.then_some(Streamed(matches)),
            rows: Streamed(rows.zip(stored_keys).map(|(row, key)| JsonRow { key, row, columns })),
        }
    });
    let report =
        Report { store_id: hex::encode(entries.store_id()), release, keys: keys.collect() };
    let mut output = BufWriter::new(output);
    serde_json::to_writer_pretty(&mut output, &report)?;
    writeln!(output)?;
    Ok(output.flush()?)
}

#[derive(Serialize)]
struct Report<Matches, Rows> {
    store_id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    release: Option<JsonRelease>,
    keys: Vec<Found<Matches, Rows>>,
}

#[derive(Serialize)]
struct Found<Matches, Rows> {
    key: serde_json::Value,
    found: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    matches: Option<Matches>,
    rows: Rows,
}

/// An array that is written one element at a time, since a key may have millions of rows.
struct Streamed<I>(I);

impl<I: Iterator<Item: Serialize> + Clone> Serialize for Streamed<I> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.clone())
    }
}

struct JsonRow<'a> {
    key: &'a [u8],
    row: Row,
    columns: &'a [String],
}

fn text_or_base64(bytes: &[u8]) -> serde_json::Value {
    str::from_utf8(bytes)
        .map_or_else(|_| json!({ "base64": BASE64_STANDARD.encode(bytes) }), Into::into)
}

impl Serialize for JsonRow<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.row {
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
