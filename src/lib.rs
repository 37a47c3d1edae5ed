//! Private queries on erasure-coded storage.
//!
//! Data lies Reed-Solomon coded on N nodes. A client gets one message, or any weighted sum of the
//! messages, and no node learns which.
//!
//! ```
//! use vsum::{Client, Code, Engine, Field, Function, Limits, Manifest, Shard};
//!
//! let code = Code::reed_solomon(Field::GF256, 3, 2)?;
//! let (manifest, shards) = Manifest::encode(&code, &["attack at dawn", "retreat"])?;
//!
//! let (queries, decoder) = Client::new(&manifest).request(&Function::message(1))?;
//! let mut answers = vec![Vec::new(); 3];
//! for (node, query) in queries.into_iter().enumerate() {
//!     let shard = Shard::from_slice(manifest.shape(), node, &shards[node])?;
//!     let plan = query.compile(shard.shape(), &Limits::default())?;
//!     Engine::default().answer(&plan, &shard, &mut answers[node])?;
//! }
//! assert_eq!(decoder.decode(answers)?, b"retreat");
//! # Ok::<(), vsum::Error>(())
//! ```
//!
//! A client reads a [`Manifest`], and a [`Client`] turns a [`Function`] into a [`Query`] for each
//! node and a [`Decoder`]. A node compiles its query into a [`Plan`], and an [`Engine`] answers that
//! over its [`Shard`]. [`Store`], [`Server`] and [`Remote`] do all of that with files and HTTP.
//!
//! # Features
//!
//! | feature | adds |
//! |---|---|
//! | none | codes, queries, and answers over bytes in memory, on the calling thread |
//! | `client` | manifests, requests, exact sums, decoding and [`rates`]; also on 32-bit targets such as wasm32 |
//! | `js` | `client` in a browser, with random bytes from JavaScript |
//! | `node` | shard files, memory maps and rayon workers (Unix only) |
//! | `store` | both of those, [`Store`] and [`Csv`] |
//! | `http` | all of those, [`Remote`] and [`Server`] |
//! | `cli`, the default | all of those, and the `vsum` binary |

#[cfg(target_endian = "big")]
compile_error!("vsum needs a little-endian target");
#[cfg(all(feature = "node", not(target_pointer_width = "64")))]
compile_error!("a node needs a 64-bit target: only the feature `client` works with 32 bits");

// Lets the `cli` module import from `vsum::`, as a program outside this crate would.
#[cfg(feature = "cli")]
extern crate self as vsum;

#[cfg(feature = "bench")]
#[doc(hidden)]
pub mod bench;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "client")]
mod client;
mod code;
#[cfg(feature = "client")]
mod decimal;
mod engine;
pub mod error;
mod field;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod kernel;
#[cfg(feature = "client")]
mod manifest;
mod node;
#[cfg(feature = "client")]
mod pages;
mod plan;
mod point;
#[cfg(feature = "http")]
mod protocol;
mod query;
#[cfg(any(test, feature = "reference"))]
#[doc(hidden)]
pub mod reference;
#[cfg(feature = "http")]
mod remote;
#[cfg(feature = "client")]
mod secrecy;
#[cfg(feature = "http")]
mod server;
#[cfg(feature = "store")]
mod store;
#[cfg(feature = "store")]
mod table;
#[cfg(feature = "http")]
mod tls;

#[cfg(feature = "client")]
pub use self::{
    client::{Client, Column, Costs, Decoder, Entries, Entry, Function, Report, Scheme, rates},
    decimal::Decimal,
    manifest::{Item, KeyedInfo, Labels, Manifest, StoreKind},
    pages::rows::Row,
};
pub use self::{
    code::Code,
    engine::Engine,
    error::{Error, ErrorKind, Result},
    field::Field,
    kernel::Kernel,
    node::Shard,
    query::{Limits, Plan, Query, Shape},
};
#[cfg(feature = "http")]
pub use self::{
    remote::{Endpoint, Remote},
    server::{Running, Server, ServerLimits},
};
#[cfg(feature = "store")]
pub use self::{
    store::{Changes, Fetched, Files, Input, Keyed, Output, Problem, Store},
    table::{Catalogue, Csv, Numbers, Table},
};

#[cfg(all(doctest, feature = "http"))]
#[doc = include_str!("../README.md")]
struct Readme;
