//! A node inside your own program: it answers the query on standard input.
//!
//! `cargo run --example node -- store/shard-0 < request/query-0 > answer-0`

use std::{
    error::Error,
    io::{self, Read},
    sync::Arc,
};

use vsum::{Engine, Limits, Query, Shard};

fn main() -> Result<(), Box<dyn Error>> {
    // These are made once, and shared by every request and thread.
    let shard = Shard::open(std::env::args().nth(1).ok_or("give the shard's path")?)?;
    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build()?;
    let engine = Engine::default().with_pool(Arc::new(pool));
    let limits = Limits::default();

    // Read one byte past the limit, so that `compile` can tell a query that is too large.
    let mut request = Vec::new();
    io::stdin().take(limits.query_bytes + 1).read_to_end(&mut request)?;
    let plan = Query::from_bytes(&request)?.compile(shard.shape(), &limits)?;

    // The length is known before any work is done, and the answer streams in bounded memory.
    eprintln!("node {} answers with {} bytes", shard.node(), plan.answer_bytes());
    engine.answer(&plan, &shard, &mut io::stdout().lock())?;
    Ok(())
}
