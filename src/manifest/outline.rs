//! Measures a manifest's JSON before serde reads it, so that reading takes a bounded amount of memory.
//!
//! serde has no limits. It turns `"a",` into 56 bytes, takes an array in place of any object, quotes
//! the whole of a misplaced string in its error, and aborts when memory runs out. This scan allocates
//! nothing. It follows only strings and brackets, and leaves all other syntax to serde.
//!
//! A manifest may come from a dishonest node, and `docs/limits.md` promises that reading one never takes
//! more than a small multiple of its length. No JSON crate can keep that promise.

use super::json::check_version;
use crate::{Code, Result, error::ensure};

/// The most label columns in a table, and the most columns in a keyed store.
const MAX_NAMES: usize = 1 << 20;
/// A document or a string up to this long costs little, whatever it holds.
const SHORT_BYTES: usize = if cfg!(fuzzing) { 100 } else { 64 << 10 };
/// Twice the depth that the format has.
const MAX_DEPTH: usize = 16;
/// The most that a file or a column takes beside its name, in a vector that has just doubled.
const OBJECT_BYTES: usize = 168;
/// The most that the allocator adds to the text of a `String`.
const STRING_BYTES: usize = 32;

/// Refuses more columns of text than a manifest may list.
pub(super) fn check_names(count: usize) -> Result<()> {
    ensure!(count <= MAX_NAMES, Limit, "a store may have at most {MAX_NAMES} columns of text");
    Ok(())
}

/// Refuses a document that would take far more memory than its length, or more than is free.
pub(super) fn check(json: &[u8]) -> Result<()> {
    if json.len() <= SHORT_BYTES {
        return Ok(());
    }
    let mut outline = Outline::default();
    if let Err(cause) = outline.scan(json) {
        // A newer version may well have another outline.
        return outline
            .version
            .map_or(Ok(()), |found| check_version("manifest", found))
            .and(Err(cause));
    }
    // serde unescapes a string in a buffer, which may double.
    let bytes = outline.bytes + 2 * outline.longest_escaped as u64;
    // Allocating the total once, and freeing it, turns a later abort into an error now.
    let mut trial = Vec::<u8>::new();
    let is_free = usize::try_from(bytes).is_ok_and(|bytes| trial.try_reserve_exact(bytes).is_ok());
    std::hint::black_box(trial);
    ensure!(
        is_free,
        Limit,
        "there is not enough memory to read the manifest, which may take {} MiB more",
        bytes.div_ceil(1 << 20)
    );
    Ok(())
}

/// An object or an array that has not been closed yet.
#[derive(Clone, Copy, Default)]
struct Container<'a> {
    is_array: bool,
    /// For an object, the name of the current member. For an array, that of the member it lies in.
    member: &'a [u8],
    /// Whether the next string is the name of a member.
    expects_name: bool,
    /// The commas so far, in an array.
    commas: usize,
}

#[derive(Default)]
struct Outline<'a> {
    /// Element 0 stands for the document, and the others are the open containers.
    stack: [Container<'a>; MAX_DEPTH],
    depth: usize,
    version: Option<u64>,
    /// An upper bound on the memory that the parsed document takes.
    bytes: u64,
    longest_escaped: usize,
}

impl<'a> Outline<'a> {
    fn scan(&mut self, json: &'a [u8]) -> Result<()> {
        let mut rest = json;
        while let Some(&byte) = rest.split_off_first() {
            let position = json.len() - rest.len();
            let current = &mut self.stack[self.depth];
            let mut is_expected = true;
            match byte {
                b'"' => is_expected = self.add_string(&mut rest)?,
                b'[' | b'{' => is_expected = self.open(byte == b'['),
                b']' | b'}' => self.depth = self.depth.saturating_sub(1),
                b',' if current.is_array => {
                    current.commas += 1;
                    // A number takes 8 bytes, in a vector that may double.
                    self.bytes += if current.member == b"key_lengths" { 16 } else { 0 };
                    is_expected =
                        current.member != b"generator" || current.commas < Code::MAX_NODES;
                }
                b',' => current.expects_name = true,
                b'0'..=b'9' if self.depth == 1 && current.member == b"version" => {
                    let tens = self.version.unwrap_or(0).saturating_mul(10);
                    self.version = Some(tens.saturating_add((byte - b'0').into()));
                }
                _ => {}
            }
            ensure!(
                is_expected,
                Malformed,
                "the manifest is damaged, or not from vsum, at byte {position}"
            );
        }
        Ok(())
    }

    /// Enters a container, and says whether a manifest may have one here.
    fn open(&mut self, is_array: bool) -> bool {
        let outer = self.stack[self.depth];
        let is_nested_array = is_array && outer.is_array;
        let is_generator_row =
            outer.member == b"generator" && !self.stack[self.depth.saturating_sub(1)].is_array;
        self.bytes += if is_nested_array { 8 * Code::MAX_NODES } else { OBJECT_BYTES } as u64;
        self.depth += 1;
        let Some(inner) = self.stack.get_mut(self.depth) else { return false };
        *inner = Container { is_array, member: outer.member, expects_name: !is_array, commas: 0 };
        !is_nested_array || is_generator_row
    }

    /// Takes a string from `rest`, which starts just after the opening quote, and says whether a
    /// manifest may have such a string here.
    fn add_string(&mut self, rest: &mut &'a [u8]) -> Result<bool> {
        let (text, is_escaped) = take_string(rest);
        if is_escaped {
            self.longest_escaped = self.longest_escaped.max(text.len());
        }
        let is_in_csv = self.stack[self.depth.saturating_sub(2)].member == b"csv";
        let current = &mut self.stack[self.depth];
        let is_short = text.len() <= SHORT_BYTES;
        if std::mem::take(&mut current.expects_name) {
            current.member = text;
            return Ok(is_short);
        }
        let length = text.len() as u64;
        let (may_be_long, bytes) = match (current.is_array, current.member) {
            // Labels are joined in one vector, which may double.
            (true, b"values") => (true, 2 * (length + 1)),
            (true, member) => {
                check_names(current.commas + 1)?;
                let overhead = STRING_BYTES + 2 * size_of::<String>();
                (member == b"name" || (member == b"columns" && is_in_csv), length + overhead as u64)
            }
            (false, b"fingerprints" | b"hashes" | b"fences") => (true, length / 4 * 3),
            (false, member) => (
                matches!(member, b"name" | b"member" | b"to_member" | b"metadata" | b"reading"),
                length + STRING_BYTES as u64,
            ),
        };
        self.bytes += bytes;
        Ok(is_short || may_be_long)
    }
}

/// Takes a string and its closing quote from `rest`. Gives the string as it is written, and whether it
/// has an escape.
fn take_string<'a>(rest: &mut &'a [u8]) -> (&'a [u8], bool) {
    let (mut end, mut is_escaped) = (0, false);
    loop {
        let unread = &rest[end..];
        end += unread.iter().position(|byte| matches!(byte, b'"' | b'\\')).unwrap_or(unread.len());
        if rest.get(end) != Some(&b'\\') {
            let text = &rest[..end];
            *rest = rest.get(end + 1..).unwrap_or_default();
            return (text, is_escaped);
        }
        (end, is_escaped) = (rest.len().min(end + 2), true);
    }
}
