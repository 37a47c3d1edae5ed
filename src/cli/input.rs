//! The flags that say what an input is, which `encode` and `publish` share.

use std::path::{Path, PathBuf};

use vsum::{Field, Files, Input, Keyed, keyed::KeyKind, table::TextFile};

use super::{
    csv::CsvFlags,
    failure::{Result, ensure},
    options,
};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("kind"))]
#[command(group = clap::ArgGroup::new("text").args(["table", "key", "lines", "key_kind"]).multiple(true))]
#[command(group = clap::ArgGroup::new("keyed").args(["key", "lines", "key_kind"]).multiple(true))]
#[command(group = clap::ArgGroup::new("columns").args(["table", "key"]))]
pub(super) struct InputFlags {
    /// Cut one file into records of this size, named 0, 1, 2 and so on
    #[arg(long, value_name = "BYTES", value_parser = options::size, group = "kind")]
    records: Option<u64>,
    /// Pack files of different sizes into equal messages, to save padding; rules out `sum`
    #[arg(long, group = "kind")]
    pack: bool,
    /// Read a CSV, and store each column of numbers exactly
    #[arg(long, group = "kind")]
    pub table: bool,
    /// Read CSV or JSON Lines, and store each row under the text of this column or member. A member
    /// may be a path, such as affected.package.name
    #[arg(long, value_name = "NAME", group = "kind", allow_hyphen_values = true)]
    key: Option<String>,
    /// Store a set, with a key on each line
    #[arg(long, group = "kind", conflicts_with_all = ["delimiter", "header_line", "skip"])]
    lines: bool,
    /// What the keys are. Without --key, the file is a list: plain lines, a hosts file, adblock rules, wildcards
    /// or HASH:count, with comments [default: exact text, unless it looks like another kind]
    #[arg(long = "as", value_name = "KIND", value_parser = options::key_kind(), conflicts_with_all = ["table", "pack", "records"])]
    key_kind: Option<KeyKind>,
    /// The column or member with the last of each range of addresses or numbers, whose first is in --key.
    /// '' says that the rows are no ranges
    #[arg(long, value_name = "NAME", requires = "key", conflicts_with_all = ["table", "lines", "pack", "records"], allow_hyphen_values = true)]
    to: Option<String>,
    /// Leave out lines that are no entries, and count them
    #[arg(long, conflicts_with_all = ["table", "pack", "records"])]
    skip_invalid: bool,
    /// Take keys and cells as they are written, although they look like a mistake
    #[arg(long, conflicts_with_all = ["table", "pack", "records"])]
    as_written: bool,
    /// Leave room in a keyed store for updates to add this much [default: 5]
    #[arg(long, value_name = "PERCENT", value_parser = options::percent)]
    pub spare: Option<u32>,
    /// A table's field: p61, p31 (half the size), or a prime below 2^31 [default: p61]
    #[arg(long, value_parser = options::field, conflicts_with_all = ["pack", "records", "keyed"])]
    pub field: Option<Field>,
    /// Keep a table's column, by name or number, as public text; may be repeated [default: the first, if it is text]
    #[arg(long, value_name = "NAME", conflicts_with_all = ["pack", "records", "keyed"], allow_hyphen_values = true)]
    label: Vec<String>,
    /// Read a table's column as numbers, although it has leading zeros; may be repeated
    #[arg(long, value_name = "NAME", conflicts_with_all = ["pack", "records", "keyed"], allow_hyphen_values = true)]
    numeric: Vec<String>,
    /// How many rows a table's header has [default: 1]
    #[arg(long, value_name = "N", conflicts_with_all = ["pack", "records", "keyed"])]
    header_rows: Option<usize>,
    /// If a table has too many decimal places, round each column to its own
    #[arg(long, conflicts_with_all = ["pack", "records", "keyed", "round"])]
    floats: bool,
    /// Leave out a column, by name or number, or a member of JSON Lines; may be repeated
    #[arg(long, value_name = "NAME", conflicts_with_all = ["pack", "records"], allow_hyphen_values = true)]
    skip: Vec<String>,
    /// Leave out files and folders of this name, such as lost+found or '*.tmp'; may be repeated.
    /// With a leading / it is the whole path below the folder given
    #[arg(long, value_name = "GLOB", conflicts_with = "text", value_parser = glob)]
    exclude: Vec<String>,
    /// The same for a pattern that may match nothing
    #[arg(long, value_name = "GLOB", conflicts_with = "text", value_parser = glob)]
    exclude_optional: Vec<String>,
    /// Also store what links lead to outside the folders given
    #[arg(long, conflicts_with = "text")]
    follow_links: bool,
    #[command(flatten)]
    csv: CsvFlags,
}

fn glob(text: &str) -> vsum::Result<String> {
    Files::new([""]).exclude(text).map(|_| text.to_owned())
}

impl InputFlags {
    /// The flag that makes the input one file of text, if there is any.
    fn text_flag(&self) -> Option<&'static str> {
        let flags = [
            ("--table", self.table),
            ("--lines", self.lines),
            ("--key", self.key.is_some()),
            ("--as", self.key_kind.is_some()),
        ];
        flags.into_iter().find_map(|(flag, is_given)| is_given.then_some(flag))
    }

    /// Whether the flags say what kind of input it is, and not only how to read its text.
    pub fn give_kind(&self) -> bool {
        self.text_flag().is_some()
            || self.records.is_some()
            || self.pack
            || self.follow_links
            || !(self.exclude.is_empty() && self.exclude_optional.is_empty())
    }

    pub fn file(&self, path: &Path) -> Result<TextFile> {
        let mut file = self.label.iter().fold(self.file_of_keys(path)?, TextFile::label);
        file = self.numeric.iter().fold(file, TextFile::numeric);
        file = self.skip.iter().fold(file, TextFile::skip);
        file = self.header_rows.into_iter().fold(file, TextFile::header_rows);
        Ok(if self.floats { file.round_to_fit() } else { file })
    }

    /// A file of keys to delete has none of the rows' other columns.
    pub fn file_of_keys(&self, path: &Path) -> Result<TextFile> {
        let file = self.csv.file(path)?;
        let file = if self.as_written { file.as_written() } else { file };
        Ok(if self.skip_invalid { file.skip_invalid() } else { file })
    }

    pub fn input(&self, paths: &[PathBuf], allows_empty: bool) -> Result<Input<'static>> {
        if let Some(flag) = self.text_flag() {
            ensure!(paths.len() == 1, "{flag} reads one file, not {}", paths.len());
            let file = self.file(&paths[0])?;
            return Ok(match self.table {
                true => file.into(),
                false if allows_empty => self.keyed(file).allow_empty().into(),
                false => self.keyed(file).into(),
            });
        }
        let files =
            self.exclude.iter().try_fold(Files::new(paths), |files, glob| files.exclude(glob))?;
        let files = self
            .exclude_optional
            .iter()
            .try_fold(files, |files, glob| files.exclude_optional(glob))?;
        let files = if self.follow_links { files.follow_links() } else { files };
        Ok(match self.records {
            Some(bytes) => files.records(bytes as usize),
            None if self.pack => files.pack(),
            None => files,
        }
        .into())
    }

    fn keyed(&self, file: TextFile) -> Keyed<'static> {
        let mut keyed = match &self.key {
            Some(key) => Keyed::rows(file, key),
            None => Keyed::lines(file),
        };
        if let Some(last) = &self.to {
            keyed = keyed.to(last);
        }
        if let Some(percent) = self.spare {
            keyed = keyed.spare(percent);
        }
        self.key_kind.into_iter().fold(keyed, Keyed::kind)
    }
}
