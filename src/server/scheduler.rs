//! Takes turns among the answers under way, on a thread of its own.
//!
//! An answer is computed a step at a time, and only while its client has room for the step, so a
//! slow client holds no worker. Dense queries, or look-ups, that are at the same place share each
//! step's pass.

use std::{
    collections::VecDeque,
    pin::Pin,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    task::{Context, Poll},
    thread::{self, Thread},
};

use axum::body::Bytes;
use futures_util::Stream;
use tokio::sync::mpsc::{Receiver, Sender, channel};

use super::metrics::Metrics;
use crate::{
    Engine, Plan, Result, Shard,
    engine::Buffer,
    error::error,
    kernel::Write,
    plan::{CoefficientEncoding, Map},
};

/// Computed steps that may be queued for a client to read.
const BACKLOG: usize = 2;
/// Steps in memory for one answer: the backlog, one being sent, and one being computed.
pub(super) const STEPS_HELD: usize = BACKLOG + 2;
/// Past this many sums over the whole shard, sharing a pass gains nothing and delays everyone in it.
const MAX_COHORT: usize = 64;

/// Whether one step of a plan takes so long that others should not wait behind it. That is when it
/// has more work than the scheme `auto` asks by default over the whole shard. A sparse term counts
/// for more than a dense one, since its address must be worked out, and a bit of a look-up for less.
pub(super) fn is_heavy(plan: &Plan) -> bool {
    let width = plan.cut.widest();
    let term = match &plan.map {
        Map::Sparse(_) => 4 * width.max(256),
        Map::Parts(map)
            if map.parts.iter().all(|(part, _)| part.encoding != CoefficientEncoding::Symbols) =>
        {
            width.max(64) / 4
        }
        _ => width.max(64),
    };
    plan.terms * term as u128 > 32 * plan.shape.shard_bytes().max(256 << 20) as u128
}

/// What a query has reserved. It is given back once both its job and its answer are gone.
pub(super) type Permits = Arc<dyn Send + Sync>;

struct Job {
    plan: Plan<'static>,
    shard: Arc<Shard<'static>>,
    /// The windows answered so far.
    done: usize,
    steps: Sender<Result<Bytes>>,
    _permits: Permits,
}

impl Job {
    fn is_ready(&self) -> bool {
        self.steps.capacity() > 0
    }

    /// How many sums over the whole shard the job comes to.
    fn sums(&self) -> usize {
        self.plan.terms.div_ceil((self.plan.shape.messages() * self.plan.cut.rows) as u128) as usize
    }

    fn can_join(&self, other: &Self) -> bool {
        matches!(
            (&self.plan.map, &other.plan.map),
            (Map::Dense(_), Map::Dense(_)) | (Map::Parts(_), Map::Parts(_))
        ) && self.is_ready()
            && Arc::ptr_eq(&self.shard, &other.shard)
            && (self.plan.cut, self.done) == (other.plan.cut, other.done)
    }
}

/// The step that is being computed.
#[derive(Default)]
struct CurrentStep {
    clients: Mutex<Vec<Sender<Result<Bytes>>>>,
    cancel: Arc<AtomicBool>,
    /// Set when no more jobs will come, so that the thread ends with the last one.
    is_closed: AtomicBool,
}

impl CurrentStep {
    fn clients(&self) -> MutexGuard<'_, Vec<Sender<Result<Bytes>>>> {
        self.clients.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Cancels the step if nobody is left to read it.
    fn review(&self, clients: &[Sender<Result<Bytes>>]) {
        self.cancel.store(clients.iter().all(Sender::is_closed), Ordering::Relaxed);
    }
}

pub(super) struct Scheduler {
    arrivals: mpsc::Sender<Job>,
    thread: Thread,
    current: Arc<CurrentStep>,
}

impl Drop for Scheduler {
    fn drop(&mut self) {
        self.current.is_closed.store(true, Ordering::Release);
        self.thread.unpark();
    }
}

impl Scheduler {
    pub fn start(engine: &Engine, metrics: &Metrics) -> Result<Self> {
        let current = Arc::<CurrentStep>::default();
        let (arrivals, queue) = mpsc::channel();
        let engine = engine.clone().with_cancel_flag(current.cancel.clone());
        let worker = Worker { engine, current: current.clone(), metrics: metrics.clone() };
        let thread =
            thread::Builder::new().name("scheduler".into()).spawn(move || worker.run(&queue))?;
        Ok(Self { arrivals, thread: thread.thread().clone(), current })
    }

    /// Starts an answer, which keeps `guard` until it has been sent or given up.
    pub fn submit<T>(
        &self,
        plan: Plan<'static>,
        shard: Arc<Shard<'static>>,
        permits: Permits,
        guard: T,
    ) -> Result<Answer<T>> {
        let (steps, receiver) = channel(BACKLOG);
        let header = Some(shard.answer_header(&plan)?.into());
        let job = Job { plan, shard, done: 0, steps, _permits: permits.clone() };
        self.arrivals.send(job).map_err(|_| error!(Io, "the node's engine has stopped"))?;
        self.thread.unpark();
        Ok(Answer {
            header,
            steps: receiver,
            scheduler: self.thread.clone(),
            current: self.current.clone(),
            _held: (permits, guard),
        })
    }
}

/// An answer's bytes, as they are computed.
pub(super) struct Answer<T> {
    header: Option<Bytes>,
    steps: Receiver<Result<Bytes>>,
    scheduler: Thread,
    current: Arc<CurrentStep>,
    _held: (Permits, T),
}

impl<T: Unpin> Stream for Answer<T> {
    type Item = Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Self::Item>> {
        if let Some(header) = self.header.take() {
            return Poll::Ready(Some(Ok(header)));
        }
        let step = std::task::ready!(self.steps.poll_recv(context));
        self.scheduler.unpark();
        Poll::Ready(step)
    }
}

impl<T> Drop for Answer<T> {
    fn drop(&mut self) {
        self.steps.close();
        self.current.review(&self.current.clients());
        self.scheduler.unpark();
    }
}

struct Worker {
    engine: Engine,
    current: Arc<CurrentStep>,
    metrics: Metrics,
}

impl Worker {
    fn run(&self, arrivals: &mpsc::Receiver<Job>) {
        let mut jobs = VecDeque::new();
        loop {
            let is_closed = self.current.is_closed.load(Ordering::Acquire);
            jobs.extend(arrivals.try_iter());
            jobs.retain(|job| self.is_unfinished(job));
            if is_closed && jobs.is_empty() {
                return;
            }
            let Some(first) =
                jobs.iter().position(Job::is_ready).and_then(|place| jobs.remove(place))
            else {
                thread::park();
                continue;
            };
            let mut sums = first.sums();
            let mut cohort = vec![first];
            for job in std::mem::take(&mut jobs) {
                if sums + job.sums() <= MAX_COHORT && job.can_join(&cohort[0]) {
                    sums += job.sums();
                    cohort.push(job);
                } else {
                    jobs.push_back(job);
                }
            }
            match self.step(&mut cohort) {
                Ok(()) => jobs.extend(cohort),
                Err(cause) => cohort.iter().for_each(|job| self.abandon(job, cause.clone())),
            }
        }
    }

    fn is_unfinished(&self, job: &Job) -> bool {
        if self.engine.next_step(&[&job.plan], job.done).is_none() {
            self.metrics.answers.inc();
        } else if job.steps.is_closed() {
            self.abandon(job, error!(Cancelled, "the connection is gone"));
        } else {
            return true;
        }
        false
    }

    /// The client learns of it by getting fewer bytes than were announced.
    fn abandon(&self, job: &Job, cause: crate::Error) {
        tracing::warn!(%cause, "an answer was cut off");
        self.metrics.abandoned.inc();
        let _ = job.steps.try_send(Err(cause));
    }

    fn step(&self, cohort: &mut [Job]) -> Result<()> {
        {
            let mut clients = self.current.clients();
            *clients = cohort.iter().map(|job| job.steps.clone()).collect();
            self.current.review(&clients);
        }
        let plans: Vec<_> = cohort.iter().map(|job| &job.plan).collect();
        let windows =
            self.engine.next_step(&plans, cohort[0].done).expect("the jobs are unfinished");
        let mut buffers: Vec<_> =
            plans.iter().map(|plan| Buffer::zeroed(plan.step_bytes(windows.clone()))).collect();
        let mut work: Vec<_> =
            plans.into_iter().zip(buffers.iter_mut().map(|buffer| &mut **buffer)).collect();
        let outcome =
            self.engine.answer_step(&mut work, &cohort[0].shard, windows.clone(), Write::Replace);
        self.current.clients().clear();
        outcome?;

        self.metrics.passes.inc();
        self.metrics.pass_queries.inc_by(cohort.len() as u64);
        for (job, buffer) in cohort.iter_mut().zip(buffers) {
            job.done = windows.end;
            self.metrics.answer_bytes.inc_by(buffer.len() as u64);
            // There was room, so this fails only for a client that has gone, which `is_unfinished`
            // notices.
            let _ = job.steps.try_send(Ok(Bytes::from_owner(buffer)));
        }
        Ok(())
    }
}
