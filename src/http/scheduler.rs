//! Takes turns among the answers under way, on a thread of its own.
//!
//! An answer is computed a step at a time, and only while its client has room for the step, so a
//! slow client holds no worker. Dense queries that are at the same place share each step's pass.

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
use tokio::sync::mpsc::{Receiver, Sender, channel};
use tokio_stream::Stream;

use super::metrics::Metrics;
use crate::{Engine, Plan, Result, Shard, engine::Buffer, error::error, kernel::Write, plan::Map};

/// Steps that may wait for a client.
const BACKLOG: usize = 2;
/// Steps in memory for one answer: those, one being sent, and one being computed.
pub(super) const STEPS_HELD: usize = BACKLOG + 2;
/// Past this many outputs, sharing a pass gains nothing and delays everyone in it.
const MAX_COHORT: usize = 64;

/// Whether one step of a plan takes so long that others should not wait behind it: more than the
/// scheme `auto` asks by default over the whole shard. A sparse term is the slower, and slow to list.
pub(super) fn is_heavy(plan: &Plan) -> bool {
    let width = plan.cut.widest();
    let term = if matches!(plan.map, Map::Sparse(_)) { 4 * width.max(256) } else { width.max(64) };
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

    fn can_join(&self, other: &Self) -> bool {
        [self, other].iter().all(|job| matches!(job.plan.map, Map::Dense(_)) && job.is_ready())
            && Arc::ptr_eq(&self.shard, &other.shard)
            && (self.plan.cut, self.done) == (other.plan.cut, other.done)
    }
}

/// The step that is being computed.
#[derive(Default)]
struct Running {
    clients: Mutex<Vec<Sender<Result<Bytes>>>>,
    cancel: Arc<AtomicBool>,
}

impl Running {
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
    running: Arc<Running>,
}

impl Scheduler {
    pub fn start(engine: &Engine, metrics: &Metrics) -> Result<Self> {
        let (running, (arrivals, queue)) = (Arc::<Running>::default(), mpsc::channel());
        let engine = engine.clone().with_cancel_flag(running.cancel.clone());
        let worker = Worker { engine, running: running.clone(), metrics: metrics.clone() };
        let thread =
            thread::Builder::new().name("scheduler".into()).spawn(move || worker.run(&queue))?;
        Ok(Self { arrivals, thread: thread.thread().clone(), running })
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
            running: self.running.clone(),
            _held: (permits, guard),
        })
    }
}

/// An answer's bytes, as they are computed.
pub(super) struct Answer<T> {
    header: Option<Bytes>,
    steps: Receiver<Result<Bytes>>,
    scheduler: Thread,
    running: Arc<Running>,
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
        self.running.review(&self.running.clients());
        self.scheduler.unpark();
    }
}

struct Worker {
    engine: Engine,
    running: Arc<Running>,
    metrics: Metrics,
}

impl Worker {
    fn run(&self, arrivals: &mpsc::Receiver<Job>) {
        let mut jobs = VecDeque::new();
        loop {
            jobs.extend(arrivals.try_iter());
            jobs.retain(|job| self.is_unfinished(job));
            let Some(first) =
                jobs.iter().position(Job::is_ready).and_then(|place| jobs.remove(place))
            else {
                thread::park();
                continue;
            };
            let (mut outputs, mut cohort) = (first.plan.outputs, vec![first]);
            for job in std::mem::take(&mut jobs) {
                if outputs + job.plan.outputs <= MAX_COHORT && job.can_join(&cohort[0]) {
                    outputs += job.plan.outputs;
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
            let mut clients = self.running.clients();
            *clients = cohort.iter().map(|job| job.steps.clone()).collect();
            self.running.review(&clients);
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
        self.running.clients().clear();
        outcome?;

        self.metrics.passes.inc();
        self.metrics.pass_queries.inc_by(cohort.len() as u64);
        for (job, buffer) in cohort.iter_mut().zip(buffers) {
            job.done = windows.end;
            self.metrics.answer_bytes.inc_by(buffer.len() as u64);
            // There was room, so this fails only for a client that has gone, which is seen next.
            let _ = job.steps.try_send(Ok(Bytes::from_owner(buffer)));
        }
        Ok(())
    }
}
