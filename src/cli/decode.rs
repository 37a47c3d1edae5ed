//! `vsum decode`, and the delivery of any result.

use std::{fs::File, io::Cursor, path::PathBuf};

use indicatif::HumanBytes;
use vsum::{Column, Decimal, Decoder, Engine, Fetched};

use super::{
    failure::{Context, Result, ensure},
    output::{Destination, Progress, note, scratch},
    rows::Verdicts,
    summary::{counted, origin},
};

/// Turn the nodes' answers into the result, and check it
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  vsum decode request/secret answer-0 answer-1 answer-2 -o cat.jpg"
)]
pub(super) struct Decode {
    /// The secret that `vsum query` wrote
    secret: PathBuf,
    /// The answers, in any order
    #[arg(required = true, value_name = "ANSWER")]
    answers: Vec<PathBuf>,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten, next_help_heading = "For a look-up by key")]
    verdicts: Verdicts,
}

impl Decode {
    pub fn run(self, engine: &Engine) -> Result<u8> {
        let decoder = Decoder::open(&self.secret)?;
        if decoder.has_keys() {
            return self.verdicts.deliver(&self.destination, || {
                let decoder = decoder.with_engine(engine.clone());
                let pages = decoder.decode_files(&self.answers, Cursor::new(Vec::new()))?;
                let entries = decoder.entries(pages.result.get_ref())?;
                Ok(pages.map(|_| entries))
            });
        }
        ensure!(
            self.verdicts == Verdicts::default(),
            "--json, --any and --skip-invalid are for a look-up by key, and this request is none"
        );
        deliver(&self.destination, !decoder.columns().is_empty(), |output| {
            let progress = Progress::new("decoding");
            decoder.with_engine(progress.watch(engine)).decode_files(&self.answers, output)
        })?;
        Ok(0)
    }
}

/// Runs `decode`, and writes its result to the destination only if it succeeds.
pub(super) fn deliver(
    destination: &Destination,
    is_column: bool,
    decode: impl FnOnce(&mut File) -> vsum::Result<Fetched<&mut File>>,
) -> Result<()> {
    let fetched = destination.write_whole(is_column, |output| {
        let mut symbols = is_column.then(scratch).transpose()?;
        let fetched = decode(symbols.as_mut().unwrap_or(output))?.map(drop);
        if let Some(symbols) = symbols {
            Column::write_all_csv(&fetched.columns, symbols, output).about("writing the result")?;
        }
        Ok(fetched)
    })?;
    fetched.notes().for_each(note);
    summarise(&fetched);
    Ok(())
}

fn summarise(fetched: &Fetched<()>) {
    let Fetched { columns, lengths, is_proven, costs, store_id, release, .. } = fetched;
    let errors = columns.iter().map(Column::greatest_error).filter(|&error| error != Decimal::ZERO);
    let error = errors.max_by(|a, b| a.to_f64().total_cmp(&b.to_f64()));
    let count = lengths.as_ref().map_or(1, Vec::len);
    let messages = match (count, is_proven) {
        (1, true) => "a checked message".into(),
        (_, true) => format!("{count} checked messages"),
        (1, false) => "an unproven message".into(),
        (_, false) => format!("{count} unproven messages"),
    };
    let tags = match costs.tags {
        0 => String::new(),
        tags => format!(" with {}", counted(tags as u64, "tags")),
    };
    // The result's own length would hint at which file it is, so only the padded one is shown.
    note(format_args!(
        "{}{tags}: {} up and {} down for {messages} of {} from {}, rate {:.3}{}",
        costs.scheme,
        HumanBytes(costs.upload_bytes as u64),
        HumanBytes(costs.download_bytes as u64),
        HumanBytes(costs.message_bytes as u64),
        origin(release.as_ref(), *store_id),
        count as f64 * costs.message_bytes as f64 / costs.download_bytes as f64,
        error.map_or_else(String::new, |error| format!(
            "; the greatest error from rounding is {error}"
        ))
    ));
}
