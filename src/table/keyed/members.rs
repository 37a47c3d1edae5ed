//! Finds the keys in a line of JSON, by a member's name or by a dotted path.

use std::{borrow::Cow, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{IgnoredAny, MapAccess, Visitor},
};
use serde_json::value::RawValue;

use crate::{
    Result,
    error::{ensure, error},
    manifest::names::excerpt,
};

const TO_LINES: &str = "JSON Lines has one whole object on each line, as `jq -c` writes them";
/// Each step of a path takes some of the stack.
const MAX_STEPS: usize = 64;

/// A key, and the part of the line that has it, without quotes. A number's key is its text.
pub(super) struct Key<'a> {
    pub text: Cow<'a, str>,
    pub written: &'a str,
    /// Whether the path went through all the elements of an array, so that other lines may lead to the key too.
    pub is_from_array: bool,
}

/// Gets the name of each member of an object.
pub(super) type OnName<'a> = &'a mut dyn FnMut(&str);

/// The keys that a path leads to. There is at least one.
///
/// A path goes through every element of an array, unless its next step is an index.
pub(super) fn keys_at<'a>(line: &'a str, path: &str, at_top: OnName) -> Result<Vec<Key<'a>>> {
    let mut keys = Vec::new();
    in_object(line, MemberFinder(path, at_top), 0, &mut keys)?;
    if keys.is_empty() {
        let members: serde_json::Map<_, _> = serde_json::from_str(line).unwrap_or_default();
        let first = path.split('.').next().unwrap_or(path);
        ensure!(!members.contains_key(first), Invalid, "it has no key at {path:?}");
        let some: Vec<_> = members.keys().take(8).map(|name| excerpt(name)).collect();
        return Err(error!(Invalid, "it has no member {path:?}, but has {some:?}"));
    }
    Ok(keys)
}

fn in_object<'a>(
    object: &'a str,
    finder: MemberFinder,
    steps: usize,
    keys: &mut Vec<Key<'a>>,
) -> Result<()> {
    let path = finder.0;
    ensure!(steps < MAX_STEPS, Limit, "the path to its key has over {MAX_STEPS} steps");
    let mut reader = serde_json::Deserializer::from_str(object);
    let found = reader.deserialize_map(finder).and_then(|found| reader.end().map(|()| found));
    let found = found.map_err(|cause| {
        let column = cause.column();
        if object.contains("NaN") || object.contains("Infinity") {
            error!(
                Invalid,
                "it is not JSON at character {column}: JSON has no NaN or Infinity, so write null"
            )
        } else {
            error!(Invalid, "it is not a JSON object, at character {column}: {TO_LINES}")
        }
    })?;
    let Some(Member { name_bytes, value, is_repeated }) = found else { return Ok(()) };
    ensure!(!is_repeated, Invalid, "the member {:?} is repeated", &path[..name_bytes]);
    let rest = path.get(name_bytes + 1..);
    if !value.starts_with('[') {
        return in_value(value, rest, steps, keys);
    }
    let elements: Vec<&RawValue> = serde_json::from_str(value)
        .map_err(|cause| error!(Invalid, "its array cannot be read: {cause}"))?;
    let mut elements = elements.into_iter().map(RawValue::get);
    let next =
        rest.map(|rest| rest.split_once('.').map_or((rest, None), |(next, on)| (next, Some(on))));
    match next.and_then(|(next, further)| Some((next.parse().ok()?, further))) {
        Some((index, further)) => {
            elements.nth(index).map_or(Ok(()), |element| in_value(element, further, steps, keys))
        }
        None => {
            let earlier = keys.len();
            elements.try_for_each(|element| in_value(element, rest, steps, keys))?;
            keys[earlier..].iter_mut().for_each(|key| key.is_from_array = true);
            Ok(())
        }
    }
}

/// `rest` is what is left of the path, if the value is not at its end.
fn in_value<'a>(
    value: &'a str,
    rest: Option<&str>,
    steps: usize,
    keys: &mut Vec<Key<'a>>,
) -> Result<()> {
    match (value.as_bytes()[0], rest) {
        (b'{', Some(rest)) => in_object(value, MemberFinder(rest, &mut |_| ()), steps + 1, keys)?,
        (b'[', _) => return Err(error!(Invalid, "the path to its key meets an array in an array")),
        (_, Some(_)) => {}
        (b'"', None) => {
            let Name(text) = serde_json::from_str(value)
                .map_err(|_| error!(Invalid, "its key is not valid Unicode"))?;
            keys.push(Key { text, written: &value[1..value.len() - 1], is_from_array: false });
        }
        (b'-' | b'0'..=b'9', None) => {
            keys.push(Key { text: value.into(), written: value, is_from_array: false })
        }
        (_, None) => {
            let value = excerpt(value);
            return Err(error!(Invalid, "its key is {value}, and must be a string or a number"));
        }
    }
    Ok(())
}

/// The name of each member of an object, and its value as it is written.
pub(super) fn members_of(object: &str) -> Option<Vec<(Cow<'_, str>, &str)>> {
    let mut reader = serde_json::Deserializer::from_str(object);
    reader.deserialize_map(AllMembers).ok().filter(|_| reader.end().is_ok())
}

struct AllMembers;

impl<'de> Visitor<'de> for AllMembers {
    type Value = Vec<(Cow<'de, str>, &'de str)>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<Self::Value, A::Error> {
        let mut members = Vec::new();
        while let Some((Name(name), value)) = object.next_entry::<_, &RawValue>()? {
            members.push((name, value.get()));
        }
        Ok(members)
    }
}

/// A string, which is borrowed unless it has escapes.
#[derive(Deserialize)]
struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

struct Member<'a> {
    /// How much of the path is the member's name.
    name_bytes: usize,
    value: &'a str,
    is_repeated: bool,
}

/// Finds the member that a path starts with, and checks the rest without keeping it. A name may have dots,
/// so the longest that fits is taken.
struct MemberFinder<'a>(&'a str, OnName<'a>);

impl<'de> Visitor<'de> for MemberFinder<'_> {
    type Value = Option<Member<'de>>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<Self::Value, A::Error> {
        let mut found: Option<Member> = None;
        while let Some(Name(name)) = object.next_key()? {
            self.1(&name);
            let rest = self.0.strip_prefix(&*name);
            let longest = found.as_ref().map(|member| member.name_bytes);
            if rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
                && Some(name.len()) >= longest
            {
                let value = object.next_value::<&RawValue>()?.get();
                let is_repeated = Some(name.len()) == longest;
                found = Some(Member { name_bytes: name.len(), value, is_repeated });
            } else {
                object.next_value::<IgnoredAny>()?;
            }
        }
        Ok(found)
    }
}
