//! Flags that several commands share.

use std::{num::NonZero, path::Path, sync::Arc, time::Duration};

use encoding_rs::Encoding;

use crate::{
    Client, Engine, Field, Result, Scheme,
    client::setting::Tolerance,
    error::{Context, error},
    table::{Format, Mark, Text},
};

#[derive(clap::Args)]
pub(super) struct Threads {
    /// Worker threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

impl Threads {
    pub fn apply(&self, engine: Engine) -> Result<Engine> {
        match self.threads {
            None => Ok(engine),
            Some(1) => Ok(engine.single_threaded()),
            Some(threads) => {
                let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build();
                Ok(engine.with_pool(Arc::new(
                    pool.map_err(|cause| error!(Io, "{threads} threads: {cause}"))?,
                )))
            }
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Privacy")]
pub(super) struct Privacy {
    /// How to hide the function
    #[arg(long, default_value = "auto", value_parser = scheme())]
    pub scheme: Scheme,
    /// Hide it among this public CSV's functions (function,NAME,NAME,...); selects the scheme listed
    #[arg(long, value_name = "FILE")]
    pub catalogue: Option<std::path::PathBuf>,
    /// Hide it from any T nodes together
    #[arg(long, value_name = "T", default_value_t = 1)]
    colluding: usize,
    /// Correct and name up to B nodes that answer wrongly
    #[arg(long, value_name = "B", default_value_t = 0)]
    lying: usize,
    /// Do without the answers of up to U nodes
    #[arg(long, value_name = "U", default_value_t = 0)]
    silent: usize,
    /// The most multiplies for each stored symbol that the scheme auto may ask of a node
    #[arg(long, value_name = "N", default_value_t = Client::DEFAULT_MAX_WORK)]
    pub max_work: u32,
}

fn scheme() -> impl clap::builder::TypedValueParser<Value = Scheme> {
    use clap::builder::{PossibleValuesParser, TypedValueParser};
    let names = [Scheme::Auto].into_iter().chain(Scheme::CONCRETE).map(Scheme::name);
    PossibleValuesParser::new(names).try_map(|name| name.parse::<Scheme>())
}

impl Privacy {
    pub fn tolerance(&self) -> Tolerance {
        Tolerance { colluding: self.colluding, lying: self.lying, silent: self.silent }
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Missing {
    Error,
    Zero,
}

#[derive(clap::Args)]
#[command(next_help_heading = "CSV (worked out from the file unless given)")]
pub(super) struct Csv {
    /// What an empty cell, or one such as NA, stands for [default: error]
    #[arg(long)]
    missing: Option<Missing>,
    /// The character between cells, or `tab`
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    delimiter: Option<u8>,
    /// The decimal mark
    #[arg(long, value_name = "MARK")]
    decimal: Option<Mark>,
    /// The text encoding, such as utf-8, utf-16le or windows-1250
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// The line of the header, or 0 if there is none
    #[arg(long, value_name = "LINE")]
    header_line: Option<usize>,
}

impl Csv {
    /// Reads a file with `read`, naming it in any error.
    pub fn read<T>(
        &self,
        path: &Path,
        read: impl FnOnce(Text, &Format) -> Result<(T, Vec<String>)>,
    ) -> Result<T> {
        let Self { missing, delimiter, decimal: mark, encoding, header_line } = *self;
        let format = Format {
            encoding,
            delimiter,
            mark,
            header_line,
            missing_is_zero: missing == Some(Missing::Zero),
        };
        let (content, notes) =
            Text::open(path, encoding).and_then(|text| read(text, &format)).at(path)?;
        notes
            .iter()
            .for_each(|note| super::output::note(format_args!("note: {}: {note}", path.display())));
        Ok(content)
    }
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("give one ASCII character, or `tab`"),
    }
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("give a name such as utf-8, utf-16le or windows-1252")
}

pub(super) fn field(text: &str) -> Result<Field> {
    match text {
        "p61" => Ok(Field::P61),
        "p31" => Ok(Field::P31),
        _ => Field::prime(
            text.parse().map_err(|_| error!(Invalid, "give p61, p31, or a prime below 2^31"))?,
        ),
    }
}

/// A number of bytes, such as `4096`, `64K` or `1GiB`. The units are powers of 1024.
pub(super) fn size(text: &str) -> Result<u64, &'static str> {
    let (digits, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let unit = unit.trim().to_ascii_uppercase();
    let power = ["", "K", "M", "G", "T"]
        .iter()
        .position(|prefix| unit.strip_suffix("IB").unwrap_or(&unit) == *prefix);
    let bytes = digits
        .parse::<NonZero<u64>>()
        .ok()
        .zip(power)
        .and_then(|(count, power)| count.get().checked_mul(1 << (10 * power)));
    bytes
        .filter(|&bytes| bytes <= 1 << 50)
        .ok_or("give a positive number of bytes, such as 4096, 64KiB or 1GiB")
}

pub(super) fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.001..=1e8).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("give a positive number of seconds")
}
