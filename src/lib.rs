//! Private queries on erasure-coded storage.
//!
//! Data lies Reed-Solomon coded on N nodes. A client gets one message, or any weighted sum of the
//! messages, and no node learns which.
//!
//! ```
//! use vsum::{Client, Code, Engine, Field, Function, Limits, Manifest, Scheme, Shard};
//!
//! let files = [b"attack at dawn", b"hold your fire"];
//! let code = Code::reed_solomon(Field::GF256, 3, 2)?;
//! let coded = [code.encode(files[0])?, code.encode(files[1])?];
//! let manifest = Manifest::new(&code, 7, files)?;
//!
//! let client = Client::new(&manifest).scheme(Scheme::Mixed);
//! let (queries, decoder) = client.request(&Function::message(1))?;
//! let mut answers = vec![Vec::new(); 3];
//! for (node, query) in queries.into_iter().enumerate() {
//!     let shard = Shard::from_messages(manifest.shape(), node, coded.iter().map(|c| &c[node][..]))?;
//!     let plan = query.compile(shard.shape(), &Limits::default())?;
//!     Engine::default().answer(&plan, &shard, &mut answers[node])?;
//! }
//! assert_eq!(decoder.decode(answers)?, b"hold your fire");
//! # Ok::<(), vsum::Error>(())
//! ```
//!
//! A client reads a [`Manifest`], and a [`Client`] turns a [`Function`] into a [`Query`] for each
//! node and a [`Decoder`]. A node compiles its query into a [`Plan`], and an [`Engine`] answers that
//! over its [`Shard`].
//!
//! # Features
//!
//! | feature | adds |
//! |---|---|
//! | none | codes, queries, and answers over bytes in memory, on the calling thread |
//! | `client` | manifests, requests, decoding and [`rates`] |
//! | `node` | shard files, memory maps and rayon workers (Unix only) |
//! | `cli`, the default | both of those, and the `vsum` binary |

// The layers keep what only the command line uses; the build that has it checks for dead code.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

#[cfg(not(all(target_endian = "little", target_pointer_width = "64")))]
compile_error!("vsum needs a little-endian, 64-bit target");

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "client")]
mod client;
mod code;
mod engine;
mod error;
mod field;
#[cfg(all(fuzzing, feature = "cli"))]
pub mod fuzzing;
#[cfg(feature = "cli")]
mod http;
mod kernel;
#[cfg(feature = "client")]
mod manifest;
mod node;
mod plan;
mod query;
#[cfg(any(test, fuzzing))]
#[allow(dead_code)]
mod reference;
#[cfg(feature = "cli")]
mod store;
#[cfg(feature = "cli")]
mod table;

#[cfg(feature = "client")]
pub use client::{Client, Decoder, Function, Report, Scheme, rates};
pub use code::Code;
pub use engine::Engine;
pub use error::{Error, ErrorKind, Result};
pub use field::Field;
pub use kernel::Kernel;
#[cfg(feature = "client")]
pub use manifest::Manifest;
pub use node::Shard;
pub use query::{Limits, Plan, Query, Shape};

#[cfg(all(doctest, feature = "client"))]
#[doc = include_str!("../README.md")]
struct Readme;
