//! The library's sessions for `src/`, which has the public API and drives them with `fetch`.

mod cluster;
mod memory;
mod outcome;
mod session;
mod words;

use serde::Serialize;
use vsum::ErrorKind;
use wasm_bindgen::prelude::*;

#[wasm_bindgen(raw_module = "../error.js")]
extern "C" {
    pub type VsumError;

    #[wasm_bindgen(constructor)]
    fn new(kind: &str, message: &str, failed_nodes: Vec<JsValue>) -> VsumError;
}

type Result<T> = std::result::Result<T, VsumError>;

impl From<vsum::Error> for VsumError {
    fn from(error: vsum::Error) -> Self {
        let kind = match error.kind() {
            ErrorKind::Malformed => "malformed",
            ErrorKind::Version => "version",
            ErrorKind::Mismatch => "mismatch",
            ErrorKind::Stale => "stale",
            ErrorKind::Limit => "limit",
            ErrorKind::Faulty => "faulty",
            ErrorKind::Io => "io",
            _ => "invalid",
        };
        let nodes = error.failed_nodes().iter().map(|&node| node.into());
        Self::new(kind, &error.message().worded(words::word), nodes.collect())
    }
}

fn to_js(value: &impl Serialize) -> Result<JsValue> {
    serde_wasm_bindgen::to_value(value)
        .map_err(|cause| VsumError::new("limit", &cause.to_string(), Vec::new()))
}
