//! `vsum serve`

use std::{io::Write, net::SocketAddr, path::PathBuf, time::Duration};

use super::{
    options::{self, Threads},
    output::print,
    retrieve::token,
};
use crate::{
    Engine, Limits, Result,
    http::{Served, ServerOptions, serve, tls_acceptor},
};

/// Answer queries over HTTP or HTTPS from one shard
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vsum serve store/shard-0 --listen 127.0.0.1:7400\n  \
    vsum serve shard-0 --listen 0.0.0.0:7400 --tls-cert cert.pem --tls-key key.pem --token-file token")]
pub(super) struct Serve {
    /// The node's shard. Replace it by renaming another over it
    shard: PathBuf,
    /// The IP address and port; port 0 takes a free one. The URL is printed on standard output
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7400", value_parser = address)]
    listen: SocketAddr,
    /// Serve HTTPS with this PEM chain of certificates
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Require the bearer token in this file [default: VSUM_TOKEN, or else none]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Read the shard, and do not map it: for file systems where it may be cut or lost while in use
    #[arg(long)]
    no_mmap: bool,
    /// What to log on standard error: error, warn, info or debug
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log: tracing::Level,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    limits: LimitFlags,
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
        let flags = self.limits;
        let (query_bytes, work_ratio, answer_ratio) =
            (flags.max_query_bytes, flags.max_work, flags.max_answer_ratio);
        let options = ServerOptions {
            limits: Limits { query_bytes, work_ratio, answer_ratio, ..Limits::default() },
            max_connections: flags.max_connections,
            max_queries: flags.max_queries,
            max_memory: flags.max_memory,
            idle_timeout: flags.idle_timeout,
            query_timeout: flags.query_timeout,
            drain_timeout: flags.drain_timeout,
            token: token(self.token_file.as_ref(), "VSUM_TOKEN")?,
            tls: self
                .tls_cert
                .zip(self.tls_key)
                .map(|(chain, key)| tls_acceptor(&chain, &key))
                .transpose()?,
        };
        let (served, engine) =
            (Served::open(self.shard, !self.no_mmap)?, self.threads.apply(engine)?);
        serve(served, self.listen, &options, &engine, |address| {
            let url =
                format!("{}://{address}", if options.tls.is_some() { "https" } else { "http" });
            tracing::info!(kernel = %engine.kernel(), threads = engine.threads(), "listening on {url}");
            if options.tls.is_none() && !address.ip().is_loopback() {
                tracing::warn!(
                    "queries will cross the network in the clear: give --tls-cert and --tls-key"
                );
            }
            // A server whose standard output is closed can serve all the same.
            let _ = print(|out| Ok(writeln!(out, "{url}")?));
        })
    }
}
