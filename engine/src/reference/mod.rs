//! What the fast code is tested against. It is slow and plain, and its arithmetic and parsing share no
//! code with the rest of the engine.

pub mod arithmetic;
pub mod definition;
