//! The server's routes, and what it refuses.

use std::{sync::Arc, time::Instant};

use axum::{
    Extension, Json, Router,
    body::{Body, Bytes, HttpBody},
    extract::{Path, Request, State},
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use futures_util::StreamExt;
use hex::FromHex;
use tokio::{
    net::TcpStream,
    sync::{OwnedSemaphorePermit, Semaphore},
    task::spawn_blocking,
    time::timeout,
};
use vsum_engine::unstable::{
    hosting::SteppedAnswer,
    wire::{AnswerHeader, LimitsExt, QueryExt},
};

use super::{
    choice::Choice,
    connection::Hangup,
    front::{Expected, Front},
    list, manifest,
    metrics::{self, Metrics, Seat},
    probe::with_probes,
    refusal::{NO_STORE, Refusal},
    scheduler::{STEPS_HELD, Scheduler, is_heavy},
    served::{Chosen, Served},
    settings::{Server, Source},
    tokens::Gate,
    watched::Opened,
};
use crate::{
    Plan, Query, Result,
    manifest::json::HexBytes,
    session::protocol::{
        BINARY, Description, LIST_ROUTE, MANIFEST_ROUTE, NODE_ROUTE, QUERY_ROUTE, SHARD_HEADER,
    },
    store::feed::FeedFolder,
};

/// Memory is counted in units of this many bytes.
const MEMORY_UNIT: u64 = 1 << 10;

pub(super) struct Node {
    served: Arc<Served>,
    /// The list's name, if the shards are served by their path in its feed.
    list_around: Option<String>,
    gate: Arc<Gate>,
    server: Server,
    scheduler: Scheduler,
    /// The scheduler for queries with long steps. It has one thread, so that the pool stays free for other
    /// queries.
    slow_lane: Scheduler,
    metrics: Metrics,
    queries: Arc<Semaphore>,
    memory: Arc<Semaphore>,
}

/// A query that has passed every check, and what will answer it.
enum Admitted {
    Here(Plan<'static>, Arc<Opened>),
    Elsewhere(Arc<Front>, Bytes, Expected),
}

/// An answer in memory, which counts against the limits until its last byte is sent.
struct Counted<T> {
    bytes: Vec<u8>,
    _held: T,
}

impl<T> AsRef<[u8]> for Counted<T> {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub(super) fn router(
    server: &Server,
    served: Arc<Served>,
    gate: Arc<Gate>,
    metrics: &Metrics,
) -> Result<Router> {
    let Server { engine, limits, .. } = server;
    let list_around = match &server.source {
        Source::Path(path) => FeedFolder::list_around(path),
        _ => None,
    };
    let node = Node {
        served,
        list_around,
        gate,
        server: server.clone(),
        scheduler: Scheduler::start(engine, metrics)?,
        slow_lane: Scheduler::start(&engine.clone().single_threaded(), metrics)?,
        metrics: metrics.clone(),
        queries: Arc::new(Semaphore::new(limits.queries as usize)),
        memory: Arc::new(Semaphore::new((limits.memory_bytes / MEMORY_UNIT) as usize)),
    };
    let unknown = async || {
        Refusal::new(
            StatusCode::NOT_FOUND,
            format!(
                "the routes are {NODE_ROUTE}, {QUERY_ROUTE}, {MANIFEST_ROUTE}, {LIST_ROUTE}/NAME, /healthz and \
                 /metrics"
            ),
        )
    };
    let wrong_method = async || {
        Refusal::new(
            StatusCode::METHOD_NOT_ALLOWED,
            format!("{QUERY_ROUTE} takes POST, and the other routes take GET"),
        )
    };
    let for_clients = Router::new()
        .route(NODE_ROUTE, get(describe))
        .route(QUERY_ROUTE, post(query))
        .route(MANIFEST_ROUTE, get(send_manifest))
        .route(&format!("{MANIFEST_ROUTE}/{{store_id}}"), get(send_manifest))
        .route(&format!("{LIST_ROUTE}/{{*path}}"), get(send_list))
        .method_not_allowed_fallback(wrong_method)
        .fallback(unknown);
    Ok(server
        .origins
        .allow(for_clients)
        .route("/healthz", get(health).fallback(wrong_method))
        .route("/metrics", get(render_metrics).fallback(wrong_method))
        .with_state(Arc::new(node)))
}

async fn health(State(node): State<Arc<Node>>) -> Result<&'static str, Refusal> {
    node.shard(Choice::default()).await.map(|_| "ok\n")
}

async fn render_metrics(
    State(node): State<Arc<Node>>,
    headers: HeaderMap,
) -> Result<impl IntoResponse, Refusal> {
    node.gate.admit(&headers)?;
    let release = node.served.newest_release();
    Ok(([(header::CONTENT_TYPE, metrics::CONTENT_TYPE)], node.metrics.render(release)))
}

async fn send_list(
    State(node): State<Arc<Node>>,
    Path(path): Path<String>,
    headers: HeaderMap,
) -> Result<Response, Refusal> {
    node.gate.admit(&headers)?;
    list::response(&node.served, &path, node.server.limits.query.query_bytes)
}

async fn describe(
    State(node): State<Arc<Node>>,
    headers: HeaderMap,
) -> Result<impl IntoResponse, Refusal> {
    node.gate.admit(&headers)?;
    let wanted = headers.get(SHARD_HEADER).and_then(|value| value.to_str().ok()?.split_once('/'));
    let choice = wanted.map_or(Choice::NEWEST, |(store_id, node)| Choice {
        store_id: FromHex::from_hex(store_id).ok(),
        node: node.parse().ok(),
        ..Choice::default()
    });
    let describe = move || -> Result<_, Refusal> {
        let header = node.served.choose(choice)?.header();
        let newest_store_id = node.served.newest_version(header.shape.store_id()).map(HexBytes);
        let max_query_bytes = node.server.limits.query.query_bytes;
        let list = node
            .served
            .newest_release()
            .map(|release| release.name)
            .or_else(|| node.list_around.clone());
        Ok(Description { newest_store_id, list, ..Description::new(header, max_query_bytes) })
    };
    let description = spawn_blocking(describe).await.map_err(Refusal::unavailable)??;
    Ok(([NO_STORE], Json(description)))
}

async fn send_manifest(
    State(node): State<Arc<Node>>,
    wanted: Option<Path<String>>,
    headers: HeaderMap,
) -> Result<Response, Refusal> {
    node.gate.admit(&headers)?;
    let store_id = wanted.as_ref().and_then(|Path(id)| FromHex::from_hex(id).ok());
    let shard = node
        .shard(Choice { store_id, wants_newest: wanted.is_none(), ..Choice::default() })
        .await?;
    if wanted.is_some() && store_id != Some(shard.header().shape.store_id()) {
        return Err(Refusal::new(StatusCode::NOT_FOUND, "the node holds no such store"));
    }
    manifest::response(shard).await.map_err(Refusal::unavailable)
}

async fn query(
    State(node): State<Arc<Node>>,
    Extension(socket): Extension<Arc<TcpStream>>,
    request: Request,
) -> Response {
    let response = node.answer(request, socket).await.unwrap_or_else(|refusal| {
        // The cause may quote a number from the query, so it goes to the client but not the log.
        tracing::info!(status = refusal.status.as_u16(), "a query was refused");
        refusal.into_response()
    });
    node.metrics.queries.get_or_create(&[("status", response.status().as_u16())]).inc();
    response
}

impl Node {
    async fn shard(self: &Arc<Self>, choice: Choice) -> Result<Chosen, Refusal> {
        let node = self.clone();
        spawn_blocking(move || node.served.choose(choice)).await.map_err(Refusal::unavailable)?
    }

    /// Reserves memory for a query that already has `held` bytes.
    fn reserve(&self, held: usize, bytes: usize) -> Result<OwnedSemaphorePermit, Refusal> {
        let limit = self.server.limits.memory_bytes;
        let total = (held + bytes) as u64;
        if total > limit {
            let cause = format!(
                "the query needs {total} bytes of memory, past the node's limit of {limit}"
            );
            return Err(Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, cause));
        }
        let units = u32::try_from(bytes as u64 / MEMORY_UNIT).unwrap_or(u32::MAX);
        let permit = self.memory.clone().try_acquire_many_owned(units);
        permit.map_err(|_| {
            Refusal::unavailable(format!(
                "other queries are using the node's {limit} bytes of memory"
            ))
        })
    }

    async fn answer(
        self: &Arc<Self>,
        request: Request,
        socket: Arc<TcpStream>,
    ) -> Result<Response, Refusal> {
        let admission = self.gate.admit(request.headers())?;
        let seat = Seat::take(&self.queries, &self.metrics.in_flight).ok_or_else(|| {
            Refusal::new(
                StatusCode::TOO_MANY_REQUESTS,
                format!("the node already has {} queries in its queue", self.server.limits.queries),
            )
        })?;
        let start = Instant::now();
        self.gate.charge(admission, start)?;
        let deadline = start + self.server.limits.query_timeout;
        let hangup = request.extensions().get::<Hangup>().cloned();
        let (bytes, for_query) = self.receive(request.into_body(), deadline).await?;
        let query_bytes = bytes.capacity();
        let node = self.clone();
        // The permits move into the task with the bytes, so that the memory stays counted even if
        // the client leaves meanwhile.
        let admit = move || -> Result<_, Refusal> { Ok((node.admit(bytes)?, (seat, for_query))) };
        let (admitted, permits) = spawn_blocking(admit).await.map_err(Refusal::unavailable)??;
        let timers = (hangup.map(|hangup| hangup.at(deadline)), self.metrics.latency.since(start));

        let (answer_bytes, body) = match admitted {
            Admitted::Here(plan, shard) => {
                let answer_bytes = plan.answer_bytes();
                let held = SteppedAnswer::memory(&plan, &self.server.engine, STEPS_HELD);
                let permits = Arc::new((permits, self.reserve(query_bytes, held)?));
                let started = shard.start(plan)?;
                let is_slow = is_heavy(&started.0, shard.header.shape);
                let lane = if is_slow { &self.slow_lane } else { &self.scheduler };
                let answer = lane.submit(started, shard, permits, timers)?;
                (answer_bytes, Body::from_stream(with_probes(answer, answer_bytes, socket)))
            }
            Admitted::Elsewhere(front, query, expected) => {
                let permits = (permits, self.reserve(query_bytes, expected.bytes)?);
                let answered = front.answer(query, expected, permits).await;
                let (bytes, permits) =
                    answered.inspect_err(|_| _ = self.metrics.abandoned.inc())?;
                self.metrics.answers.inc();
                self.metrics.answer_bytes.inc_by((bytes.len() - AnswerHeader::BYTES) as u64);
                (
                    expected.bytes,
                    Bytes::from_owner(Counted { bytes, _held: (permits, timers) }).into(),
                )
            }
        };
        tracing::debug!(query_bytes, answer_bytes, "answering a query");
        let headers = [
            (header::CONTENT_TYPE, BINARY.to_owned()),
            (header::CONTENT_LENGTH, answer_bytes.to_string()),
        ];
        Ok((headers, [NO_STORE], body).into_response())
    }

    /// Finds the shard that a query is for, and checks the query against it and the limits.
    fn admit(&self, bytes: Vec<u8>) -> Result<Admitted, Refusal> {
        let query = Query::from_bytes(bytes)?;
        let choice = Choice {
            store_id: Some(query.store_id()?),
            node: Some(query.node()),
            is_query: true,
            wants_newest: false,
        };
        let chosen = self.served.choose(choice)?;
        let (header, limits) = (chosen.header(), &self.server.limits.query);
        Ok(match chosen {
            Chosen::File(opened) => Admitted::Here(query.compile(header.shape, limits)?, opened),
            Chosen::Front(front) => {
                let expected =
                    Expected::of(&query.borrowed().compile(header.shape, limits)?, header.node)?;
                Admitted::Elsewhere(front, query.into_bytes().into(), expected)
            }
        })
    }

    /// Reads a query. Memory is reserved as bytes arrive, not for the length that is announced.
    async fn receive(
        &self,
        body: Body,
        deadline: Instant,
    ) -> Result<(Vec<u8>, OwnedSemaphorePermit), Refusal> {
        let check = |bytes| {
            self.server
                .limits
                .query
                .check_query(bytes)
                .map_err(|cause| Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, cause))
        };
        let announced = body.size_hint().lower();
        check(announced)?;
        let mut chunks = body.into_data_stream();
        let mut bytes = Vec::new();
        let mut reserved = self.reserve(0, 0)?;
        loop {
            let patience = self
                .server
                .limits
                .idle_timeout
                .min(deadline.saturating_duration_since(Instant::now()));
            let late =
                |_| Refusal::new(StatusCode::REQUEST_TIMEOUT, "the query did not arrive in time");
            let Some(chunk) = timeout(patience, chunks.next()).await.map_err(late)? else {
                return Ok((bytes, reserved));
            };
            let chunk = chunk
                .map_err(|_| Refusal::new(StatusCode::BAD_REQUEST, "the query was cut short"))?;
            let needed = bytes.len() + chunk.len();
            check(needed as u64)?;
            if needed > bytes.capacity() {
                let most =
                    if announced > 0 { announced } else { self.server.limits.query.query_bytes };
                let capacity = (2 * needed).min(most as usize).max(needed);
                reserved.merge(self.reserve(bytes.capacity(), capacity - bytes.capacity())?);
                bytes.reserve_exact(capacity - bytes.len());
            }
            bytes.extend_from_slice(&chunk);
        }
    }
}
