//! `vsum._native`: plain calls into the library, which the Python half dresses up. Its stubs are in
//! `python/vsum/_native.pyi`.

// A wheel has one native library, so the command is compiled into it, from the binary's own source.
#[path = "../../../src/cli/mod.rs"]
mod cli;
mod encode;
mod manifest;
mod node;
mod nodes;
mod outcome;
mod privacy;
mod publish;
mod release;
mod request;
mod store;
mod text_file;
mod words;
mod work;

use std::ffi::OsString;

use pyo3::prelude::*;
use vsum::{Field, Scheme, rates};

use self::work::OrRaise;

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        command,
        encode::{
            encode_csv, encode_files, encode_keyed, encode_pairs, encode_table, publish_as_before,
            renew,
        },
        kernel,
        manifest::Manifest,
        node::{Server, Shard, add_answers, product},
        nodes::{Nodes, Profile},
        publish::duration,
        rate,
        request::{Client, Function, decode},
        schemes,
        store::Store,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}

/// The field with so many elements.
fn field(order: u64) -> PyResult<Field> {
    if order == Field::GF256.order() { Ok(Field::GF256) } else { Field::prime(order).or_raise() }
}

#[pyfunction]
fn command(py: Python, words: Vec<OsString>) -> u8 {
    py.detach(|| cli::run(words))
}

#[pyfunction]
fn kernel() -> String {
    vsum::Kernel::default().to_string()
}

/// The name of each scheme but "auto".
#[pyfunction]
fn schemes() -> Vec<&'static str> {
    let concrete = Scheme::ALL.iter().filter(|&&scheme| scheme != Scheme::Auto);
    concrete.map(|scheme| scheme.name()).collect()
}

/// One of the exact rates, as the text of a fraction.
#[pyfunction]
fn rate(name: &str, nodes: usize, need: usize, count: usize) -> PyResult<String> {
    let rate = match name {
        "naive" => rates::naive,
        "outer_bound" => rates::linear_outer_bound,
        _ => rates::capacity,
    };
    Ok(rate(nodes, need, count).or_raise()?.to_string())
}
