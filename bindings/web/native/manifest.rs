//! A store's description, and the functions that can be asked of it.

use js_sys::Uint8Array;
use serde::Serialize;
use vsum::{Function, StoreKind};
use wasm_bindgen::prelude::*;

use crate::{Result, to_js};

#[wasm_bindgen]
pub struct Manifest(pub(crate) vsum::Manifest);

#[wasm_bindgen]
pub struct Wanted(pub(crate) Function);

/// `Description` in `src/types.ts`.
#[derive(Serialize)]
struct Description {
    id: String,
    checksum: String,
    kind: &'static str,
    nodes: usize,
    size: u64,
    columns: Vec<String>,
    previous: Option<String>,
}

#[wasm_bindgen]
impl Manifest {
    #[wasm_bindgen(constructor)]
    pub fn new(json: &[u8]) -> Result<Manifest> {
        Ok(Self(vsum::Manifest::from_json(json)?))
    }

    pub fn describe(&self) -> Result<JsValue> {
        let manifest = &self.0;
        let keyed = manifest.keyed_info();
        to_js(&Description {
            id: hex::encode(manifest.shape().store_id()),
            checksum: hex::encode(manifest.checksum()),
            kind: match manifest.kind() {
                StoreKind::Keyed => "keyed",
                StoreKind::Table => "table",
                StoreKind::Records => "records",
                _ => "files",
            },
            nodes: manifest.code().nodes(),
            size: keyed.as_ref().map_or(manifest.items().len() as u64, |keyed| keyed.keys),
            previous: keyed.as_ref().and_then(|keyed| keyed.previous).map(hex::encode),
            columns: keyed.map(|keyed| keyed.columns).unwrap_or_default(),
        })
    }

    /// Records are left out: they are named by their numbers, and may be millions.
    pub fn names(&self) -> Vec<String> {
        let items = self.0.items().take_while(|_| self.0.kind() != StoreKind::Records);
        items.map(|item| item.name).collect()
    }

    pub fn select(&self, name: &str) -> Result<Wanted> {
        Ok(Wanted(self.0.select(name)?))
    }

    pub fn weights(
        &self,
        names: Vec<String>,
        weights: Vec<String>,
        may_round: bool,
    ) -> Result<Wanted> {
        let pairs = names.iter().zip(&weights);
        Ok(Wanted(if may_round { self.0.weights_to_fit(pairs) } else { self.0.weights(pairs) }?))
    }

    pub fn keys(&self, keys: Vec<Uint8Array>) -> Wanted {
        Wanted(Function::keys(keys.iter().map(Uint8Array::to_vec)))
    }
}
