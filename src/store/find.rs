//! Finds the files to store, and names them.

use std::{
    collections::BTreeMap,
    fs::{File, Metadata},
    io::{self, Read, Seek},
    path::{Path, PathBuf},
};

use vsum_engine::unstable::files::Stamp;

use super::{
    PARTIAL, Staging,
    exclude::{Pattern, Subject},
    folder::names_in,
};
use crate::{
    Error, Result,
    error::{Context, ErrorExt, Hint, Setting, Value, ensure, error, message},
    feed::{MAX_KEY_BYTES, is_secret_key},
};

/// The name under which standard input is stored.
const STDIN_NAME: &str = "stdin";

fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// A file that is to be stored.
pub(crate) struct Found {
    pub name: String,
    pub bytes: usize,
    pub(super) path: PathBuf,
    pub(super) stamp: Stamp,
    /// The copy of standard input, which has no path to be opened by.
    spooled: Option<File>,
}

impl Found {
    fn new(name: &str, path: &Path, metadata: Metadata) -> Self {
        Self {
            name: name.to_owned(),
            bytes: metadata.len() as usize,
            path: path.to_owned(),
            stamp: metadata.into(),
            spooled: None,
        }
    }

    fn from_stdin(staging: &Staging) -> Result<Self> {
        let copy = tempfile::tempfile_in(staging.path())
            .and_then(|mut file| io::copy(&mut io::stdin().lock(), &mut file).map(|_| file));
        let file = copy.about("copying standard input")?;
        let found = Self::new(STDIN_NAME, Path::new("standard input"), file.metadata()?);
        let found = Self { spooled: Some(file), ..found };
        refuse_secret_key(found.open()?, found.bytes as u64, &found.path).map(|()| found)
    }

    pub(super) fn open(&self) -> io::Result<File> {
        let Some(spooled) = &self.spooled else { return File::open(&self.path) };
        let mut file = spooled.try_clone()?;
        file.rewind()?;
        Ok(file)
    }
}

/// The user's settings for a walk.
#[derive(Debug, Clone, Default)]
pub(crate) struct Search {
    pub excluded: Vec<Pattern>,
    /// Whether a link may lead to what the walk would not otherwise store.
    pub follows_links: bool,
}

/// A walk over the inputs.
///
/// `walkdir` would not do: it opens a folder and follows a link before a filter can exclude them.
pub(crate) struct Finder<'a> {
    search: &'a Search,
    /// The real path of each input.
    roots: Vec<PathBuf>,
    /// For each pattern, whether it has left anything out.
    used: Vec<bool>,
    /// The real path of the store, if that folder exists.
    store: Option<PathBuf>,
    /// The folders that the walk is in, to notice a link that leads back to one.
    ancestors: Vec<Stamp>,
    found: Vec<Found>,
    wants_stdin: bool,
}

impl<'a> Finder<'a> {
    /// Finds the given files, and all files below the given folders except in `store`.
    pub fn search(paths: &[PathBuf], search: &'a Search, store: &Path) -> Result<Self> {
        let mut finder = Self {
            search,
            roots: paths.iter().flat_map(|path| path.canonicalize()).collect(),
            used: vec![false; search.excluded.len()],
            store: store.canonicalize().ok().filter(|store| store.is_dir()),
            ancestors: Vec::new(),
            found: Vec::new(),
            wants_stdin: false,
        };
        for path in paths {
            if is_stdin(path) {
                ensure!(
                    !finder.wants_stdin,
                    Invalid,
                    "standard input can be read once: give one -"
                );
                finder.wants_stdin = true;
                continue;
            }
            path.symlink_metadata().at(path)?;
            ensure!(
                !finder.is_store(path),
                Invalid,
                "{} cannot be both the input and the store",
                path.display()
            );
            finder
                .check_outside_store(path)
                .map_err(|cause| cause.advise(message!["choose another ", Setting::Output]))?;
            if paths.len() == 1 {
                check_sole_input(path)?;
            }
            finder.visit(path, Path::new(path.file_name().unwrap_or_default()))?;
        }
        ensure!(
            finder.wants_stdin || !finder.found.is_empty(),
            Invalid,
            [
                "there are no files to encode: ",
                if finder.used.contains(&true) {
                    message![Setting::Exclude, " leaves none"]
                } else {
                    message!["the folder is empty"]
                }
            ]
        );
        finder.check_all_used().map(|()| finder)
    }

    /// A pattern that has left nothing out may be mistyped, and the store would have the very files that it is for.
    fn check_all_used(&self) -> Result<()> {
        let mut patterns = self.search.excluded.iter().zip(&self.used);
        let Some((pattern, _)) = patterns.find(|(pattern, used)| !**used && !pattern.is_optional)
        else {
            return Ok(());
        };
        let optional = Hint::Set(Setting::ExcludeOptional, Value::List(vec![pattern.text.clone()]));
        let cause =
            format!(" {:?} matches nothing: mend it, or if that may be, pass ", pattern.text);
        Err(error!(Invalid, [Setting::Exclude, cause, optional, " in its place"]))
    }

    /// Refuses a link to something that is not among the inputs, or is excluded from them.
    fn check_link(&self, link: &Path) -> Result<()> {
        let target = link.canonicalize().at(link)?;
        let is_stored = |root: &PathBuf| {
            let Ok(name) = target.strip_prefix(root) else { return false };
            !name.ancestors().any(|name| {
                let subject =
                    Subject { name, is_folder: root.join(name).is_dir(), is_given: false };
                self.search.excluded.iter().any(|pattern| subject.matches(pattern))
            })
        };
        let cause = format!(
            "{} is a link to {}, which is not among the files to store",
            link.display(),
            target.display()
        );
        ensure!(
            self.roots.iter().any(is_stored),
            Invalid,
            [cause, ": pass ", Setting::FollowLinks.on(), " to store that too"]
        );
        Ok(())
    }

    /// Gives the files. Standard input comes last, and is not read until this call, since it is
    /// copied into `staging`.
    pub fn finish(mut self, staging: &Staging) -> Result<Vec<Found>> {
        if self.wants_stdin {
            self.found.push(Found::from_stdin(staging)?);
        }
        check_names(&self.found)?;
        Ok(self.found)
    }

    fn is_store(&self, path: &Path) -> bool {
        self.store.is_some() && path.canonicalize().ok() == self.store
    }

    fn check_outside_store(&self, path: &Path) -> Result<()> {
        let is_inside = |store| path.canonicalize().is_ok_and(|path| path.starts_with(store));
        ensure!(
            !self.store.as_ref().is_some_and(is_inside),
            Invalid,
            "{} lies in the store that would be replaced",
            path.display()
        );
        Ok(())
    }

    fn is_excluded(&mut self, subject: Subject) -> bool {
        let mut is_excluded = false;
        for (pattern, used) in self.search.excluded.iter().zip(&mut self.used) {
            if subject.matches(pattern) {
                *used = true;
                is_excluded = true;
            }
        }
        is_excluded
    }

    fn visit(&mut self, path: &Path, name: &Path) -> Result<()> {
        let own = path.symlink_metadata();
        let is_link = own.as_ref().is_ok_and(Metadata::is_symlink);
        let metadata = if is_link { path.metadata() } else { own };
        let is_folder = metadata.as_ref().is_ok_and(Metadata::is_dir);
        let subject = Subject { name, is_folder, is_given: self.ancestors.is_empty() };
        let is_output =
            is_folder && (name.to_string_lossy().ends_with(PARTIAL) || self.is_store(path));
        if self.is_excluded(subject) || is_output {
            return Ok(());
        }
        let refuse = |cause| advise_excluding(cause, subject);
        let metadata = self.check(path, metadata).map_err(refuse)?;
        if is_link && !subject.is_given && !self.search.follows_links {
            self.check_link(path).map_err(refuse)?;
        }
        if !is_folder {
            let name = name.to_str().ok_or_else(|| not_utf8(path, subject))?;
            self.found.push(Found::new(name, path, metadata));
            return Ok(());
        }
        let prefix = if subject.is_given { Path::new("") } else { name };
        self.ancestors.push(metadata.into());
        for entry in names_in(path).map_err(refuse)? {
            self.visit(&path.join(&entry), &prefix.join(&entry))?;
        }
        self.ancestors.pop();
        Ok(())
    }

    /// Checks that a path is a file that can be stored, or a folder that the walk may enter.
    fn check(&self, path: &Path, metadata: io::Result<Metadata>) -> Result<Metadata> {
        let shown = path.display();
        let metadata = match metadata {
            Err(cause) if path.is_symlink() => {
                return Err(error!(Io, "{shown} is a link that cannot be followed: {cause}")
                    .caused_by(cause));
            }
            other => other.at(path)?,
        };
        self.check_outside_store(path)?;
        if metadata.is_dir() {
            let stamp = Stamp::from(metadata.clone());
            ensure!(
                !self.ancestors.iter().any(|ancestor| ancestor.is_same_file(stamp)),
                Invalid,
                "{shown} makes a loop: it leads back to a folder that holds it"
            );
            // A folder may let its names be listed, and still let none of them be opened.
            path.join(".").metadata().at(path)?;
        } else {
            ensure!(metadata.is_file(), Invalid, "{shown} is not a regular file");
            if metadata.len() > 0 {
                // Better to learn of an unreadable file now than after hours of encoding.
                refuse_secret_key(File::open(path).at(path)?, metadata.len(), path)?;
            }
        }
        Ok(metadata)
    }
}

/// Every node can read what is stored, and could sign releases with such a key.
fn refuse_secret_key(file: File, bytes: u64, path: &Path) -> Result<()> {
    let mut start = zeroize::Zeroizing::new(Vec::new());
    if bytes <= MAX_KEY_BYTES as u64 {
        start.reserve(bytes as usize);
        file.take(bytes).read_to_end(&mut start).at(path)?;
    }
    ensure!(!is_secret_key(&start), Invalid, "{} is the secret key of a publisher", path.display());
    Ok(())
}

/// Refuses an unreadable input when it is the only one. The usual advice, to `--exclude` it, would
/// leave nothing to store.
fn check_sole_input(path: &Path) -> Result<()> {
    let metadata = path.metadata().at(path)?;
    ensure!(
        metadata.is_file() || metadata.is_dir(),
        Invalid,
        "{} is not a regular file: give - in its place, and send the data to standard input",
        path.display()
    );
    if metadata.is_dir() || metadata.len() > 0 {
        File::open(path).at(path)?;
    }
    Ok(())
}

fn advise_excluding(cause: Error, subject: Subject) -> Error {
    // No pattern matches a folder that was given as `.` or `..`.
    if subject.name.as_os_str().is_empty() {
        return cause;
    }
    cause.advise(message!["leave it out with ", subject.exclusion()])
}

/// The error for a name that is not UTF-8. It suggests excluding the outermost folder with such a
/// name, since every file in that folder would fail too.
fn not_utf8(path: &Path, file: Subject) -> Error {
    let at_fault = file.name.ancestors().take_while(|name| name.to_str().is_none()).last();
    let cause = error!(Invalid, "the name of {path:?} is not UTF-8");
    let exclusion = Subject { name: at_fault.unwrap_or(file.name), ..file }.exclusion();
    cause.advise(message!["rename it, or leave it out with ", exclusion])
}

/// Checks that the files could be restored into one folder.
fn check_names(found: &[Found]) -> Result<()> {
    let mut names = BTreeMap::new();
    for file in found {
        if let Some(other) = names.insert(Path::new(&file.name), file) {
            return Err(clash(other, file));
        }
    }
    // Paths sort by component, so a file `a` comes just before any `a/b` that clashes with it.
    let nested =
        names.iter().zip(names.iter().skip(1)).find(|(outer, inner)| inner.0.starts_with(outer.0));
    nested.map_or(Ok(()), |(outer, inner)| Err(clash(outer.1, inner.1)))
}

fn clash(first: &Found, second: &Found) -> Error {
    error!(
        Invalid,
        "{} and {} both need the name {:?}: give a folder that holds both, or rename one",
        first.path.display(),
        second.path.display(),
        first.name
    )
}
