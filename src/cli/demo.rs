//! `vsum demo`

use std::{fs, io::Write, time::Instant};

use indicatif::{HumanBytes, ProgressBar};

use super::{output::print, workload};
use crate::{
    Client, Code, Engine, Field, Function, Limits, Manifest, Plan, Result, Shard,
    engine::Buffer,
    error::ensure,
    plan::Map,
    rates,
    store::{
        Encoder, Staging,
        gather::{self, FileSource},
        shard_path,
    },
};

const FILE_BYTES: usize = 54 << 20;

/// Run the example of Obead and Kliewer's paper from end to end, on generated data
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vsum demo")]
pub(super) struct Demo {}

macro_rules! say {
    ($($line:tt)+) => {
        print(|out| Ok(writeln!(out, $($line)+)?))?
    };
}

impl Demo {
    pub fn run(self, engine: &Engine) -> Result<()> {
        let folder = tempfile::tempdir()?;
        let (store, paths) =
            (folder.path().join("store"), ["a", "b"].map(|name| folder.path().join(name)));
        let mut files = [vec![0; FILE_BYTES], vec![0; FILE_BYTES]];
        for (seed, (file, path)) in files.iter_mut().zip(&paths).enumerate() {
            workload::fill(Field::GF256, file, seed as u64);
            fs::write(path, file)?;
        }
        let (code, found) =
            (Code::reed_solomon(Field::GF256, 3, 2)?, gather::find(&paths, &store)?);
        let (encoder, contents) = (
            Encoder { engine, code: &code, progress: &ProgressBar::hidden() },
            gather::one_each(&found),
        );
        let manifest = encoder.encode(
            Staging::new(&store)?,
            &contents,
            &mut FileSource::new(&found, &contents),
        )?;
        say!(
            "Stored   two files a and b, of {} each, on 3 nodes of which any 2 hold them.",
            HumanBytes(FILE_BYTES as u64)
        );

        let client = Client::new(&manifest).catalogue([[1, 0], [0, 1], [1, 1]]);
        let (queries, mut decoder) = client.request(&Function::sum([(0, 1), (1, 1)]))?;
        decoder.engine = engine.clone();
        say!("Asked    for c = a + b, hidden among the public functions a, b and c.");

        let (mut answers, mut fastest) = (Vec::new(), f64::INFINITY);
        for query in queries {
            let (node, query_bytes) = (query.node(), query.as_bytes().len());
            let shard = Shard::open(shard_path(&store, node))?;
            let plan = query.compile(shard.shape(), &Limits::default())?;
            say!(
                "Node {node}   saw {query_bytes} bytes that ask for {} sums of rows: {}",
                plan.outputs,
                some_sums(&plan)
            );
            let mut answer = Buffer::zeroed(plan.answer_bytes());
            // The first run maps the pages of both the shard and the answer.
            for _ in 0..2 {
                let start = Instant::now();
                engine.answer_into(&plan, &shard, &mut answer)?;
                fastest = fastest.min(start.elapsed().as_secs_f64());
            }
            answers.push(answer);
        }
        say!("         Such a list is as likely whichever function is wanted.");

        let result = decoder.decode(&answers)?;
        let plain: Vec<_> = files[0].iter().zip(&files[1]).map(|(a, b)| a ^ b).collect();
        ensure!(
            result == plain,
            Faulty,
            "the result differs from the plain computation: please report this"
        );
        say!(
            "Checked  all {} bytes of the result against a + b computed in the clear: equal.",
            result.len()
        );
        report(&manifest, engine, answers.iter().map(|answer| answer.len()).sum(), fastest)
    }
}

fn report(manifest: &Manifest, engine: &Engine, download: usize, seconds: f64) -> Result<()> {
    let (rate, capacity, naive) =
        (FILE_BYTES as f64 / download as f64, rates::capacity(3, 2, 2)?, rates::naive(3, 2, 2)?);
    say!(
        "Rate     {rate:.4} for {} downloaded. Capacity is {capacity} = {:.4}; getting a and b one by one gives {naive}.",
        HumanBytes(download as u64),
        capacity.to_f64()
    );
    // A node reads 26 of the 27 rows.
    let speed = (manifest.shape().shard_bytes() / 27 * 26) as f64 / seconds / 1e9;
    say!(
        "Speed    {speed:.1} GB/s of shard with the {} kernel (threads: {}). `vsum bench` has more.",
        engine.kernel(),
        engine.threads()
    );
    Ok(())
}

/// A sum from each level, in the paper's notation.
fn some_sums(plan: &Plan) -> String {
    let Map::Sparse(map) = &plan.map else { return String::new() };
    let sum = |output| {
        let mut terms = Vec::new();
        map.terms(output, 0..2, &mut terms);
        let functions = terms.chunk_by(|a, b| a.row == b.row).map(|terms| {
            let name = if terms.len() == 2 { 'c' } else { ['a', 'b'][terms[0].message as usize] };
            format!("{name}{}", terms[0].row + 1)
        });
        functions.collect::<Vec<_>>().join("+")
    };
    format!("{}, ...", [0, 1, 16, 17, 18, 28].map(sum).join(", "))
}
