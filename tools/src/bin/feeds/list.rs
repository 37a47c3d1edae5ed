//! A made-up list that changes. Each state has the entries of a range of numbers, which slides upwards.

use std::{
    fs::File,
    io::{BufWriter, Write},
    ops::Range,
};

use anyhow::{Result, ensure};
use measure::{
    bench::Bench,
    entries::{digits, domain, value},
};
use serde_json::Value;

pub struct List {
    pub name: &'static str,
    pub flags: &'static str,
    header: &'static str,
    key: fn(u64) -> String,
    entry: fn(u64) -> String,
}

pub const ROWS: List = List {
    name: "rows",
    flags: "--key key",
    header: "key,value\n",
    key: digits,
    entry: |number| format!("{},{}", digits(number), value(number, 0)),
};

pub const DOMAINS: List =
    List { name: "domains", flags: "--as domain", header: "", key: own_domain, entry: own_domain };

/// No two numbers give the same name.
fn own_domain(number: u64) -> String {
    let name = domain(number);
    let (rest, top) = name.split_at(name.trim_end_matches(".uk").rfind('.').expect("it has a dot"));
    format!("{rest}{number:x}{top}")
}

fn write_lines(bench: &Bench, name: &str, lines: impl Iterator<Item = String>) -> Result<()> {
    let mut file = BufWriter::new(File::create(bench.path(name))?);
    lines.into_iter().try_for_each(|line| writeln!(file, "{line}"))?;
    Ok(file.into_inner()?.sync_all()?)
}

impl List {
    pub fn write(&self, bench: &Bench, name: &str, numbers: Range<u64>) -> Result<()> {
        let header = self.header.lines().map(String::from);
        write_lines(bench, name, header.chain(numbers.map(self.entry)))
    }

    /// Writes the files `put` and `delete`, which lead from one state to the next.
    pub fn write_changes(&self, bench: &Bench, old: &Range<u64>, new: &Range<u64>) -> Result<()> {
        self.write(bench, "put", old.end..new.end)?;
        write_lines(bench, "delete", (old.start..new.start).map(self.key))
    }

    /// Looks the keys of some numbers up, checks the result, and gives the report. `states` has the state of
    /// each release, from the first on.
    pub fn look_up(
        &self,
        bench: &Bench,
        profile: &str,
        numbers: &[u64],
        states: &[Range<u64>],
    ) -> Result<Value> {
        let keys: Vec<_> = numbers.iter().copied().map(self.key).collect();
        let report = bench.json(&format!("lookup {profile}.toml {}", keys.join(" ")))?;
        let state = &states[release_of(&report) - 1];
        for (index, number) in numbers.iter().enumerate() {
            let result = &report["keys"][index];
            let entry = (self.entry)(*number);
            let has_row = entry.split(',').all(|cell| result["rows"].to_string().contains(cell));
            let is_right = [result["found"] == true, has_row] == [state.contains(number); 2];
            ensure!(is_right, "a look-up is wrong: {report}");
        }
        Ok(report)
    }
}

pub fn release_of(report: &Value) -> usize {
    report["release"]["number"].as_u64().expect("a report has its release") as usize
}
