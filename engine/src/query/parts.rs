//! The body of a look-up query: a list of parts, each a header and then its sums' coefficients.

use std::ops::Range;

use super::{Kind, Shape, limits::NARROW_ROW};
use crate::{
    Result,
    error::{ensure, error},
    field::FieldExt,
    plan::{Bins, CoefficientEncoding, Cut, Part, Parts, QueryBytes},
};

/// Five words: the first message, the number of messages, lanes, sums and the encoding.
const SIZES_BYTES: usize = 20;
/// In a query with bins, a part's header also has a count of 4 bytes and a seed of 16.
const BINS_BYTES: usize = 20;
/// The most parts in a query. Each has a fixed cost, however few its messages.
const MAX_PARTS: usize = 256;
/// The most sums in all of a query's parts. Each takes memory, however few its messages.
const MAX_SUMS: usize = 16384;
/// Where a stripe has several windows, each output takes a call of the kernel in each. That costs
/// about as much as adding this many bytes.
const CALL_BYTES: usize = 16 << 10;

/// The length of a part's header in a query of this kind.
pub fn header_bytes(kind: Kind) -> usize {
    SIZES_BYTES + if kind == Kind::Bins { BINS_BYTES } else { 0 }
}

/// The number of terms for each window that the limits charge a query. Even with a short DPF key, a sum
/// costs one term for each message in its range.
pub fn terms<'a>(cut: Cut, parts: impl Iterator<Item = &'a Part>) -> u128 {
    let for_call = if cut.windows() > 1 { CALL_BYTES / cut.widest().max(NARROW_ROW) } else { 0 };
    parts.map(|part| part.terms() + part.outputs() * for_call as u128).sum()
}

/// Refuses more sums than the parts of one query may have together.
pub fn check_sums(sums: usize) -> Result<()> {
    ensure!(sums <= MAX_SUMS, Limit, "a query's parts may have {MAX_SUMS} sums at most");
    Ok(())
}

/// Appends a part's header.
pub fn begin(kind: Kind, part: &Part, query: &mut Vec<u8>) {
    let words =
        [part.messages.start, part.messages.len(), part.lanes, part.sums, part.encoding as usize];
    query.extend(words.into_iter().flat_map(|word| (word as u32).to_le_bytes()));
    if kind == Kind::Bins {
        query.extend((part.bins.count as u32).to_le_bytes());
        query.extend(part.bins.seed);
    }
}

/// Checks every part in `bytes[body]`. No DPF key is expanded.
pub(super) fn parse(
    kind: Kind,
    bytes: QueryBytes,
    mut body: Range<usize>,
    shape: Shape,
) -> Result<Parts> {
    let field = shape.field();
    let mut parts = Vec::new();
    let mut sums = 0;
    while !body.is_empty() {
        ensure!(parts.len() < MAX_PARTS, Limit, "a query may have {MAX_PARTS} parts at most");
        let header = bytes[body.clone()].get(..header_bytes(kind));
        let header =
            header.ok_or_else(|| error!(Malformed, "the query ends inside a part's header"))?;
        let part = parse_header(header, shape)?;
        sums += part.sums;
        check_sums(sums)?;
        let start = body.start + header.len();
        let length = part.sums.saturating_mul(part.sum_bytes(field));
        ensure!(
            length <= body.end - start,
            Malformed,
            "the query ends inside a part's coefficients"
        );
        body.start = start + length;
        ensure!(
            part.encoding != CoefficientEncoding::Symbols || field.holds(&bytes[start..body.start]),
            Malformed,
            "the query's coefficients are not in {field}"
        );
        parts.push((part, start..body.start));
    }
    Ok(Parts { bytes, parts })
}

fn parse_header(header: &[u8], shape: Shape) -> Result<Part> {
    let (sizes, bins) = header.split_at(SIZES_BYTES);
    let [first, count, lanes, sums, encoding] =
        bytemuck::pod_read_unaligned::<[u32; 5]>(sizes).map(|word| word as usize);
    let bins = bins.split_first_chunk().map_or(Bins::ONE, |(&count, seed)| Bins {
        count: u32::from_le_bytes(count) as usize,
        seed: bytemuck::pod_read_unaligned(seed),
    });
    ensure!(bins.count > 0, Malformed, "a part has no bins");
    let known =
        [CoefficientEncoding::Symbols, CoefficientEncoding::Bits, CoefficientEncoding::Point]
            .into_iter()
            .find(|&known| known as usize == encoding);
    let encoding = known.ok_or_else(|| {
        error!(
            Malformed,
            "a part has coefficients of form {encoding}, which this vsum does not know"
        )
    })?;
    ensure!(
        first.saturating_add(count) <= shape.messages() && (1..=count).contains(&lanes) && sums > 0,
        Malformed,
        "a part asks for {sums} sums of {count} messages from message {first}, in groups of {lanes}; \
         it takes at least one sum and one whole group, within the store's {} messages",
        shape.messages()
    );
    Ok(Part { messages: first..first + count, lanes, sums, encoding, bins })
}
