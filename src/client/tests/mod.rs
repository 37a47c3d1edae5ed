//! Tests that choose a request's secrets, which the public API never allows.

mod bins;
mod folded;
mod paper;
mod privacy;
mod sizes;
mod tags;
#[cfg(target_os = "linux")]
mod wiping;

use super::parameters::Parameters;
use crate::{Code, Field, Shape};

fn parameters(order: u64, nodes: usize, need: usize, messages: usize) -> Parameters {
    let field = Field::prime(order).unwrap();
    let shape = Shape::new([0; 16], field, messages, field.symbol_bytes()).unwrap();
    Parameters::new(shape, Code::reed_solomon(field, nodes, need).unwrap())
}
