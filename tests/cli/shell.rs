//! Runs `vsum` in a folder of its own.

use std::{
    collections::BTreeMap,
    fs::{self, Permissions},
    os::unix::{
        fs::{MetadataExt, PermissionsExt, lchown},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::{Command, Output},
};

use rand::{Rng, SeedableRng, rngs::SmallRng};
use tempfile::TempDir;

/// The user and group that stand in for an ordinary user when the tests run as root.
pub const NOBODY: u32 = 65534;

pub struct Shell(TempDir);

pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

pub fn noise(bytes: usize, seed: u64) -> Vec<u8> {
    let mut noise = vec![0; bytes];
    SmallRng::seed_from_u64(seed).fill_bytes(&mut noise);
    noise
}

pub fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

/// The standard output of a script that must have succeeded.
#[track_caller]
pub fn succeeded(output: Output) -> String {
    assert!(output.status.success(), "{}", stderr(&output));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

impl Shell {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A shell in which syncing hundreds of files takes no time, if the system has such a place.
    pub fn in_memory() -> Self {
        tempfile::tempdir_in("/dev/shm").map_or_else(|_| Self::new(), Self)
    }

    /// A shell with files `in/0`, `in/1` and so on of these lengths, encoded as `store`.
    pub fn with_store(lengths: &[usize], flags: &str) -> Self {
        let shell = Self::new();
        for (index, &length) in lengths.iter().enumerate() {
            shell.write(&format!("in/{index}"), noise(length, index as u64));
        }
        shell.ok(&format!("encode in -o store {flags}"));
        shell
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn edit(&self, name: &str, change: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = self.read(name);
        change(&mut bytes);
        self.write(name, bytes);
    }

    pub fn remove(&self, name: &str) {
        fs::remove_file(self.path(name)).unwrap();
    }

    pub fn mode(&self, name: &str) -> u32 {
        self.path(name).metadata().unwrap().mode() & 0o7777
    }

    pub fn set_mode(&self, name: &str, mode: u32) {
        fs::set_permissions(self.path(name), Permissions::from_mode(mode)).unwrap();
    }

    /// Every file below a folder, hidden ones too.
    pub fn tree(&self, folder: &str) -> BTreeMap<PathBuf, Vec<u8>> {
        let root = self.path(folder);
        let files = walkdir::WalkDir::new(&root)
            .into_iter()
            .map(Result::unwrap)
            .filter(|entry| entry.file_type().is_file());
        let entry =
            |path: &Path| (path.strip_prefix(&root).unwrap().to_owned(), fs::read(path).unwrap());
        files.map(|file| entry(file.path())).collect()
    }

    /// A command with these arguments, which are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_vsum"));
        command.current_dir(self.0.path()).args(arguments.split_whitespace());
        command.env("XDG_CACHE_HOME", self.path("cache"));
        command
    }

    pub fn run(&self, arguments: &str) -> Output {
        self.command(arguments).output().unwrap()
    }

    /// Runs a script of `sh`, in which `vsum` is the binary, until a command fails.
    pub fn script(&self, script: &str) -> Output {
        self.sh(Path::new(env!("CARGO_BIN_EXE_vsum")), script).output().unwrap()
    }

    /// Runs `vsum` under a `ulimit`. Past a limit on size, writes fail as they do on a full disk.
    pub fn limited(&self, limit: &str, arguments: &str) -> Output {
        self.script(&format!("trap '' XFSZ; ulimit {limit}; vsum {arguments}"))
    }

    /// Runs a script as a user whom modes bind, and who owns every file in the shell.
    pub fn script_unprivileged(&self, script: &str) -> Output {
        self.unprivileged(script, |command| command.output().unwrap())
    }

    /// Has `start` start such a script.
    pub fn unprivileged<T>(&self, script: &str, start: impl FnOnce(&mut Command) -> T) -> T {
        if !is_root() {
            return start(&mut self.sh(Path::new(env!("CARGO_BIN_EXE_vsum")), script));
        }
        for entry in walkdir::WalkDir::new(self.0.path()) {
            lchown(entry.unwrap().path(), Some(NOBODY), None).unwrap();
        }
        // The binary may lie where only root can reach it.
        let public = Self::new();
        public.set_mode("", 0o755);
        succeeded(public.script(r#"ln "$0" vsum 2>/dev/null || cp "$0" vsum"#));
        start(self.sh(&public.path("vsum"), script).uid(NOBODY).gid(NOBODY))
    }

    fn sh(&self, binary: &Path, script: &str) -> Command {
        let mut command = Command::new("sh");
        let script = format!("umask 022; vsum() {{ \"$0\" \"$@\"; }}\n{script}");
        command.current_dir(self.0.path()).args(["-ec", &script]).arg(binary);
        command
    }

    #[track_caller]
    pub fn succeeds(&self, arguments: &str) -> Output {
        let output = self.run(arguments);
        assert!(output.status.success(), "{arguments}: {}", stderr(&output));
        output
    }

    /// The standard output of a command that succeeds.
    #[track_caller]
    pub fn ok(&self, arguments: &str) -> Vec<u8> {
        self.succeeds(arguments).stdout
    }

    #[track_caller]
    pub fn text(&self, arguments: &str) -> String {
        String::from_utf8(self.ok(arguments)).unwrap()
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> serde_json::Value {
        serde_json::from_slice(&self.run(&format!("{arguments} --json")).stdout).unwrap()
    }

    /// Checks that a command exits with 1, names the cause, and changes no file.
    #[track_caller]
    pub fn fails(&self, arguments: &str, cause: &str) {
        let before = self.tree("");
        let output = self.run(arguments);
        let said = stderr(&output) + &String::from_utf8_lossy(&output.stdout);
        assert!(
            output.status.code() == Some(1) && said.contains(cause),
            "{arguments}: {} {said}",
            output.status
        );
        assert!(self.tree("") == before, "{arguments} changed a file");
    }

    /// Like [`Shell::fails`], for when nodes are writing to the folder.
    #[track_caller]
    pub fn says(&self, arguments: &str, cause: &str) {
        let output = self.run(arguments);
        let said = stderr(&output);
        assert!(output.status.code() == Some(1) && said.contains(cause), "{arguments}: {said}");
    }

    /// Makes queries in `q`, and answers them as `a0`, `a1` and so on.
    pub fn ask(&self, flags: &str, nodes: usize) {
        self.ok(&format!("query store {flags} -o q --force"));
        for node in 0..nodes {
            self.ok(&format!("answer store/shard-{node} q/query-{node} -o a{node} --force"));
        }
    }
}
