//! The command's verbs, each beside a plain program.

use std::{fs, process::Stdio};

use anyhow::{Result, ensure};
use measure::{bench::Bench, seconds};

use crate::{
    Row, Timings, Urls,
    inputs::{RECORD_BYTES, WANTED},
    repeated,
};

/// The plain program that a verb is held against.
#[derive(Clone, Copy)]
enum Plain<'a> {
    /// Copies this file or folder, and syncs the copy.
    Copy(&'a str),
    Sort(&'a str),
    /// Reads this store's shards, as its nodes must between them.
    Read(&'a str),
    /// Prints this store's manifest.
    Manifest(&'a str),
}

impl Plain<'_> {
    fn name_and_script(self) -> (&'static str, String) {
        match self {
            Self::Copy(path) => ("cp", format!("cp -r --reflink=never {path} out && sync -f out")),
            Self::Sort(file) => ("sort", format!("LC_ALL=C sort {file} -o out && sync out")),
            Self::Read(store) => ("cat", format!("cat {store}/shard-*")),
            Self::Manifest(store) => ("cat", format!("cat {store}/manifest.json")),
        }
    }
}

struct Timer<'a> {
    bench: &'a Bench,
    timings: &'a mut Timings,
}

impl Timer<'_> {
    /// The seconds that a shell script takes, after `before` has run. In both, `vsum` is the command.
    fn script(&self, before: &str, script: &str) -> Result<f64> {
        let run = |script: &str| {
            let mut shell = self.bench.shell(script);
            let output = shell.stdout(Stdio::null()).output()?;
            ensure!(
                output.status.success(),
                "{script}: {}",
                String::from_utf8_lossy(&output.stderr)
            );
            Ok(())
        };
        repeated(|| {
            run(&format!("rm -rf out; {before}\nsync -f ."))?;
            let mut outcome = Ok(());
            let time = seconds(|| outcome = run(script));
            outcome.map(|()| time)
        })
    }

    /// Times a verb after `before`, and then runs `check`, which must succeed.
    fn verb(
        &mut self,
        call: &'static str,
        plain: Plain,
        [before, verb, check]: [&str; 3],
    ) -> Result<()> {
        let (program, script) = plain.name_and_script();
        let plain = (program.to_owned(), self.script("", &script)?);
        self.timings.0.push(Row { call, plain, seconds: Default::default() });
        self.timings.record("command", call, self.script(before, &format!("vsum {verb}"))?)?;
        ensure!(self.bench.shell(check).output()?.status.success(), "{call} is wrong: {check}");
        Ok(())
    }
}

/// Everything that needs no node. It leaves the stores that the requests ask.
pub fn upkeep(bench: &Bench, timings: &mut Timings) -> Result<()> {
    let mut timer = Timer { bench, timings };
    let records = format!("records.bin --records {RECORD_BYTES}");
    for (call, plain, input, store) in [
        ("encode a table", Plain::Sort("table.csv"), "table.csv --table", "table"),
        ("encode files", Plain::Copy("folder"), "folder", "files"),
        ("encode records", Plain::Copy("records.bin"), &records, "records"),
        ("encode keys", Plain::Sort("keys.txt"), "keys.txt --lines", "keys"),
        ("encode hosts", Plain::Sort("hosts.txt"), "hosts.txt --as domain", "hosts"),
    ] {
        timer.verb(
            call,
            plain,
            ["", &format!("encode {input} -o out"), &format!("mv out {store}")],
        )?;
    }
    let publish = "publish out hosts.txt --as domain --name hosts --sign key";
    let (published, put) =
        (format!("vsum {publish}"), "publish out --put new-hosts.txt --sign key");
    let is_new_key = "vsum lookup out --keys-file new-keys.txt";
    let is_new_host = "vsum lookup out --keys-file new-hosts.txt";
    let is_deleted =
        "vsum lookup out --keys-file one-of-keys.txt && ! vsum lookup out $(head -n 1 keys.txt)";
    let restored_keys = "sort out/keys.txt > sorted && sort keys.txt | cmp - sorted";
    for (call, plain, scripts) in [
        ("list", Plain::Manifest("table"), ["", "list table", ""]),
        ("explain", Plain::Manifest("table"), ["", "explain table", ""]),
        ("verify", Plain::Read("table"), ["", "verify table", ""]),
        (
            "repair",
            Plain::Copy("table/shard-0"),
            ["cp -r table out; rm out/shard-0", "repair out", "cmp out/shard-0 table/shard-0"],
        ),
        (
            "restore a table",
            Plain::Sort("table.csv"),
            ["", "restore table -o out", "cmp out/table.csv table.csv"],
        ),
        (
            "restore files",
            Plain::Copy("folder"),
            ["", "restore files -o out", "diff -r out folder"],
        ),
        (
            "restore records",
            Plain::Copy("records.bin"),
            ["", "restore records -o out", "cmp out/records.bin records.bin"],
        ),
        ("restore keys", Plain::Copy("keys.txt"), ["", "restore keys -o out", restored_keys]),
        (
            "update one key",
            Plain::Copy("keys"),
            ["", "update keys --put new-keys.txt -o out", is_new_key],
        ),
        (
            "delete half of the keys",
            Plain::Sort("keys.txt"),
            ["", "update keys --delete half-keys.txt -o out", is_deleted],
        ),
        (
            "update one host",
            Plain::Copy("hosts"),
            ["", "update hosts --put new-hosts.txt -o out", is_new_host],
        ),
        ("keygen", Plain::Manifest("table"), ["rm -f key key.pub", "keygen -o key", ""]),
        (
            "publish hosts",
            Plain::Sort("hosts.txt"),
            ["", publish, "vsum lookup out --keys-file many-hosts.txt"],
        ),
        ("publish one host", Plain::Copy("new-hosts.txt"), [&published, put, is_new_host]),
        (
            "query",
            Plain::Manifest("table"),
            ["", "query table --weights-file weights.csv -o out", "mv out request"],
        ),
        (
            "answer",
            Plain::Read("table"),
            ["", "answer table/shard-0 request/query-0 -o out", "mv out answer-0"],
        ),
    ] {
        timer.verb(call, plain, scripts)?;
    }
    let others = "for i in 1 2; do vsum answer table/shard-$i request/query-$i > answer-$i; done";
    timer.verb(
        "decode",
        Plain::Manifest("table"),
        [others, "decode request/secret answer-? -o out", "cmp out sum.csv"],
    )
}

pub fn requests(bench: &Bench, urls: &Urls, timings: &mut Timings) -> Result<()> {
    let mut timer = Timer { bench, timings };
    let [column, file, record] =
        [format!("c{WANTED}"), format!("{WANTED}.bin"), WANTED.to_string()];
    for (call, verb, store, wanted, expected) in [
        ("sum", "sum", "table", "--weights-file weights.csv", "sum.csv"),
        ("16 sums", "sum", "table", "--functions functions.csv", "sums.csv"),
        ("get a column", "get", "table", &column, "column.csv"),
        ("get a file", "get", "files", &file, &format!("folder/{file}")),
        ("get a record", "get", "records", &record, "record.bin"),
        ("get many records", "get", "records", "--names-file many-records.txt", "many-records.bin"),
        (
            "get half of the records",
            "get",
            "records",
            "--names-file half-records.txt",
            "half-records.bin",
        ),
        ("look up a key", "lookup", "keys", "--keys-file one-of-keys.txt", "one-of-keys.txt"),
        ("look up many keys", "lookup", "keys", "--keys-file many-keys.txt", "many-keys.txt"),
        ("look up a host", "lookup", "hosts", "--keys-file one-of-hosts.txt", "one-of-hosts.txt"),
        ("look up many hosts", "lookup", "hosts", "--keys-file many-hosts.txt", "many-hosts.txt"),
    ] {
        let nodes = urls[store].join(" --node ");
        let verb = format!("{verb} {store}/manifest.json {wanted} --node {nodes} > out");
        // Several hosts are each printed beside their rows.
        let rows = if store == "hosts" { "cut -f 1 out | uniq" } else { "cat out" };
        timer.verb(call, Plain::Read(store), ["", &verb, &format!("{rows} | cmp - {expected}")])?;
    }
    Ok(fs::remove_file(bench.path("out"))?)
}
