//! The end of a tagged query's body: the tags' coefficients, and then their number and their width.

use std::ops::Range;

use super::Shape;
use crate::{
    Result,
    error::{ensure, error},
    field::FieldExt,
    plan::{QueryBytes, TagShape, Tags},
};

const SIZES_BYTES: usize = 8;
/// The most tags in a query. A client needs the most over GF(2), where 40 tags keep the chance of a
/// forgery to 2^-40.
const MAX_TAGS: usize = 64;

/// The terms of all the tags together, each of which has a coefficient.
pub(super) fn terms(shape: Shape, tags: TagShape) -> u128 {
    tags.count as u128 * shape.messages() as u128 * tags.rows as u128
}

/// The bytes that tags add to a query.
pub fn bytes(shape: Shape, tags: TagShape) -> u128 {
    terms(shape, tags) * shape.field().symbol_bytes() as u128 + SIZES_BYTES as u128
}

/// Checks sizes that came in a query or a secret.
pub fn checked_shape(shape: Shape, count: usize, width: usize) -> Result<TagShape> {
    ensure!(
        (1..=MAX_TAGS).contains(&count)
            && (1..=shape.stripe_bytes().min(u32::MAX as usize)).contains(&width)
            && width.is_multiple_of(shape.field().symbol_bytes()),
        Malformed,
        "there are {count} tags of {width} bytes; it takes 1 to {MAX_TAGS}, of whole symbols and \
         no longer than a stripe"
    );
    Ok(TagShape::new(count, width, shape.stripe_bytes()))
}

/// Appends the sizes, which follow the coefficients.
pub fn end(tags: TagShape, query: &mut Vec<u8>) {
    query.extend([tags.count, tags.width].into_iter().flat_map(|word| (word as u32).to_le_bytes()));
}

/// Takes the tags off the end of `bytes[body]`.
pub(super) fn parse<'a>(
    query: &QueryBytes<'a>,
    body: &mut Range<usize>,
    shape: Shape,
) -> Result<Tags<'a>> {
    let too_short = || error!(Malformed, "the query is too short for its tags");
    let sizes = query[body.clone()].last_chunk::<SIZES_BYTES>().ok_or_else(too_short)?;
    let [count, width] = bytemuck::pod_read_unaligned::<[u32; 2]>(sizes).map(|word| word as usize);
    let tags = checked_shape(shape, count, width)?;
    let rest = (body.len() as u128).checked_sub(bytes(shape, tags)).ok_or_else(too_short)?;
    let coefficients = body.start + rest as usize..body.end - SIZES_BYTES;
    let field = shape.field();
    ensure!(
        field.holds(&query[coefficients.clone()]),
        Malformed,
        "the coefficients of the query's tags are not in {field}"
    );
    body.end = coefficients.start;
    Ok(Tags { shape: tags, bytes: query.clone(), coefficients })
}
