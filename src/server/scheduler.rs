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
use vsum_engine::unstable::hosting::SteppedAnswer;

use super::{metrics::Metrics, watched::Opened};
use crate::{
    Engine, Error, ErrorKind, Result, Shape,
    error::{ensure, error},
};

/// Computed steps that may be queued for a client to read.
const BACKLOG: usize = 2;
/// Steps in memory for one answer: the backlog, one being sent, and one being computed.
pub(super) const STEPS_HELD: usize = BACKLOG + 2;
/// Past this many sums over the whole shard, sharing a pass gains nothing and delays everyone in it.
const MAX_COHORT: usize = 64;

/// Whether one step of an answer takes so long that others should not wait behind it. The threshold is
/// the most work that the scheme `auto` asks for by default, over the whole shard.
pub(super) fn is_heavy(answer: &SteppedAnswer, shape: Shape) -> bool {
    answer.window_work() > 32 * shape.shard_bytes().max(256 << 20) as u128
}

/// What a query has reserved. It is given back once both its job and its answer are gone.
pub(super) type Permits = Arc<dyn Send + Sync>;

struct Job {
    answer: SteppedAnswer<'static>,
    shard: Arc<Opened>,
    steps: Sender<Result<Bytes>>,
    _permits: Permits,
}

impl Job {
    fn is_ready(&self) -> bool {
        self.steps.capacity() > 0
    }

    fn can_join(&self, other: &Self) -> bool {
        self.is_ready()
            && Arc::ptr_eq(&self.shard, &other.shard)
            && self.answer.shares_pass_with(&other.answer)
    }
}

#[derive(Default)]
struct Queue {
    /// Unfinished jobs that are not in the current step.
    waiting: VecDeque<Job>,
    /// For each job in the current step: the channel to its client, and its [`SteppedAnswer::sums`].
    computing: Vec<(Sender<Result<Bytes>>, usize)>,
    /// Set when no more jobs will come, so that the thread ends with the last one.
    is_closed: bool,
}

impl Queue {
    /// Takes out the first job that is ready, and those that can share its pass.
    fn take_cohort(&mut self) -> Option<Vec<Job>> {
        let first = self.waiting.remove(self.waiting.iter().position(Job::is_ready)?)?;
        let mut sums = first.answer.sums();
        let mut cohort = vec![first];
        for job in std::mem::take(&mut self.waiting) {
            if sums + job.answer.sums() <= MAX_COHORT && job.can_join(&cohort[0]) {
                sums += job.answer.sums();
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
            if job.answer.is_finished() {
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
        (answer, header): (SteppedAnswer<'static>, Vec<u8>),
        shard: Arc<Opened>,
        permits: Permits,
        guard: T,
    ) -> Result<Answer<T>> {
        ensure!(!self.thread.is_finished(), Io, "the node's engine has stopped");
        let (steps, receiver) = channel(BACKLOG);
        self.shared.enqueue([Job { answer, shard, steps, _permits: permits.clone() }]);
        self.thread.thread().unpark();
        Ok(Answer {
            header: Some(header.into()),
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
            queue.computing =
                cohort.iter().map(|job| (job.steps.clone(), job.answer.sums())).collect();
            self.shared.review(&mut queue);
        }
        let shard = cohort[0].shard.clone();
        let mut answers: Vec<_> = cohort.iter_mut().map(|job| &mut job.answer).collect();
        let outcome = shard.read(|shard| SteppedAnswer::step(&self.engine, &mut answers, shard));
        self.shared.queue().computing.clear();
        let steps = outcome?;

        let metrics = &self.shared.metrics;
        metrics.passes.inc();
        metrics.pass_queries.inc_by(cohort.len() as u64);
        for (job, buffer) in cohort.iter().zip(steps) {
            metrics.answer_bytes.inc_by(buffer.len() as u64);
            // There was room, so this fails only for a client that has gone, which `enqueue` notices.
            let _ = job.steps.try_send(Ok(Bytes::from_owner(buffer)));
        }
        Ok(())
    }
}
