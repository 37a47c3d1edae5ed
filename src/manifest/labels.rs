//! A table's columns of text, which may have far too many cells to hold as strings.

use std::{fmt, sync::Arc};

use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{self, SeqAccess, Visitor},
};

use super::json::Borrowed;

/// Follows each label. This byte never occurs in UTF-8.
pub(crate) const END_OF_LABEL: u8 = 0xFF;

/// The columns of text that name a table's rows. They are public, and come back with every result.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Labels {
    name: Headings,
    values: Cells,
}

/// Deriving `Deserialize` for an untagged enum would first copy whatever the document has here.
#[derive(Clone, Serialize)]
#[serde(untagged)]
enum Headings {
    One(String),
    Several(Vec<String>),
}

/// Every label, row by row. In JSON, an array of strings.
#[derive(Clone)]
struct Cells {
    count: usize,
    /// In memory, or in a mapped file while a table is being encoded.
    joined: Arc<dyn AsRef<[u8]> + Send + Sync>,
}

impl Labels {
    /// `joined` has the labels row by row, one for each of `names`, each ending in
    /// [`END_OF_LABEL`].
    #[cfg(feature = "store")]
    pub(crate) fn new(
        names: Vec<String>,
        rows: usize,
        joined: impl AsRef<[u8]> + Send + Sync + 'static,
    ) -> Self {
        let values = Cells { count: names.len() * rows, joined: Arc::new(joined) };
        let name =
            <[_; 1]>::try_from(names).map_or_else(Headings::Several, |[name]| Headings::One(name));
        Self { name, values }
    }

    /// The columns' names. A column that had no heading, such as a row index, has an empty name.
    pub fn names(&self) -> &[String] {
        match &self.name {
            Headings::One(name) => std::slice::from_ref(name),
            Headings::Several(names) => names,
        }
    }

    /// The labels of the first row, then those of the second, and so on.
    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.values.iter()
    }

    pub(crate) fn has_rows(&self, rows: usize) -> bool {
        let is_too_short = matches!(&self.name, Headings::Several(names) if names.len() < 2);
        !is_too_short && rows.checked_mul(self.names().len()) == Some(self.values.count)
    }
}

impl fmt::Debug for Labels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Labels").field("names", &self.names()).finish_non_exhaustive()
    }
}

impl<'de> Deserialize<'de> for Headings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(HeadingsVisitor)
    }
}

struct HeadingsVisitor;

impl<'de> Visitor<'de> for HeadingsVisitor {
    type Value = Headings;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a name or an array of names")
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<Headings, E> {
        Ok(Headings::One(name.to_owned()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, array: A) -> Result<Headings, A::Error> {
        Vec::deserialize(de::value::SeqAccessDeserializer::new(array)).map(Headings::Several)
    }
}

impl Cells {
    fn iter(&self) -> impl Iterator<Item = &str> {
        let labels = (*self.joined).as_ref().split(|&byte| byte == END_OF_LABEL).take(self.count);
        labels.map(|label| str::from_utf8(label).expect("each was a string"))
    }
}

impl Serialize for Cells {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

impl<'de> Deserialize<'de> for Cells {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(CellsVisitor)
    }
}

struct CellsVisitor;

impl<'de> Visitor<'de> for CellsVisitor {
    type Value = Cells;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an array of labels")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut array: A) -> Result<Cells, A::Error> {
        let mut count = 0;
        let mut joined = Vec::new();
        let mut push = |label: &str| {
            joined.reserve(label.len() + 1);
            joined.extend_from_slice(label.as_bytes());
            joined.push(END_OF_LABEL);
            Some(())
        };
        while array.next_element_seed(Borrowed(&mut push))?.is_some() {
            count += 1;
        }
        joined.shrink_to_fit();
        Ok(Cells { count, joined: Arc::new(joined) })
    }
}
