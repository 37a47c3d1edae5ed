//! Lines that start with a mark that the user named.

use super::{
    format::Format,
    remedy::{Flag, Refusal},
};

/// The marks that lists use for comments.
pub(super) const USUAL_MARKS: [&str; 4] = ["#", "!", ";", "//"];

impl Format {
    /// The rest of a line after its mark, if the line is a comment.
    pub(super) fn comment<'a>(&self, line: &'a [u8]) -> Option<&'a [u8]> {
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        let mut marks = self.comment_marks.iter().filter(|mark| !mark.is_empty());
        marks.find_map(|mark| line.strip_prefix(mark.as_bytes()))
    }
}

impl Refusal {
    /// Offers to leave out lines that start as this one does, if that could be with a comment's mark.
    pub(super) fn offer_comment(self, line: &str) -> Self {
        let mut marks = USUAL_MARKS.into_iter().chain(["%", "--"]);
        match marks.find(|mark| line.starts_with(mark)) {
            Some(mark) => self.offer([Flag::Comment(mark.into())], "if such lines are comments"),
            None => self,
        }
    }
}
