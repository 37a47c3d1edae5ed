//! Makes queries and decodes answers. It opens no file or socket, and uses only its engine's threads.
//!
//! A [`Client`] turns a [`Function`] into a query for each node, and a [`Decoder`] for their answers.

pub(crate) mod answers;
pub(crate) mod batches;
mod column;
mod decoder;
pub(crate) mod entries;
pub(crate) mod exact;
mod fetched;
pub(crate) mod function;
pub(crate) mod keys;
mod masks;
mod named;
pub(crate) mod parameters;
mod privacy;
pub mod rates;
mod request;
mod schemes;
mod search;
pub(crate) mod secrecy;
mod secret;
mod spare;
mod symbols;
mod tags;
#[cfg(test)]
mod tests;
pub(crate) mod unmatched;
mod wanted;

pub use self::{
    answers::Report, column::Column, decoder::Decoder, fetched::Fetched, function::Function,
    privacy::Privacy, request::Client, schemes::Costs, schemes::Scheme, unmatched::Rounding,
};
pub use crate::decimal::Decimal;
