//! The demo's run of the example in Obead and Kliewer's paper, on generated data, with its speed.

use std::{fs, io::Write, path::Path, time::Instant};

use indicatif::HumanBytes;
use memmap2::MmapMut;
use vsum::{
    Client, Code, Engine, Field, Files, Function, Limits, Manifest, Shard, Store, rates,
    unstable::bench::{paper_sums, workload},
};

use super::{
    failure::{Result, ensure},
    print,
};

const FILE_BYTES: usize = 54 << 20;

pub fn run(folder: &Path, engine: &Engine) -> Result<()> {
    let store = folder.join("store");
    let paths = ["a", "b"].map(|name| folder.join(name));
    let mut files = [vec![0; FILE_BYTES], vec![0; FILE_BYTES]];
    for (seed, (file, path)) in files.iter_mut().zip(&paths).enumerate() {
        workload::fill(Field::GF256, file, seed as u64);
        fs::write(path, file)?;
    }
    let code = Code::reed_solomon(Field::GF256, 3, 2)?;
    let store = Store::encode_with(Files::new(&paths), store, &code, engine.clone())?;
    let manifest = store.manifest();
    say!(
        "Stored   two generated files a and b, of {} each, in the same way.",
        HumanBytes(FILE_BYTES as u64)
    );

    let client = Client::new(manifest).catalogue([[1, 0], [0, 1], [1, 1]]);
    let client = client.with_engine(engine.clone());
    let (queries, decoder) = client.request(&Function::sum([(0, 1), (1, 1)]))?;
    say!("Asked    for c = a + b, hidden among the public functions a, b and c.");

    let mut answers = Vec::new();
    let mut fastest = f64::INFINITY;
    let upload = queries.iter().map(|query| query.as_bytes().len()).sum();
    for query in queries {
        let node = query.node();
        let query_bytes = query.as_bytes().len();
        let shard = Shard::open(store.shard_path(node))?;
        let plan = query.compile(shard.shape(), &Limits::default())?;
        let sums = paper_sums(&plan);
        let from_each_level = [0, 1, 16, 17, 18, 28].map(|output| &*sums[output]);
        say!(
            "Node {node}   saw {query_bytes} bytes that ask for {} sums of rows: {}, ...",
            sums.len(),
            from_each_level.join(", ")
        );
        let mut answer = MmapMut::map_anon(plan.answer_bytes())?;
        // Run twice and keep the faster time, since the first run pays for the page faults.
        for _ in 0..2 {
            let start = Instant::now();
            engine.answer_into(&plan, &shard, &mut answer)?;
            fastest = fastest.min(start.elapsed().as_secs_f64());
        }
        answers.push(answer);
    }
    say!("         Such a list is as likely whichever function is wanted.");
    say!(
        "         Each node also gave {} short tags, which would expose a forged answer.",
        decoder.costs().tags
    );

    let result = decoder.decode(&answers)?;
    let plain: Vec<_> = files[0].iter().zip(&files[1]).map(|(a, b)| a ^ b).collect();
    ensure!(result == plain, "the result differs from the plain computation: please report this");
    say!(
        "Checked  all {} bytes of the result against a + b computed in the clear: equal.",
        result.len()
    );
    report(manifest, engine, [upload, answers.iter().map(|answer| answer.len()).sum()], fastest)
}

fn report(
    manifest: &Manifest,
    engine: &Engine,
    [upload, download]: [usize; 2],
    seconds: f64,
) -> Result<()> {
    let rate = FILE_BYTES as f64 / (upload + download) as f64;
    let capacity = rates::capacity(3, 2, 2)?;
    let naive = rates::naive(3, 2, 2)?;
    say!(
        "Rate     {rate:.4} with tags, for {} up and {} down. That is {:.3} of the capacity, {capacity};\n         \
         getting a and b one by one gives {naive}.",
        HumanBytes(upload as u64),
        HumanBytes(download as u64),
        rate / capacity.to_f64()
    );
    let speed = manifest.shape().shard_bytes() as f64 / seconds / 1e9;
    say!(
        "Speed    {speed:.1} GB/s of shard with the {} kernel (threads: {}). `vsum bench` has more.",
        engine.kernel(),
        engine.threads()
    );
    Ok(())
}
