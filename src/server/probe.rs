//! Finds out whether a client has gone while its answer is being computed.
//!
//! A client that has closed its socket sends a FIN, but so does one that has closed only its sending
//! half and still wants the answer. Sending data tells them apart, because a closed socket replies
//! with a reset. So the last bytes computed are held back until the next step is ready, and once the
//! client has sent a FIN they go out one by one as *probes*.

use std::{collections::VecDeque, mem, sync::Arc, time::Duration};

use axum::body::Bytes;
use futures_util::{Stream, StreamExt, stream};
use tokio::{net::TcpStream, time::sleep};
use vsum_engine::unstable::wire::AnswerHeader;

use crate::Result;

/// Holding back exactly a header's length means that each step still delivers its full length, which
/// is what a client's time-out counts.
const HELD_BYTES: usize = AnswerHeader::BYTES;
/// A client that closed its sending half may leave later without another packet, so probes repeat.
const FIRST_PAUSE: Duration = Duration::from_millis(10);
/// Each pause is this many times the one before, so that the held bytes last for hours.
const PAUSE_GROWTH: f64 = 1.1;

/// Passes on the `length` bytes of an answer, and probes the client whenever the next part is late.
pub(super) fn with_probes(
    answer: impl Stream<Item = Result<Bytes>> + Unpin,
    length: usize,
    socket: Arc<TcpStream>,
) -> impl Stream<Item = Result<Bytes>> {
    let prober = Prober {
        answer,
        socket,
        uncomputed: length,
        released: VecDeque::new(),
        held: Bytes::new(),
        pause: Duration::ZERO,
    };
    stream::unfold(prober, async |mut prober| Some((prober.next().await?, prober)))
}

struct Prober<S> {
    answer: S,
    socket: Arc<TcpStream>,
    /// The bytes that `answer` has yet to give.
    uncomputed: usize,
    /// The bytes to send now, which come before those in `held`.
    released: VecDeque<Bytes>,
    held: Bytes,
    /// The wait before the next probe.
    pause: Duration,
}

impl<S: Stream<Item = Result<Bytes>> + Unpin> Prober<S> {
    async fn next(&mut self) -> Option<Result<Bytes>> {
        while self.released.is_empty() {
            tokio::select! {
                biased;
                part = self.answer.next() => match part? {
                    Ok(part) => self.hold_end_of(part),
                    Err(cause) => return Some(Err(cause)),
                },
                () = probe_is_due(&self.socket, self.pause), if !self.held.is_empty() => {
                    self.released.push_back(self.held.split_to(1));
                    self.pause = self.pause.mul_f64(PAUSE_GROWTH).max(FIRST_PAUSE);
                }
            }
        }
        self.released.pop_front().map(Ok)
    }

    /// Releases the bytes held so far, and all of `part` but its end. The last part is released whole.
    fn hold_end_of(&mut self, mut part: Bytes) {
        self.uncomputed -= part.len();
        let kept = if self.uncomputed == 0 { 0 } else { part.len().min(HELD_BYTES) };
        // A slice would keep the whole step in memory.
        let end = Bytes::copy_from_slice(&part.split_off(part.len() - kept));
        let earlier = mem::replace(&mut self.held, end);
        self.released.extend([earlier, part].into_iter().filter(|bytes| !bytes.is_empty()));
        self.pause = Duration::ZERO;
    }
}

/// Waits for `pause`, and then until anything follows the query. Over TLS a closing alert comes
/// before the FIN, so any input counts. A needless probe only sends a byte early.
async fn probe_is_due(socket: &TcpStream, pause: Duration) {
    sleep(pause).await;
    let _ = socket.peek(&mut [0]).await;
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures_util::FutureExt;
    use tokio::{io::AsyncWriteExt, net::TcpListener, sync::mpsc::unbounded_channel};

    use super::*;

    #[tokio::test]
    async fn a_fin_between_steps_releases_held_bytes_one_by_one_and_in_order() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        let socket = Arc::new(listener.accept().await.unwrap().0);
        let whole: Bytes = (0..1000_u32).map(|at| (at % 251) as u8).collect();
        let (steps, mut receiver) = unbounded_channel();
        let answer = stream::poll_fn(move |context| receiver.poll_recv(context));
        let mut sent = pin!(with_probes(answer, whole.len(), socket).map(Result::unwrap));

        steps.send(Ok(whole.slice(..600))).unwrap();
        let held_from = 600 - HELD_BYTES;
        assert_eq!(sent.next().await.unwrap(), whole[..held_from]);
        assert_eq!(sent.next().now_or_never(), None);
        client.shutdown().await.unwrap();
        for at in held_from..held_from + 3 {
            assert_eq!(sent.next().await.unwrap(), whole[at..=at]);
        }
        steps.send(Ok(whole.slice(600..605))).unwrap();
        steps.send(Ok(whole.slice(605..))).unwrap();
        drop(steps);
        assert_eq!(sent.collect::<Vec<_>>().await.concat(), whole[held_from + 3..]);
    }
}
