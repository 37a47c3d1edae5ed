//! `vsum update`

use std::path::{Path, PathBuf};

use vsum::{Changes, Engine, Output, Store, table::TextFile};

use super::{
    csv::TextFlags,
    encode::report,
    failure::Result,
    output::{Progress, show_notes},
};

/// Write a new version of a keyed store, and leave the old one as it is
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  vsum update monday --put added.csv --delete removed.txt -o tuesday\n\n\
    The store remembers the flags that its file was read with."
)]
pub(super) struct Update {
    /// The store. Any K of its shards will do
    store: PathBuf,
    /// Rows as for `encode`, which replace all the rows of each key that they name; may be repeated
    #[arg(long, value_name = "FILE", required_unless_present_any = ["delete", "spare"])]
    put: Vec<PathBuf>,
    /// A list of the keys to delete; may be repeated. Deleting comes before putting
    #[arg(long, value_name = "FILE")]
    delete: Vec<PathBuf>,
    /// Lay all the pages out afresh, with room for this much more. Nodes then need their whole shards again
    #[arg(long, value_name = "PERCENT", value_parser = super::options::percent)]
    spare: Option<u32>,
    /// Leave out a column of the rows, by name or number; may be repeated
    #[arg(long, value_name = "NAME", requires = "put", allow_hyphen_values = true)]
    skip: Vec<String>,
    /// Leave out lines that are no entries, and count them
    #[arg(long)]
    skip_invalid: bool,
    /// Take keys and cells as they are written, although they look like a mistake
    #[arg(long)]
    as_written: bool,
    /// The folder for the new version
    #[arg(short, long, value_name = "NEW")]
    output: PathBuf,
    /// Replace the store in that folder, if there is one
    #[arg(short, long)]
    force: bool,
    /// Report in JSON on standard output
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    text: TextFlags,
}

impl Update {
    fn file(&self, path: &Path) -> Result<TextFile> {
        let file = self.text.file(path)?;
        Ok(if self.skip_invalid { file.skip_invalid() } else { file })
    }

    pub fn run(self, engine: &Engine) -> Result<()> {
        let mut changes =
            if self.as_written { Changes::new().as_written() } else { Changes::new() };
        if let Some(percent) = self.spare {
            changes = changes.spare(percent);
        }
        for path in &self.delete {
            changes = changes.delete_file(self.file(path)?);
        }
        for path in &self.put {
            changes = changes.put_file(self.skip.iter().fold(self.file(path)?, TextFile::skip));
        }
        let progress = Progress::new("updating");
        let old = Store::open(&self.store)?.with_engine(progress.watch(engine));
        let new = old.update(changes, Output::from(&self.output).force(self.force))?;
        drop(progress);
        show_notes(new.typed_notes());
        report(&self.output, new.manifest(), self.json)
    }
}
