//! The settings and operations that a message can point the user to.

use std::fmt;

use vsum_engine::{Message, unstable::errors::Hinted};

/// A setting or an operation that a [`Message`] names.
///
/// Each front end has its own words for these. `Display` gives the command's, ready to be pasted
/// into a shell.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hint {
    /// A setting by its name alone, such as `--timeout`.
    Name(Setting),
    /// A setting with the value to give it, such as `--round 2`.
    Set(Setting, Value),
    /// An operation to run, such as `vsum repair`.
    Run(Operation),
}

/// The value in a [`Hint::Set`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value {
    /// The setting is a switch, and should be on.
    On,
    /// The setting is a switch, and should be off.
    Off,
    /// A count, a line, or the number that stands for missing cells.
    Number(u64),
    /// A name, such as that of an encoding or a scheme.
    Text(String),
    /// A delimiter or a decimal mark.
    Character(char),
    /// The items to add to a setting that takes several.
    List(Vec<String>),
}

/// Defines an enum of things that have a flag or a subcommand, with the word for each.
macro_rules! named {
    ($(#[$doc:meta])* $name:ident, $prefix:literal, { $($variant:ident = $word:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $name {
            $(#[doc = concat!("`", $prefix, $word, "`")] $variant,)+
        }

        impl $name {
            /// Its name on the command line: words in lower case, joined by hyphens.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)+
                }
            }
        }
    };
}

impl Setting {
    /// The hint to turn this switch off.
    #[cfg(feature = "client")]
    pub(crate) fn off(self) -> Hint {
        Hint::Set(self, Value::Off)
    }

    /// The hint to turn this switch on.
    #[cfg(feature = "client")]
    pub(crate) fn on(self) -> Hint {
        Hint::Set(self, Value::On)
    }
}

named!(
    /// Something that a user can set.
    Setting, "--", {
        AllowEmpty = "allow-empty",
        AllowPlaintext = "allow-plaintext",
        As = "as",
        AsWritten = "as-written",
        Authenticate = "authenticate",
        BasicQueries = "basic-queries",
        Ca = "ca",
        Checksum = "checksum",
        Comment = "comment",
        Decimal = "decimal",
        Delimiter = "delimiter",
        Encoding = "encoding",
        Exclude = "exclude",
        ExcludeOptional = "exclude-optional",
        FeedCa = "feed-ca",
        Field = "field",
        Floats = "floats",
        FollowLinks = "follow-links",
        Force = "force",
        HeaderLine = "header-line",
        HeaderRows = "header-rows",
        Key = "key",
        Label = "label",
        Lines = "lines",
        Lying = "lying",
        ManifestCa = "manifest-ca",
        MaxMemory = "max-memory",
        MaxWork = "max-work",
        Missing = "missing",
        MissingMark = "missing-mark",
        Name = "name",
        Node = "node",
        Number = "number",
        Numeric = "numeric",
        Output = "output",
        Pack = "pack",
        Publisher = "publisher",
        Records = "records",
        Round = "round",
        Scheme = "scheme",
        Sign = "sign",
        Skip = "skip",
        SkipInvalid = "skip-invalid",
        Spare = "spare",
        Timeout = "timeout",
        To = "to",
        WeightColumn = "weight-column",
    }
);

named!(
    /// Something that a user can run.
    Operation, "vsum ", {
        Get = "get",
        Lookup = "lookup",
        Publish = "publish",
        Repair = "repair",
        Restore = "restore",
        Verify = "verify",
    }
);

impl Hinted<Hint> for Message {}

impl From<Hint> for Message {
    fn from(hint: Hint) -> Self {
        Self::of_hint(hint)
    }
}

impl From<Setting> for Message {
    fn from(setting: Setting) -> Self {
        Hint::Name(setting).into()
    }
}

impl From<Operation> for Message {
    fn from(operation: Operation) -> Self {
        Hint::Run(operation).into()
    }
}

impl fmt::Display for Hint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (setting, value) = match self {
            Self::Run(operation) => return write!(f, "`vsum {}`", operation.name()),
            Self::Name(Setting::Output) => return f.write_str("-o"),
            Self::Name(setting) => (*setting, &Value::On),
            Self::Set(setting, value) => (*setting, value),
        };
        let words = match (setting, value) {
            (_, Value::On) => return write!(f, "--{}", setting.name()),
            (_, Value::Off) => return write!(f, "--no-{}", setting.name()),
            (Setting::Missing, Value::Number(0)) => vec!["zero".to_owned()],
            (Setting::Decimal, Value::Character('.')) => vec!["point".to_owned()],
            (Setting::Decimal, Value::Character(',')) => vec!["comma".to_owned()],
            (_, Value::Character('\t')) => vec!["tab".to_owned()],
            (_, Value::Character(' ')) => vec!["space".to_owned()],
            (_, Value::Character(character)) => vec![character.to_string()],
            (_, Value::Number(number)) => vec![number.to_string()],
            (_, Value::Text(text)) => vec![text.clone()],
            (_, Value::List(items)) => items.clone(),
        };
        for (index, word) in words.iter().enumerate() {
            let gap = if index == 0 { "" } else { " " };
            // Only a zero byte cannot be quoted, and no command line can hold one.
            let quoted = shlex::try_quote(word).unwrap_or_default();
            write!(f, "{gap}--{} {quoted}", setting.name())?;
        }
        Ok(())
    }
}
