//! Tests that choose a request's secrets, which the public API never allows.

mod paper;
mod privacy;

use super::setting::{Setting, Tolerance};
use crate::{Code, Field, Shape};

fn setting(order: u64, nodes: usize, need: usize, messages: usize) -> Setting {
    let field = Field::prime(order).unwrap();
    Setting {
        shape: Shape::new([0; 16], field, messages, field.symbol_bytes()).unwrap(),
        code: Code::reed_solomon(field, nodes, need).unwrap(),
        tolerance: Tolerance::default(),
    }
}
