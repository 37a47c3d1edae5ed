//! A store's nodes, and the sessions that ask them.

use std::time::{Duration, SystemTime};

use js_sys::{Date, Uint8Array};
use serde::Serialize;
use vsum::{
    Client, Endpoint, Engine, Function, Manifest, StoreKind,
    client::{Privacy, Rounding},
    session::Profile,
};
use wasm_bindgen::prelude::*;

use crate::{
    Result, VsumError,
    memory::Storage,
    outcome::{Finished, Release},
    session::Session,
    to_js,
};

/// The queries, the answers and the result are all in memory, of which a module has 4 GiB at most.
const MAX_BYTES: u128 = 1 << 30;
/// A column takes at most this many times as much as decimal text.
const TEXT_GROWTH: u128 = 16;

/// A request's options.
#[wasm_bindgen]
pub struct Options {
    privacy: Privacy,
    timeout: Duration,
}

#[wasm_bindgen]
impl Options {
    #[wasm_bindgen(constructor)]
    #[expect(clippy::too_many_arguments, reason = "reading an object's members takes more code")]
    pub fn new(
        scheme: &str,
        colluding: usize,
        lying: usize,
        silent: usize,
        basic_queries: bool,
        authenticate: bool,
        max_memory: Option<usize>,
        timeout_milliseconds: u32,
    ) -> Result<Options> {
        let mut privacy = Privacy::default();
        privacy.scheme = scheme.parse()?;
        privacy.colluding = colluding;
        privacy.lying = lying;
        privacy.silent = silent;
        privacy.basic_queries = basic_queries;
        privacy.authenticate = authenticate;
        privacy.max_memory = max_memory.unwrap_or(privacy.max_memory);
        Ok(Self { privacy, timeout: Duration::from_millis(timeout_milliseconds.into()) })
    }
}

/// `Description` in `src/types.ts`.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Description {
    id: String,
    checksum: String,
    kind: &'static str,
    size: u64,
    columns: Vec<String>,
    name: Option<String>,
    key_kind: Option<&'static str>,
    release: Option<Release>,
}

/// Names or weights, which are read before any node is contacted.
#[wasm_bindgen]
pub struct Wanted {
    function: Function,
    /// A function of the same costs that is no mistake.
    like: Function,
    /// The result has at most so many messages.
    messages: usize,
}

#[wasm_bindgen]
impl Wanted {
    pub fn one(name: String) -> Wanted {
        Self { function: Function::named(name), like: Function::message(0), messages: 1 }
    }

    pub fn many(names: Vec<String>) -> Wanted {
        let messages = names.len();
        Self {
            function: Function::all_named(names),
            like: Function::messages(vec![0; messages]),
            messages,
        }
    }

    pub fn sum(names: Vec<String>, weights: Vec<String>, may_round: bool) -> Result<Wanted> {
        let rounding = if may_round { Rounding::ToFit } else { Rounding::None };
        let function = Function::weights(names.iter().zip(&weights), rounding)?;
        Ok(Self { function, like: Function::sum([]), messages: 1 })
    }
}

#[wasm_bindgen]
pub struct Cluster(vsum::session::Cluster);

#[wasm_bindgen]
impl Cluster {
    /// The manifest's URL comes first, and then each node's. Each has a token, or `undefined`.
    #[wasm_bindgen(constructor)]
    pub fn new(
        urls: Vec<String>,
        tokens: Vec<JsValue>,
        allow_plaintext: bool,
        checksum: Option<String>,
    ) -> Result<Cluster> {
        let mut endpoints = endpoints(urls, tokens, allow_plaintext, true)?;
        let cluster = vsum::session::Cluster::with_source(endpoints.remove(0), endpoints)?;
        Ok(Self(match checksum {
            Some(checksum) => cluster.pin(&checksum)?,
            None => cluster,
        }))
    }

    pub fn with_profile(
        urls: Vec<String>,
        tokens: Vec<JsValue>,
        allow_plaintext: bool,
        name: String,
        publishers: Vec<String>,
        grace_milliseconds: Option<f64>,
        storage: usize,
    ) -> Result<Cluster> {
        let mut profile =
            Profile::new(name, Vec::new(), endpoints(urls, tokens, allow_plaintext, false)?);
        profile.grace =
            grace_milliseconds.map_or(profile.grace, |own| Duration::from_millis(own as u64));
        for key in &publishers {
            profile.publishers.push(key.parse()?);
        }
        Ok(Self(vsum::session::Cluster::with_profile(&profile, Storage(storage))?))
    }

    pub fn status(&self, options: Options) -> Session {
        let session = self.0.status(&options.privacy, &Engine::default(), now());
        Session::new(session.map(Finished::Status), options.timeout)
    }

    pub fn open(&self, options: Options) -> Session {
        let session = self.0.open(&options.privacy, &Engine::default(), now());
        Session::new(session.map(Finished::Opened), options.timeout)
    }

    pub fn describe(&self) -> Result<JsValue> {
        let manifest = self.manifest();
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
            size: keyed.as_ref().map_or(manifest.items().len() as u64, |keyed| keyed.keys),
            name: keyed.as_ref().map(|keyed| keyed.name.clone()),
            key_kind: keyed.as_ref().map(|keyed| keyed.key_kind.name()),
            release: self.0.release().as_ref().map(Into::into),
            columns: keyed.map(|keyed| keyed.columns).unwrap_or_default(),
        })
    }

    /// Records are left out: they are named by their numbers, and may be millions.
    pub fn names(&self) -> Vec<String> {
        let manifest = self.manifest();
        let items = manifest.items().take_while(|_| manifest.kind() != StoreKind::Records);
        items.map(|item| item.name).collect()
    }

    pub fn lookup(&self, keys: Vec<Uint8Array>, options: Options) -> Session {
        let keys = vsum::keyed::Keys::new(keys.iter().map(Uint8Array::to_vec));
        let session = self.0.lookup(&options.privacy, &Engine::default(), keys, now());
        Session::new(session.map(Finished::Entries), options.timeout)
    }

    pub fn fetch(&self, wanted: &Wanted, options: Options) -> Result<Session> {
        let Wanted { function, like, messages } = wanted;
        let manifest = self.manifest();
        let client = Client::new(&manifest).with_privacy(options.privacy);
        let costs = client.costs(like)?;
        let growth = if manifest.kind() == StoreKind::Table { TEXT_GROWTH } else { 1 };
        let bytes = costs.upload_bytes
            + costs.download_bytes
            + *messages as u128 * costs.message_bytes as u128 * growth;
        if bytes > MAX_BYTES {
            let cause = format!(
                "the request would hold {bytes} bytes in memory, past a browser's limit of {MAX_BYTES}: \
                 use the vsum command"
            );
            return Err(VsumError::new("limit", &cause, Vec::new()));
        }
        Ok(Session::new(
            self.0.fetch(&client, function, now())?.map(Finished::Answers),
            options.timeout,
        ))
    }
}

impl Cluster {
    fn manifest(&self) -> Manifest {
        self.0.manifest().expect("a store is opened before it is handed out")
    }
}

fn endpoints(
    urls: Vec<String>,
    tokens: Vec<JsValue>,
    allow_plaintext: bool,
    starts_with_manifest: bool,
) -> Result<Vec<Endpoint>> {
    let mut endpoints = Vec::new();
    for (url, token) in urls.iter().zip(tokens) {
        let is_manifest = starts_with_manifest && endpoints.is_empty();
        let mut endpoint = if is_manifest { Endpoint::of_manifest(url) } else { url.parse() }?;
        if let Some(token) = token.as_string() {
            endpoint = endpoint.token(&token)?;
        }
        endpoints.push(if allow_plaintext { endpoint.allow_plaintext() } else { endpoint });
    }
    Ok(endpoints)
}

fn now() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_millis(Date::now() as u64)
}
