//! A decoded result, in the shapes that `src/types.ts` declares.

use std::time::SystemTime;

use serde::Serialize;
use serde_bytes::ByteBuf;
use vsum::{
    Entries, Fetched,
    error::Note,
    session::{Answers, Opened, Status},
};

use crate::{Result, VsumError, words::word};

/// What any of the sessions ends with.
#[expect(clippy::large_enum_variant, reason = "a session makes only one")]
pub enum Finished {
    Opened(Opened),
    Status(Status),
    Answers(Answers),
    Entries(Fetched<Entries>),
}

/// `Outcome` in `src/driver.ts`. An opening has only warnings.
#[derive(Serialize, Default)]
#[serde(rename_all = "camelCase")]
pub struct Outcome {
    warnings: Vec<String>,
    result: Option<Value>,
    store_id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    release: Option<Release>,
    scheme: &'static str,
    lying: Vec<usize>,
    silent: Vec<(usize, String)>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Value {
    Bytes(ByteBuf),
    Several(Vec<ByteBuf>),
    Column(Column),
    /// Each key has its rows, and the cause if it is invalid.
    RowsOfEachKey(Vec<(Vec<Row>, Option<String>)>),
    /// For a request and then for each node, its release or what is wrong.
    States(Vec<(Option<Release>, Option<String>)>),
}

/// Times are in milliseconds.
#[derive(Serialize)]
pub struct Release {
    name: String,
    number: f64,
    issued: f64,
    expires: f64,
    age: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    newer: Option<f64>,
}

impl From<&vsum::feed::Release> for Release {
    fn from(release: &vsum::feed::Release) -> Self {
        let since =
            |time: SystemTime| time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let [issued, expires, age] = [since(release.issued), since(release.expires), release.age]
            .map(|duration| duration.as_millis() as u64 as f64);
        let (number, newer) = (release.number as f64, release.newer.map(|newer| newer as f64));
        Self { name: release.name.clone(), number, issued, expires, age, newer }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Column {
    name: String,
    values: Vec<String>,
    labels: Vec<Label>,
    greatest_error: String,
}

#[derive(Serialize)]
struct Label {
    name: String,
    values: Vec<String>,
}

#[derive(Serialize, Default)]
struct Row {
    kind: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    cells: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    json: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<ByteBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    entry: Option<String>,
}

impl Outcome {
    pub fn new(finished: Finished) -> Result<Self> {
        Ok(match finished {
            Finished::Opened(opened) => {
                Self { warnings: opened.notes.into_iter().map(worded).collect(), ..Self::default() }
            }
            Finished::Status(Status { release, nodes, notes, .. }) => {
                let states = [release].into_iter().chain(nodes).map(|state| match state {
                    Ok(release) => (Some((&release).into()), None),
                    Err(cause) => (None, Some(cause.message().worded(word))),
                });
                let (warnings, result) = (
                    notes.into_iter().map(worded).collect(),
                    Some(Value::States(states.collect())),
                );
                Self { warnings, result, ..Self::default() }
            }
            Finished::Answers(answers) => {
                let fetched = answers.decode()?;
                let (column, lengths) = (fetched.column.clone(), fetched.lengths.clone());
                Self::of(fetched.map(|result| match (column, lengths) {
                    (Some(column), _) => Value::Column(Column::new(&column, &result)),
                    (None, Some(lengths)) => {
                        let mut rest = &result[..];
                        let items =
                            lengths.into_iter().filter_map(|length| rest.split_off(..length));
                        Value::Several(items.map(ByteBuf::from).collect())
                    }
                    (None, None) => Value::Bytes(result.into()),
                }))
            }
            Finished::Entries(fetched) => {
                let keys = fetched.result.rows_by_key().zip(fetched.result.matches_by_key());
                let rows = keys.zip(fetched.result.errors_by_key()).map(
                    |(((_, rows), mut matches), error)| {
                        let rows = rows.map(|row| Row::new(row, matches.next()));
                        Ok((rows.collect::<Result<_>>()?, error.map(|cause| cause.worded(word))))
                    },
                );
                let rows = rows.collect::<Result<_>>()?;
                Self::of(fetched.map(|_| Value::RowsOfEachKey(rows)))
            }
        })
    }

    fn of(fetched: Fetched<Value>) -> Self {
        let report = &fetched.report;
        let cause =
            |&(node, _): &(usize, _)| Some((node, report.cause_of_silence(node)?.worded(word)));
        Self {
            warnings: fetched.notes().map(worded).collect(),
            silent: report.silent.iter().filter_map(cause).collect(),
            store_id: hex::encode(fetched.store_id),
            release: fetched.release.as_ref().map(Into::into),
            scheme: fetched.costs.scheme.name(),
            lying: fetched.report.lying,
            result: Some(fetched.result),
        }
    }
}

fn worded(note: Note) -> String {
    note.message.worded(word)
}

impl Column {
    fn new(column: &vsum::Column, result: &[u8]) -> Self {
        let labels = column.labels().into_iter().flat_map(|labels| {
            let names = labels.names();
            names.iter().enumerate().map(|(place, name)| Label {
                name: name.clone(),
                values: labels.iter().skip(place).step_by(names.len()).map(Into::into).collect(),
            })
        });
        Self {
            name: column.name().to_owned(),
            values: column.values(result).map(|value| value.to_string()).collect(),
            labels: labels.collect(),
            greatest_error: column.greatest_error().to_string(),
        }
    }
}

impl Row {
    fn new(row: vsum::Row, entry: Option<&str>) -> Result<Self> {
        let bare = Self { entry: entry.map(String::from), ..Self::default() };
        Ok(match row {
            vsum::Row::Member => Self { kind: "member", ..bare },
            vsum::Row::Cells(cells) => Self { kind: "cells", cells: Some(cells), ..bare },
            vsum::Row::Json(json) => Self { kind: "json", json: Some(json), ..bare },
            vsum::Row::Value(value) => Self { kind: "value", value: Some(value.into()), ..bare },
            _ => {
                return Err(VsumError::new(
                    "version",
                    "the store has rows of an unknown form",
                    Vec::new(),
                ));
            }
        })
    }
}
