//! `vsum query`

use std::{
    fs::File,
    io::{BufWriter, Write},
    os::unix::fs::OpenOptionsExt,
    path::PathBuf,
};

use indicatif::HumanBytes;

use super::{
    options::{Csv, Privacy},
    output::note,
    request::{Asker, Wanted, WeightFlags},
};
use crate::{
    Engine, Result,
    error::Context,
    store::{Staging, read_manifest},
};

/// Write a query for each node, and the secret that decodes their answers
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vsum query store --name cat.jpg -o request\n\n\
    Send request/query-0 to node 0 and to nobody else, and so on. Keep request/secret.")]
#[command(group = clap::ArgGroup::new("wanted").required(true))]
pub(super) struct MakeQueries {
    /// The store, or its manifest
    store: PathBuf,
    /// One file, record or column
    #[arg(long, group = "wanted")]
    name: Option<String>,
    #[command(flatten)]
    weights: WeightFlags,
    /// The folder for query-0, query-1, ... and secret
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Replace the queries and secret in the folder
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    privacy: Privacy,
    #[command(flatten)]
    csv: Csv,
}

impl MakeQueries {
    pub fn run(self, engine: &Engine) -> Result<()> {
        let manifest = read_manifest(&self.store)?;
        let wanted = self.name.as_deref().map_or(Wanted::Sum(&self.weights), Wanted::Item);
        let (queries, decoder) =
            Asker::new(&manifest, &self.privacy, &self.csv)?.request(wanted, engine)?;
        // Answers to the old queries are of no use without the old secret.
        let is_numbered = |name: &str, prefix| {
            name.strip_prefix(prefix).is_some_and(|node: &str| node.parse::<usize>().is_ok())
        };
        let is_ours = |name: &str| {
            name == "secret" || is_numbered(name, "query-") || is_numbered(name, "answer-")
        };
        let staging = Staging::replacing(&self.output, self.force, is_ours)?;
        // The queries together tell as much as the secret, so they too are for their owner alone.
        let write =
            |name: &str, content: &dyn Fn(&mut BufWriter<File>) -> Result<()>| -> Result<()> {
                let mut file = BufWriter::new(
                    File::options()
                        .write(true)
                        .create_new(true)
                        .mode(0o600)
                        .open(staging.path().join(name))?,
                );
                content(&mut file)?;
                Ok(file.flush()?)
            };
        for query in &queries {
            write(
                &format!("query-{}", query.node()),
                &|file| Ok(file.write_all(query.as_bytes())?),
            )
            .at(&self.output)?;
        }
        write("secret", &|file| decoder.write_secret(file)).at(&self.output)?;
        staging.commit()?;
        let (scheme, upload) =
            (decoder.scheme(), HumanBytes(decoder.geometry.upload(&decoder.setting) as u64));
        note(format_args!(
            "{scheme}: {} queries of {upload} in all, and their secret, in {}",
            queries.len(),
            self.output.display()
        ));
        Ok(())
    }
}
