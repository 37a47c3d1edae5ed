//! Flags that several commands share.

use std::{
    num::NonZero,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use vsum::{Engine, Field, Scheme, keyed::KeyKind, session::Profile};

use super::failure::{Context, Result};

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
                Ok(engine.with_pool(Arc::new(pool.about(format_args!("{threads} threads"))?)))
            }
        }
    }
}

const PRIVACY_HEADING: &str = "Privacy (a profile's settings replace the defaults)";

#[derive(clap::Args, Default)]
#[command(next_help_heading = PRIVACY_HEADING)]
pub(super) struct Privacy {
    /// How to hide the function. The privacy of point rests on AES, so auto never picks it [default: auto]
    #[arg(long, value_parser = scheme())]
    scheme: Option<Scheme>,
    /// Hide it from any T nodes together [default: 1]
    #[arg(long, value_name = "T")]
    colluding: Option<usize>,
    /// Correct and name up to B nodes that answer wrongly [default: 0]
    #[arg(long, value_name = "B")]
    lying: Option<usize>,
    /// Do without the answers of up to U nodes, even if they fail midway [default: 0]
    #[arg(long, value_name = "U")]
    silent: Option<usize>,
    /// The most multiplies for each stored symbol that the scheme auto may ask of a node [default: 32]
    #[arg(long, value_name = "N")]
    max_work: Option<u32>,
    /// The memory that decoding may take, at least 16MiB. Less makes a large catalogue slower [default: 256MiB]
    #[arg(long, value_name = "BYTES", value_parser = size)]
    max_memory: Option<u64>,
    /// Make no look-up queries, so that a get looks like a sum
    #[arg(long)]
    basic_queries: bool,
    /// Prove every result, by hashes or by secret tags. This is the default
    #[arg(long)]
    authenticate: bool,
    /// Go without tags. One dishonest node can then change a sum, and learn from whether a request fails
    #[arg(long, conflicts_with = "authenticate")]
    no_authenticate: bool,
    /// The settings that no flag gives.
    #[arg(skip)]
    defaults: vsum::client::Privacy,
    /// The catalogue that a profile names.
    #[arg(skip)]
    default_catalogue: Option<PathBuf>,
}

/// The flags of [`Privacy`], for a verb that can also hide its function in a catalogue.
#[derive(clap::Args)]
pub(super) struct Hiding {
    #[command(flatten)]
    pub privacy: Privacy,
    /// Hide it among this public CSV's functions (function,NAME,NAME,...); selects the scheme listed
    #[arg(long, value_name = "FILE", help_heading = PRIVACY_HEADING)]
    catalogue: Option<PathBuf>,
}

impl Hiding {
    pub fn catalogue(&self) -> Option<&Path> {
        self.catalogue.as_deref().or(self.privacy.default_catalogue.as_deref())
    }
}

pub(super) fn key_kind() -> impl TypedValueParser<Value = KeyKind> {
    let names = KeyKind::ALL.iter().map(|kind| kind.name());
    PossibleValuesParser::new(names).try_map(|name| name.parse::<KeyKind>())
}

fn scheme() -> impl TypedValueParser<Value = Scheme> {
    let names = Scheme::ALL.iter().map(|scheme| scheme.name());
    PossibleValuesParser::new(names).try_map(|name| name.parse::<Scheme>())
}

impl Privacy {
    pub fn default_to(&mut self, profile: &Profile) {
        self.defaults = profile.privacy;
        self.default_catalogue = profile.catalogue.clone();
    }

    pub fn settings(&self) -> vsum::client::Privacy {
        let mut privacy = self.defaults;
        privacy.scheme = self.scheme.unwrap_or(privacy.scheme);
        privacy.colluding = self.colluding.unwrap_or(privacy.colluding);
        privacy.lying = self.lying.unwrap_or(privacy.lying);
        privacy.silent = self.silent.unwrap_or(privacy.silent);
        privacy.max_work = self.max_work.unwrap_or(privacy.max_work);
        privacy.max_memory = self.max_memory.map_or(privacy.max_memory, |bytes| bytes as usize);
        privacy.basic_queries |= self.basic_queries;
        privacy.authenticate = self.authenticate || (privacy.authenticate && !self.no_authenticate);
        privacy
    }
}

pub(super) fn field(text: &str) -> Result<Field, String> {
    match text {
        "p61" => Ok(Field::P61),
        "p31" => Ok(Field::P31),
        _ => {
            let modulus = text.parse().map_err(|_| "give p61, p31, or a prime below 2^31")?;
            Field::prime(modulus).map_err(|cause| cause.to_string())
        }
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

pub(super) fn duration(text: &str) -> Result<Duration, &'static str> {
    let duration = humantime::parse_duration(text).ok().filter(|duration| !duration.is_zero());
    duration.ok_or("give a duration such as 2s, 15m, 24h or 7d")
}

pub(super) fn percent(text: &str) -> Result<u32, &'static str> {
    let number = text.strip_suffix('%').unwrap_or(text).parse().ok();
    number.filter(|&percent| percent <= 1000).ok_or("give a whole number from 0 to 1000")
}
