//! Runs a session with real sockets, files and time. It decides nothing.

use std::{
    cell::RefCell,
    collections::HashMap,
    env, io,
    path::PathBuf,
    rc::Rc,
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use futures_util::{FutureExt, StreamExt, future::abortable, stream::FuturesUnordered};
use rustix::process::{Resource, getrlimit};
use tokio::{task::yield_now, time::timeout};

use super::{exchange::perform, runtime::block_on, tls::system_trust};
use crate::{
    Endpoint, Result,
    session::{File, Scratch, Session, Step, protocol::tls::Trust},
};

/// File descriptors kept free for uses other than connections to nodes.
const SPARE_FILES: u64 = 32;
/// The session is polled at least this often, to hear of progress and to see if the caller has cancelled.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Runs [sessions](Session) over HTTP and TLS, and blocks until they are done.
///
/// ```no_run
/// use std::time::SystemTime;
/// use vsum::{Engine, client::Privacy, remote::Driver, session::Cluster};
///
/// let [a, b, c] = ["https://a.example", "https://b.example", "https://c.example"].map(str::parse);
/// let cluster = Cluster::with_source("https://a.example".parse()?, [a?, b?, c?])?;
///
/// let (privacy, engine) = (Privacy::default(), Engine::default());
/// let session = cluster.lookup(&privacy, &engine, ["bad.example"], SystemTime::now());
/// let fetched = Driver::default().run(session)?;
/// fetched.notes().for_each(|note| eprintln!("{note}"));
/// println!("listed: {}", !fetched.result[0].rows.is_empty());
/// # Ok::<(), vsum::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Driver {
    scratch: Option<PathBuf>,
    system_trust: OnceLock<Trust>,
}

impl Driver {
    /// Keeps a manifest or a request's answers in this folder until they are used, if they exceed
    /// 16 MiB. Default: `TMPDIR`.
    pub fn scratch_folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { scratch: Some(folder.into()), ..self }
    }

    /// Runs a session to its end. Every connection is closed when this returns.
    ///
    /// # Errors
    ///
    /// The session's own error, which names the nodes at fault. Also `Invalid` if an `https` URL needs
    /// the system's certificates, and the environment names a place that has none.
    pub fn run<T: Send + 'static>(&self, mut session: Session<T>) -> Result<T> {
        let files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        session.limit_open_exchanges(
            files.saturating_sub(SPARE_FILES).try_into().unwrap_or(usize::MAX),
        );
        session.use_scratch(Arc::new(Folder(self.scratch.clone().unwrap_or_else(env::temp_dir))));
        let start = Instant::now();
        match session.poll(Duration::ZERO) {
            // Opening a cluster that is already open ends at once, and needs no runtime.
            Step::Done(outcome) => outcome,
            first => block_on(async || self.drive(session, first, start).await),
        }
    }

    async fn drive<T: 'static>(
        &self,
        session: Session<T>,
        mut step: Step<T>,
        start: Instant,
    ) -> Result<T> {
        let session = Rc::new(RefCell::new(session));
        let mut exchanges = FuturesUnordered::new();
        let mut aborts = HashMap::new();
        loop {
            match step {
                Step::Start(exchange) => {
                    let (id, trust) = (exchange.id, self.trust_for(&exchange.endpoint)?);
                    let (future, abort) = abortable(perform(exchange, trust, session.clone()));
                    aborts.insert(id, abort);
                    exchanges.push(future.map(move |outcome| (id, outcome.unwrap_or(Ok(())))));
                }
                Step::Close(id) => aborts.remove(&id).iter().for_each(|abort| abort.abort()),
                Step::Wait(until) => {
                    // This lets tokio look at the sockets, so that a pause here times no node out.
                    yield_now().await;
                    let left =
                        until.map_or(POLL_INTERVAL, |until| until.saturating_sub(start.elapsed()));
                    // Even a timer of no length takes a millisecond to fire.
                    let mut ended = match left {
                        Duration::ZERO => exchanges.next().now_or_never().flatten(),
                        _ => timeout(left.min(POLL_INTERVAL), next_or_never(&mut exchanges))
                            .await
                            .ok(),
                    };
                    // By now an ended exchange's future has been dropped, and so its socket is closed.
                    while let Some((id, outcome)) = ended {
                        aborts.remove(&id);
                        session.borrow_mut().ended_with(id, outcome);
                        ended = exchanges.next().now_or_never().flatten();
                    }
                }
                Step::Done(outcome) => return outcome,
            }
            step = session.borrow_mut().poll(start.elapsed());
        }
    }

    /// The certificates to trust for an endpoint. The system's are read when they are first needed.
    pub(super) fn trust_for(&self, endpoint: &Endpoint) -> Result<Option<Trust>> {
        if endpoint.trust.is_some() || !endpoint.address.is_encrypted {
            return Ok(endpoint.trust.clone());
        }
        let system = self.system_trust.get().cloned().map_or_else(system_trust, Ok)?;
        Ok(Some(self.system_trust.get_or_init(|| system).clone()))
    }
}

async fn next_or_never<F: Future>(futures: &mut FuturesUnordered<F>) -> F::Output {
    match futures.next().await {
        Some(output) => output,
        None => std::future::pending().await,
    }
}

/// A folder for files that have no names, and so vanish with the process.
struct Folder(PathBuf);

impl Scratch for Folder {
    fn create(&self) -> io::Result<Box<dyn File>> {
        Ok(Box::new(tempfile::tempfile_in(&self.0)?))
    }

    fn name(&self) -> String {
        self.0.display().to_string()
    }
}
