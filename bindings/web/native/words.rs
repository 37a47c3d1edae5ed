//! The library's hints, in the names of this package's options.

use vsum::error::{Hint, Operation, Setting, Value};

/// What a page cannot do itself keeps the words of the `vsum` command, which the publisher or a
/// node's operator would run.
pub fn word(hint: &Hint) -> String {
    match hint {
        Hint::Run(operation @ (Operation::Get | Operation::Lookup)) => {
            format!("{}()", operation.name())
        }
        Hint::Name(setting) if let Some(name) = option(*setting) => name.into(),
        Hint::Set(setting, value) if let Some(name) = option(*setting) => match value {
            Value::Number(number) => format!("{name}: {number}"),
            Value::Text(text) => format!("{name}: \"{text}\""),
            Value::Off => format!("{name}: false"),
            _ => format!("{name}: true"),
        },
        _ => hint.to_string(),
    }
}

fn option(setting: Setting) -> Option<&'static str> {
    match setting {
        Setting::AllowPlaintext => Some("allowPlaintext"),
        Setting::BasicQueries => Some("basicQueries"),
        Setting::MaxMemory => Some("maxMemory"),
        Setting::Authenticate
        | Setting::Checksum
        | Setting::Lying
        | Setting::Scheme
        | Setting::Timeout => Some(setting.name()),
        _ => None,
    }
}
