//! CSV as people save it: tables, keyed rows, weights files and catalogues in, and results out. Also
//! tables that are already in `memory`.
//!
//! `text` decodes a file and `rows` splits it, `sniff` finds its delimiter, header and decimal mark, `layout` says
//! which columns hold what, and `cells` reads the numbers. An ambiguous file is refused with the
//! settings that would settle it. `remedy` tries each setting on the file before suggesting it.

mod cells;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) mod check;
mod comments;
mod dates;
mod export;
mod file;
pub(crate) mod format;
mod import;
mod keyed;
mod layout;
mod memory;
mod packed;
mod remedy;
mod room;
mod rows;
mod sheet;
mod sniff;
mod source;
mod spool;
#[cfg(test)]
mod tests;
mod text;
mod weights;

pub(crate) use self::{
    export::Export,
    import::Imported,
    keyed::{KeyedFile, RowWriter},
    memory::Cells,
    spool::Columns,
};
pub use self::{
    file::TextFile,
    keyed::KeysFile,
    memory::{Numbers, Table},
    weights::Catalogue,
};
