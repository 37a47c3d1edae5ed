//! Times every verb and call once through each interface that has it, on a tiny and a large input, beside a
//! plain program that handles as many bytes. Every result that has data is checked.

mod command;
mod inputs;
mod library;

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use measure::{bench::Bench, median, node::Node, repository};

use crate::inputs::{Inputs, LARGE, TINY};

const INTERFACES: [&str; 4] = ["command", "Rust", "Python", "browser"];
const STORES: [&str; 5] = ["table", "files", "records", "keys", "hosts"];
/// A call is timed so many times, unless it is slow.
const ROUNDS: usize = 3;
const SLOW_SECONDS: f64 = 1.0;

#[derive(Parser)]
#[command(about)]
struct Arguments {
    /// A Python that has the vsum package and pandas
    #[arg(long, default_value = "python3")]
    python: PathBuf,
    /// Leave out the browser, which needs Chromium, and `bindings/web/build.sh` to have run
    #[arg(long)]
    no_browser: bool,
}

/// Each store's nodes.
type Urls = BTreeMap<&'static str, Vec<String>>;

struct Row {
    call: &'static str,
    /// The plain program, and its seconds.
    plain: (String, f64),
    /// For each of the [`INTERFACES`] that has the call.
    seconds: [Option<f64>; INTERFACES.len()],
}

#[derive(Default)]
struct Timings(Vec<Row>);

impl Timings {
    fn record(&mut self, interface: &str, call: &str, seconds: f64) -> Result<()> {
        let row = self.0.iter_mut().find(|row| row.call == call).context(call.to_owned())?;
        let column = INTERFACES.iter().position(|&own| own == interface).expect("it is listed");
        row.seconds[column] = Some(seconds);
        Ok(())
    }

    /// Runs a script on the folder of the inputs. Each line that it prints is a call, a tab, and seconds.
    fn record_script(
        &mut self,
        interface: &str,
        program: &Path,
        script: &str,
        bench: &Bench,
    ) -> Result<()> {
        let mut command = Command::new(program);
        command
            .arg(repository().join(script))
            .arg(bench.path(""))
            .env("XDG_CACHE_HOME", bench.path("cache"));
        let output = command.stderr(Stdio::inherit()).output().context(interface.to_owned())?;
        ensure!(output.status.success(), "{script} failed");
        for line in String::from_utf8(output.stdout)?.lines() {
            let (call, seconds) = line.split_once('\t').context(line.to_owned())?;
            self.record(interface, call, seconds.parse()?)?;
        }
        Ok(())
    }

    fn print(&self) {
        println!(
            "{:<28}{:>20}{}",
            "ms (over plain)",
            "plain",
            INTERFACES.map(|own| format!("{own:>18}")).concat()
        );
        for Row { call, plain: (program, plain), seconds } in &self.0 {
            let cell = |own: f64| format!("{:.1} ({:.1})", 1e3 * own, own / plain);
            let cells = seconds.map(|own| format!("{:>18}", own.map(cell).unwrap_or_default()));
            println!("{call:<28}{:>20}{}", format!("{program} {:.1}", 1e3 * plain), cells.concat());
        }
    }
}

/// The median of the seconds that `once` reports.
fn repeated(mut once: impl FnMut() -> Result<f64>) -> Result<f64> {
    let mut times = vec![once()?];
    while times.len() < ROUNDS && times[0] < SLOW_SECONDS {
        times.push(once()?);
    }
    Ok(median(times))
}

fn main() -> Result<()> {
    let Arguments { python, no_browser } = Arguments::parse();
    for size in [TINY, LARGE] {
        let (bench, timings) = (&Bench::new()?, &mut Timings::default());
        let inputs = &Inputs::write(bench, size)?;
        command::upkeep(bench, timings)?;

        let (mut nodes, mut urls) = (Vec::new(), Urls::new());
        for (store, shard) in
            STORES.into_iter().flat_map(|store| [0, 1, 2].map(|shard| (store, shard)))
        {
            let node = Node::serve(bench, &format!("{store}/shard-{shard} --allow-origin *"))?;
            urls.entry(store).or_default().push(format!("http://{}", node.address));
            nodes.push(node);
        }
        fs::write(bench.path("nodes.json"), serde_json::to_vec(&urls)?)?;
        command::requests(bench, &urls, timings)?;
        library::requests(bench, inputs, &urls, timings)?;
        timings.record_script("Python", &python, "bindings/python/benchmarks/verbs.py", bench)?;
        if !no_browser {
            timings.record_script(
                "browser",
                "node".as_ref(),
                "bindings/web/build/benchmarks/verbs.js",
                bench,
            )?;
        }
        println!("\n{size:?}");
        timings.print();
    }
    Ok(())
}
