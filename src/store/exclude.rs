//! The patterns of `encode --exclude`, which follow those of rsync.

use std::{os::unix::ffi::OsStrExt, path::Path, str::FromStr};

use globset::{GlobBuilder, GlobMatcher};

use crate::{
    Error, Result,
    error::{Hint, Setting, Value, ensure, error},
};

/// Matches one byte that is not printable ASCII.
const UNPRINTABLE_BYTE: &str = "[! -~]";

/// A glob that matches the last components of a path.
#[derive(Debug, Clone)]
pub(crate) struct Pattern {
    pub text: String,
    /// Whether it may match nothing.
    pub is_optional: bool,
    matcher: GlobMatcher,
    /// Whether it starts with `/` or `./`, and so must match the whole name.
    anchored: bool,
    /// Whether it ends with `/`.
    folders_only: bool,
}

impl FromStr for Pattern {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let below_top = text.strip_prefix('/').or(text.strip_prefix("./"));
        let glob = below_top.unwrap_or(text).trim_end_matches('/');
        ensure!(!glob.is_empty(), Invalid, "give a name, or a pattern such as '*.tmp'");
        let anchored = below_top.is_some();
        let glob = if anchored { glob.to_owned() } else { format!("**/{glob}") };
        let built = GlobBuilder::new(&glob).literal_separator(true).backslash_escape(true).build();
        Ok(Self {
            text: text.to_owned(),
            is_optional: false,
            matcher: built.map_err(|cause| error!(Invalid, "{}", cause.kind()))?.compile_matcher(),
            anchored,
            folders_only: text.ends_with('/'),
        })
    }
}

/// A file or folder that is tested against the patterns.
#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    /// Its path below the folder given, or its file name if it was given itself.
    pub name: &'a Path,
    pub is_folder: bool,
    /// Whether it was named on the command line.
    pub is_given: bool,
}

impl Subject<'_> {
    /// Whether this is a folder that was given as an input. Anchored patterns start below such a
    /// folder, so they never match the folder itself.
    fn is_top(self) -> bool {
        self.is_given && self.is_folder
    }

    pub fn matches(self, pattern: &Pattern) -> bool {
        let is_out_of_reach = self.name.as_os_str().is_empty()
            || (pattern.folders_only && !self.is_folder)
            || (pattern.anchored && self.is_top());
        !is_out_of_reach && pattern.matcher.is_match(self.name)
    }

    /// The setting that leaves this out.
    pub fn exclusion(self) -> Hint {
        let name = escape(self.name);
        let pattern = if self.is_top() { format!("**/{name}/") } else { format!("/{name}") };
        Hint::Set(Setting::Exclude, Value::List(vec![pattern]))
    }
}

/// A glob that matches `name`, using only characters that can be copied from a terminal.
fn escape(name: &Path) -> String {
    let mut glob = String::new();
    for chunk in name.as_os_str().as_bytes().utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '?' | '*' | '[' | ']' | '{' | '}' | '\\' => glob.extend(['\\', character]),
                ' '..='~' => glob.push(character),
                _ if character.is_alphanumeric() => glob.push(character),
                _ => glob += &UNPRINTABLE_BYTE.repeat(character.len_utf8()),
            }
        }
        glob += &UNPRINTABLE_BYTE.repeat(chunk.invalid().len());
    }
    glob
}
