//! The server's routes, and what it refuses.

use std::{sync::Arc, time::Instant};

use axum::{
    Json, Router,
    body::{Body, HttpBody},
    extract::{Request, State},
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use prometheus_client::metrics::gauge::Gauge;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    task::spawn_blocking,
    time::timeout,
};
use tokio_stream::StreamExt;

use super::{
    BINARY, Description, NODE_ROUTE, QUERY_ROUTE, Served, ServerOptions,
    listen::Hangup,
    metrics::{self, Metrics},
    scheduler::{STEPS_HELD, Scheduler, is_heavy},
    served::Opened,
};
use crate::{Engine, Error, ErrorKind, Query, Result};

/// Memory is counted in units of this many bytes.
const MEMORY_UNIT: u64 = 1 << 10;

pub(super) struct Node {
    served: Served,
    options: ServerOptions,
    engine: Engine,
    scheduler: Scheduler,
    /// For queries with long steps. It has one thread, and leaves the pool to the others.
    slow_lane: Scheduler,
    metrics: Metrics,
    queries: Arc<Semaphore>,
    memory: Arc<Semaphore>,
}

pub(super) struct Refusal(pub StatusCode, pub String);

impl From<Error> for Refusal {
    fn from(cause: Error) -> Self {
        let status = match cause.kind() {
            ErrorKind::Malformed | ErrorKind::Version | ErrorKind::Invalid => {
                StatusCode::BAD_REQUEST
            }
            ErrorKind::Mismatch | ErrorKind::Limit => StatusCode::UNPROCESSABLE_ENTITY,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self(status, cause.to_string())
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let advice = match self.0 {
            StatusCode::UNAUTHORIZED => Some([(header::WWW_AUTHENTICATE, "Bearer")]),
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                Some([(header::RETRY_AFTER, "1")])
            }
            _ => None,
        };
        (self.0, advice, self.1 + "\n").into_response()
    }
}

/// Keeps a gauge one higher, and a permit taken, for as long as it lives.
pub(super) struct Seat {
    gauge: Gauge,
    _permit: OwnedSemaphorePermit,
}

impl Seat {
    pub fn take(seats: &Arc<Semaphore>, gauge: &Gauge) -> Option<Self> {
        let _permit = seats.clone().try_acquire_owned().ok()?;
        gauge.inc();
        Some(Self { gauge: gauge.clone(), _permit })
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.gauge.dec();
    }
}

pub(super) fn router(
    served: Served,
    options: &ServerOptions,
    engine: &Engine,
    metrics: &Metrics,
) -> Result<Router> {
    let node = Node {
        served,
        options: options.clone(),
        engine: engine.clone(),
        scheduler: Scheduler::start(engine, metrics)?,
        slow_lane: Scheduler::start(&engine.clone().single_threaded(), metrics)?,
        metrics: metrics.clone(),
        queries: Arc::new(Semaphore::new(options.max_queries as usize)),
        memory: Arc::new(Semaphore::new((options.max_memory / MEMORY_UNIT) as usize)),
    };
    let unknown = async || {
        Refusal(
            StatusCode::NOT_FOUND,
            format!("the routes are {NODE_ROUTE}, {QUERY_ROUTE}, /healthz and /metrics"),
        )
    };
    let routes =
        Router::new().route("/healthz", get(health)).route("/metrics", get(render_metrics));
    Ok(routes
        .route(NODE_ROUTE, get(describe))
        .route(QUERY_ROUTE, post(query))
        .fallback(unknown)
        .with_state(Arc::new(node)))
}

async fn health(State(node): State<Arc<Node>>) -> Result<&'static str, Refusal> {
    node.shard().await.map(|_| "ok\n")
}

async fn render_metrics(
    State(node): State<Arc<Node>>,
    headers: HeaderMap,
) -> Result<impl IntoResponse, Refusal> {
    node.authorise(&headers)?;
    Ok(([(header::CONTENT_TYPE, metrics::CONTENT_TYPE)], node.metrics.render()))
}

async fn describe(
    State(node): State<Arc<Node>>,
    headers: HeaderMap,
) -> Result<Json<Description>, Refusal> {
    node.authorise(&headers)?;
    Ok(Json(Description::new(node.shard().await?.header, node.options.limits.query_bytes)))
}

async fn query(State(node): State<Arc<Node>>, request: Request) -> Response {
    let response = node.answer(request).await.unwrap_or_else(|refusal| {
        // The cause may quote a number from the query, so only the client hears it.
        tracing::info!(status = refusal.0.as_u16(), "a query was refused");
        refusal.into_response()
    });
    node.metrics.queries.get_or_create(&[("status", response.status().as_u16())]).inc();
    response
}

fn unavailable(cause: impl ToString) -> Refusal {
    Refusal(StatusCode::SERVICE_UNAVAILABLE, cause.to_string())
}

impl Node {
    fn authorise(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        let Some(token) = &self.options.token else { return Ok(()) };
        let given = headers
            .get(header::AUTHORIZATION)
            .and_then(|value| value.to_str().ok()?.split_once(' '));
        let is_right = given.is_some_and(|(scheme, given)| {
            scheme.eq_ignore_ascii_case("bearer") && token.matches(given)
        });
        is_right.then_some(()).ok_or_else(|| {
            Refusal(StatusCode::UNAUTHORIZED, "this node needs its bearer token".into())
        })
    }

    async fn shard(self: &Arc<Self>) -> Result<Opened, Refusal> {
        let node = self.clone();
        spawn_blocking(move || node.served.current())
            .await
            .map_err(unavailable)?
            .map_err(unavailable)
    }

    /// Reserves memory for a query that already has `held` bytes.
    fn reserve(&self, held: usize, bytes: usize) -> Result<OwnedSemaphorePermit, Refusal> {
        let (limit, bytes, total) = (self.options.max_memory, bytes as u64, (held + bytes) as u64);
        if total > limit {
            let cause = format!(
                "the query needs {total} bytes of memory, past the node's limit of {limit}"
            );
            return Err(Refusal(StatusCode::UNPROCESSABLE_ENTITY, cause));
        }
        let units = u32::try_from(bytes / MEMORY_UNIT).unwrap_or(u32::MAX);
        let permit = self.memory.clone().try_acquire_many_owned(units);
        permit.map_err(|_| {
            unavailable(format!("other queries are using the node's {limit} bytes of memory"))
        })
    }

    async fn answer(self: &Arc<Self>, request: Request) -> Result<Response, Refusal> {
        self.authorise(request.headers())?;
        let seat = Seat::take(&self.queries, &self.metrics.in_flight).ok_or_else(|| {
            Refusal(
                StatusCode::TOO_MANY_REQUESTS,
                format!("the node already has {} queries in its queue", self.options.max_queries),
            )
        })?;
        let deadline = Instant::now() + self.options.query_timeout;
        let hangup = request.extensions().get::<Hangup>().cloned();
        let (bytes, for_query) = self.receive(request.into_body(), deadline).await?;
        let (query_bytes, node) = (bytes.capacity(), self.clone());
        // The permits go wherever the bytes go, since the client may leave at any moment.
        let compile = move || -> Result<_, Refusal> {
            let shard = node.served.current().map_err(unavailable)?.shard;
            let plan = Query::from_bytes(bytes)?.compile(shard.shape(), &node.options.limits)?;
            Ok((plan, shard, (seat, for_query)))
        };
        let (plan, shard, permits) = spawn_blocking(compile).await.map_err(unavailable)??;

        let answer_bytes = plan.answer_bytes();
        let step = self.engine.next_step(&[&plan], 0).map_or(0, |windows| plan.step_bytes(windows));
        let permits =
            Arc::new((permits, self.reserve(query_bytes, answer_bytes.min(STEPS_HELD * step))?));
        let lane = if is_heavy(&plan) { &self.slow_lane } else { &self.scheduler };
        let answer = lane.submit(plan, shard, permits, hangup.map(|hangup| hangup.at(deadline)))?;
        tracing::debug!(query_bytes, answer_bytes, "answering a query");
        let headers = [
            (header::CONTENT_TYPE, BINARY.to_owned()),
            (header::CONTENT_LENGTH, answer_bytes.to_string()),
        ];
        Ok((headers, Body::from_stream(answer)).into_response())
    }

    /// Reads a query. Memory is reserved for the bytes that come, not for those that are promised.
    async fn receive(
        &self,
        body: Body,
        deadline: Instant,
    ) -> Result<(Vec<u8>, OwnedSemaphorePermit), Refusal> {
        let check = |bytes| {
            self.options
                .limits
                .check_query(bytes)
                .map_err(|cause| Refusal(StatusCode::PAYLOAD_TOO_LARGE, cause.to_string()))
        };
        let announced = body.size_hint().lower();
        check(announced)?;
        let (mut chunks, mut bytes, mut reserved) =
            (body.into_data_stream(), Vec::new(), self.reserve(0, 0)?);
        loop {
            let patience =
                self.options.idle_timeout.min(deadline.saturating_duration_since(Instant::now()));
            let late =
                |_| Refusal(StatusCode::REQUEST_TIMEOUT, "the query did not arrive in time".into());
            let Some(chunk) = timeout(patience, chunks.next()).await.map_err(late)? else {
                return Ok((bytes, reserved));
            };
            let chunk = chunk
                .map_err(|_| Refusal(StatusCode::BAD_REQUEST, "the query was cut short".into()))?;
            let needed = bytes.len() + chunk.len();
            check(needed as u64)?;
            if needed > bytes.capacity() {
                let most = if announced > 0 { announced } else { self.options.limits.query_bytes };
                let capacity = (2 * needed).min(most as usize).max(needed);
                reserved.merge(self.reserve(bytes.capacity(), capacity - bytes.capacity())?);
                bytes.reserve_exact(capacity - bytes.len());
            }
            bytes.extend_from_slice(&chunk);
        }
    }
}
