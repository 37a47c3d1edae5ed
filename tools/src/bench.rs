//! A folder on disk in which to run the release binary.

use std::{
    fs::{self, File},
    path::PathBuf,
    process::{Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use vsum::Field;

use crate::{median, repository, seconds, write_symbols};

pub struct Bench {
    pub binary: PathBuf,
    folder: TempDir,
}

impl Bench {
    /// Builds the binary. The folder is beside it, since the system's own may be in memory.
    pub fn new() -> Result<Self> {
        let target = repository().join("target");
        let mut build = Command::new(env!("CARGO"));
        build
            .args(["build", "--release", "--quiet", "--target-dir"])
            .arg(&target)
            .current_dir(repository());
        ensure!(build.status()?.success(), "vsum did not build");
        Ok(Self { binary: target.join("release/vsum"), folder: tempfile::tempdir_in(target)? })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write_noise(&self, name: &str, bytes: usize) -> Result<()> {
        let path = self.path(name);
        path.parent().map(fs::create_dir_all).transpose()?;
        Ok(write_symbols(&mut File::create(path)?, Field::GF256, bytes)?)
    }

    /// A command with these arguments, which are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(&self.binary);
        command.args(arguments.split_whitespace()).current_dir(self.folder.path());
        command.env("XDG_CACHE_HOME", self.path("cache"));
        command
    }

    /// A shell that runs a script in the folder, in which `vsum` is the binary.
    pub fn shell(&self, script: &str) -> Command {
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("vsum() {{ \"$VSUM\" \"$@\"; }}\n{script}")]);
        shell.current_dir(self.folder.path()).env("VSUM", &self.binary);
        shell.env("XDG_CACHE_HOME", self.path("cache"));
        shell
    }

    /// Runs a command, and prints its time and the most memory seen in samples a millisecond apart.
    pub fn watch(&self, name: &str, arguments: &str) -> Result<()> {
        let start = Instant::now();
        let mut child = self.command(arguments).stderr(Stdio::null()).spawn()?;
        let mut peak = 0f64;
        while child.try_wait()?.is_none() {
            peak = peak.max(private_memory(child.id()).unwrap_or(0.0));
            thread::sleep(Duration::from_millis(1));
        }
        ensure!(child.wait()?.success(), "{arguments} failed");
        println!("{name:<48}{peak:>6.0} MiB{:>8.2} s", start.elapsed().as_secs_f64());
        Ok(())
    }

    /// Runs some other program in the C locale, and gives its output.
    pub fn program(&self, program: &str, arguments: &str) -> Result<String> {
        let mut command = Command::new(program);
        command.args(arguments.split(' ')).env("LC_ALL", "C").current_dir(self.path(""));
        let output = command.output().context(program.to_owned())?;
        ensure!(output.status.success(), "{program}: {}", String::from_utf8_lossy(&output.stderr));
        Ok(String::from_utf8(output.stdout)?)
    }

    /// The median time of three runs, each of which starts without `output`.
    pub fn timed(&self, output: &str, work: impl Fn()) -> f64 {
        let once = |_| {
            self.program("rm", &format!("-rf {output}"))
                .and_then(|_| self.program("sync", "-f ."))
                .unwrap();
            seconds(&work)
        };
        median((0..3).map(once).collect())
    }

    /// The report of a command that must succeed, or find a key absent.
    pub fn json(&self, arguments: &str) -> Result<serde_json::Value> {
        let output = self.command(arguments).arg("--json").output()?;
        let said = String::from_utf8_lossy(&output.stderr);
        ensure!(matches!(output.status.code(), Some(0 | 3)), "{arguments}: {said}");
        Ok(serde_json::from_slice(&output.stdout)?)
    }

    /// Runs a command that must succeed.
    pub fn run(&self, arguments: &str) {
        let output = self.command(arguments).output().expect("the binary was built");
        assert!(
            output.status.success(),
            "{arguments}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
    }
}

/// A running process's memory in MiB, leaving out mapped files.
pub fn private_memory(process: u32) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let kibibytes = status.lines().find_map(|line| {
        line.strip_prefix("RssAnon:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok()
    });
    Some(kibibytes? / 1024.0)
}
