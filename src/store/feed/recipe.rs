//! How a feed's input is read, so that later dumps need no settings.

use serde::{Deserialize, Serialize};

use crate::{
    Error, Files, Input, Keyed, Result, TextFile,
    error::{ErrorExt, Hint, Setting, Value, ensure, error, joined, message},
    keyed::{kind::KeyKind, pages::rows::RowFormat},
    store::{
        input::{Arrangement, Kind},
        keyed::Source,
    },
    table::format::Format,
};

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(super) enum Recipe {
    Files {
        arrangement: Arrangement,
        excluded: Vec<String>,
        /// Those of the patterns that may match nothing.
        #[serde(default)]
        optional: Vec<String>,
        #[serde(default)]
        follows_links: bool,
    },
    /// There is no format if a program gave the table from memory.
    Table { format: Option<Format> },
    /// There is no key for a list, and no format if a program gave the keys.
    Keyed {
        kind: KeyKind,
        key: Option<String>,
        to: Option<String>,
        spare: u32,
        format: Option<Format>,
    },
}

impl Recipe {
    /// What `encode` does when it is told nothing.
    pub const PLAIN: Self = Self::Files {
        arrangement: Arrangement::OneEach,
        excluded: Vec::new(),
        optional: Vec::new(),
        follows_links: false,
    };

    pub fn of(input: &Input) -> Self {
        match &input.0 {
            Kind::Files(Files { arrangement, search, .. }) => {
                let patterns = || search.excluded.iter();
                Self::Files {
                    arrangement: *arrangement,
                    excluded: patterns().map(|own| own.text.clone()).collect(),
                    optional: patterns()
                        .filter(|own| own.is_optional)
                        .map(|own| own.text.clone())
                        .collect(),
                    follows_links: search.follows_links,
                }
            }
            Kind::Csv(file) => Self::Table { format: Some(file.format.clone()) },
            Kind::Table(_) => Self::Table { format: None },
            Kind::Keyed(Keyed { source, kind, to, spare }) => {
                let (file, key) = match source {
                    Source::Rows(file, key) => (Some(file), Some(key.clone())),
                    Source::Lines(file) => (Some(file), None),
                    Source::Program(..) => (None, None),
                };
                let format = file.map(|file| file.format.clone());
                Self::Keyed { kind: *kind, key, to: to.clone(), spare: *spare, format }
            }
        }
    }

    /// The recipe for later dumps, in which columns go by the names that this dump has shown.
    pub fn by_name(mut self, found: &Format, rows: Option<&RowFormat>) -> Self {
        if let Self::Table { format: Some(format) } | Self::Keyed { format: Some(format), .. } =
            &mut self
        {
            *format = found.clone();
        }
        if let (Self::Keyed { key, to, .. }, Some(names)) =
            (&mut self, rows.and_then(RowFormat::key_names))
        {
            for (given, name) in [(key, Some(names.key)), (to, names.to)] {
                *given = name.filter(|name| !name.is_empty()).map(String::from).or(given.take());
            }
        }
        self
    }

    /// What clients find in the list. They break if that changes.
    pub fn holds(&self) -> String {
        match self {
            Self::Files { arrangement: Arrangement::OneEach, .. } => "files".into(),
            Self::Files { arrangement: Arrangement::Packed, .. } => "packed files".into(),
            Self::Files { arrangement: Arrangement::Records(bytes), .. } => {
                format!("records of {bytes} bytes")
            }
            Self::Table { .. } => "a table".into(),
            Self::Keyed { kind, .. } => format!("keys of the kind {kind}"),
        }
    }

    /// The columns or the files that are kept out of the list, and the setting that names them.
    pub fn left_out(&self) -> (Setting, &[String]) {
        match self {
            Self::Files { excluded, .. } => (Setting::Exclude, excluded),
            Self::Table { format } | Self::Keyed { format, .. } => {
                (Setting::Skip, format.as_ref().map_or(&[], |format| &format.skipped))
            }
        }
    }

    /// Some settings start a feed afresh. If a refusal of a dump suggests one, this adds what must go with it.
    pub fn complete_advice(&self, refusal: Error) -> Error {
        use Setting::{As, Exclude, ExcludeOptional, FollowLinks, Key, To};
        let starts_afresh = |hint: &Hint| {
            let (Hint::Name(setting) | Hint::Set(setting, _)) = hint else { return false };
            matches!(setting, As | Exclude | ExcludeOptional | FollowLinks | Key | To)
        };
        let text = |setting, text: &str| Hint::Set(setting, Value::Text(text.into()));
        let mut usual = Vec::new();
        if let Self::Keyed { kind, key, to, .. } = self {
            usual.extend(key.iter().map(|key| text(Key, key)));
            usual.extend((!kind.is_text()).then(|| text(As, kind.name())));
            usual.extend(to.iter().map(|to| text(To, to)));
        }
        let (setting, left_out) = self.left_out();
        usual.extend(left_out.iter().map(|name| text(setting, name)));
        if usual.is_empty() || !refusal.message().hints().any(starts_afresh) {
            return refusal;
        }
        refusal.advise(message![
            "that starts the feed afresh, so repeat what still holds of its settings, such as ",
            joined(usual, " ")
        ])
    }

    /// The input for a new dump. The files' own settings come before the recipe's.
    pub fn input(&self, mut files: Vec<TextFile>) -> Result<Input<'static>> {
        let is_table = matches!(self, Self::Table { .. });
        let does_not_apply = |format: &Format| match self {
            Self::Files { .. } => *format != Format::default(),
            _ if is_table => format.skips_invalid || format.is_as_written,
            _ => format.is_for_table(),
        };
        ensure!(
            !files.iter().any(|file| does_not_apply(&file.format)),
            Invalid,
            [
                format!(
                    "the input is read as {}, to which some of the settings do not apply",
                    self.holds()
                ),
                ": leave them out, or say what it is, as with ",
                Setting::As,
                " or ",
                Setting::Key,
            ]
        );
        let mut one_file = |usual: &Option<Format>| {
            let usual = usual.as_ref().ok_or_else(|| {
                error!(
                    Invalid,
                    "a program gave the last dump from memory: say how to read this one"
                )
            })?;
            let count = files.len();
            ensure!(count == 1, Invalid, "a dump of {} is one file, not {count}", self.holds());
            let TextFile { path, format } = files.remove(0);
            Ok(TextFile { path, format: format.or(usual) })
        };
        Ok(match self {
            Self::Table { format } => one_file(format)?.into(),
            Self::Keyed { kind, key, to, spare, format } => {
                let keyed = match key {
                    Some(key) => Keyed::rows(one_file(format)?, key),
                    None => Keyed::lines(one_file(format)?),
                };
                Keyed { kind: *kind, to: to.clone(), spare: *spare, ..keyed }.into()
            }
            Self::Files { arrangement, excluded, optional, follows_links } => {
                let mut found = Files::new(files.iter().map(|file| &file.path));
                (found.arrangement, found.search.follows_links) = (*arrangement, *follows_links);
                let exclude = |found: Files, glob: &String| {
                    if optional.contains(glob) {
                        found.exclude_optional(glob)
                    } else {
                        found.exclude(glob)
                    }
                };
                excluded.iter().try_fold(found, exclude)?.into()
            }
        })
    }
}
