//! Reads JSON Lines: an object on each line, one of whose members is the key.

use std::{borrow::Cow, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{self, IgnoredAny, MapAccess, Visitor},
};
use serde_json::value::RawValue;

use super::{Put, lines};
use crate::{
    Result,
    error::{Context, Setting, ensure, error},
    manifest::names::excerpt,
    pages::rows::{RowFormat, pack_json},
    table::{
        remedy::{Format, Refusal},
        text::Text,
    },
};

const TO_LINES: &str = "JSON Lines has one whole object on each line, as `jq -c` writes them";

pub(super) fn read(text: &mut Text, format: &Format, member: &str, put: Put) -> Result<RowFormat> {
    ensure!(
        format.skipped.is_empty() && format.header_line.is_none(),
        Invalid,
        [
            "JSON Lines are stored whole, so ",
            Setting::Skip,
            " and ",
            Setting::HeaderLine,
            " do not apply"
        ]
    );
    let mut stored = Vec::new();
    lines::each(text.decoded()?, |number, line| {
        let line = str::from_utf8(line.trim_ascii())
            .map_err(|_| error!(Invalid, "line {number} is not text"))?;
        if line.is_empty() {
            return Ok(());
        }
        let (key, spelling) = key_of(line, member).about(format_args!("line {number}"))?;
        // The spelling is a part of the line, so their addresses tell where.
        let start = spelling.as_ptr().addr() - line.as_ptr().addr();
        pack_json(line, (key == spelling).then(|| start..start + key.len()), &mut stored);
        put(key.as_bytes(), Some(&stored))
    })?;
    Ok(RowFormat::JsonLines { member: member.to_owned() })
}

pub(super) fn refuse_array(refusal: Refusal) -> Refusal {
    refusal.advise("if this is a JSON array, `jq -c '.[]'` turns it into JSON Lines")
}

/// A line's key, and the text that spells it, without quotes. A number is its own text.
fn key_of<'a>(line: &'a str, member: &str) -> Result<(Cow<'a, str>, &'a str)> {
    let mut reader = serde_json::Deserializer::from_str(line);
    let found =
        reader.deserialize_map(Finder(member)).and_then(|found| reader.end().map(|()| found));
    let found = found.map_err(|cause| {
        let column = cause.column();
        match cause.classify() {
            serde_json::error::Category::Data if line.starts_with('{') => {
                error!(Invalid, "the member {member:?} is repeated")
            }
            _ if line.contains("NaN") || line.contains("Infinity") => {
                error!(Invalid, "it is not JSON at character {column}: JSON has no NaN or Infinity, so write null")
            }
            _ => error!(Invalid, "it is not a JSON object, at character {column}: {TO_LINES}"),
        }
    })?;
    let Some(value) = found.map(RawValue::get) else {
        let members: serde_json::Map<_, _> = serde_json::from_str(line).unwrap_or_default();
        let some: Vec<_> = members.keys().take(8).map(|name| excerpt(name)).collect();
        return Err(error!(Invalid, "it has no member {member:?}, but has {some:?}"));
    };
    match value.as_bytes()[0] {
        b'"' => {
            let Name(key) = serde_json::from_str(value)
                .map_err(|_| error!(Invalid, "its key is not valid Unicode"))?;
            Ok((key, &value[1..value.len() - 1]))
        }
        b'-' | b'0'..=b'9' => Ok((value.into(), value)),
        _ => {
            Err(error!(Invalid, "its key is {}, and must be a string or a number", excerpt(value)))
        }
    }
}

/// A string, which is borrowed unless it has escapes.
#[derive(Deserialize)]
struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

/// Finds the value of one member of an object, and checks the rest without keeping it.
struct Finder<'a>(&'a str);

impl<'de> Visitor<'de> for Finder<'_> {
    type Value = Option<&'de RawValue>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<Self::Value, A::Error> {
        let mut found = None;
        while let Some(Name(name)) = object.next_key()? {
            if name != self.0 {
                object.next_value::<IgnoredAny>()?;
            } else if found.replace(object.next_value()?).is_some() {
                return Err(de::Error::custom("repeated"));
            }
        }
        Ok(found)
    }
}
