//! `vsum answer`

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
    time::Instant,
};

use indicatif::HumanBytes;

use vsum::{Engine, Limits, Query, Shard};

use super::{
    failure::{Context, Result, ensure},
    options::Threads,
    output::{Destination, note},
};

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
        let start = Instant::now();
        let engine = self.threads.apply(engine)?;
        let limits = Limits::default();
        let shard = if self.no_mmap {
            Shard::open_unmapped(&self.shard)
        } else {
            Shard::open(&self.shard)
        }?;
        let bytes = read_at_most(&self.query, limits.query_bytes).at(&self.query)?;
        let query = Query::from_bytes(bytes).at(&self.query)?;
        let plan = query.compile(shard.shape(), &limits).at(&self.query)?;
        self.destination.stream(|mut output| Ok(engine.answer(&plan, &shard, &mut output)?))?;
        let answer = HumanBytes(plan.answer_bytes() as u64);
        let stored = HumanBytes(shard.stored_bytes() as u64);
        let node = shard.node();
        let seconds = start.elapsed().as_secs_f64();
        let kernel = engine.kernel();
        note(format_args!(
            "node {node}: an answer of {answer} from a shard of {stored} in {seconds:.3} s on {kernel}"
        ));
        Ok(())
    }
}

fn read_at_most(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let file = File::open(path)?;
    let length = file.metadata()?.len();
    ensure!(length <= limit, "a query of {length} bytes is past the limit of {limit}");
    let mut bytes = Vec::with_capacity(length as usize);
    // A pipe reports no length, so the read itself is limited too.
    file.take(limit + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= limit, "the query is past the limit of {limit} bytes");
    Ok(bytes)
}
