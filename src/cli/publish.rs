//! `vsum keygen` and `vsum publish`

use std::{
    env,
    io::{self, Write},
    path::PathBuf,
    time::Duration,
};

use indicatif::HumanBytes;
use serde_json::json;
use vsum::{
    Changes, Engine, Output,
    feed::{Publication, Published, SigningKey},
};
use zeroize::Zeroizing;

use super::{
    encode::json_report,
    failure::{Result, ensure},
    input::InputFlags,
    options,
    output::{Progress, note, print, print_json},
    summary::{JsonRelease, summary},
};

const PASSWORD: &str = "VSUM_PASSWORD";

/// Make a key to sign a list's releases with, in minisign's format
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vsum keygen -o key\n\n\
    Keep key to yourself, and give key.pub to the nodes' operators and the clients.")]
pub(super) struct Keygen {
    /// The file for the secret key. The public key goes to KEY.pub, and to standard output
    #[arg(short, long, value_name = "KEY")]
    output: PathBuf,
    /// Protect the key with a password, from VSUM_PASSWORD or else the terminal
    #[arg(long)]
    password: bool,
    /// Replace the files if they exist
    #[arg(short, long)]
    force: bool,
}

fn read_password(prompt: &str) -> io::Result<String> {
    let advise =
        |cause| io::Error::other(format!("no password can be asked for ({cause}): set {PASSWORD}"));
    env::var(PASSWORD).or_else(|_| rpassword::prompt_password(prompt).map_err(advise))
}

impl Keygen {
    pub fn run(self) -> Result<()> {
        let read =
            |prompt| self.password.then(|| read_password(prompt).map(Zeroizing::new)).transpose();
        let password = read("Password: ")?;
        ensure!(password == read("The same again: ")?, "the passwords differ");
        let file = Output::from(&self.output).force(self.force);
        let public = SigningKey::create(file, password.as_deref().map(String::as_str))?;
        let path = self.output.display();
        note(format_args!("keep {path} secret, and give {path}.pub to nodes and clients"));
        print(|out| Ok(writeln!(out, "{public}")?))
    }
}

/// Sign a list's next release into a folder that any static web server can serve
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  vsum publish feed hosts.txt --as domain --name blocked --sign key\n  \
    vsum publish feed hosts.txt --sign key\n  vsum publish feed --put added.txt --delete removed.txt --sign key\n  \
    vsum publish feed --sign key\n\n\
    The feed remembers the flags of its last dump. With no input, the same data gets a new expiry."
)]
#[command(group = clap::ArgGroup::new("data").args(["paths", "put", "delete"]).multiple(true))]
#[command(mut_group("kind", |group| group.requires("paths")))]
#[command(mut_group("NumberFlags", |group| group.requires("paths").conflicts_with("keyed")))]
#[command(mut_group("TextFlags", |group| group.requires("data")))]
#[command(mut_arg("key_kind", |arg| arg.requires("paths")))]
#[command(mut_arg("exclude", |arg| arg.requires("paths")))]
#[command(mut_arg("exclude_optional", |arg| arg.requires("paths")))]
#[command(mut_arg("follow_links", |arg| arg.requires("paths")))]
#[command(mut_arg("label", |arg| arg.requires("paths")))]
#[command(mut_arg("numeric", |arg| arg.requires("paths")))]
#[command(mut_arg("header_rows", |arg| arg.requires("paths")))]
#[command(mut_arg("floats", |arg| arg.requires("paths")))]
#[command(mut_arg("as_written", |arg| arg.requires("data")))]
#[command(mut_arg("skip", |arg| arg.requires("data")))]
#[command(mut_arg("skip_invalid", |arg| arg.requires("data")))]
pub(super) struct Publish {
    /// The feed's folder
    feed: PathBuf,
    /// A dump of all the data, as for `encode`
    #[arg(value_name = "INPUT")]
    paths: Vec<PathBuf>,
    /// The secret key. Its password, if it has one, comes from VSUM_PASSWORD or else the terminal
    #[arg(long, value_name = "KEY")]
    sign: PathBuf,
    /// The list's name, which the first release needs
    #[arg(long)]
    name: Option<String>,
    /// How long clients take the release for, such as 24h [default: as before, or 7d]
    #[arg(long, value_name = "DURATION", value_parser = options::duration)]
    expires: Option<Duration>,
    /// Entries or rows, which replace those of each key that they name; may be repeated
    #[arg(long, value_name = "FILE", conflicts_with_all = ["paths", "kind", "key_kind"])]
    put: Vec<PathBuf>,
    /// A list of the keys to delete; may be repeated. Deleting comes before putting
    #[arg(long, value_name = "FILE", conflicts_with_all = ["paths", "kind", "key_kind"])]
    delete: Vec<PathBuf>,
    /// The release's number, for a feed that replaces a lost one [default: the next]
    #[arg(long, value_name = "N")]
    number: Option<u64>,
    /// N, the number of nodes [default: as before, or 3]
    #[arg(short, long)]
    nodes: Option<usize>,
    /// K, the number of nodes that hold all of the data between them [default: as before, or 2]
    #[arg(short = 'k', long)]
    need: Option<usize>,
    /// Publish even what is empty, an error page, cut short or far wider than before, drops over half of the list,
    /// changes its kind or columns, or shows what was left out
    #[arg(short, long)]
    force: bool,
    /// Report in JSON on standard output
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputFlags,
}

impl Publish {
    pub fn run(self, engine: &Engine) -> Result<()> {
        let publication = self.with_settings(self.content()?);
        let key = SigningKey::open(&self.sign, || read_password("The key's password: "))?;
        let progress = Progress::new("publishing");
        let published = publication.publish(&self.feed, &key, &progress.watch(engine))?;
        drop(progress);
        published.notes.iter().for_each(note);
        self.report(published)
    }

    fn content(&self) -> Result<Publication<'static>> {
        let Self { paths, put, delete, input, .. } = self;
        if input.give_kind() {
            return Ok(Publication::dump(input.input(paths, false)?));
        }
        if !paths.is_empty() {
            ensure!(input.spare.is_none(), "with a dump, --spare needs --key, --lines or --as too");
            let files = paths.iter().map(|path| input.file(path));
            return Ok(Publication::dump_as_before(files.collect::<Result<Vec<_>>>()?));
        }
        if put.is_empty() && delete.is_empty() && input.spare.is_none() {
            return Ok(Publication::renewal());
        }
        let mut changes = input.spare.into_iter().fold(Changes::new(), Changes::spare);
        for path in delete {
            changes = changes.delete_file(input.file_of_keys(path)?);
        }
        for path in put {
            changes = changes.put_file(input.file(path)?);
        }
        Ok(Publication::changes(changes))
    }

    fn with_settings<'a>(&self, mut release: Publication<'a>) -> Publication<'a> {
        release = self.name.iter().fold(release, Publication::name);
        release = self.number.into_iter().fold(release, Publication::number);
        release = self.expires.into_iter().fold(release, Publication::expires);
        release = self.nodes.into_iter().fold(release, Publication::nodes);
        release = self.need.into_iter().fold(release, Publication::need);
        self.input.field.into_iter().fold(release, Publication::field).force(self.force)
    }

    fn report(
        &self,
        Published { release, manifest, new_bytes, changed_keys, .. }: Published,
    ) -> Result<()> {
        if self.json {
            let mut report = json_report(&manifest);
            report["release"] = json!(JsonRelease::from(&release));
            report["layers"] = (manifest.stores().len() - 1).into();
            report["new_bytes"] = new_bytes.into();
            let counts =
                ["added", "changed", "deleted"].into_iter().zip(changed_keys.into_iter().flatten());
            counts.for_each(|(name, count)| report[name] = count.into());
            return print_json(&report);
        }
        let changes = changed_keys.map(|[added, changed, deleted]| {
            format!("{added} added, {changed} changed and {deleted} deleted, so ")
        });
        note(format_args!(
            "release {} of {}, until {}: {}each node fetches {}. It has {}",
            release.number,
            release.name,
            humantime::format_rfc3339_seconds(release.expires),
            changes.unwrap_or_default(),
            HumanBytes(new_bytes),
            summary(&manifest)
        ));
        Ok(())
    }
}
