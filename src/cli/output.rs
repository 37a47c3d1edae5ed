//! Where results, reports and remarks go.

use std::{
    fmt::Display,
    fs::File,
    io::{self, BufRead, BufReader, BufWriter, IsTerminal, Seek, Write},
    path::{Path, PathBuf},
};

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use vsum::{Engine, Output};

use super::failure::{Context, Result};

/// Text with its control characters spelt out, so that a terminal does not act on them.
pub(super) fn printable(text: &str) -> String {
    let is_active =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let mut shown = String::with_capacity(text.len());
    text.chars()
        .for_each(|c| if is_active(c) { shown.extend(c.escape_default()) } else { shown.push(c) });
    shown
}

/// Writes a line to standard error. Control characters are escaped, since the line may quote a
/// file's name or a node's response.
pub(super) fn note(line: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable(&line.to_string()));
}

pub(super) fn show_notes(notes: &[impl Display]) {
    notes.iter().for_each(note);
}

/// Standard output. A reader that has stopped reading, as `head` does, is no failure.
pub(super) struct Stdout(io::StdoutLock<'static>);

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).or_else(|cause| unless_closed(cause).map(|()| bytes.len()))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush().or_else(unless_closed)
    }
}

fn unless_closed(cause: io::Error) -> io::Result<()> {
    if cause.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(cause) }
}

pub(super) fn print(write: impl FnOnce(&mut BufWriter<Stdout>) -> Result<()>) -> Result<()> {
    let mut out = BufWriter::with_capacity(64 << 10, Stdout(io::stdout().lock()));
    write(&mut out)?;
    out.flush().about("standard output")
}

pub(super) fn print_json(report: &impl Serialize) -> Result<()> {
    print(|out| {
        serde_json::to_writer_pretty(&mut *out, report).map_err(io::Error::from)?;
        Ok(writeln!(out)?)
    })
}

/// A bar on standard error, which shows only on a terminal and is gone when dropped.
pub(super) struct Progress(ProgressBar);

impl Progress {
    pub fn new(action: &'static str) -> Self {
        let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}% {eta}")
            .expect("the template is sound");
        Self(ProgressBar::no_length().with_style(style).with_message(action))
    }

    /// An engine whose work moves the bar.
    pub fn watch(&self, engine: &Engine) -> Engine {
        let bar = self.0.clone();
        engine.clone().with_progress(move |done, total| {
            if bar.length() != Some(total) {
                bar.set_length(total);
            }
            bar.set_position(done);
        })
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}

#[derive(clap::Args)]
pub(super) struct Destination {
    /// Write to this file, not to standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Replace the file if it exists
    #[arg(short, long)]
    force: bool,
}

impl Destination {
    fn path(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| *path != Path::new("-"))
    }

    /// The regular file to write, unless the result goes to standard output, a pipe or a device.
    fn file(&self) -> Option<&Path> {
        self.path().filter(|path| !is_stream(path))
    }

    /// Where to keep large temporary files: on the disk that must hold the result anyway.
    pub fn scratch_folder(&self) -> PathBuf {
        self.file().map_or_else(std::env::temp_dir, |path| {
            let path = path.canonicalize().unwrap_or_else(|_| Path::new(".").join(path));
            path.parent().unwrap_or(&path).to_owned()
        })
    }

    /// Writes output that a reader may see before it is complete. A regular file still appears
    /// whole or not at all.
    pub fn stream(&self, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        match self.path() {
            None => print(|out| write(out)),
            Some(path) if is_stream(path) => {
                write(&mut File::options().write(true).open(path).at(path)?)
            }
            Some(path) => Output::from(path).force(self.force).write_file(|file| write(file)),
        }
    }

    /// Writes output that nobody may see unless `write` succeeds. Text that goes to a terminal has
    /// its control characters escaped.
    pub fn write_whole<T>(
        &self,
        is_text: bool,
        write: impl FnOnce(&mut File) -> Result<T>,
    ) -> Result<T> {
        if let Some(path) = self.file() {
            return Output::from(path).force(self.force).write_file(write);
        }
        let mut whole = scratch()?;
        let outcome = write(&mut whole)?;
        whole.rewind()?;
        let name = self.path().unwrap_or(Path::new("standard output"));
        self.stream(|out| {
            if is_text && self.path().is_none() && io::stdout().is_terminal() {
                return BufReader::new(whole)
                    .lines()
                    .try_for_each(|line| writeln!(out, "{}", printable(&line?)))
                    .at(name);
            }
            io::copy(&mut whole, out).map(drop).at(name)
        })?;
        Ok(outcome)
    }
}

fn is_stream(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// An unnamed temporary file.
pub(super) fn scratch() -> Result<File> {
    tempfile::tempfile().about("a temporary file (TMPDIR names its folder)")
}
