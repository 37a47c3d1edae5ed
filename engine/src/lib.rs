#![doc = include_str!("../README.md")]
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(target_endian = "big")]
compile_error!("vsum needs a little-endian target");
#[cfg(all(feature = "files", not(target_pointer_width = "64")))]
compile_error!("shards in files need a 64-bit target");

mod cells;
mod code;
mod error;
mod field;
mod kernel;
mod node;
mod plan;
mod query;
mod reference;
mod run;
pub mod unstable;

pub use self::{
    cells::Cells,
    code::Code,
    error::{Error, ErrorKind, Message, Result},
    field::Field,
    kernel::{Kernel, Order},
    node::Shard,
    query::{Limits, Plan, Query, Shape},
    run::Engine,
};
