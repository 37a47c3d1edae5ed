//! A query is refused, or gives what its definition says within the limits.

#![no_main]

use arbitrary::{Arbitrary, Unstructured};
use vsum_engine::{Engine, Kernel, Limits, Order, Query, Shape, Shard};
use vsum_fuzz::{Damage, definition::Definition, reference, seal};

const ANSWER_HEADER: usize = 128;

#[derive(Debug, Arbitrary)]
struct Input {
    field: u8,
    messages: u8,
    stripe: u8,
    separate: bool,
    rows: u8,
    width: u8,
    body: Body,
    /// How many tags follow a dense body or v-sums, and how many symbols each has.
    tags: Option<[u8; 2]>,
    damage: Vec<Damage>,
    words: Vec<u32>,
}

#[derive(Debug, Arbitrary)]
enum Body {
    Dense {
        outputs: u8,
    },
    VSums {
        instances: Vec<u8>,
        basis: u8,
    },
    Everything,
    /// A header's last four words, and then anything.
    Raw([u32; 4], Vec<u8>),
}

/// The tags' coefficients, their number and their width.
fn tag_section(input: &Input, shape: Shape, [count, symbols]: [u8; 2]) -> Vec<u8> {
    let (field, count) = (shape.field(), usize::from(count % 8) + 1);
    let stripe = shape.stripe_bytes() / field.symbol_bytes();
    // Many rows would only slow the search down.
    let symbols = (usize::from(symbols) % stripe + 1).max(stripe.div_ceil(8));
    let words = input.words.iter().copied().chain([u32::MAX, 2, 0]).cycle();
    let elements = words.map(|word| u64::from(word).pow(2) % field.order());
    let coefficients = elements.take(count * shape.messages() * stripe.div_ceil(symbols));
    let sizes = [count, symbols * field.symbol_bytes()].map(|size| (size as u32).to_le_bytes());
    [&reference::pack(field, coefficients), sizes.as_flattened()].concat()
}

/// A query, which is well formed unless it is raw.
fn write(input: &Input, shape: Shape, allowed: usize) -> Vec<u8> {
    let field = shape.field();
    let messages = shape.messages();
    let rows = (usize::from(input.rows % 32) + 1).min(allowed / messages);
    let mut words = input.words.iter().copied().chain([1, 0, u32::MAX]).cycle();
    let mut symbols = |count| {
        let element = |word: u32| (i64::from(word as i32).rem_euclid(field.order() as i64)) as u64;
        reference::pack(field, words.by_ref().take(count).map(element))
    };
    let (kind, outputs, body) = match &input.body {
        Body::Dense { outputs } => {
            let outputs = usize::from(outputs % 20).min(allowed / (messages * rows));
            (1, outputs, symbols(outputs * messages * rows))
        }
        Body::VSums { instances, basis } => {
            let counts: Vec<_> =
                [1].iter().chain(instances).take(6).map(|count| u32::from(count % 4)).collect();
            let basis = u32::from(*basis) % (1 << counts.len());
            // Each set is a slot of the level above its size, and perhaps a type of its own.
            let at_level = |level: u32| {
                counts.get(level.wrapping_sub(1) as usize).map_or(0, |&count| count as usize)
            };
            let sets = 0..1u32 << counts.len();
            let outputs = sets
                .clone()
                .filter(|set| set & basis != 0)
                .map(|set| at_level(set.count_ones()))
                .sum();
            let slots = sets.map(|set| at_level(set.count_ones() + 1)).sum();
            let catalogue = symbols(counts.len() * messages);
            let slots = words.take(slots).map(|word| (word % rows as u32) | (word & 1 << 31));
            let head = [counts.len() as u32, basis]
                .into_iter()
                .chain(counts.clone())
                .flat_map(u32::to_le_bytes);
            (2, outputs, head.chain(catalogue).chain(slots.flat_map(u32::to_le_bytes)).collect())
        }
        Body::Everything => (3, messages, Vec::new()),
        Body::Raw(_, body) => (0, 0, body.clone()),
    };
    let (kind, body) = match input.tags.filter(|_| matches!(kind, 1 | 2) && outputs > 0) {
        None => (kind, body),
        Some(tags) => (kind + 5, [body, tag_section(input, shape, tags)].concat()),
    };
    let width = (usize::from(input.width) + 1) * field.symbol_bytes();
    let sizes = [kind, if kind == 3 { 1 } else { rows }, width, outputs].map(|size| size as u32);
    let sizes = if let Body::Raw(raw, _) = input.body { raw } else { sizes };
    let empty = Query::dense(shape, 0, &[[]; 0]).unwrap();
    [&empty.as_bytes()[..72], sizes.map(u32::to_le_bytes).as_flattened(), &body, &[0; 8]].concat()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(input) = Input::arbitrary_take_rest(Unstructured::new(bytes)) else { return };
    let allowed = vsum_fuzz::work_allowed(bytes.len());
    let field = vsum_fuzz::field(input.field);
    let messages = usize::from(input.messages % 40) + 1;
    let stripe = (usize::from(input.stripe) * 8).min(allowed) / messages + 1;
    let shape = Shape::new([0; 16], field, messages, stripe * field.symbol_bytes()).unwrap();
    let mut query = write(&input, shape, allowed);
    input.damage.iter().for_each(|damage| damage.apply(&mut query));
    seal(&mut query);

    let mut limits = Limits::default();
    (limits.work_ratio, limits.answer_ratio, limits.window_bytes) = (1, 1, 64 << 10);
    let plan = match Query::from_bytes(&query).and_then(|query| query.compile(shape, &limits)) {
        Ok(plan) => plan,
        Err(cause) => {
            let is_well_formed = input.damage.is_empty() && !matches!(input.body, Body::Raw(..));
            return assert!(
                !is_well_formed || cause.kind() == vsum_engine::ErrorKind::Limit,
                "{cause}"
            );
        }
    };
    let definition = Definition::of(&query, shape);
    let node = Query::from_bytes(&query).unwrap().node();
    let terms: usize = definition.sums.iter().map(Vec::len).sum();
    let columns: usize = definition.windows(shape).map(|window| window.1).sum();
    assert!(definition.windows(shape).all(|window| window.1 * definition.sums.len() <= 64 << 10));
    assert!(terms * columns <= 16 << 20 && plan.answer_bytes() - ANSWER_HEADER <= 16 << 20);

    // The limits were checked, and the reference would take too long to check the answer.
    if (terms + definition.sums.len()) * columns / field.symbol_bytes() > 4 * allowed {
        return;
    }
    let scattered = |place: u64| (place + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29);
    let elements = (0..(messages * stripe) as u64).map(|place| scattered(place) % field.order());
    let cells = vsum_fuzz::cells(field, !input.separate && input.stripe % 2 == 1);
    let (mut data, stored) = reference::stored(field, cells, elements.collect());
    // Half of the separate stripes end early, at lengths of their own.
    let is_ragged = input.separate && input.stripe % 2 == 1;
    let length = |message: u64| {
        field.symbol_bytes()
            * if is_ragged { scattered(message) as usize % (stripe + 1) } else { stripe }
    };
    data.chunks_mut(shape.stripe_bytes())
        .zip(0..)
        .for_each(|(stripe, message)| stripe[length(message)..].fill(0));
    let shard = if input.separate {
        let stripes = data.chunks(shape.stripe_bytes()).zip(0..);
        Shard::from_objects(
            shape,
            node,
            stripes.map(|(stripe, message)| &stripe[..length(message)]),
        )
    } else {
        Shard::from_cells(shape, node, cells, &stored)
    };
    let mut answer = vec![0xA5; plan.answer_bytes()];
    let order = Order::ALL[(messages + stripe) % Order::ALL.len()];
    let kernels = Kernel::available();
    Engine::default()
        .with_kernel(kernels[usize::from(input.rows / 32) % kernels.len()])
        .single_threaded()
        .with_order(order)
        .answer_into(&plan, &shard.unwrap(), &mut answer)
        .unwrap();
    assert!(answer[ANSWER_HEADER..] == definition.evaluate(shape, &data));
});
