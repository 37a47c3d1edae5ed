//! A node that follows a feed.
//!
//! The `follower` polls the `feed` on a thread of its own, checks what it gets, and puts each whole release on
//! the `shelf`. Requests read only the shelf, so nothing that the feed does can hold them up.

mod feed;
mod follower;
mod following;
mod settings;
mod shelf;

pub use self::settings::Follow;
pub(super) use self::{following::Following, shelf::Shelf};
