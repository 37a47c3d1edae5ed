//! The state machine that a driver runs.
//!
//! Each operation is written as an `async fn`, so that its rules read from top to bottom. No runtime
//! is involved: the compiler turns it into a state machine, and [`Session::poll`] advances that.

use std::{
    fmt, mem,
    pin::Pin,
    task::{Context, Poll, Waker},
    time::Duration,
};

use vsum_engine::unstable::bulk::EngineExt;

use super::{
    exchange::{Exchange, ExchangeId, Head},
    wire::Wire,
};
use crate::{Engine, Result, error::error};

/// One operation on a [`Cluster`](super::Cluster), which ends with a `T`.
///
/// A driver calls [`Session::poll`] and does as each [`Step`] says. It reports on every exchange
/// that it starts: with [`Session::head`] and [`Session::body`] as the response comes, and at last
/// with [`Session::ended`] or [`Session::failed`].
///
/// ```
/// use std::time::Instant;
/// use vsum::session::{Exchange, Head, Session, Step};
///
/// /// The simplest driver makes one exchange at a time, so it waits for each slow node in turn.
/// fn run<T>(mut session: Session<T>, send: impl Fn(&Exchange) -> (u16, Vec<u8>)) -> vsum::Result<T> {
///     let start = Instant::now();
///     loop {
///         match session.poll(start.elapsed()) {
///             Step::Start(exchange) => {
///                 let (status, body) = send(&exchange);
///                 session.head(exchange.id, Head::new(status));
///                 session.body(exchange.id, &body);
///                 session.ended(exchange.id);
///             }
///             Step::Close(_) | Step::Wait(_) => {}
///             Step::Done(outcome) => return outcome,
///         }
///     }
/// }
/// ```
#[must_use]
pub struct Session<T> {
    wire: Wire,
    engine: Engine,
    stage: Stage<T>,
    /// Whether the last step was to wait. Only then has the driver had a chance to report progress.
    has_waited: bool,
}

enum Stage<T> {
    Running(Pin<Box<dyn Future<Output = Result<T>> + Send>>),
    /// The outcome is held back until every exchange is closed.
    Closing(Result<T>),
    Over,
}

/// What a driver must do next.
#[derive(Debug)]
pub enum Step<T> {
    /// Begin this exchange, and poll again at once.
    Start(Exchange),
    /// Abort this exchange, and poll again at once. Report its end only when its connection is
    /// really closed: a node that still held one could time the decoding, which depends on the function.
    Close(ExchangeId),
    /// Poll again after reporting on an exchange, and at the latest at this time.
    Wait(Option<Duration>),
    /// The operation is over, and so is every exchange.
    Done(Result<T>),
}

impl<T> Session<T> {
    pub(super) fn new<F>(engine: &Engine, operation: impl FnOnce(Wire) -> F) -> Self
    where
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let wire = Wire::default();
        let stage = Stage::Running(Box::pin(operation(wire.clone())));
        Self { wire, engine: engine.clone(), stage, has_waited: false }
    }

    /// Gives up on any server after this long without progress, whatever its endpoint says.
    pub fn timeout(self, timeout: Duration) -> Self {
        self.wire.lock().timeout = Some(timeout);
        self
    }

    /// The same session, with its outcome converted.
    pub fn map<U>(self, convert: impl FnOnce(T) -> U + Send + 'static) -> Session<U>
    where
        T: 'static,
    {
        let Self { wire, engine, stage, has_waited } = self;
        let stage = match stage {
            Stage::Running(operation) => {
                Stage::Running(Box::pin(async { operation.await.map(convert) }))
            }
            Stage::Closing(outcome) => Stage::Closing(outcome.map(convert)),
            Stage::Over => Stage::Over,
        };
        Session { wire, engine, stage, has_waited }
    }

    /// Says what to do next. `now` is the time since any fixed moment, on a clock that never goes back.
    pub fn poll(&mut self, now: Duration) -> Step<T> {
        let mut exchanges = self.wire.lock();
        exchanges.now = now;
        if mem::take(&mut self.has_waited) {
            exchanges.give_up_on_late();
        }
        let failure = exchanges.failure.take().or_else(|| self.engine.check_cancelled().err());
        drop(exchanges);
        if let (Some(cause), Stage::Running(_)) = (failure, &self.stage) {
            self.conclude(Err(cause));
        }
        if let Some(step) = self.next_order() {
            return step;
        }
        self.advance();
        self.next_order().unwrap_or_else(|| self.wait_or_end())
    }

    fn next_order(&self) -> Option<Step<T>> {
        let mut exchanges = self.wire.lock();
        let close = exchanges.next_to_close().map(Step::Close);
        close.or_else(|| exchanges.next_to_start().map(Step::Start))
    }

    /// Runs the operation until it needs news.
    fn advance(&mut self) {
        self.wire.lock().alarm = None;
        let Stage::Running(operation) = &mut self.stage else { return };
        if let Poll::Ready(outcome) =
            operation.as_mut().poll(&mut Context::from_waker(Waker::noop()))
        {
            self.conclude(outcome);
        }
    }

    fn conclude(&mut self, outcome: Result<T>) {
        self.stage = Stage::Closing(outcome);
        self.wire.lock().abandon_all();
    }

    fn wait_or_end(&mut self) -> Step<T> {
        let mut exchanges = self.wire.lock();
        if matches!(self.stage, Stage::Running(_)) || !exchanges.is_idle() {
            self.has_waited = true;
            return Step::Wait(exchanges.deadline().into_iter().chain(exchanges.alarm).min());
        }
        match mem::replace(&mut self.stage, Stage::Over) {
            Stage::Closing(outcome) => Step::Done(outcome),
            _ => Step::Done(Err(error!(Invalid, "the session is already over"))),
        }
    }

    /// Reports that so many more bytes of a query have left. A driver that cannot tell need not call
    /// this, but a long upload may then time out.
    pub fn sent(&mut self, id: ExchangeId, bytes: usize) {
        self.wire.lock().update(id, |transfer| {
            transfer.sent(bytes);
            Ok(())
        });
    }

    /// Reports the start of a response.
    pub fn head(&mut self, id: ExchangeId, head: Head) {
        self.wire.lock().update(id, |transfer| transfer.head(head));
    }

    /// Reports the next part of a response's body.
    pub fn body(&mut self, id: ExchangeId, part: &[u8]) {
        self.wire.lock().body(id, part);
    }

    /// Reports that a response has come to its end, or that an exchange was closed as asked.
    pub fn ended(&mut self, id: ExchangeId) {
        self.wire.lock().ended(id, Ok(()));
    }

    /// Reports that an exchange broke off, with words such as "it cannot be reached".
    pub fn failed(&mut self, id: ExchangeId, cause: &str) {
        self.wire.lock().ended(id, Err(error!(Io, "{cause}")));
    }
}

/// What only a driver with real sockets and files can do.
#[cfg(feature = "remote")]
impl<T> Session<T> {
    pub(crate) fn use_scratch(&mut self, scratch: std::sync::Arc<dyn super::Scratch>) {
        self.wire.lock().scratch = Some(scratch);
    }

    pub(crate) fn limit_open_exchanges(&mut self, most: usize) {
        self.wire.lock().most_open = Some(most.max(1));
    }

    pub(crate) fn connected(&mut self, id: ExchangeId, peer: super::Peer) {
        self.wire.lock().update(id, |transfer| Ok(transfer.peer.replace(peer)));
    }

    /// Like [`Session::ended`] or [`Session::failed`], and it keeps the error's kind and source.
    pub(crate) fn ended_with(&mut self, id: ExchangeId, outcome: Result<()>) {
        self.wire.lock().ended(id, outcome);
    }

    /// Tells the engine's observer how much of the answers has come.
    pub(crate) fn report_progress(&self) {
        let progress = self.wire.lock().progress;
        if let Some((done, total)) = progress {
            self.engine.report_progress(done, total);
        }
    }
}

impl<T> fmt::Debug for Session<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session").finish_non_exhaustive()
    }
}
