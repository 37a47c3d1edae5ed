//! Makes queries and decodes answers. It opens no file or socket, and uses only its engine's threads.

mod choice;
mod column;
mod costs;
mod decode;
pub(crate) mod entries;
pub(crate) mod exact;
pub(crate) mod function;
mod paths;
pub mod rates;
mod request;
mod schemes;
mod secret;
pub(crate) mod setting;
#[cfg(test)]
mod tests;

#[cfg(feature = "http")]
pub(crate) use self::decode::{Body, Faults};
pub use self::{
    choice::Scheme,
    column::Column,
    costs::Costs,
    decode::{Decoder, Report},
    entries::{Entries, Entry},
    function::Function,
    request::Client,
};
