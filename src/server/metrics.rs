//! What a node counts. None of it depends on what a query asks for.

use std::sync::Arc;

use prometheus_client::{
    encoding::text::encode,
    metrics::{counter::Counter, family::Family, gauge::Gauge},
    registry::Registry,
};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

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
}

impl Metrics {
    pub fn render(&self) -> String {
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
