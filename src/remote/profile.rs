//! Reads a profile from its TOML file. `docs/publishing.md` lists the keys.

use std::{
    fs::File,
    io::{self, Read},
    ops::RangeInclusive,
    path::{Path, PathBuf},
    time::Duration,
};

use serde::Deserialize;
use zeroize::Zeroizing;

use crate::{
    Endpoint, Result,
    client::Privacy,
    error::{Context, error},
    feed::GRACE,
    session::Profile,
};

/// A profile, a token, or a file of certificates.
const MAX_FILE_BYTES: u64 = 4 << 20;

/// A misspelt setting would leave requests less private than was meant, so unknown keys are refused.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    name: String,
    publisher: Keys,
    #[serde(default)]
    node: Vec<Node>,
    scheme: Option<String>,
    catalogue: Option<PathBuf>,
    colluding: Option<usize>,
    lying: Option<usize>,
    silent: Option<usize>,
    max_work: Option<u32>,
    max_memory: Option<usize>,
    basic_queries: Option<bool>,
    authenticate: Option<bool>,
    #[serde(default)]
    allow_plaintext: bool,
    timeout: Option<Time>,
    grace: Option<Time>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a public key in quotes, or a list of them")]
enum Keys {
    One(String),
    Several(Vec<String>),
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected seconds, or a duration in quotes such as \"30s\"")]
enum Time {
    Seconds(f64),
    Text(String),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Node {
    url: String,
    ca: Option<PathBuf>,
    token_file: Option<PathBuf>,
}

fn read_file(path: &Path) -> io::Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(4096));
    File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other(format!("it is past the limit of {MAX_FILE_BYTES} bytes")));
    }
    Ok(bytes)
}

impl Profile {
    /// Whether a path stands for a profile, and not for a store: that is, whether it ends in `.toml`.
    pub fn is_at(path: impl AsRef<Path>) -> bool {
        let path = path.as_ref();
        path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
            && !path.is_dir()
    }

    /// Reads a profile's TOML file, and the certificates and tokens that it names. Their paths start from the
    /// profile's own folder.
    ///
    /// ```no_run
    /// use std::time::SystemTime;
    /// use vsum::{Engine, remote::{Cache, Driver}, session::{Cluster, Profile}};
    ///
    /// let profile = Profile::open("blocked.toml")?;
    /// let cluster = Cluster::with_profile(&profile, Cache::default())?;
    /// let session = cluster.lookup(&profile.privacy, &Engine::default(), ["bad.example"], SystemTime::now());
    /// let fetched = Driver::default().run(session)?;
    /// fetched.notes().for_each(|note| eprintln!("{note}"));
    /// println!("{} rows in {}", fetched.result[0].rows.len(), fetched.release.unwrap());
    /// # Ok::<(), vsum::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// `Io` if a file cannot be read, and `Invalid` for bad TOML, an unknown key or an unusable value.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let folder = path.parent().unwrap_or(path);
        let read = || Self::parse(&read_file(path)?, folder, read_file);
        read().about(path.display())
    }

    pub(crate) fn parse(
        toml: &[u8],
        folder: &Path,
        read: impl Fn(&Path) -> io::Result<Zeroizing<Vec<u8>>>,
    ) -> Result<Self> {
        let text =
            str::from_utf8(toml).map_err(|_| error!(Invalid, "a profile is TOML, in UTF-8"))?;
        // The parser's own rendering would quote the line, in which someone may have pasted a token.
        let written: Written = toml::from_str(text).map_err(|cause| {
            let before = &toml[..cause.span().map_or(0, |span| span.start).min(toml.len())];
            let line = before.split(|&byte| byte == b'\n').count();
            let cause = cause.message().trim_end().replace('\n', ", ");
            // TOML gives the last node every key that follows it.
            let is_in_node = cause.starts_with("unknown field") && cause.contains("`url`");
            let advice =
                if is_in_node { "; other settings go above the first [[node]]" } else { "" };
            error!(Invalid, "line {line}: {cause}{advice}")
        })?;
        let publishers = match &written.publisher {
            Keys::One(key) => std::slice::from_ref(key),
            Keys::Several(keys) => keys,
        };
        let publishers = publishers.iter().map(|key| key.parse().about("publisher"));
        let timeout = written.timeout.as_ref().map(Time::as_timeout).transpose()?;
        let grace = written.grace.as_ref().map(Time::as_grace).transpose()?;
        let nodes = written.node.iter().enumerate().map(|(index, node)| {
            let mut endpoint = node.endpoint(folder, &read).about(format_args!("node {index}"))?;
            endpoint.timeout = timeout.unwrap_or(endpoint.timeout);
            Ok(if written.allow_plaintext { endpoint.allow_plaintext() } else { endpoint })
        });
        Ok(Self {
            name: written.name.clone(),
            publishers: publishers.collect::<Result<_>>()?,
            nodes: nodes.collect::<Result<_>>()?,
            privacy: written.privacy()?,
            catalogue: written.catalogue.as_ref().map(|path| folder.join(path)),
            grace: grace.unwrap_or(GRACE),
        })
    }
}

impl Written {
    fn privacy(&self) -> Result<Privacy> {
        let usual = Privacy::default();
        Ok(Privacy {
            scheme: self.scheme.as_ref().map_or(Ok(usual.scheme), |name| name.parse())?,
            colluding: self.colluding.unwrap_or(usual.colluding),
            lying: self.lying.unwrap_or(usual.lying),
            silent: self.silent.unwrap_or(usual.silent),
            max_work: self.max_work.unwrap_or(usual.max_work),
            max_memory: self.max_memory.unwrap_or(usual.max_memory),
            basic_queries: self.basic_queries.unwrap_or(usual.basic_queries),
            authenticate: self.authenticate.unwrap_or(usual.authenticate),
            ..usual
        })
    }
}

impl Time {
    fn within(&self, seconds: RangeInclusive<f64>) -> Option<Duration> {
        let given = match self {
            Self::Seconds(seconds) => *seconds,
            Self::Text(text) => humantime::parse_duration(text).ok()?.as_secs_f64(),
        };
        seconds.contains(&given).then(|| Duration::from_secs_f64(given))
    }

    fn as_timeout(&self) -> Result<Duration> {
        self.within(0.001..=1e8).ok_or_else(|| {
            error!(
                Invalid,
                "timeout must be a positive number of seconds, or a duration such as \"30s\""
            )
        })
    }

    fn as_grace(&self) -> Result<Duration> {
        self.within(0.0..=1e8).ok_or_else(|| {
            error!(Invalid, "grace must be a number of seconds, or a duration such as \"1h\"")
        })
    }
}

impl Node {
    fn endpoint(
        &self,
        folder: &Path,
        read: impl Fn(&Path) -> io::Result<Zeroizing<Vec<u8>>>,
    ) -> Result<Endpoint> {
        let mut endpoint: Endpoint = self.url.parse()?;
        if let Some(path) = self.ca.as_ref().map(|path| folder.join(path)) {
            let trust = || endpoint.trust(&read(&path)?);
            endpoint = trust().about(path.display())?;
        }
        if let Some(path) = self.token_file.as_ref().map(|path| folder.join(path)) {
            let token = || endpoint.token(str::from_utf8(&read(&path)?).unwrap_or_default());
            endpoint = token().about(path.display())?;
        }
        Ok(endpoint)
    }
}
