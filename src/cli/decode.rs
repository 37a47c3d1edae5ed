//! `vsum decode`, and the delivery of any result.

use std::{
    fs::{self, File},
    io::BufReader,
    path::PathBuf,
};

use indicatif::HumanBytes;
use zeroize::Zeroizing;

use super::output::{Destination, note, progress, scratch};
use crate::{Decoder, Engine, Report, Result, error::Context, table::export::Export};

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
}

impl Decode {
    pub fn run(self, engine: Engine) -> Result<()> {
        let mut decoder =
            Decoder::from_secret(&Zeroizing::new(fs::read(&self.secret).at(&self.secret)?))
                .at(&self.secret)?;
        decoder.engine = engine;
        deliver(&decoder, &self.destination, |output| {
            let progress = progress("decoding");
            progress.set_length(decoder.geometry.download(&decoder.setting) as u64);
            let open = |path: &PathBuf| {
                Ok((
                    path.display().to_string(),
                    BufReader::new(progress.wrap_read(File::open(path).at(path)?)),
                ))
            };
            decoder.decode_named(self.answers.iter().map(open), output)
        })
    }
}

/// Has `decode` write the result's symbols, and shows them to nobody unless it succeeds.
pub(super) fn deliver(
    decoder: &Decoder,
    destination: &Destination,
    decode: impl FnOnce(&mut File) -> Result<Report>,
) -> Result<()> {
    let (mut pending, field) = (destination.open()?, decoder.setting.field());
    let report = match &decoder.secret.column {
        None => decode(&mut pending.file)?,
        Some(column) => {
            let mut symbols = scratch()?;
            let report = decode(&mut symbols)?;
            let export = Export {
                field,
                rows: decoder.result_bytes() / field.symbol_bytes(),
                label: column.label.as_ref(),
                columns: vec![(&column.name, column.scale)],
                to_terminal: destination.is_terminal(),
            };
            export.write(symbols, &pending.file).about("writing the result")?;
            report
        }
    };
    pending.commit()?;

    report.lying.iter().for_each(|node| {
        note(format_args!("warning: node {node} lied: its wrong answer was corrected"))
    });
    report
        .silent
        .iter()
        .for_each(|(node, cause)| note(format_args!("warning: node {node} was silent: {cause}")));
    // The result's own length would hint at which file it is, so only the padded one is shown.
    let (setting, geometry) = (&decoder.setting, decoder.geometry);
    let (padded, download) =
        (setting.code.need() * setting.shape.stripe_bytes(), geometry.download(setting));
    note(format_args!(
        "{}: {} up and {} down for a checked message of {}, rate {:.3}",
        decoder.scheme(),
        HumanBytes(geometry.upload(setting) as u64),
        HumanBytes(download as u64),
        HumanBytes(padded as u64),
        padded as f64 / download as f64
    ));
    Ok(())
}
