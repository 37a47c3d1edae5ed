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
//! # Modules and features
//!
//! The types that most programs need are also at the root of the crate.
//!
//! | module | job | feature |
//! |---|---|---|
//! | [`code`], [`query`], [`error`] | codes and fields, queries and their limits, errors and notes | none |
//! | [`engine`], [`node`] | answering queries over shards | none, or `node` for files, memory maps and rayon (Unix only) |
//! | [`manifest`], [`client`], [`keyed`] | making requests, and decoding and checking results | `client`, which also works with 32 bits; `js` in a browser |
//! | [`session`] | the rules of talking to nodes, with no I/O | `client` |
//! | [`feed`] | signed releases of a list that changes | `client`, or `store` to publish them |
//! | [`remote`] | asking nodes over HTTP and TLS | `remote` |
//! | [`store`], [`table`] | stores on disk, and the tables and text files that they are made from | `store`, with `client` and `node` |
//! | [`server`] | a node's HTTP server | `http`, with all of the above |
//!
//! The default feature, `cli`, adds the `vsum` command to `http`.

#![cfg_attr(docsrs, feature(doc_cfg))]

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
pub mod client;
pub mod code;
#[cfg(feature = "client")]
mod decimal;
pub mod engine;
pub mod error;
#[cfg(feature = "client")]
pub mod feed;
mod field;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod kernel;
#[cfg(feature = "client")]
mod key_kind;
#[cfg(feature = "client")]
pub mod keyed;
#[cfg(feature = "client")]
pub mod manifest;
pub mod node;
#[cfg(feature = "client")]
mod pages;
mod plan;
mod point;
#[cfg(feature = "client")]
mod protocol;
pub mod query;
#[cfg(any(test, feature = "reference"))]
#[doc(hidden)]
pub mod reference;
#[cfg(feature = "client")]
mod release;
#[cfg(feature = "remote")]
pub mod remote;
#[cfg(feature = "client")]
mod secrecy;
#[cfg(feature = "http")]
pub mod server;
#[cfg(feature = "client")]
pub mod session;
#[cfg(feature = "client")]
mod sorting;
#[cfg(feature = "store")]
pub mod store;
#[cfg(feature = "store")]
pub mod table;
#[cfg(feature = "remote")]
mod tls;

#[cfg(feature = "remote")]
#[doc(no_inline)]
pub use self::remote::Remote;
#[cfg(feature = "http")]
#[doc(no_inline)]
pub use self::server::{Running, Server, ServerLimits};
#[cfg(feature = "store")]
use self::table::TextFile;
#[cfg(feature = "client")]
#[doc(no_inline)]
pub use self::{
    client::{Client, Column, Costs, Decimal, Decoder, Fetched, Function, Report, Scheme, rates},
    keyed::{Entries, Entry, Row},
    manifest::{Item, KeyedInfo, Labels, Manifest, StoreKind},
    session::Endpoint,
};
#[doc(no_inline)]
pub use self::{
    code::{Code, Field},
    engine::{Engine, Kernel},
    error::{Error, ErrorKind, Result},
    node::Shard,
    query::{Limits, Plan, Query, Shape},
};
#[cfg(feature = "store")]
#[doc(no_inline)]
pub use self::{
    keyed::{Changes, Keyed},
    store::{Files, Input, Output, Problem, Store},
    table::{Catalogue, Numbers, Table, TextFile as Csv},
};

#[cfg(all(doctest, feature = "http"))]
#[doc = include_str!("../README.md")]
struct Readme;
