//! Sentences for the user, with words in them that a front end may replace.

use std::{any::Any, fmt, ops::Range, panic::RefUnwindSafe, sync::Arc};

/// A sentence for the user. Where it names a setting or an operation it has a *hint*: a value that
/// stands for those words, so that a front end can put its own there.
///
/// The engine's own messages are plain text. A crate that is built on it brings its type of hint.
#[derive(Clone, Default)]
pub struct Message {
    text: String,
    /// Each hint, with the place of its words in `text`.
    hints: Vec<(Range<usize>, Arc<dyn Any + Send + Sync + RefUnwindSafe>)>,
}

/// Declares `H` to be the type of the hints in a [`Message`].
///
/// The crate `vsum` makes the only such declaration, so the compiler infers `H`. A second one would
/// force callers to name it.
pub trait Hinted<H> {
    /// A message that is only this hint, in the words of its `Display`.
    fn of_hint(hint: H) -> Message
    where
        H: Any + fmt::Display + Send + Sync + RefUnwindSafe,
    {
        let text = hint.to_string();
        Message { hints: vec![(0..text.len(), Arc::new(hint))], text }
    }
}

impl Message {
    /// This message, followed by some text, a hint or another message.
    #[must_use]
    pub fn and(self, next: impl Into<Self>) -> Self {
        self.followed_by(next.into())
    }

    fn followed_by(mut self, next: Self) -> Self {
        let offset = self.text.len();
        let moved = |(place, hint): (Range<_>, _)| (offset + place.start..offset + place.end, hint);
        self.hints.extend(next.hints.into_iter().map(moved));
        self.text.push_str(&next.text);
        self
    }

    /// The hints, in the order in which the sentence has them.
    pub fn hints<H: Any>(&self) -> impl Iterator<Item = &H>
    where
        Self: Hinted<H>,
    {
        self.placed_hints().map(|(_, hint)| hint)
    }

    /// The sentence, with each hint in the words that `word` gives it. The rest is left alone, so a
    /// path that merely looks like a hint's words stays as it is.
    pub fn worded<H: Any>(&self, mut word: impl FnMut(&H) -> String) -> String
    where
        Self: Hinted<H>,
    {
        let mut sentence = String::new();
        let mut copied = 0;
        for (place, hint) in self.placed_hints() {
            sentence += &self.text[copied..place.start];
            sentence += &word(hint);
            copied = place.end;
        }
        sentence + &self.text[copied..]
    }

    fn placed_hints<H: Any>(&self) -> impl Iterator<Item = (&Range<usize>, &H)> {
        self.hints
            .iter()
            .filter_map(|(place, hint)| Some((place, (&**hint as &dyn Any).downcast_ref()?)))
    }
}

/// Messages are equal if they have the same words, and hints in the same places.
impl PartialEq for Message {
    fn eq(&self, other: &Self) -> bool {
        let [own, others] = [self, other].map(|message| message.hints.iter().map(|hint| &hint.0));
        self.text == other.text && own.eq(others)
    }
}

impl Eq for Message {}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.text, f)
    }
}

impl From<String> for Message {
    fn from(text: String) -> Self {
        Self { text, hints: Vec::new() }
    }
}

impl From<&str> for Message {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<&Self> for Message {
    fn from(message: &Self) -> Self {
        message.clone()
    }
}
