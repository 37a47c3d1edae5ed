//! The library's hints, in the names of Python's arguments and methods.

use pyo3::prelude::*;
use vsum::error::{Hint, Level, Message, Note, Setting, Value};

/// A note as Python gets it.
#[derive(IntoPyObject)]
pub struct Worded {
    is_warning: bool,
    /// With its level in front, as `Store.notes` has it.
    line: String,
    message: String,
}

pub fn note(py: Python, note: &Note) -> Worded {
    Worded {
        is_warning: note.level >= Level::Warning,
        line: note.worded(|hint| word(py, hint)),
        message: message(py, &note.message),
    }
}

pub fn message(py: Python, message: &Message) -> String {
    message.worded(|hint| word(py, hint))
}

fn word(py: Python, hint: &Hint) -> String {
    let worded = match hint {
        Hint::Name(setting) => Some(argument(*setting)),
        Hint::Set(setting, value) => {
            literal(py, value).map(|value| format!("{}={value}", argument(*setting)))
        }
        Hint::Run(operation) => Some(format!("{}()", operation.name())),
        _ => None,
    };
    worded.unwrap_or_else(|| hint.to_string())
}

fn argument(setting: Setting) -> String {
    match setting {
        Setting::As => "kind".into(),
        Setting::Label => "labels".into(),
        Setting::MissingMark => "missing_marks".into(),
        Setting::Node => "nodes".into(),
        Setting::Output => "path".into(),
        other => other.name().replace('-', "_"),
    }
}

/// The value as Python's own `repr` writes it.
fn literal(py: Python, value: &Value) -> Option<String> {
    let object = match value {
        Value::On => return Some("True".into()),
        Value::Off => return Some("False".into()),
        Value::Number(number) => return Some(number.to_string()),
        Value::Text(text) => text.into_pyobject(py).ok()?.into_any(),
        Value::Character(character) => character.into_pyobject(py).ok()?.into_any(),
        Value::List(items) => items.into_pyobject(py).ok()?,
        _ => return None,
    };
    Some(object.repr().ok()?.to_string())
}
