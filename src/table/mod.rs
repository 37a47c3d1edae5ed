//! CSV as people save it: tables, keyed rows, weights files and catalogues in, and results out. Also
//! tables that are already in `memory`.
//!
//! `text` splits a file into rows, `sniff` works out how it was saved, `sheet` finds its header,
//! `layout` says which columns hold what, and `cells` reads the numbers. An ambiguous file is
//! refused with the flags that would settle it. `remedy` tries each flag on the file before
//! suggesting it.

mod cells;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) mod check;
mod csv;
mod export;
mod import;
mod keyed;
mod layout;
mod memory;
mod remedy;
mod room;
mod sheet;
mod sniff;
mod spool;
#[cfg(test)]
mod tests;
mod text;
mod weights;

pub use self::{
    csv::Csv,
    memory::{Numbers, Table},
    weights::Catalogue,
};
pub(crate) use self::{
    csv::copy_to_file,
    export::Export,
    import::Imported,
    keyed::{KeyedFile, RowWriter},
    memory::Cells,
    spool::Columns,
};
