//! CSV and exact decimals, in and out.

#[cfg(any(test, fuzzing))]
pub(crate) mod check;
mod decimal;
pub(crate) mod export;
mod import;
mod names;
mod sheet;
mod sniff;
mod spool;
#[cfg(test)]
mod tests;
mod text;
mod weights;

pub(crate) use decimal::{Decimal, Mark};
pub(crate) use import::import;
pub(crate) use names::Names;
pub(crate) use sheet::Format;
pub(crate) use text::Text;
pub(crate) use weights::{Functions, Weights, read_catalogue};
