//! Where results, reports and remarks go.

use std::{
    fmt::Display,
    fs::File,
    io::{self, BufWriter, IsTerminal, Seek, Write},
    path::{Path, PathBuf},
};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use tempfile::TempPath;

use crate::{
    Result,
    error::{Context, ensure},
    store::parent,
    table::export::printable,
};

/// Writes a line to standard error. Names and nodes' words in it cannot steer a terminal.
pub(super) fn note(line: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable(&line.to_string()));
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
pub(super) fn progress(action: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}% {eta}")
        .expect("the template is sound");
    ProgressBar::no_length()
        .with_style(style)
        .with_message(action)
        .with_finish(ProgressFinish::AndClear)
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

/// A result that nobody sees until it is whole and checked. Only its owner may read it.
pub(super) struct Pending {
    pub file: File,
    target: Target,
}

enum Target {
    Stdout,
    /// A pipe or device, which cannot be renamed over.
    Stream(PathBuf),
    File {
        temporary: TempPath,
        path: PathBuf,
        force: bool,
    },
}

impl Destination {
    fn path(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| *path != Path::new("-"))
    }

    pub fn is_terminal(&self) -> bool {
        self.path().is_none() && io::stdout().is_terminal()
    }

    /// Writes what may be seen before it is whole. A file still appears whole or not at all.
    pub fn stream(&self, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        match self.path() {
            None => print(|out| write(out)),
            Some(path) if is_stream(path) => write(&mut open_stream(path)?),
            Some(_) => self
                .open()
                .and_then(|mut pending| write(&mut pending.file).and_then(|()| pending.commit())),
        }
    }

    /// Refuses a destination that is taken, before any work is done.
    pub fn open(&self) -> Result<Pending> {
        let spooled = |target| Ok(Pending { file: scratch()?, target });
        let Some(path) = self.path() else { return spooled(Target::Stdout) };
        let shown = path.display();
        ensure!(!path.is_dir(), Invalid, "{shown} is a folder: name a file");
        if is_stream(path) {
            return spooled(Target::Stream(path.to_owned()));
        }
        ensure!(
            self.force || path.symlink_metadata().is_err(),
            Invalid,
            "{shown} exists: choose another name, or replace it with --force"
        );
        let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        parent(&path).metadata().at(parent(&path))?;
        let (file, temporary) = tempfile::Builder::new()
            .prefix(".vsum-")
            .tempfile_in(parent(&path))
            .at(&path)?
            .into_parts();
        Ok(Pending { file, target: Target::File { temporary, path, force: self.force } })
    }
}

fn is_stream(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

fn open_stream(path: &Path) -> Result<File> {
    File::options().write(true).open(path).at(path)
}

/// A file with no name.
pub(super) fn scratch() -> Result<File> {
    tempfile::tempfile().about("a temporary file (TMPDIR names its folder)")
}

impl Pending {
    pub fn commit(mut self) -> Result<()> {
        self.file.rewind()?;
        match self.target {
            Target::Stdout => {
                print(|out| io::copy(&mut self.file, out).map(drop).about("standard output"))
            }
            Target::Stream(path) => {
                io::copy(&mut self.file, &mut open_stream(&path)?).map(drop).at(&path)
            }
            Target::File { temporary, path, force } => {
                let placed = if force {
                    temporary.persist(&path)
                } else {
                    temporary.persist_noclobber(&path)
                };
                placed.map_err(|failure| failure.error).at(&path)
            }
        }
    }
}
