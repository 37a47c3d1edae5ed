//! What a store's messages are: files, records, columns or pages, and where each one lies.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use zeroize::Zeroize;

use super::{
    Labels, Pages, RecordTree,
    names::{Names, excerpt},
    outline::check_names,
};
use crate::{
    Cells, Decimal, Field, Result, Shape,
    decimal::{MAX_SCALE, MAX_WHOLE_DIGITS},
    error::{ensure, error},
    keyed::pages::rows::RowFormat,
};

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Contents {
    /// One file in each message.
    Files(Vec<File>),
    /// Several files in each message.
    Pack(Vec<File>),
    /// One file, cut into messages that are named by their numbers.
    Records {
        name: String,
        record_bytes: usize,
        total_bytes: u64,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        tree: Option<RecordTree>,
    },
    Table(Table),
    /// Keys with their rows. It has no items, since the keys are not listed.
    Keyed(Pages),
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct File {
    pub name: String,
    pub message: usize,
    pub offset: usize,
    pub bytes: usize,
    /// The length of this file's stripes, if they are shorter than the store's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stripe_bytes: Option<usize>,
}

/// One column in each message.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Table {
    /// The file that `restore` writes.
    pub name: String,
    pub rows: usize,
    pub columns: Vec<Column>,
    pub label: Option<Labels>,
    /// The decimal places that the cells were rounded to, if that was asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub round: Option<u32>,
    /// Any text that the encoding program stored with the table.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub metadata: Option<String>,
    /// The nodes whose shards have narrow cells, in increasing order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub narrow: Vec<usize>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Column {
    pub name: String,
    /// A value is stored times ten to this power.
    pub scale: i32,
    /// The greatest magnitude of a stored value, which bounds a sum before it is asked for.
    pub largest: u64,
    /// Whether rounding changed any cell.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub rounded: bool,
    /// For a column of floats with a scale of its own, the places that it was rounded to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub round: Option<i32>,
}

impl Column {
    pub fn largest(&self) -> Decimal {
        Decimal::scaled(self.largest.into(), self.scale)
    }

    fn is_sound(&self, field: Field) -> bool {
        let least = if self.round.is_some() { -MAX_WHOLE_DIGITS } else { 0 };
        let is_in_range = |places| (least..=MAX_SCALE as i32).contains(&places);
        is_in_range(self.scale)
            && self.round.is_none_or(is_in_range)
            && self.largest <= field.order() / 2
    }
}

impl Table {
    /// The decimal places that a column was rounded to, if that changed it.
    fn places_of(&self, column: &Column) -> Option<i32> {
        column.round.or(self.round.map(|places| places as i32)).filter(|_| column.rounded)
    }

    /// The fewest such places of any column.
    pub fn fewest_places(&self) -> Option<i32> {
        self.columns.iter().filter_map(|column| self.places_of(column)).min()
    }

    /// The most by which a column's cells differ from what was written.
    pub fn greatest_error(&self, column: &Column) -> Decimal {
        self.places_of(column).map_or(Decimal::ZERO, Decimal::half_unit)
    }
}

/// The cells of a node's shard, given the nodes whose shards are narrow.
pub(crate) fn cells_of(narrow_nodes: &[usize], node: usize) -> Cells {
    if narrow_nodes.binary_search(&node).is_ok() { Cells::Narrow } else { Cells::Wide }
}

/// Where a file, record or column lies: its message, and its bytes in that message.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Extent {
    pub message: usize,
    pub bytes: Range<usize>,
    /// If this is set, only this many bytes of each stripe belong to the item.
    pub stripe_bytes: Option<usize>,
}

impl Zeroize for Extent {
    fn zeroize(&mut self) {
        let Self { message, bytes, stripe_bytes } = self;
        [message, &mut bytes.start, &mut bytes.end].into_iter().for_each(Zeroize::zeroize);
        stripe_bytes.zeroize();
    }
}

impl<'a> Names<'a> {
    pub fn of(contents: &'a Contents) -> Self {
        match contents {
            Contents::Records { .. } => Self::of_records(contents.items()),
            _ => {
                let mut names = Self::new(contents.names());
                names.minds_case = contents.table().is_none();
                names
            }
        }
    }
}

impl Contents {
    /// The number of files, records or columns.
    pub fn items(&self) -> usize {
        match self {
            Self::Files(files) | Self::Pack(files) => files.len(),
            Self::Records { record_bytes, total_bytes, .. } => {
                total_bytes.div_ceil(*record_bytes as u64).try_into().unwrap_or(usize::MAX)
            }
            Self::Table(table) => table.columns.len(),
            Self::Keyed(_) => 0,
        }
    }

    #[cfg(feature = "store")]
    pub fn messages(&self) -> usize {
        match self {
            Self::Pack(files) => files.iter().map(|file| file.message + 1).max().unwrap_or(0),
            _ => self.items(),
        }
    }

    pub fn table(&self) -> Option<&Table> {
        if let Self::Table(table) = self { Some(table) } else { None }
    }

    /// The nodes whose shards have narrow cells.
    pub fn narrow_nodes(&self) -> &[usize] {
        self.table().map_or(&[], |table| &table.narrow)
    }

    /// The files of a store of files. Other stores have none.
    #[cfg(feature = "store")]
    pub fn files(&self) -> &[File] {
        match self {
            Self::Files(files) | Self::Pack(files) => files,
            Self::Records { .. } | Self::Table(_) | Self::Keyed(_) => &[],
        }
    }

    /// The names of the files that the store was made from.
    #[cfg(feature = "store")]
    pub fn file_names(&self) -> Vec<&str> {
        match self {
            Self::Files(_) | Self::Pack(_) => self.names(),
            Self::Records { name, .. }
            | Self::Table(Table { name, .. })
            | Self::Keyed(Pages { name, .. }) => vec![name],
        }
    }

    /// The items' names in order. Records have none but their numbers.
    pub fn names(&self) -> Vec<&str> {
        match self {
            Self::Files(files) | Self::Pack(files) => {
                files.iter().map(|file| &*file.name).collect()
            }
            Self::Records { .. } | Self::Keyed(_) => Vec::new(),
            Self::Table(table) => table.columns.iter().map(|column| &*column.name).collect(),
        }
    }

    pub fn extent(&self, item: usize, field: Field) -> Extent {
        let whole = |bytes| Extent { message: item, bytes: 0..bytes, stripe_bytes: None };
        match self {
            Self::Files(files) | Self::Pack(files) => {
                let File { message, offset, bytes, stripe_bytes, .. } = files[item];
                Extent { message, bytes: offset..offset + bytes, stripe_bytes }
            }
            Self::Records { record_bytes, total_bytes, .. } => {
                let record_bytes = *record_bytes as u64;
                // The messages past the records hold none of the file.
                whole(total_bytes.saturating_sub(item as u64 * record_bytes).min(record_bytes)
                    as usize)
            }
            Self::Table(table) => whole(table.rows * field.symbol_bytes()),
            Self::Keyed(_) => whole(0),
        }
    }

    /// A function that tells where a whole message lies, without its padding. The files of a packed
    /// store are gone through once, however many messages it is asked about.
    pub fn message_extents(&self, shape: Shape) -> impl Fn(usize) -> Extent {
        let mut packed_ends = Vec::new();
        if let Self::Pack(files) = self {
            packed_ends.resize(shape.messages(), 0);
            for file in files {
                let end = &mut packed_ends[file.message];
                *end = (file.offset + file.bytes).max(*end);
            }
        }
        move |message| match packed_ends.get(message) {
            Some(&end) => Extent { message, bytes: 0..end, stripe_bytes: None },
            None => self.extent(message, shape.field()),
        }
    }

    /// The length of the longest message before padding.
    pub fn longest(&self, field: Field) -> usize {
        match self {
            Self::Files(files) | Self::Pack(files) => {
                files.iter().map(|file| file.offset + file.bytes).max().unwrap_or(0)
            }
            _ => self.extent(0, field).bytes.end,
        }
    }

    /// Checks that everything lies inside a store of this shape, whose messages have `room` bytes.
    pub fn check(&self, shape: Shape, room: usize) -> Result<()> {
        let field = shape.field();
        let messages = shape.messages();
        let inside = |file: &File| {
            let is_own_stripe = |own: usize| {
                matches!(self, Self::Files(_))
                    && own < shape.stripe_bytes()
                    && file.bytes <= own * (room / shape.stripe_bytes())
            };
            file.message < messages
                && file.stripe_bytes.is_none_or(is_own_stripe)
                && file.offset.checked_add(file.bytes).is_some_and(|end| end <= room)
        };
        let fits = match self {
            Self::Files(files) => {
                let in_place =
                    |(index, file): (usize, &File)| (file.message, file.offset) == (index, 0);
                files.len() == messages
                    && files.iter().all(inside)
                    && files.iter().enumerate().all(in_place)
            }
            Self::Pack(files) => {
                let mut stored: Vec<_> = files.iter().filter(|file| file.bytes > 0).collect();
                stored.sort_unstable_by_key(|file| (file.message, file.offset));
                let apart =
                    |a: &&File, b: &&File| (a.message, a.offset + a.bytes) <= (b.message, b.offset);
                !files.is_empty() && files.iter().all(inside) && stored.is_sorted_by(apart)
            }
            Self::Records { record_bytes, total_bytes, tree, .. } => {
                *record_bytes > 0
                    && (*record_bytes as u64).min(*total_bytes) <= room as u64
                    && match tree {
                        Some(tree) => tree.fits(shape, room) && tree.holds(self.items()),
                        None => self.items() == messages,
                    }
            }
            Self::Table(Table { rows, columns, label, round, .. }) => {
                field != Field::GF256
                    && columns.len() == messages
                    && *rows <= room / field.symbol_bytes()
                    && label.as_ref().is_none_or(|labels| labels.has_rows(*rows))
                    && round.is_none_or(|places| places <= MAX_SCALE)
                    && columns.iter().all(|column| column.is_sound(field))
            }
            Self::Keyed(pages) => pages.fits(shape, room),
        };
        ensure!(fits, Malformed, "the manifest's contents do not fit a store of {shape}");
        check_names(match self {
            Self::Table(Table { label: Some(labels), .. }) => labels.names().len(),
            Self::Keyed(Pages { rows: RowFormat::Csv { columns, .. }, .. }) => columns.len(),
            _ => 0,
        })?;
        let mut names = self.names();
        names.sort_unstable();
        match names.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(error!(Invalid, "the name {:?} occurs twice", excerpt(pair[0]))),
            None => Ok(()),
        }
    }
}
