//! `vsum serve`

use std::{
    fs,
    io::Write,
    net::{SocketAddr, TcpListener},
    path::PathBuf,
    time::Duration,
};

use tokio::signal::unix::{SignalKind, signal};
use vsum::{Endpoint, Engine, Limits, Server, ServerLimits, server::Follow};

use super::{
    failure::{Context, Result},
    network::with_token,
    options::{self, Threads},
    output::print,
};

/// Answer queries over HTTP or HTTPS from one shard, a folder of them, or the releases of a feed
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vsum serve store/shard-0 --listen 127.0.0.1:7400\n  \
    vsum serve shard-0 --listen 0.0.0.0:7400 --tls-cert cert.pem --tls-key key.pem --token-file tokens\n  \
    vsum serve shards --follow https://feeds.example/blocked --publisher key.pub --shard 0")]
pub(super) struct Serve {
    /// The node's shard, which is replaced by renaming another over it; or a folder, whose shards are
    /// served as they come and go. With --follow, the folder to keep the feed's shards in
    #[arg(value_name = "SHARD|FOLDER")]
    path: PathBuf,
    /// The IP address and port; port 0 takes a free one. The URL is printed on standard output
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7400", value_parser = address)]
    listen: SocketAddr,
    /// Serve HTTPS with this PEM chain of certificates. SIGHUP reads it and the key again
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Require one of the bearer tokens in this file. Each line has one, and may add a quota of queries such
    /// as 1000/1h. SIGHUP reads it again [default: VSUM_TOKEN, or else none]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Let web pages from this origin ask the node (CORS), such as `https://app.example`, or * for any.
    /// It may be repeated
    #[arg(long, value_name = "ORIGIN")]
    allow_origin: Vec<String>,
    /// Read the shard, and do not map it: for file systems on which maps are slow or unsupported
    #[arg(long)]
    no_mmap: bool,
    /// What to log on standard error: error, warn, info or debug
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log: tracing::Level,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    feed: FeedFlags,
    #[command(flatten)]
    limits: LimitFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Following a feed")]
#[group(requires = "follow", multiple = true)]
struct FeedFlags {
    /// Fetch, check and serve each release of the feed at this URL, or in this folder
    #[arg(long, value_name = "URL|PATH", requires_all = ["publisher", "shard"])]
    follow: Option<PathBuf>,
    /// The publisher's public key, or a file of such keys, which is read again at each poll; may be repeated
    #[arg(long, value_name = "KEY.pub")]
    publisher: Vec<PathBuf>,
    /// Which of the shards is this node's, from 0
    #[arg(long, value_name = "INDEX")]
    shard: Option<usize>,
    /// How often to ask the feed for news. SIGHUP asks at once [default: 1m]
    #[arg(long, value_name = "DURATION", value_parser = options::duration)]
    poll: Option<Duration>,
    /// Give up on a feed that makes no progress for this long, until the next poll
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = options::seconds)]
    timeout: Duration,
    /// For the feed's server, trust the certificates in this PEM file and not the system's
    #[arg(long, value_name = "FILE")]
    feed_ca: Option<PathBuf>,
    /// Send the bearer token in this file to the feed's server [default: VSUM_FEED_TOKEN, or else none]
    #[arg(long, value_name = "FILE")]
    feed_token_file: Option<PathBuf>,
    /// Allow that token over plain HTTP beyond loopback. Whoever reads the link learns it
    #[arg(long)]
    allow_plaintext: bool,
}

impl FeedFlags {
    fn to_follow(&self) -> Result<Option<Follow>> {
        let (Some(feed), Some(shard)) = (&self.follow, self.shard) else { return Ok(None) };
        let mut follow = match feed.to_str().filter(|text| text.contains("://")) {
            Some(url) => Follow::url(self.endpoint(url)?, shard),
            None => Follow::folder(feed, shard),
        };
        for publisher in &self.publisher {
            follow = match publisher.to_string_lossy().parse() {
                Ok(key) => follow.publisher(key),
                Err(_) => follow.publisher_file(publisher),
            };
        }
        Ok(Some(self.poll.into_iter().fold(follow, Follow::poll)))
    }

    fn endpoint(&self, url: &str) -> Result<Endpoint> {
        let mut feed = url.parse::<Endpoint>().about("--follow")?.timeout(self.timeout);
        if let Some(path) = &self.feed_ca {
            feed = feed.trust(&fs::read(path).at(path)?).at(path)?;
        }
        if self.allow_plaintext {
            feed = feed.allow_plaintext();
        }
        with_token(feed, self.feed_token_file.as_ref(), "VSUM_FEED_TOKEN", Endpoint::token)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct LimitFlags {
    /// The size of a query
    #[arg(long, value_name = "BYTES", default_value_t = Limits::default().query_bytes, value_parser = options::size)]
    max_query_bytes: u64,
    /// A query's multiplies for each stored symbol
    #[arg(long, value_name = "N", default_value_t = Limits::default().work_ratio)]
    max_work: u64,
    /// The size of an answer, as a multiple of the shard
    #[arg(long, value_name = "N", default_value_t = Limits::default().answer_ratio)]
    max_answer_ratio: u64,
    /// Open connections
    #[arg(long, value_name = "N", default_value_t = 1024, value_parser = clap::value_parser!(u32).range(1..))]
    max_connections: u32,
    /// Queries that are being received, are waiting, or are being answered
    #[arg(long, value_name = "N", default_value_t = 256, value_parser = clap::value_parser!(u32).range(1..))]
    max_queries: u32,
    /// Memory for all those queries and their answers
    #[arg(long, value_name = "BYTES", default_value = "2GiB", value_parser = options::size)]
    max_memory: u64,
    /// How long a client may stall
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = options::seconds)]
    idle_timeout: Duration,
    /// How long a query and its answer may take in all
    #[arg(long, value_name = "SECONDS", default_value = "3600", value_parser = options::seconds)]
    query_timeout: Duration,
    /// How long answers under way may take after SIGTERM
    #[arg(long, value_name = "SECONDS", default_value = "25", value_parser = options::seconds)]
    drain_timeout: Duration,
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    text.replacen("localhost:", "127.0.0.1:", 1)
        .parse()
        .map_err(|_| "give an IP address and a port, such as 127.0.0.1:7400")
}

impl Serve {
    pub fn run(self, engine: Engine) -> Result<()> {
        tracing_subscriber::fmt()
            .with_max_level(self.log)
            .with_target(false)
            .log_internal_errors(false)
            .with_writer(std::io::stderr)
            .init();
        let engine = self.threads.apply(engine)?;
        let server = self.server()?.with_engine(engine.clone());
        let signals = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        signals.block_on(async {
            let mut terminate = signal(SignalKind::terminate())?;
            let mut interrupt = signal(SignalKind::interrupt())?;
            let mut hangup = signal(SignalKind::hangup())?;
            let listener = TcpListener::bind(self.listen)
                .about(format_args!("listening on {}", self.listen))?;
            let running = server.start(listener)?;
            self.announce(&running.url(), &engine);
            loop {
                tokio::select! {
                    _ = hangup.recv() => running.reload(),
                    _ = terminate.recv() => return Ok(()),
                    _ = interrupt.recv() => return Ok(()),
                }
            }
        })
    }

    fn server(&self) -> Result<Server> {
        let server = match self.feed.to_follow()? {
            Some(feed) => Server::following(&self.path, feed),
            None => Server::new(&self.path),
        };
        let mut server = server.limits(self.limits.to_limits());
        if self.no_mmap {
            server = server.unmapped();
        }
        if let (Some(chain), Some(key)) = (&self.tls_cert, &self.tls_key) {
            server = server.tls(chain, key);
        }
        for origin in &self.allow_origin {
            server = server.allow_origin(origin).about("--allow-origin")?;
        }
        match &self.token_file {
            Some(path) => Ok(server.token_file(path)),
            None => with_token(server, None, "VSUM_TOKEN", Server::token),
        }
    }

    fn announce(&self, url: &str, engine: &Engine) {
        tracing::info!(kernel = %engine.kernel(), threads = engine.threads(), "listening on {url}");
        // A proxy in front may add TLS. If none does, clients refuse this node unless their users allow plain HTTP.
        if self.tls_cert.is_none() && !self.listen.ip().is_loopback() {
            tracing::warn!(
                "queries will cross the network in the clear: give --tls-cert and --tls-key"
            );
        }
        // A server whose standard output is closed can serve all the same.
        let _ = print(|out| Ok(writeln!(out, "{url}")?));
    }
}

impl LimitFlags {
    fn to_limits(&self) -> ServerLimits {
        let mut limits = ServerLimits::default();
        limits.query.query_bytes = self.max_query_bytes;
        limits.query.work_ratio = self.max_work;
        limits.query.answer_ratio = self.max_answer_ratio;
        limits.connections = self.max_connections;
        limits.queries = self.max_queries;
        limits.memory_bytes = self.max_memory;
        limits.idle_timeout = self.idle_timeout;
        limits.query_timeout = self.query_timeout;
        limits.drain_timeout = self.drain_timeout;
        limits
    }
}
