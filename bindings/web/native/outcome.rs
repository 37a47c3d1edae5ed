//! A decoded result, in the shapes that `src/types.ts` declares.

use serde::Serialize;
use serde_bytes::ByteBuf;
use vsum::{
    Entries, Fetched,
    error::Note,
    session::{Answers, Opened},
};

use crate::{Result, VsumError, words::word};

/// What any of the sessions ends with.
#[expect(clippy::large_enum_variant, reason = "a session makes only one")]
pub enum Finished {
    Opened(Opened),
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
    RowsOfEachKey(Vec<Vec<Row>>),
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
                let rows = keys.map(|((_, rows), mut matches)| {
                    rows.map(|row| Row::new(row, matches.next())).collect()
                });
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
