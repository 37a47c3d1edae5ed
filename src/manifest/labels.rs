//! A table's row labels, which may be far too many to hold as strings.

use std::{
    fmt,
    io::{self, BufRead},
    sync::Arc,
};

use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{SeqAccess, Visitor},
    ser::{Error as _, SerializeSeq},
};

/// Follows each label. It never occurs in UTF-8.
pub(crate) const END_OF_LABEL: u8 = 0xFF;

/// Somewhere to read labels from, any number of times: memory, or a file during an import.
pub(crate) trait LabelSource: Send + Sync {
    fn open(&self) -> io::Result<Box<dyn BufRead + '_>>;
}

impl LabelSource for Vec<u8> {
    fn open(&self) -> io::Result<Box<dyn BufRead + '_>> {
        Ok(Box::new(self.as_slice()))
    }
}

/// In JSON, an array of strings.
#[derive(Clone)]
pub(crate) struct Labels {
    pub count: usize,
    pub source: Arc<dyn LabelSource>,
}

impl Labels {
    pub fn iter(&self) -> io::Result<impl Iterator<Item = io::Result<String>>> {
        let labels = self.source.open()?.split(END_OF_LABEL);
        Ok(labels.map(|label| String::from_utf8(label?).map_err(io::Error::other)))
    }
}

impl Serialize for Labels {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut array = serializer.serialize_seq(Some(self.count))?;
        for label in self.iter().map_err(S::Error::custom)? {
            array.serialize_element(&label.map_err(S::Error::custom)?)?;
        }
        array.end()
    }
}

impl<'de> Deserialize<'de> for Labels {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Joiner)
    }
}

struct Joiner;

impl<'de> Visitor<'de> for Joiner {
    type Value = Labels;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an array of labels")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut array: A) -> Result<Labels, A::Error> {
        let (mut count, mut joined) = (0, Vec::new());
        while let Some(label) = array.next_element::<String>()? {
            joined.extend(label.bytes().chain([END_OF_LABEL]));
            count += 1;
        }
        Ok(Labels { count, source: Arc::new(joined) })
    }
}
