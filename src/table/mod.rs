//! CSV as people save it: tables, keyed rows, weights files and catalogues in, and results out. Also
//! tables that are already in `memory`.
//!
//! `text` decodes a file and `rows` splits it, `sniff` finds its delimiter, header and decimal mark, `layout` says
//! which columns hold what, and `cells` reads the numbers. An ambiguous file is refused with the
//! settings that would settle it, which `remedy` words.
//!
//! The settings for a file are a `format`. A keyed manifest and a release each keep one, from which `update`
//! and `publish` read the next file. `keyed` names what a key may be mistaken for, in files and in memory alike.

mod catalogue;
mod cells;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) mod check;
mod comments;
mod dates;
mod drafts;
mod export;
mod file;
mod foreign;
pub(crate) mod format;
mod growth;
mod gzip;
mod headings;
mod import;
mod keyed;
mod labels;
mod layout;
mod memory;
mod remedy;
mod room;
mod rows;
mod scales;
mod sheet;
mod sniff;
mod source;
mod spool;
#[cfg(test)]
mod tests;
mod text;
mod weights;

pub use self::{
    catalogue::Catalogue,
    file::TextFile,
    memory::{Numbers, Table},
};
pub(crate) use self::{
    export::Export,
    growth::largest_narrow_units,
    import::Imported,
    keyed::{Earlier, KeyedFile, KeysInMemory, RowWriter},
    memory::TableCells,
    spool::Columns,
};
