//! The thread on which a node follows its feed.

use std::{
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use super::{follower::Follower, settings::Follow, shelf::Shelf};
use crate::{Engine, Result, server::metrics::Metrics};

/// How often old releases are looked at between polls.
const TIDYING: Duration = Duration::from_secs(1);
/// A server waits this long for its first poll, so that it usually starts up to date.
const FIRST_POLL: Duration = Duration::from_secs(1);

/// A follower's thread, which stops when this is dropped.
pub(in crate::server) struct Following {
    /// Each message asks for a poll, and closing the channel stops the thread.
    wakes: Option<Sender<()>>,
    is_stopping: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Following {
    /// Checks what the folder holds, and starts to poll.
    pub fn start(
        (path, settings): (&Path, &Follow),
        mapped: bool,
        metrics: &Metrics,
    ) -> Result<(Self, Arc<Shelf>)> {
        let is_stopping = Arc::<AtomicBool>::default();
        let engine = Engine::default().with_cancel_flag(is_stopping.clone());
        let mut follower = Follower::open((path, settings), mapped, metrics, engine)?;
        let (shelf, interval) = (follower.shelf.clone(), settings.poll);
        let ((wakes, woken), (polled, first_poll)) = (mpsc::channel(), mpsc::channel::<()>());
        let run = move || {
            follower.poll();
            drop(polled);
            keep_polling(follower, interval, &woken);
        };
        let thread = thread::Builder::new().name("follower".into()).spawn(run)?;
        let _ = first_poll.recv_timeout(FIRST_POLL);
        Ok((Self { wakes: Some(wakes), is_stopping, thread: Some(thread) }, shelf))
    }

    pub fn poll_now(&self) {
        self.wakes.iter().for_each(|wakes| _ = wakes.send(()));
    }
}

impl Drop for Following {
    fn drop(&mut self) {
        self.is_stopping.store(true, Ordering::Relaxed);
        self.wakes = None;
        // A panic on that thread has been printed already.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn keep_polling(mut follower: Follower, interval: Duration, woken: &Receiver<()>) {
    let mut next_poll = Instant::now() + interval;
    loop {
        let patience = next_poll.saturating_duration_since(Instant::now()).min(TIDYING);
        match woken.recv_timeout(patience) {
            Err(RecvTimeoutError::Disconnected) => return,
            Ok(()) => {
                follower.end_rest();
                next_poll = Instant::now();
            }
            Err(RecvTimeoutError::Timeout) => {}
        }
        if Instant::now() >= next_poll {
            next_poll = Instant::now() + interval;
            follower.poll();
        }
        follower.tidy();
    }
}
