//! `vsum answer`

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
    time::Instant,
};

use indicatif::HumanBytes;

use super::{
    options::Threads,
    output::{Destination, note},
};
use crate::{Engine, Limits, Query, Result, Shard, error::Context, node::file::ShardFile};

/// Answer one query from one shard, as a node does
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vsum answer store/shard-0 request/query-0 -o answer-0")]
pub(super) struct Answer {
    /// The node's shard
    shard: PathBuf,
    /// The query for that node
    query: PathBuf,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    threads: Threads,
    /// Read the shard, and do not map it into memory
    #[arg(long)]
    no_mmap: bool,
}

impl Answer {
    pub fn run(self, engine: Engine) -> Result<()> {
        let (start, engine, limits) =
            (Instant::now(), self.threads.apply(engine)?, Limits::default());
        let shard = Shard::of_file(ShardFile::open(&self.shard, !self.no_mmap)?);
        let query =
            read_at_most(&self.query, &limits).and_then(Query::from_bytes).at(&self.query)?;
        let plan = query.compile(shard.shape(), &limits).at(&self.query)?;
        self.destination.stream(|mut output| engine.answer(&plan, &shard, &mut output))?;
        let (answer, stored) = (
            HumanBytes(plan.answer_bytes() as u64),
            HumanBytes(shard.shape().shard_bytes() as u64),
        );
        let (node, seconds, kernel) =
            (shard.node(), start.elapsed().as_secs_f64(), engine.kernel());
        note(format_args!(
            "node {node}: an answer of {answer} from a shard of {stored} in {seconds:.3} s on {kernel}"
        ));
        Ok(())
    }
}

fn read_at_most(path: &Path, limits: &Limits) -> Result<Vec<u8>> {
    let file = File::open(path)?;
    let length = file.metadata()?.len();
    limits.check_query(length)?;
    let mut bytes = Vec::with_capacity(length as usize);
    // A pipe has no length to check.
    file.take(limits.query_bytes + 1).read_to_end(&mut bytes)?;
    limits.check_query(bytes.len() as u64)?;
    Ok(bytes)
}
