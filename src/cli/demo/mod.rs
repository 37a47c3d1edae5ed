//! `vsum demo`

/// Prints a line of the demo.
macro_rules! say {
    ($($line:tt)*) => {
        print(|out| Ok(writeln!(out, $($line)*)?))?
    };
}

mod paper;
mod table;

use std::io::Write;

use vsum::Engine;

use super::{
    failure::{self, Result},
    output::print,
};

/// Look up a key and take a private sum in a real table, then run the example of Obead and Kliewer's paper
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vsum demo")]
pub(super) struct Demo {}

impl Demo {
    pub fn run(self, engine: &Engine) -> Result<()> {
        let folder = tempfile::tempdir()?;
        table::run(folder.path(), engine)?;
        say!();
        paper::run(folder.path(), engine)
    }
}
