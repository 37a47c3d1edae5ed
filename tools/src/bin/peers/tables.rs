//! A table's default sums: a node's private, tagged answer against NumPy's plain `table @ weights`.

use std::{cell::RefCell, path::Path};

use anyhow::{Result, ensure};
use measure::{
    GIB, ceiling::LOOPS, cluster::answer, exchange::Exchange, map, memory, node_seconds, race,
    seconds, warm_up,
};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde::Serialize;
use vsum::{
    Cells, Client, Code, Engine, Field, Function, Limits, Numbers, Query, Shard, Store, Table,
};

use crate::numpy::{LAYOUTS, NumPy};

/// A (3,2) node's shard of a table with so many cells has 1 GiB if it is wide.
const CELLS: usize = 2 * GIB / size_of::<u64>();
/// The node with the coded stripe. Its cells come within a percent of the edge of the narrow range.
const NODE: usize = 2;
const LARGEST: i64 = 710_000_000;

/// Medians, in milliseconds.
#[derive(Serialize)]
pub struct TableOutcome {
    pub columns: usize,
    pub sums: usize,
    pub is_narrow: bool,
    pub kernel: String,
    pub node: f64,
    pub ceiling: f64,
    pub numpy: f64,
    /// Making the queries, and decoding and checking the answers.
    pub client: f64,
    /// To and from all the nodes.
    pub bytes: u128,
    pub shard_bytes: usize,
}

/// Races one sum and 16 on a table of so many columns, with each of the engines.
pub fn run(
    columns: usize,
    engines: &[Engine],
    (python, folder, rounds): (&Path, &Path, usize),
) -> Result<Vec<TableOutcome>> {
    let rng = &mut StdRng::seed_from_u64(1);
    let (mut outcomes, rows) = (Vec::new(), CELLS / columns);
    let mut cells: Vec<_> =
        (0..rows * columns).map(|_| rng.random_range(-LARGEST..=LARGEST)).collect();
    for width in [Cells::Narrow, Cells::Wide] {
        if width == Cells::Wide {
            cells[0] = 1 << 40;
        }
        let folder = tempfile::tempdir_in(folder)?;

        let table = cells.chunks(rows).enumerate().fold(Table::new(), |table, (name, cells)| {
            table.numbers(name.to_string(), Numbers::Integers(cells))
        });
        let code = &Code::reed_solomon(Field::P61, 3, 2)?;
        let store = &Store::encode(table, folder.path().join("store"), code)?;
        ensure!(store.manifest().cells(NODE) == width, "the shard's cells are not {width:?}");
        let numpy = &RefCell::new(NumPy::start(python, &cells, columns, folder.path())?);
        if outcomes.is_empty() {
            println!(
                "a table of {columns} columns and {rows} rows, and NumPy {}",
                numpy.borrow().version
            );
        }
        for sums in [1, 16] {
            let weights: Vec<_> =
                (0..sums * columns).map(|_| rng.random_range(-100..=100)).collect();
            outcomes.extend(
                race_sums(store, numpy, &weights, engines, rounds)?.into_iter().inspect(print),
            );
        }
    }
    Ok(outcomes)
}

fn race_sums(
    store: &Store,
    numpy: &RefCell<NumPy>,
    weights: &[i64],
    engines: &[Engine],
    rounds: usize,
) -> Result<Vec<TableOutcome>> {
    let Request { query, sums: found, seconds: client, bytes, answer_bytes } =
        request(store, weights)?;
    let (shard, file) =
        (&Shard::open(store.shard_path(NODE))?, std::fs::File::open(store.shard_path(NODE))?);
    let (stored, output) =
        (&map(&file)?[..shard.stored_bytes()], &RefCell::new(memory(answer_bytes)));
    let (query, found) = (&query, &found);

    let mut contenders = Vec::<Box<dyn FnMut() -> f64>>::new();
    for engine in engines {
        let pass = move || node_seconds(engine, query, shard, &mut output.borrow_mut());
        warm_up(pass);
        ensure!(
            **output.borrow() == answer(&Engine::default(), query, shard),
            "vsum's kernels disagree"
        );
        contenders.push(Box::new(pass));
    }
    for layout in LAYOUTS {
        contenders.push(Box::new(move || {
            let (seconds, expected) =
                numpy.borrow_mut().sums(layout, weights).expect("NumPy has started");
            assert!(*found == expected, "vsum and NumPy disagree");
            seconds
        }));
    }
    for move_bytes in LOOPS {
        contenders.push(Box::new(move || seconds(|| move_bytes(stored, &mut output.borrow_mut()))));
    }
    let times =
        race(rounds, &mut contenders.iter_mut().map(|own| &mut **own as _).collect::<Vec<_>>());

    let (nodes, others) = times.split_at(engines.len());
    let least = |times: &[f64]| 1e3 * times.iter().copied().fold(f64::INFINITY, f64::min);
    let columns = shard.shape().messages();
    let outcome = |(engine, node): (&Engine, &f64)| TableOutcome {
        columns,
        sums: weights.len() / columns,
        is_narrow: shard.cells() == Cells::Narrow,
        kernel: engine.kernel().to_string(),
        node: 1e3 * node,
        numpy: least(&others[..LAYOUTS.len()]),
        ceiling: least(&others[LAYOUTS.len()..]),
        client: 1e3 * client,
        bytes,
        shard_bytes: shard.stored_bytes(),
    };
    Ok(engines.iter().zip(nodes).map(outcome).collect())
}

/// A request with the default settings, which has been answered and decoded.
struct Request {
    /// The query to [`NODE`], and the length of its answer.
    query: Query<'static>,
    answer_bytes: usize,
    sums: Vec<i64>,
    /// The client's time, and the bytes to and from all the nodes.
    seconds: f64,
    bytes: u128,
}

fn request(store: &Store, weights: &[i64]) -> Result<Request> {
    let manifest = store.manifest();
    let mut functions = Vec::new();
    for (sum, weights) in weights.chunks(manifest.shape().messages()).enumerate() {
        let named =
            weights.iter().enumerate().map(|(column, &weight)| (column.to_string(), weight));
        functions.push((sum.to_string(), manifest.weights(named)?));
    }
    let Exchange { mut queries, decoder, result, client_seconds } =
        Exchange::new(store, Client::new(manifest), &Function::sums(functions))?;
    ensure!(decoder.is_proven(), "the sums are not authenticated");
    let each = decoder.columns().iter().zip(result.chunks(result.len() / decoder.columns().len()));
    let sums = each.flat_map(|(column, symbols)| {
        column.values(symbols).map(|value| value.to_parts().0 as i64)
    });
    let (query, costs) = (queries.swap_remove(NODE), decoder.costs());
    Ok(Request {
        answer_bytes: query.clone().compile(manifest.shape(), &Limits::default())?.answer_bytes(),
        query,
        sums: sums.collect(),
        seconds: client_seconds,
        bytes: costs.upload_bytes + costs.download_bytes,
    })
}

fn print(outcome: &TableOutcome) {
    let TableOutcome { sums, kernel, node, ceiling, numpy, client, .. } = outcome;
    println!(
        "  {:<7}{sums:>3} sums {kernel:<12}{node:>7.1} ms; ceiling {ceiling:>5.1} ({:.2}); NumPy {numpy:>6.1} ({:.2}); \
         client {client:>6.1} ms; {:.2} MB",
        if outcome.is_narrow { "narrow" } else { "wide" },
        ceiling / node,
        numpy / node,
        outcome.bytes as f64 / 1e6,
    );
}
