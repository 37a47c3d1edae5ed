//! Writes the inputs, what is asked of them, and the results to expect. No size is a power of two.

use std::{fmt::Display, fs};

use anyhow::Result;
use measure::{
    bench::Bench,
    entries::{digits, domain},
};
use rand::{RngExt, SeedableRng, rngs::StdRng};

pub const RECORD_BYTES: usize = 64;
pub const SUMS: usize = 16;
/// The number of the column, file, record and key that is asked for by itself.
pub const WANTED: usize = 3;

#[derive(Debug, Clone, Copy)]
pub struct Size {
    columns: usize,
    rows: usize,
    files: usize,
    file_bytes: usize,
    /// Records, keys and hosts.
    entries: usize,
    /// How many of those are asked for at once.
    many: usize,
}

pub const TINY: Size =
    Size { columns: 12, rows: 250, files: 5, file_bytes: 3001, entries: 500, many: 10 };
pub const LARGE: Size = Size {
    columns: 603,
    rows: 20_011,
    files: 301,
    file_bytes: 700_001,
    entries: 2_000_003,
    many: 1000,
};

/// What the library's requests need beside the files.
pub struct Inputs {
    /// For each sum, a weight for each column.
    pub weights: Vec<Vec<i64>>,
}

fn lines(items: impl IntoIterator<Item: Display>) -> String {
    items.into_iter().map(|item| format!("{item}\n")).collect()
}

fn joined(items: impl IntoIterator<Item: ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(",")
}

impl Inputs {
    pub fn write(bench: &Bench, size: Size) -> Result<Self> {
        let write = |name: &str, bytes: &[u8]| fs::write(bench.path(name), bytes);
        let text = |name: &str, text: String| write(name, text.as_bytes());
        let rng = &mut StdRng::seed_from_u64(1);
        let mut random = |count, most: i64| {
            (0..count).map(|_| rng.random_range(-most..=most)).collect::<Vec<_>>()
        };

        let rows: Vec<_> = (0..size.rows).map(|_| random(size.columns, 9_999_999)).collect();
        let weights: Vec<_> = (0..SUMS).map(|_| random(size.columns, 99)).collect();
        let names = || (0..size.columns).map(|column| format!("c{column}"));
        let sum =
            |row: &[i64], weights: &[i64]| row.iter().zip(weights).map(|(a, b)| a * b).sum::<i64>();
        let table = |header: String, cells: &dyn Fn(&[i64]) -> String| {
            header + "\n" + &lines(rows.iter().map(|row| cells(row)))
        };
        let sum_names = || (0..SUMS).map(|index| format!("s{index}"));
        text("table.csv", table(joined(names()), &|row| joined(row)))?;
        text("column.csv", table(format!("c{WANTED}"), &|row| row[WANTED].to_string()))?;
        text("sum.csv", table("sum".into(), &|row| sum(row, &weights[0]).to_string()))?;
        text(
            "sums.csv",
            table(joined(sum_names()), &|row| joined(weights.iter().map(|own| sum(row, own)))),
        )?;
        let pairs = names().zip(&weights[0]).map(|(name, weight)| format!("{name},{weight}"));
        text("weights.csv", "name,weight\n".to_owned() + &lines(pairs))?;
        let functions =
            sum_names().zip(&weights).map(|(name, own)| format!("{name},{}", joined(own)));
        text("functions.csv", format!("name,{}\n{}", joined(names()), lines(functions)))?;

        bench.write_noise("records.bin", size.entries * RECORD_BYTES)?;
        let noise = fs::read(bench.path("records.bin"))?;
        fs::create_dir(bench.path("folder"))?;
        for file in 0..size.files {
            write(&format!("folder/{file}.bin"), &noise[file * 101..][..size.file_bytes - file])?;
        }
        let many = || (0..size.many).map(|index| index * 7919 % size.entries);
        let record = |index: usize| &noise[index * RECORD_BYTES..][..RECORD_BYTES];
        let all = || (0..size.entries).step_by(2);
        write("record.bin", record(WANTED))?;
        text("many-records.txt", lines(many()))?;
        write("many-records.bin", &many().map(record).collect::<Vec<_>>().concat())?;
        text("half-records.txt", lines(all()))?;
        write("half-records.bin", &all().map(record).collect::<Vec<_>>().concat())?;

        let key = |index: usize| format!("key-{}", digits(index as u64));
        let host = |index: usize| domain(index as u64);
        for (name, entry) in [("keys", &key as &dyn Fn(usize) -> String), ("hosts", &host)] {
            text(&format!("{name}.txt"), lines((0..size.entries).map(entry)))?;
            text(&format!("one-of-{name}.txt"), lines([entry(WANTED)]))?;
            text(&format!("many-{name}.txt"), lines(many().map(entry)))?;
            text(&format!("half-{name}.txt"), lines(all().map(entry)))?;
            text(&format!("new-{name}.txt"), lines([entry(size.entries)]))?;
        }
        Ok(Self { weights })
    }
}
