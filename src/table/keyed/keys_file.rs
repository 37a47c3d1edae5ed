//! Reads a file of keys to look up, in the way that a list of the store's kind is read.

use std::sync::Arc;

use super::{
    KeyedFile,
    doubts::Doubt,
    lines::Lines,
    list,
    syntax::{Marks, NameForm, name_form, out_of_cell},
};
use crate::{
    Engine, Result, TextFile,
    client::keys::{AddKey, KeySource, Keys},
    error::{Context, Message, Note, Setting, message},
    keyed::kind::{KeyKind, unicode::trim_invisible},
    manifest::{Pages, names::quoted},
    table::{format::Format, text::Text},
};

impl Keys {
    /// Adds the keys in a file, which is read now. Once the store is known, its lines are taken as those of a
    /// [list](crate::Keyed::lines) of that kind, and a URL counts as a key. The error for an invalid key names
    /// the file and the line.
    ///
    /// Among exact keys, one that is not found is invalid if it looks like a mistake, as a padded one does.
    /// [`TextFile::as_written`] settles that, and so does a store that was given the kind `Text`.
    ///
    /// # Errors
    ///
    /// - [`Invalid`] if the file is not text in its encoding, or is an error page.
    /// - [`Limit`] if a line is past 16 MiB.
    /// - [`Io`] if the file cannot be read.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    /// [`Io`]: crate::ErrorKind::Io
    /// [`Limit`]: crate::ErrorKind::Limit
    pub fn file(self, file: &TextFile) -> Result<Self> {
        let (TextFile { path, format }, mut source) = file.open_or_stdin(&std::env::temp_dir())?;
        let format = format.for_keys();
        let mut read = || {
            let (mut text, mut all) = (Text::new(&mut source, &format)?, String::new());
            let (mut lines, mut count) = (Lines::new(text.decoded()?), 0);
            while let Some(line) = lines.next()? {
                all.extend(std::iter::repeat_n('\n', line.number - count - 1));
                all.extend([line.text, "\n"]);
                count = line.number;
            }
            Ok::<_, crate::Error>(all)
        };
        let text = read().at(&path)?.into();
        Ok(self.with(Arc::new(KeysFile { name: path.display().to_string(), text, format })))
    }
}

impl TextFile {
    /// Reads exact keys or names, one on each line that is not empty. It also gives notes on what it left out.
    ///
    /// # Errors
    ///
    /// As [`Keys::file`], and `Invalid` for a line that looks like a mistake.
    pub fn read_keys(&self) -> Result<(Vec<Vec<u8>>, Vec<String>)> {
        let (mut keys, mut notes, engine) = (Vec::new(), Vec::new(), Engine::default());
        let file = Self { format: self.format.clone().for_keys(), ..self.clone() };
        let file = KeyedFile::open(&file, KeyKind::Text, &std::env::temp_dir(), &engine)?;
        let mut put = |key: &[u8], _: Option<&[u8]>| {
            keys.push(key.to_vec());
            Ok(())
        };
        file.read(false, &mut notes, &mut put, list::read_exact)?;
        Ok((keys, notes.iter().map(Note::to_string).collect()))
    }
}

struct KeysFile {
    name: String,
    /// Every line, each with a line feed after it.
    text: zeroize::Zeroizing<String>,
    format: Format,
}

impl KeySource for KeysFile {
    fn read(&self, pages: &Pages, add: AddKey) -> Result<()> {
        let (kind, marks) = (pages.key_kind, Marks::new(&self.format, pages.key_kind));
        let is_trusted = self.format.trusts_keys() || Format::of_store(pages)?.has_exact_keys;
        let lines = || self.text.split_terminator('\n');
        let rows = lines().filter_map(Doubt::of_whole_line).count();
        let are_rows = 2 * rows > lines().filter(|line| !line.is_empty()).count();
        for (line, number) in lines().zip(1..) {
            let place = || format!("{}: line {number}: ", self.name);
            let mut add = |key: &str, of_line: Option<Doubt>| {
                let doubt = Doubt::of_key(kind, key).or(of_line);
                let doubt = doubt.filter(|&doubt| !is_trusted && doubt != Doubt::Thousands);
                let fault = match pages.point(key.as_bytes()) {
                    Err(cause) => Some(message![place(), cause.message()]),
                    Ok(_) => doubt.map(|doubt| message![place(), explained(doubt, key)]),
                };
                add(key.as_bytes(), fault);
            };
            let as_row = || Doubt::of_whole_line(line).filter(|_| are_rows);
            match kind {
                _ if line.is_empty() || self.format.comment(line.as_bytes()).is_some() => {}
                KeyKind::Text if !is_trusted && line.trim().is_empty() => {}
                KeyKind::Text => add(line, as_row()),
                KeyKind::Caseless => {
                    let text = trim_invisible(line);
                    let start = marks.comment_start(text);
                    let is_sure = !self.format.comment_marks.is_empty();
                    if start.is_some_and(|start| !is_sure && list::may_be_key(text, start)) {
                        add(text, Some(Doubt::MaybeComment));
                    } else if let key = trim_invisible(&text[..start.unwrap_or(text.len())])
                        && !key.is_empty()
                    {
                        add(key, as_row());
                    }
                }
                _ => keys_on(line, kind, &marks).into_iter().for_each(|key| add(key, None)),
            }
        }
        Ok(())
    }
}

fn explained(doubt: Doubt, key: &str) -> Message {
    let cause = format!("{} is not there, but {}: ", quoted(key.as_bytes()), doubt.cause());
    message![
        cause,
        doubt.remedy(false),
        ", or pass ",
        Setting::AsWritten.on(),
        " if it is meant so"
    ]
}

/// The keys on a line, for a kind that has a syntax. What is no entry is given whole, to be found invalid.
fn keys_on<'a>(line: &'a str, kind: KeyKind, marks: &Marks) -> Vec<&'a str> {
    let has_names = matches!(kind, KeyKind::Host | KeyKind::Domain);
    let text = out_of_cell(trim_invisible(line));
    // A URL may start with `//` or hold a `#`, and neither starts a comment there.
    let first_word = text.split(char::is_whitespace).next().unwrap_or_default();
    let is_url = has_names
        && first_word.contains('/')
        && first_word.contains('.')
        && kind.point(first_word.as_bytes()).is_ok();
    let skipped = if is_url { first_word.len() } else { 0 };
    let end = marks.comment_start(&text[skipped..]).map_or(text.len(), |start| skipped + start);
    let text = trim_invisible(&text[..end]);
    match kind {
        _ if text.is_empty() => Vec::new(),
        KeyKind::Hex => vec![list::hash_and_count(text).map_or(text, |(hash, _)| hash)],
        _ if !has_names => vec![text],
        _ => match name_form(text) {
            NameForm::Hosts(names) => names.split_whitespace().collect(),
            NameForm::Dnsmasq(names) => names.split('/').collect(),
            NameForm::Adblock(name) | NameForm::Wildcard(name) => vec![name],
            NameForm::Heading => Vec::new(),
            NameForm::Cancellation | NameForm::Other(_) | NameForm::Plain => vec![text],
        },
    }
}
