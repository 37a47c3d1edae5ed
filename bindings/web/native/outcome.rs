//! A decoded result, in the shapes that `src/types.ts` declares.

use serde::Serialize;
use serde_bytes::ByteBuf;
use vsum::{Decoder, Report};

use crate::{Result, VsumError};

#[derive(Serialize)]
pub struct Outcome {
    result: Value,
    lying: Vec<usize>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Value {
    Bytes(ByteBuf),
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

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "camelCase")]
enum Row {
    Member,
    Cells { cells: Vec<String> },
    Json { json: String },
    Value { value: ByteBuf },
}

impl Outcome {
    pub fn new(decoder: &Decoder, result: Vec<u8>, report: Report) -> Result<Self> {
        let result = if decoder.has_keys() {
            let entries = decoder.entries(&result)?;
            let rows = entries.iter().map(|entry| entry.rows.iter().map(Row::new).collect());
            Value::RowsOfEachKey(rows.collect::<Result<_>>()?)
        } else if let Some(column) = decoder.column() {
            Value::Column(Column::new(column, &result))
        } else {
            Value::Bytes(result.into())
        };
        Ok(Self { result, lying: report.lying })
    }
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
    fn new(row: &vsum::Row) -> Result<Self> {
        Ok(match row.clone() {
            vsum::Row::Member => Self::Member,
            vsum::Row::Cells(cells) => Self::Cells { cells },
            vsum::Row::Json(json) => Self::Json { json },
            vsum::Row::Value(value) => Self::Value { value: value.into() },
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
