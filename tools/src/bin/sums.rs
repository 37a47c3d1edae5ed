//! Measures many sums in one request, and tags, on tables over GF(2^61-1) and a (3,2) code. It checks every result.

use anyhow::{Result, ensure};
use measure::{
    GIB, cluster::answer, memory, node_seconds, race, repository, seconds, warm_up, workload,
};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use tempfile::TempDir;
use vsum::{
    Client, Code, Costs, Engine, Field, Function, Limits, Numbers, Query, Scheme, Shard, Store,
    Table,
};

const ROUNDS: usize = 5;
const SUMS: usize = 16;

struct Prices {
    cells: Vec<i64>,
    rows: usize,
    store: Store,
    _folder: TempDir,
}

impl Prices {
    fn new(columns: usize, rows: usize) -> Result<Self> {
        let rng = &mut StdRng::seed_from_u64(1);
        let cells: Vec<_> = (0..columns * rows).map(|_| rng.random_range(0..1_000_000)).collect();
        let mut table = Table::new();
        for (column, cells) in cells.chunks(rows).enumerate() {
            table = table.numbers(column.to_string(), Numbers::Integers(cells));
        }
        // The system's own folder may be in memory.
        let folder = tempfile::tempdir_in(repository().join("target"))?;
        let store = Store::encode(table, folder.path(), &Code::reed_solomon(Field::P61, 3, 2)?)?;
        Ok(Self { cells, rows, store, _folder: folder })
    }

    fn columns(&self) -> usize {
        self.cells.len() / self.rows
    }

    fn weight(sum: usize, column: usize) -> i64 {
        ((sum + 1) * (column + 7) % 201) as i64 - 100
    }

    fn sums(&self, count: usize) -> Result<Function> {
        let mut sums = Vec::new();
        for sum in 0..count {
            let weights =
                (0..self.columns()).map(|column| (column.to_string(), Self::weight(sum, column)));
            sums.push((sum.to_string(), self.store.manifest().weights(weights)?));
        }
        Ok(Function::sums(sums))
    }

    /// Makes a request and checks its result. It gives the first node's query, the costs, and the client's seconds.
    fn request(&self, client: &Client, count: usize) -> Result<(Query<'static>, Costs, f64)> {
        let (wanted, mut made) = (self.sums(count)?, None);
        let asking = seconds(|| made = Some(client.request(&wanted)));
        let (mut queries, decoder) = made.expect("it has run")?;
        let mut answers = Vec::new();
        for query in &queries {
            let shard = Shard::open(self.store.shard_path(query.node()))?;
            answers.push(answer(&Engine::default(), query, &shard));
        }
        let mut result = memory(decoder.result_bytes());
        let decoding = seconds(|| _ = decoder.decode_to_slice(&answers, &mut result).unwrap());
        for (sum, (column, found)) in
            decoder.columns().iter().zip(result.chunks(8 * self.rows)).enumerate()
        {
            let mut expected = vec![0; self.rows];
            for (place, cells) in self.cells.chunks(self.rows).enumerate() {
                let weight = Self::weight(sum, place);
                expected.iter_mut().zip(cells).for_each(|(total, cell)| *total += weight * cell);
            }
            ensure!(
                column.values(found).map(|value| value.to_parts().0 as i64).eq(expected),
                "a sum is wrong"
            );
        }
        ensure!(decoder.columns().len() == count, "a sum is missing");
        Ok((queries.swap_remove(0), decoder.costs(), asking + decoding))
    }
}

fn bytes(costs: &Costs) -> f64 {
    (costs.upload_bytes + costs.download_bytes) as f64
}

/// A node's work on one thread.
fn pass<'a>(query: &'a Query, shard: &'a Shard) -> impl FnMut() -> f64 + 'a {
    let plan = query.clone().compile(shard.shape(), &Limits::default()).unwrap();
    let mut output = memory(plan.answer_bytes());
    let engine = Engine::default().single_threaded();
    move || node_seconds(&engine, query, shard, &mut output)
}

fn large(columns: usize) -> Result<()> {
    let prices = Prices::new(columns, 2 * GIB / 8 / columns)?;
    let manifest = prices.store.manifest();
    let tagged =
        Client::new(manifest).scheme(Scheme::Star).with_engine(Engine::default().single_threaded());
    let plain = tagged.clone().unauthenticated();
    let requests = [(&plain, 1), (&tagged, 1), (&plain, SUMS), (&tagged, SUMS)];
    let requests = requests.map(|(client, count)| prices.request(client, count));
    let requests = requests.into_iter().collect::<Result<Vec<_>>>()?;

    // The engine's own rate is that of a query in the clear, with as many outputs.
    let mut weights = vec![0; 2 * SUMS * columns * 8];
    workload::fill(Field::P61, &mut weights, 1);
    let clear =
        Query::dense(manifest.shape(), 0, &weights.chunks(columns * 8).collect::<Vec<_>>())?;

    let shard = Shard::open(prices.store.shard_path(0))?;
    let queries = requests.iter().map(|request| &request.0).chain([&clear]);
    let mut passes: Vec<_> = queries.map(|query| pass(query, &shard)).collect();
    passes.iter_mut().for_each(warm_up);
    let mut contenders: Vec<_> =
        passes.iter_mut().map(|pass| pass as &mut dyn FnMut() -> f64).collect();
    let times = race(ROUNDS, &mut contenders);

    println!("{columns} columns of {} rows, in shards of 1 GiB", prices.rows);
    let names = ["one sum", "with a tag", "16 sums", "with a tag"];
    for ((name, (_, costs, client)), node) in names.iter().zip(&requests).zip(&times) {
        let megabytes = bytes(costs) / 1e6;
        println!(
            "  {name:<12}{megabytes:>9.2} MB; node {:>7.1} ms; client {:>7.1} ms",
            1e3 * node,
            1e3 * client
        );
    }
    println!(
        "  16 sums: {:.2} of the engine's rate, and {:.2} times as fast as 16 requests\n  \
         one tag: {:.4} times the bytes, and {:.2} times a node's time",
        times[4] / times[2],
        SUMS as f64 * times[0] / times[2],
        bytes(&requests[1].1) / bytes(&requests[0].1),
        times[1] / times[0]
    );
    Ok(())
}

fn small(columns: usize, rows: usize) -> Result<()> {
    let prices = Prices::new(columns, rows)?;
    let client = Client::new(prices.store.manifest());
    let download = prices.request(&client.clone().scheme(Scheme::Everything), 1)?.1;
    let one = prices.request(&client, 1)?.1;
    println!(
        "{columns} columns of {rows} rows; over a download, 50 requests move {:.2}",
        50.0 * bytes(&one) / bytes(&download)
    );
    for (name, client) in [("50 sums", client.clone()), ("with no tags", client.unauthenticated())]
    {
        let costs = prices.request(&client, 50)?.1;
        println!("  {name:<15}{:.2}, by {}", bytes(&costs) / bytes(&download), costs.scheme);
    }
    Ok(())
}

fn main() -> Result<()> {
    [(21, 1781), (500, 520)].into_iter().try_for_each(|(columns, rows)| small(columns, rows))?;
    [256, 4096, 65_536].into_iter().try_for_each(large)
}
