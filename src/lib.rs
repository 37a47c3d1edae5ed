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
//! A node's side is the crate [`vsum_engine`], whose types this crate re-exports.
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

#[cfg(feature = "client")]
pub mod client;
#[cfg(feature = "client")]
mod decimal;
pub mod error;
#[cfg(feature = "client")]
pub mod feed;
#[cfg(feature = "client")]
pub mod keyed;
#[cfg(feature = "client")]
pub mod manifest;
#[cfg(feature = "remote")]
pub mod remote;
#[cfg(feature = "http")]
pub mod server;
#[cfg(feature = "client")]
pub mod session;
#[cfg(feature = "store")]
pub mod store;
#[cfg(feature = "store")]
pub mod table;
#[doc(hidden)]
pub mod unstable;

pub mod code {
    //! Fields, and the MDS code that spreads each message over the nodes.

    pub use vsum_engine::{Code, Field};
}

pub mod engine {
    //! What answers queries: a choice of kernel, order and threads.

    pub use vsum_engine::{Engine, Kernel, Order};
}

pub mod node {
    //! What a storage node holds.

    pub use vsum_engine::{Cells, Shard};
}

pub mod query {
    //! What a client and a node share: queries, limits and plans.

    pub use vsum_engine::{Limits, Plan, Query, Shape};
}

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
    node::{Cells, Shard},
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
