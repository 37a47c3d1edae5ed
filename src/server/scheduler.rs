//! Computes the answers under way in round-robin order, on a dedicated thread.
//!
//! An answer is computed a step at a time, and only while its client has room for the step, so a
//! slow client holds no worker. Dense queries at the same window form a *cohort*, which shares one
//! pass over the shard. So do look-ups.

use std::{
    collections::VecDeque,
    pin::Pin,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    task::{Context, Poll},
    thread::{self, JoinHandle, Thread},
};

use axum::body::Bytes;
use futures_util::Stream;
use tokio::sync::mpsc::{Receiver, Sender, channel};

use super::{metrics::Metrics, watched::Opened};
use crate::{
    Engine, Error, ErrorKind, Plan, Result,
    engine::Buffer,
    error::{ensure, error},
    kernel::Write,
    node::Body,
    plan::{CoefficientEncoding, Map},
};

/// Computed steps that may be queued for a client to read.
const BACKLOG: usize = 2;
/// Steps in memory for one answer: the backlog, one being sent, and one being computed.
pub(super) const STEPS_HELD: usize = BACKLOG + 2;
/// Past this many sums over the whole shard, sharing a pass gains nothing and delays everyone in it.
const MAX_COHORT: usize = 64;

/// Whether one step of a plan takes so long that others should not wait behind it. The threshold is
/// the most work that the scheme `auto` asks for by default, over the whole shard. A sparse term counts
/// for more than a dense one, since its address must be worked out. A look-up's bit counts for less,
/// unless it has bins, where no two sums share an addition.
pub(super) fn is_heavy(plan: &Plan) -> bool {
    let width = plan.cut.widest();
    let term = match &plan.map {
        Map::Sparse(_) => 4 * width.max(256),
        Map::Parts(map)
            if map.iter().all(|(part, _)| {
                part.encoding != CoefficientEncoding::Symbols && part.bins.count == 1
            }) =>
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
    shard: Arc<Opened>,
    /// The windows answered so far.
    done: usize,
    /// The tags of those windows. They are sent with the last step.
    tags: Buffer,
    steps: Sender<Result<Bytes>>,
    _permits: Permits,
}

impl Job {
    fn is_ready(&self) -> bool {
        self.steps.capacity() > 0
    }

    fn is_finished(&self) -> bool {
        self.plan.outputs == 0 || self.done == self.plan.cut.windows()
    }

    /// The job's work, as a number of sums over the whole shard.
    fn sums(&self) -> usize {
        let rows = self.plan.shape.messages() * self.plan.cut.rows;
        self.plan.terms.div_ceil(rows as u128).max(1) as usize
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

#[derive(Default)]
struct Queue {
    /// Unfinished jobs that are not in the current step.
    waiting: VecDeque<Job>,
    /// For each job in the current step: the channel to its client, and its [`Job::sums`].
    computing: Vec<(Sender<Result<Bytes>>, usize)>,
    /// Set when no more jobs will come, so that the thread ends with the last one.
    is_closed: bool,
}

impl Queue {
    /// Takes out the first job that is ready, and those that can share its pass.
    fn take_cohort(&mut self) -> Option<Vec<Job>> {
        let first = self.waiting.remove(self.waiting.iter().position(Job::is_ready)?)?;
        let mut sums = first.sums();
        let mut cohort = vec![first];
        for job in std::mem::take(&mut self.waiting) {
            if sums + job.sums() <= MAX_COHORT && job.can_join(&cohort[0]) {
                sums += job.sums();
                cohort.push(job);
            } else {
                self.waiting.push_back(job);
            }
        }
        Some(cohort)
    }

    /// Whether most of the current step's work is for clients that have gone.
    fn is_step_wasted(&self) -> bool {
        let all = self.computing.iter();
        let gone = all.clone().filter(|(client, _)| client.is_closed());
        2 * gone.map(|(_, sums)| sums).sum::<usize>() > all.map(|(_, sums)| sums).sum()
    }
}

/// The state that the scheduler's thread shares with the connections.
struct Shared {
    queue: Mutex<Queue>,
    /// Cancels the current step.
    cancel: Arc<AtomicBool>,
    metrics: Metrics,
}

impl Shared {
    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Queues the jobs that are unfinished, and counts the others as answered.
    fn enqueue(&self, jobs: impl IntoIterator<Item = Job>) {
        let mut queue = self.queue();
        for job in jobs {
            if job.is_finished() {
                self.metrics.answers.inc();
            } else if self.is_wanted(&job) {
                queue.waiting.push_back(job);
            }
        }
    }

    /// Whether a job's client is still there. If not, the job is counted as abandoned.
    fn is_wanted(&self, job: &Job) -> bool {
        let is_gone = job.steps.is_closed();
        if is_gone {
            self.abandon(job, error!(Cancelled, "the connection is gone"));
        }
        !is_gone
    }

    /// The client learns of the failure by getting fewer bytes than were announced.
    fn abandon(&self, job: &Job, cause: Error) {
        tracing::warn!(%cause, "an answer was cut off");
        self.metrics.abandoned.inc();
        let _ = job.steps.try_send(Err(cause));
    }

    /// Drops the waiting jobs of clients that have gone, and cancels the current step if it is wasted.
    fn review(&self, queue: &mut Queue) {
        queue.waiting.retain(|job| self.is_wanted(job));
        self.cancel.store(queue.is_step_wasted(), Ordering::Relaxed);
    }
}

pub(super) struct Scheduler {
    shared: Arc<Shared>,
    thread: JoinHandle<()>,
}

impl Drop for Scheduler {
    fn drop(&mut self) {
        self.shared.queue().is_closed = true;
        self.thread.thread().unpark();
    }
}

impl Scheduler {
    pub fn start(engine: &Engine, metrics: &Metrics) -> Result<Self> {
        let cancel = Arc::<AtomicBool>::default();
        let engine = engine.clone().with_cancel_flag(cancel.clone());
        let shared = Arc::new(Shared { queue: Mutex::default(), cancel, metrics: metrics.clone() });
        let worker = Worker { engine, shared: shared.clone() };
        let thread = thread::Builder::new().name("scheduler".into()).spawn(move || worker.run())?;
        Ok(Self { shared, thread })
    }

    /// Starts an answer, which keeps `guard` until it has been sent or given up.
    pub fn submit<T>(
        &self,
        plan: Plan<'static>,
        shard: Arc<Opened>,
        permits: Permits,
        guard: T,
    ) -> Result<Answer<T>> {
        ensure!(!self.thread.is_finished(), Io, "the node's engine has stopped");
        let (steps, receiver) = channel(BACKLOG);
        let header = Some(shard.answer_header(&plan)?.into());
        let tags = Buffer::zeroed(plan.tag_bytes());
        self.shared.enqueue([Job { plan, shard, done: 0, tags, steps, _permits: permits.clone() }]);
        self.thread.thread().unpark();
        Ok(Answer {
            header,
            steps: receiver,
            scheduler: self.thread.thread().clone(),
            shared: self.shared.clone(),
            _held: (permits, guard),
        })
    }
}

/// An answer's bytes, as they are computed. Dropping it stops the work.
pub(super) struct Answer<T> {
    header: Option<Bytes>,
    steps: Receiver<Result<Bytes>>,
    scheduler: Thread,
    shared: Arc<Shared>,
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
        self.shared.review(&mut self.shared.queue());
        self.scheduler.unpark();
    }
}

struct Worker {
    engine: Engine,
    shared: Arc<Shared>,
}

impl Drop for Worker {
    /// After a panic this cuts off the answers that would otherwise wait for ever.
    fn drop(&mut self) {
        *self.shared.queue() = Queue::default();
    }
}

impl Worker {
    fn run(&self) {
        loop {
            let mut queue = self.shared.queue();
            if queue.is_closed && queue.waiting.is_empty() {
                return;
            }
            let cohort = queue.take_cohort();
            drop(queue);
            match cohort {
                Some(cohort) => self.advance(cohort),
                None => thread::park(),
            }
        }
    }

    /// Takes a cohort one step further. A cancelled step starts again for the clients that remain.
    /// Nobody joins them, so each attempt is under half the work of the one before.
    fn advance(&self, mut cohort: Vec<Job>) {
        while !cohort.is_empty() {
            match self.step(&mut cohort) {
                Ok(()) => return self.shared.enqueue(cohort),
                Err(cause) if cause.kind() == ErrorKind::Cancelled => {
                    cohort.retain(|job| self.shared.is_wanted(job));
                }
                Err(cause) => {
                    return cohort.iter().for_each(|job| self.shared.abandon(job, cause.clone()));
                }
            }
        }
    }

    fn step(&self, cohort: &mut [Job]) -> Result<()> {
        {
            let mut queue = self.shared.queue();
            queue.computing = cohort.iter().map(|job| (job.steps.clone(), job.sums())).collect();
            self.shared.review(&mut queue);
        }
        let plans: Vec<_> = cohort.iter().map(|job| &job.plan).collect();
        let windows =
            self.engine.next_step(&plans, cohort[0].done).expect("the jobs are unfinished");
        let is_last = windows.end == plans[0].cut.windows();
        let for_tags = |plan: &Plan| if is_last { plan.tag_bytes() } else { 0 };
        let buffer =
            |plan: &&Plan| Buffer::zeroed(plan.step_bytes(windows.clone()) + for_tags(plan));
        let mut buffers: Vec<_> = plans.iter().map(buffer).collect();
        let shard = cohort[0].shard.clone();
        let mut work: Vec<_> = (cohort.iter_mut().zip(&mut buffers))
            .map(|(Job { plan, tags, .. }, buffer)| Body {
                plan,
                sums: &mut buffer[..plan.step_bytes(windows.clone())],
                tags,
            })
            .collect();
        let outcome = shard.read(|shard| {
            self.engine.answer_step(&mut work, shard, windows.clone(), Write::Replace)
        });
        self.shared.queue().computing.clear();
        outcome?;

        let metrics = &self.shared.metrics;
        metrics.passes.inc();
        metrics.pass_queries.inc_by(cohort.len() as u64);
        for (job, mut buffer) in cohort.iter_mut().zip(buffers) {
            job.done = windows.end;
            if is_last {
                buffer[job.plan.step_bytes(windows.clone())..].copy_from_slice(&job.tags);
            }
            metrics.answer_bytes.inc_by(buffer.len() as u64);
            // There was room, so this fails only for a client that has gone, which `enqueue` notices.
            let _ = job.steps.try_send(Ok(Bytes::from_owner(buffer)));
        }
        Ok(())
    }
}
