//! One request: its queries, and the answers as they come.

use js_sys::Uint8Array;
use vsum::{Client, Decoder, Query, StoreKind};
use wasm_bindgen::prelude::*;

use crate::{
    Result, VsumError,
    manifest::{Manifest, Wanted},
    outcome::Outcome,
    to_js,
};

/// The queries, the answers and the result are all in memory, of which a module has 4 GiB at most.
const MAX_BYTES: u128 = 1 << 30;
/// A column takes at most this many times as much as decimal text.
const TEXT_GROWTH: u128 = 16;

#[wasm_bindgen]
pub struct Request {
    queries: Vec<Query<'static>>,
    decoder: Decoder,
    answers: Vec<Vec<u8>>,
}

#[wasm_bindgen]
impl Request {
    #[wasm_bindgen(constructor)]
    pub fn new(
        manifest: &Manifest,
        wanted: Wanted,
        scheme: &str,
        colluding: usize,
        lying: usize,
        silent: usize,
    ) -> Result<Request> {
        let client = Client::new(&manifest.0).scheme(scheme.parse()?);
        let client = client.colluding(colluding).lying(lying).silent(silent);
        let costs = client.costs(&wanted.0)?;
        let growth = if manifest.0.kind() == StoreKind::Table { TEXT_GROWTH } else { 1 };
        let bytes =
            costs.upload_bytes + costs.download_bytes + costs.message_bytes as u128 * growth;
        if bytes > MAX_BYTES {
            let cause = format!(
                "the request would hold {bytes} bytes in memory, past a browser's limit of {MAX_BYTES}: \
                 use the vsum command"
            );
            return Err(VsumError::new("limit", &cause, Vec::new()));
        }
        let (queries, decoder) = client.request(&wanted.0)?;
        Ok(Self { queries, decoder, answers: Vec::new() })
    }

    pub fn scheme(&self) -> String {
        self.decoder.scheme().to_string()
    }

    pub fn query(&self, node: usize) -> Uint8Array {
        self.queries[node].as_bytes().into()
    }

    #[wasm_bindgen(js_name = queryKind)]
    pub fn query_kind(&self, node: usize) -> u32 {
        self.queries[node].kind()
    }

    #[wasm_bindgen(js_name = answerBytes)]
    pub fn answer_bytes(&self, node: usize) -> f64 {
        self.decoder.answer_bytes(node) as f64
    }

    /// Keeps an answer, if it is one to that node's query. It uses no secret.
    pub fn receive(&mut self, node: usize, answer: Vec<u8>) -> Result<()> {
        if self.decoder.sender(&answer)? != node {
            return Err(VsumError::new("mismatch", "it sent another node's answer", Vec::new()));
        }
        self.answers.push(answer);
        Ok(())
    }

    pub fn decode(&self) -> Result<JsValue> {
        let mut result = vec![0; self.decoder.result_bytes()];
        let report = self.decoder.decode_to_slice(&self.answers, &mut result)?;
        to_js(&Outcome::new(&self.decoder, result, report)?)
    }
}
