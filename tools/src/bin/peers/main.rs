//! Races vsum, the ceiling, ISA-L, reed-solomon-erasure and Plonky3 in one process, in turns, on a
//! mapped file, and compares all their outputs. NumPy takes its turns in a process of its own.

mod cell;
mod chart;
mod client;
mod encode;
mod foreign;
mod isal;
mod numpy;
mod plonky3;
mod tables;

use std::{fs, path::PathBuf};

use anyhow::Result;
use clap::Parser;
use measure::{
    GIB, map, repository,
    workload::{Kind, PAPER},
    write_symbols,
};
use vsum::{Engine, Field, Kernel};

use crate::cell::{Cell, Mode, Outcome};

const SHAPES: [usize; 5] = [16, 1 << 10, 1 << 15, 1 << 20, 1 << 22];
/// Dense queries with one output also race on rows of these widths.
const SHORT_ROWS: [usize; 3] = [192, 512, 768];
const TABLE_COLUMNS: [usize; 3] = [250, 4096, 65_536];
const LISTED: [Kind; 3] = [
    PAPER,
    Kind::Listed { nodes: 3, need: 2, rank: 3, functions: 7 },
    Kind::Listed { nodes: 6, need: 4, rank: 4, functions: 8 },
];
/// Catalogues of other sizes, between and beyond those of `LISTED`.
const CATALOGUES: [Kind; 4] = [
    Kind::Listed { nodes: 3, need: 2, rank: 3, functions: 5 },
    Kind::Listed { nodes: 3, need: 2, rank: 4, functions: 10 },
    Kind::Listed { nodes: 3, need: 2, rank: 4, functions: 12 },
    Kind::Listed { nodes: 2, need: 1, rank: 4, functions: 12 },
];
const LOOK_UPS: [Kind; 4] = [Kind::Keys(1), Kind::Keys(16), Kind::Keys(1000), Kind::Keys(10_000)];
const PEERS: [&str; 4] = ["ceiling", "ISA-L", "reed-solomon-erasure", "Plonky3"];

#[derive(Parser)]
#[command(about)]
struct Arguments {
    /// Run only the races whose names hold one of these, and draw no chart
    only: Vec<String>,
    /// Turns that each contender gets
    #[arg(long, default_value_t = 9, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
    /// The folder for the shard, peers.json and speed.svg [default: tools/target]
    #[arg(long)]
    output: Option<PathBuf>,
    /// ISA-L's shared library
    #[arg(long, default_value = "libisal.so.2")]
    isal: PathBuf,
    /// A Python that has NumPy
    #[arg(long, default_value = "python3")]
    python: PathBuf,
}

/// The kernel for the races that are held to AVX2, unless that is the best that the CPU has.
fn held_to_avx2() -> Option<Kernel> {
    "avx2".parse().ok().filter(|&avx2| avx2 != Kernel::default())
}

fn cells(field: Field) -> Vec<Cell> {
    let dense = |mode, counts: &'static [usize]| {
        counts.iter().flat_map(move |&outputs| {
            SHAPES.map(|rows| Cell { field, kind: Kind::Dense { rows, outputs }, mode })
        })
    };
    let plain = |kind| Cell { field, kind, mode: Mode::Plain };
    let capacity = LISTED.into_iter().chain([Kind::Mixed]).chain(CATALOGUES).map(plain);
    let held = |cell| held_to_avx2().map(|_| Cell { mode: Mode::Avx2, ..cell });
    match field {
        Field::GF256 => {
            let short =
                SHORT_ROWS.map(|width| plain(Kind::Dense { rows: GIB / width, outputs: 1 }));
            let rest = short.into_iter().chain(capacity).chain(LOOK_UPS.map(plain));
            let avx2 = dense(Mode::Plain, &[1, 2, 4]).chain(rest.clone()).filter_map(held);
            let modes = dense(Mode::Batch, &[16]).chain(avx2).chain(dense(Mode::TwoThreads, &[1]));
            dense(Mode::Plain, &[1, 2, 4, 16]).chain(rest).chain(modes).collect()
        }
        Field::P31 => {
            let avx2 = capacity.clone().filter_map(held);
            dense(Mode::Plain, &[1, 4]).chain(capacity).chain(avx2).collect()
        }
        Field::P61 => dense(Mode::Plain, &[1]).collect(),
        _ => dense(Mode::Plain, &[1, 4]).collect(),
    }
}

fn main() -> Result<()> {
    let Arguments { only, rounds, output, isal, python } = Arguments::parse();
    let output = output.unwrap_or_else(|| repository().join("tools/target"));
    let rounds = usize::from(rounds);
    let is_wanted = |name: &str| only.is_empty() || only.iter().any(|part| name.contains(part));
    fs::create_dir_all(&output)?;
    let plonky3 = plonky3::Plonky3::load()?;
    let isal_version = isal::load(&isal)?;
    foreign::check()?;
    println!(
        "vsum's kernel is {}; ISA-L {isal_version} uses GFNI: {}. Figures are GB/s, and (vsum over that).\n",
        Kernel::default(),
        isal::Isal::best().uses_gfni()
    );
    println!(
        "{:<52}{:>6}{:>14}{:>14}{:>21}{:>14}{:>9}",
        "", "vsum", PEERS[0], PEERS[1], PEERS[2], PEERS[3], "compile"
    );

    let mut outcomes = Vec::new();
    for field in [Field::GF256, Field::P31, Field::prime(2_147_483_629)?, Field::P61] {
        let cells: Vec<_> =
            cells(field).into_iter().filter(|cell| is_wanted(&cell.name())).collect();
        if cells.is_empty() {
            continue;
        }
        let mut file = tempfile::tempfile_in(&output)?;
        write_symbols(&mut file, field, GIB)?;
        let data = map(&file)?;
        for cell in cells {
            outcomes.push(cell.run(&data, &plonky3, rounds).inspect(print_row)?);
        }
        for (mode, outputs, peer) in
            [Mode::Plain, Mode::Batch, Mode::Avx2].into_iter().flat_map(|mode| {
                [1, 2, 4, 16].map(|outputs| {
                    (mode, outputs, if field == Field::P31 { "Plonky3" } else { "ISA-L" })
                })
            })
        {
            if let Some(mean) = chart::geometric_mean(
                chart::group(&outcomes, field, mode, outputs)
                    .filter_map(|outcome| outcome.ratio(peer)),
            ) {
                println!(
                    "  geometric mean, {field} {mode:?} {outputs} out: {mean:.2} times {peer}"
                );
            }
        }
    }

    let star = SHAPES.map(|rows| (Field::GF256, Kind::Dense { rows, outputs: 2 }));
    let capacity = [Field::GF256, Field::P31]
        .into_iter()
        .flat_map(|field| LISTED.into_iter().chain([Kind::Mixed]).map(move |kind| (field, kind)));
    let mut clients = Vec::new();
    for (field, kind) in star.into_iter().chain(capacity) {
        let name = format!("client {field} {kind}");
        if only.is_empty()
            || only.iter().any(|part| part.starts_with("client") && name.contains(part))
        {
            let outcome = client::run(name, field, kind, GIB, rounds)?;
            let client::ClientOutcome { name, nodes, client, on_two_threads, streaming } = &outcome;
            println!(
                "{name:<52}{client:>6.3} s, over the nodes' {nodes:.3} s: {:.2}; on two threads {:.2}; streaming {:.2}",
                client / nodes,
                on_two_threads / nodes,
                streaming / nodes
            );
            clients.push(outcome);
        }
    }

    let kernels = [Some(Kernel::default()), held_to_avx2()].into_iter().flatten();
    let engines: Vec<_> =
        kernels.map(|own| Engine::default().single_threaded().with_kernel(own)).collect();
    let mut tables = Vec::new();
    for columns in
        TABLE_COLUMNS.into_iter().filter(|columns| is_wanted(&format!("table of {columns}")))
    {
        tables.extend(tables::run(columns, &engines, (&python, &output, rounds))?);
    }

    if is_wanted("encode") {
        encode::run(rounds)?;
    }

    fs::write(
        output.join("peers.json"),
        serde_json::to_string_pretty(
            &serde_json::json!({ "nodes": outcomes, "clients": clients, "tables": tables }),
        )?,
    )?;
    if only.is_empty() {
        chart::draw(&outcomes, &tables, &output.join("speed.svg"))?;
    }
    Ok(())
}

fn print_row(outcome: &Outcome) {
    let [ceiling, isal, erasure, plonky3] = PEERS.map(|peer| {
        outcome
            .ratio(peer)
            .map_or_else(String::new, |ratio| format!("{:.1} ({ratio:.2})", outcome.gb_per_s[peer]))
    });
    let name = &outcome.name;
    let ours = outcome.gb_per_s["vsum"];
    let compiling = 100.0 * outcome.compiling;
    println!(
        "{name:<52}{ours:>6.1}{ceiling:>14}{isal:>14}{erasure:>21}{plonky3:>14}{compiling:>8.1}%"
    );
}
