//! NumPy, in a process of its own that holds a table as floats.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    path::{Path, PathBuf},
    process::{Child, ChildStdout, Command, Stdio},
};

use anyhow::{Context, Result, ensure};
use measure::repository;

/// Whether the table lies in memory column by column, or row by row. Either may be the faster.
pub const LAYOUTS: [&str; 2] = ["columns", "rows"];

pub struct NumPy {
    process: Child,
    replies: BufReader<ChildStdout>,
    weights: PathBuf,
    pub version: String,
}

impl NumPy {
    /// `cells` has one column after another. The files that pass between the two go in `folder`.
    pub fn start(python: &Path, cells: &[i64], columns: usize, folder: &Path) -> Result<Self> {
        let table = folder.join("cells");
        fs::write(&table, bytemuck::cast_slice(cells))?;
        let mut command = Command::new(python);
        command.arg(repository().join("tools/numpy_peer.py")).arg(&table).arg(columns.to_string());
        command.env("OPENBLAS_NUM_THREADS", "1").stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = command.spawn().context("Python did not start: name it with --python")?;
        let replies = BufReader::new(process.stdout.take().expect("it is piped"));
        let mut numpy =
            Self { process, replies, weights: folder.join("weights"), version: String::new() };
        numpy.version = numpy.reply()?;
        fs::remove_file(table)?;
        Ok(numpy)
    }

    /// The seconds that the sums take, and those sums one after another.
    pub fn sums(&mut self, layout: &str, weights: &[i64]) -> Result<(f64, Vec<i64>)> {
        fs::write(&self.weights, bytemuck::cast_slice(weights))?;
        let requests = self.process.stdin.as_mut().expect("it is piped");
        writeln!(requests, "{layout} {}", self.weights.display())?;
        let seconds = self.reply()?.parse()?;
        let sums = fs::read(self.weights.with_extension("sums"))?;
        Ok((seconds, sums.as_chunks().0.iter().map(|&sum| i64::from_le_bytes(sum)).collect()))
    }

    fn reply(&mut self) -> Result<String> {
        let mut line = String::new();
        ensure!(self.replies.read_line(&mut line)? > 0, "Python has ended: does it have NumPy?");
        Ok(line.trim().to_owned())
    }
}

impl Drop for NumPy {
    fn drop(&mut self) {
        // Waiting closes its input first, which ends it.
        let _ = self.process.wait();
    }
}
