//! Where an operation and the driver meet: the exchanges to start, those under way, and their replies.

use std::{
    collections::VecDeque,
    future::poll_fn,
    mem,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::Poll,
    time::Duration,
};

use super::{
    endpoint::Endpoint,
    exchange::{Exchange, ExchangeId},
    spool::{Scratch, Spool},
    transfer::{Expecting, Reply, Transfer},
};
use crate::{Error, Result};

/// An operation's handle on the exchanges. Its futures are pending until the driver has reported
/// what they wait for, and need no waker, since each poll of the session polls them again.
#[derive(Clone, Default)]
pub(super) struct Wire(Arc<Mutex<Exchanges>>);

impl Wire {
    pub fn lock(&self) -> MutexGuard<'_, Exchanges> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The driver hears of the exchange when the operation next waits.
    pub fn start(&self, exchange: Exchange, expecting: Expecting) {
        self.lock().unstarted.push_back((exchange, expecting));
    }

    /// Waits for the next poll, which brings the time up to date after a long piece of work.
    pub async fn pause(&self) {
        let mut has_waited = false;
        poll_fn(|_| {
            let mut exchanges = self.lock();
            if mem::replace(&mut has_waited, true) {
                return Poll::Ready(());
            }
            exchanges.alarm = Some(exchanges.now);
            Poll::Pending
        })
        .await
    }

    /// The next reply, or `None` if there is none by the time `until`.
    pub async fn reply(&self, until: Option<Duration>) -> Option<Reply> {
        poll_fn(|_| {
            let mut exchanges = self.lock();
            let reply = exchanges.replies.pop_front();
            if reply.is_some() || until.is_some_and(|until| until <= exchanges.now) {
                return Poll::Ready(reply);
            }
            exchanges.alarm = until;
            Poll::Pending
        })
        .await
    }

    /// Gives up on every exchange, and waits until the driver has closed them all.
    pub async fn close_all(&self) {
        self.lock().abandon_all();
        poll_fn(|_| if self.lock().is_idle() { Poll::Ready(()) } else { Poll::Pending }).await;
    }

    /// Gets a file into a spool, and gives that with the file's length. The replies of nodes that come
    /// meanwhile are left for their round.
    pub async fn download(
        &self,
        (endpoint, route): (&Endpoint, &str),
        (limit, patience): (u64, Duration),
        spool: Spool,
    ) -> Result<(Spool, u64)> {
        self.lock().spools = vec![spool];
        self.start(Exchange::get(endpoint, None, route), Expecting::File { limit, patience });
        let reply = poll_fn(|_| {
            let replies = &mut self.lock().replies;
            let place = replies.iter().position(|reply| reply.node.is_none());
            place.and_then(|place| replies.remove(place)).map_or(Poll::Pending, Poll::Ready)
        });
        let length = reply.await.outcome;
        let spool = self.lock().spools.pop().expect("it was put there above");
        Ok((spool, length?))
    }

    /// Gets a file of at most so many bytes.
    pub async fn get(&self, endpoint: &Endpoint, route: &str, limit: u64) -> Result<Vec<u8>> {
        self.get_within((endpoint, route), (limit, Duration::MAX)).await
    }

    /// The same, and it gives up on a server that stalls for the given time.
    pub async fn get_within(
        &self,
        source: (&Endpoint, &str),
        limits: (u64, Duration),
    ) -> Result<Vec<u8>> {
        let (spool, length) = self.download(source, limits, self.new_spool()).await?;
        spool.into_bytes(length)
    }

    pub fn new_spool(&self) -> Spool {
        Spool::new(self.lock().scratch.clone())
    }
}

#[derive(Default)]
pub(super) struct Exchanges {
    /// The time of the latest poll.
    pub now: Duration,
    /// When the operation wants to be polled again, if nothing happens before.
    pub alarm: Option<Duration>,
    /// Where files and answers are written. The operation takes them when those are in.
    pub spools: Vec<Spool>,
    /// How many bytes of answers have come, and how many are expected.
    pub progress: Option<(u64, u64)>,
    /// A failure of the client's own, such as a full disk. It ends the session, and blames no node.
    pub failure: Option<Error>,

    pub scratch: Option<Arc<dyn Scratch>>,
    pub most_open: Option<usize>,
    /// If this is set, it replaces the time-out of each endpoint.
    pub timeout: Option<Duration>,

    unstarted: VecDeque<(Exchange, Expecting)>,
    /// The exchanges that the driver has not yet reported the end of. One whose outcome is already
    /// known has no transfer.
    open: Vec<(ExchangeId, Option<Transfer>)>,
    to_close: Vec<ExchangeId>,
    replies: VecDeque<Reply>,
    started: usize,
}

impl Exchanges {
    pub fn is_idle(&self) -> bool {
        self.open.is_empty()
    }

    pub fn next_to_close(&mut self) -> Option<ExchangeId> {
        self.to_close.pop()
    }

    pub fn next_to_start(&mut self) -> Option<Exchange> {
        if self.most_open.is_some_and(|most| self.open.len() >= most) {
            return None;
        }
        let (mut exchange, expecting) = self.unstarted.pop_front()?;
        exchange.id = self.started;
        exchange.endpoint.timeout = self.timeout.unwrap_or(exchange.endpoint.timeout);
        self.started += 1;
        self.open.push((exchange.id, Some(Transfer::new(&exchange, expecting))));
        Some(exchange)
    }

    /// The earliest time at which an exchange times out.
    pub fn deadline(&mut self) -> Option<Duration> {
        let transfers = self.open.iter_mut().filter_map(|(_, transfer)| transfer.as_mut());
        transfers.map(|transfer| transfer.deadline(self.now)).min()
    }

    pub fn give_up_on_late(&mut self) {
        let now = self.now;
        for index in 0..self.open.len() {
            self.update(self.open[index].0, |transfer| {
                if transfer.deadline(now) > now { Ok(()) } else { Err(transfer.timed_out()) }
            });
        }
    }

    pub fn abandon_all(&mut self) {
        self.unstarted.clear();
        self.replies.clear();
        let abandoned =
            self.open.iter_mut().filter_map(|(id, transfer)| transfer.take().map(|_| *id));
        self.to_close.extend(abandoned);
    }

    /// Applies news to an exchange whose outcome is still open. If that fails, so does the exchange.
    pub fn update<T>(
        &mut self,
        id: ExchangeId,
        news: impl FnOnce(&mut Transfer) -> Result<T>,
    ) -> Option<T> {
        let (_, slot) = self.open.iter_mut().find(|(open, _)| *open == id)?;
        let cause = match news(slot.as_mut()?) {
            Ok(value) => return Some(value),
            Err(cause) => cause,
        };
        self.replies.extend(slot.take().map(|transfer| transfer.finish(Err(cause))));
        self.to_close.push(id);
        None
    }

    pub fn body(&mut self, id: ExchangeId, part: &[u8]) {
        let place = self.update(id, |transfer| transfer.body(part)).flatten();
        let Some((spool, position)) = place else { return };
        let Some(spool) = self.spools.get_mut(spool) else { return };
        if let Err(cause) = spool.write_at(position, part) {
            self.failure.get_or_insert(cause);
        }
        if let Some((done, _)) = &mut self.progress {
            *done += part.len() as u64;
        }
    }

    pub fn ended(&mut self, id: ExchangeId, outcome: Result<()>) {
        let Some(index) = self.open.iter().position(|(open, _)| *open == id) else { return };
        let (_, transfer) = self.open.remove(index);
        self.to_close.retain(|closing| *closing != id);
        self.replies.extend(transfer.map(|transfer| transfer.finish(outcome)));
    }
}
