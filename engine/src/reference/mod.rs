//! What the fast code is tested against. It is slow and plain, and shares no code with the rest.

pub mod arithmetic;
pub mod definition;
