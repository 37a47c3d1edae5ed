//! A session, in the types that `src/driver.ts` can handle.

use std::time::Duration;

use serde::Serialize;
use serde_bytes::ByteBuf;
use vsum::session::{self, Head};
use wasm_bindgen::prelude::*;

use crate::{
    Result,
    outcome::{Finished, Outcome},
    to_js,
};

/// `Step` in `src/driver.ts`. Times are in milliseconds.
#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "camelCase")]
enum Step {
    Start {
        id: usize,
        node: Option<usize>,
        url: String,
        headers: Vec<(&'static str, String)>,
        query: Option<ByteBuf>,
    },
    Close {
        id: usize,
    },
    Wait {
        until: Option<f64>,
    },
    Done {
        outcome: Outcome,
    },
}

#[wasm_bindgen]
pub struct Session(session::Session<Finished>);

impl Session {
    pub fn new(session: session::Session<Finished>, timeout: Duration) -> Self {
        Self(session.timeout(timeout))
    }
}

#[wasm_bindgen]
impl Session {
    pub fn poll(&mut self, now: f64) -> Result<JsValue> {
        to_js(&match self.0.poll(Duration::from_millis(now as u64)) {
            session::Step::Start(exchange) => {
                let headers =
                    exchange.headers().map(|(name, value)| (name, value.as_ref().into())).collect();
                let (id, node, url) = (exchange.id, exchange.node, exchange.url());
                Step::Start { id, node, url, headers, query: exchange.query.map(Into::into) }
            }
            session::Step::Close(id) => Step::Close { id },
            session::Step::Wait(until) => {
                Step::Wait { until: until.map(|until| until.as_secs_f64() * 1e3) }
            }
            session::Step::Done(finished) => Step::Done { outcome: Outcome::new(finished?)? },
        })
    }

    pub fn head(
        &mut self,
        id: usize,
        status: u16,
        content_type: Option<String>,
        length: Option<f64>,
    ) {
        let mut head = Head::new(status);
        head.content_type = content_type.as_deref();
        head.content_length = length.map(|length| length as u64);
        self.0.head(id, head);
    }

    pub fn body(&mut self, id: usize, part: &[u8]) {
        self.0.body(id, part);
    }

    pub fn ended(&mut self, id: usize) {
        self.0.ended(id);
    }

    pub fn failed(&mut self, id: usize, cause: &str) {
        self.0.failed(id, cause);
    }
}
