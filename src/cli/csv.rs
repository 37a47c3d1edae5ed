//! The flags that say how to read a CSV file.

use std::path::Path;

use vsum::table::TextFile;

use super::failure::Result;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Missing {
    Error,
    Zero,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Mark {
    /// 1,234.5
    #[value(alias = ".")]
    Point,
    /// 1.234,5
    #[value(alias = ",")]
    Comma,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Numbers (worked out from the file unless given)")]
struct NumberFlags {
    /// Round the cells, or the weights, to this many decimal places, half to even
    #[arg(long, value_name = "PLACES", value_parser = clap::value_parser!(u32).range(..=60))]
    round: Option<u32>,
    /// What an empty cell, or one such as NA, stands for [default: error]
    #[arg(long)]
    missing: Option<Missing>,
    /// Count cells with this text as missing too; may be repeated
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    missing_mark: Vec<String>,
    /// The decimal mark
    #[arg(long, value_name = "MARK")]
    decimal: Option<Mark>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "CSV (worked out from the file unless given)")]
pub(super) struct TextFlags {
    /// The character between cells, or `tab` or `space`
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    delimiter: Option<char>,
    /// The text encoding, such as windows-1250 or utf-16le [default: by its byte-order mark, or utf-8]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<String>,
    /// The line of the header, or 0 if there is none
    #[arg(long, value_name = "LINE")]
    header_line: Option<usize>,
    /// Leave out lines that start with this; may be repeated [default: none, or in a list with --as: # ! ; //]
    #[arg(long, value_name = "MARK", allow_hyphen_values = true)]
    comment: Vec<String>,
}

#[derive(clap::Args)]
pub(super) struct CsvFlags {
    #[command(flatten)]
    numbers: NumberFlags,
    #[command(flatten)]
    text: TextFlags,
}

impl TextFlags {
    pub fn file(&self, path: &Path) -> Result<TextFile> {
        let mut file = self.comment.iter().fold(TextFile::new(path), TextFile::comment);
        if let Some(line) = self.header_line {
            file = file.header_line(line);
        }
        if let Some(delimiter) = self.delimiter {
            file = file.delimiter(delimiter)?;
        }
        if let Some(name) = &self.encoding {
            file = file.encoding(name)?;
        }
        Ok(file)
    }
}

impl CsvFlags {
    pub fn round(&self) -> Option<u32> {
        self.numbers.round
    }

    pub fn file(&self, path: &Path) -> Result<TextFile> {
        let NumberFlags { round, missing, missing_mark, decimal } = &self.numbers;
        let mut file = missing_mark.iter().fold(self.text.file(path)?, TextFile::missing_mark);
        if let Some(places) = *round {
            file = file.round(places);
        }
        if let Some(mark) = *decimal {
            file = file.decimal_comma(mark == Mark::Comma);
        }
        Ok(if *missing == Some(Missing::Zero) { file.missing_zero() } else { file })
    }
}

fn delimiter(text: &str) -> Result<char, &'static str> {
    let character = match text {
        "tab" | "\\t" => Some('\t'),
        "space" => Some(' '),
        _ => text.parse().ok(),
    };
    let is_usable = |&character: &char| TextFile::new("").delimiter(character).is_ok();
    character.filter(is_usable).ok_or("give one ASCII character, `tab` or `space`")
}

pub(super) fn encoding(name: &str) -> vsum::Result<String> {
    TextFile::new("").encoding(name).map(|_| name.to_owned())
}
