//! A look-up query, with bins or without, is refused, or gives what its definition says. However short its keys, the work
//! and the memory that it buys stay within the limits.

#![no_main]

use arbitrary::{Arbitrary, Unstructured};
use vsum_engine::{Engine, ErrorKind, Limits, Query, Shape, Shard};
use vsum_fuzz::{
    Damage,
    definition::{Definition, bins_query},
    reference, seal,
};

const ANSWER_HEADER: usize = 128;

#[derive(Debug, Arbitrary)]
struct Input {
    field: u8,
    messages: u16,
    stripe: u8,
    width: u8,
    /// Answers by two partial shards, which meet at this message.
    split: Option<u16>,
    /// Compiles for a store of 2^26 messages, and does not answer.
    is_huge: bool,
    parts: Vec<[u16; 5]>,
    damage: Vec<Damage>,
    /// Makes a query with bins, and gives each part's number of them.
    bins: Option<[u8; 4]>,
    noise: Vec<u8>,
}

fn write(input: &Input, shape: Shape) -> Vec<u8> {
    let field = shape.field();
    let part = |&[first, count, lanes, sums, form]: &[u16; 5]| {
        let first = usize::from(first) % shape.messages();
        let count = shape.messages() - first - usize::from(count) % (shape.messages() - first);
        let form = if input.is_huge { 3 } else { usize::from(form % 3) + 1 };
        [first, count, usize::from(lanes) % count + 1, usize::from(sums % 12) + 1, form]
    };
    let parts: Vec<_> = [[0; 5]].iter().chain(&input.parts).rev().take(4).map(part).collect();
    let mut noise = input.noise.iter().copied().chain([1, 0x6c]).cycle();
    let fill = |form, bytes: &mut [u8]| {
        bytes.fill_with(|| noise.next().unwrap());
        if form == 1 {
            let elements = reference::unpack(field, bytes).into_iter().map(|x| x % field.order());
            bytes.copy_from_slice(&reference::pack(field, elements));
        }
    };
    let bins: Vec<_> =
        input.bins.iter().flatten().map(|&bins| usize::from(bins % 40) + 1).collect();
    bins_query(shape, (usize::from(input.width) + 1) * field.symbol_bytes(), &parts, &bins, fill)
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(input) = Input::arbitrary_take_rest(Unstructured::new(bytes)) else { return };
    let allowed = vsum_fuzz::work_allowed(bytes.len());
    let field = vsum_fuzz::field(input.field);
    let messages = if input.is_huge {
        Shape::MAX_MESSAGES
    } else {
        usize::from(input.messages) % allowed.min(1500) + 1
    };
    let stripe = usize::from(input.stripe).min(allowed / messages) + 1;
    let shape = Shape::new([0; 16], field, messages, stripe * field.symbol_bytes()).unwrap();
    let mut query = write(&input, shape);
    input.damage.iter().for_each(|damage| damage.apply(&mut query));
    seal(&mut query);

    let mut limits = Limits::default();
    limits.work_ratio = 2;
    limits.window_bytes = 1 << 20;
    let plan = match Query::from_bytes(&query).and_then(|query| query.compile(shape, &limits)) {
        Ok(plan) => plan,
        Err(cause) => {
            return assert!(
                !input.damage.is_empty() || cause.kind() == ErrorKind::Limit,
                "{cause}"
            );
        }
    };
    let word = |at: usize| u32::from_le_bytes(query[at..][..4].try_into().unwrap()) as usize;
    if !matches!(word(72), 4 | 5) {
        return;
    }
    assert!(plan.answer_bytes() - ANSWER_HEADER <= stripe << 20);
    if input.is_huge {
        // The first part alone, as messages times sums, is within two passes.
        return assert!(query.len() == 96 || word(92) * word(100) <= 2 * messages);
    }
    if word(84) > allowed {
        return;
    }

    let scattered = |place: u64| (place + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29);
    let elements = (0..(messages * stripe) as u64).map(|place| scattered(place) % field.order());
    let cells = vsum_fuzz::cells(field, input.stripe % 2 == 1);
    let (data, stored) = reference::stored(field, cells, elements.collect());
    let node = Query::from_bytes(&query).unwrap().node();
    let engine = Engine::default().single_threaded();
    let answer = |shard: vsum_engine::Result<Shard>| {
        let mut answer = vec![0xA5; plan.answer_bytes()];
        engine.answer_into(&plan, &shard.unwrap(), &mut answer).unwrap();
        answer
    };
    let whole =
        match input.split.map(|split| usize::from(split) % messages).filter(|&split| split > 0) {
            None => answer(Shard::from_cells(shape, node, cells, &stored)),
            Some(split) => {
                let stripes = data.chunks(shape.stripe_bytes());
                let early = answer(Shard::partial(shape, node, 0, stripes.clone().take(split)));
                let late = answer(Shard::partial(shape, node, split, stripes.skip(split)));
                let mut whole = Vec::new();
                engine.add_answers([&early[..], &late], &mut whole).unwrap();
                whole
            }
        };
    assert!(whole[ANSWER_HEADER..] == Definition::of(&query, shape).evaluate(shape, &data));
});
