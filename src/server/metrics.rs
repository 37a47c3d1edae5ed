//! What a node counts. None of it depends on what a query asks for.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::{Instant, SystemTime},
};

use prometheus_client::{
    encoding::text::encode,
    metrics::{
        counter::Counter,
        family::Family,
        gauge::{ConstGauge, Gauge},
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::feed::Release;

pub(super) const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

#[derive(Clone, Default)]
pub(super) struct Metrics {
    pub queries: Family<[(&'static str, u16); 1], Counter>,
    pub answers: Counter,
    pub abandoned: Counter,
    pub answer_bytes: Counter,
    pub passes: Counter,
    pub pass_queries: Counter,
    pub in_flight: Gauge,
    pub connections: Gauge,
    pub latency: Latency,
    pub refused_tokens: Counter,
    pub over_quota: Counter,
    pub feed_failures: Counter,
    pub feed_bytes: Counter,
    certificate_expires: Arc<Mutex<Option<SystemTime>>>,
}

#[derive(Clone)]
pub(super) struct Latency(Histogram);

impl Default for Latency {
    /// The buckets double from a millisecond to about a minute.
    fn default() -> Self {
        Self(Histogram::new(exponential_buckets(0.001, 2.0, 17)))
    }
}

impl Latency {
    pub fn since(&self, start: Instant) -> Stopwatch {
        Stopwatch(self.clone(), start)
    }
}

/// Records a query's latency when it is dropped.
pub(super) struct Stopwatch(Latency, Instant);

impl Drop for Stopwatch {
    fn drop(&mut self) {
        self.0.0.observe(self.1.elapsed().as_secs_f64());
    }
}

fn timestamp(time: SystemTime) -> ConstGauge<u64> {
    ConstGauge::new(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs())
}

impl Metrics {
    pub fn set_certificate_expiry(&self, time: Option<SystemTime>) {
        *self.certificate_expires.lock().unwrap_or_else(PoisonError::into_inner) = time;
    }

    /// `release` is the newest that the node holds, if it follows a feed.
    pub fn render(&self, release: Option<Release>) -> String {
        let mut registry = Registry::with_prefix("vsum");
        let all = self.clone();
        registry.register("queries", "Queries by the status of the response", all.queries);
        registry.register("answers", "Answers computed to their end", all.answers);
        registry.register(
            "abandoned_answers",
            "Answers cut off by the client, a time limit or a fault",
            all.abandoned,
        );
        registry.register("answer_bytes", "Bytes of sums computed", all.answer_bytes);
        registry.register("passes", "Passes over a part of the shard", all.passes);
        registry.register(
            "pass_queries",
            "Queries served by those passes, added up",
            all.pass_queries,
        );
        registry.register(
            "queries_in_flight",
            "Queries being received, waiting or being answered",
            all.in_flight,
        );
        registry.register("connections", "Open connections", all.connections);
        registry.register(
            "query_duration_seconds",
            "From a query's first byte to its answer's last",
            all.latency.0,
        );
        registry.register("refused_tokens", "Requests without a valid token", all.refused_tokens);
        registry.register("over_quota", "Queries past their token's quota", all.over_quota);
        registry.register("feed_failures", "Polls of the feed that failed", all.feed_failures);
        registry.register(
            "feed_bytes",
            "Bytes of sound files fetched from the feed",
            all.feed_bytes,
        );
        if let Some(time) = *all.certificate_expires.lock().unwrap_or_else(PoisonError::into_inner)
        {
            let name = "certificate_expiry_timestamp_seconds";
            registry.register(name, "When the TLS certificate expires", timestamp(time));
        }
        if let Some(Release { number, age, expires, .. }) = release {
            registry.register("release_number", "The newest release held", ConstGauge::new(number));
            let age = ConstGauge::new(age.as_secs());
            registry.register("release_age_seconds", "How long ago that was issued", age);
            let name = "release_expiry_timestamp_seconds";
            registry.register(name, "When that expires", timestamp(expires));
        }
        let mut text = String::new();
        encode(&mut text, &registry).expect("a string takes anything");
        text
    }
}

/// One of a limited number of places, for a connection or a query. It is counted until it is dropped.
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
