//! Throughput of every kernel that the CPU has, from a plan to its answer, on one thread.

#![allow(missing_docs)]

use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use rand::{Rng, RngExt, SeedableRng, rngs::StdRng};
use vsum_engine::{
    Engine, Field, Kernel, Limits, Query, Shape, Shard,
    unstable::{
        algebra::FieldExt,
        bulk::Buffer,
        testing::{ceiling, definition::parts_query, warm_up},
    },
};

const FIELDS: [Field; 3] = [Field::GF256, Field::P31, Field::P61];

/// Random symbols, aligned as a shard's file is.
fn symbols(field: Field, bytes: usize) -> Buffer {
    let (mut data, mut rng) = (Buffer::zeroed(bytes), StdRng::seed_from_u64(0));
    for index in 0..bytes / field.symbol_bytes() {
        field.set(&mut data, index, rng.random_range(0..field.order()));
    }
    data
}

fn dense(shape: Shape, outputs: usize) -> Query<'static> {
    let row_bytes = shape.messages() * shape.field().symbol_bytes();
    let weights = symbols(shape.field(), outputs * row_bytes);
    Query::dense(shape, 0, &weights.chunks(row_bytes).collect::<Vec<_>>()).unwrap()
}

/// A look-up whose sums each select about half of the messages.
fn look_up(shape: Shape, sums: usize) -> Query<'static> {
    let (part, mut rng) = ([0, shape.messages(), 1, sums, 2], StdRng::seed_from_u64(1));
    let query = parts_query(shape, shape.stripe_bytes(), &[part], |_, bits| rng.fill_bytes(bits));
    Query::from_bytes(query).unwrap()
}

/// Times a query on each kernel, beside the plain loops. The fastest of those is the ceiling.
fn time(criterion: &mut Criterion, name: &str, (shape, query): (Shape, Query)) {
    let plan = query.compile(shape, &Limits::default()).unwrap();
    // The data is made only if the filter on the command line lets something run.
    let data = std::cell::LazyCell::new(|| symbols(shape.field(), shape.shard_bytes()));
    let mut answer = Buffer::zeroed(plan.answer_bytes());
    let mut group = criterion.benchmark_group(format!("{name} {}", shape.field()));
    group.sampling_mode(SamplingMode::Flat);
    group.throughput(Throughput::BytesDecimal(shape.shard_bytes() as u64));
    for kernel in Kernel::available() {
        let engine = Engine::default().single_threaded().with_kernel(kernel);
        group.bench_function(kernel.to_string(), |bencher| {
            let shard = Shard::from_slice(shape, 0, &data).unwrap();
            warm_up(|| engine.answer_into(&plan, &shard, &mut answer)).unwrap();
            bencher.iter(|| engine.answer_into(&plan, &shard, &mut answer).unwrap());
        });
    }
    for (index, move_bytes) in ceiling::LOOPS.iter().enumerate() {
        group.bench_function(format!("plain loop {index}"), |bencher| {
            let input: &[u8] = &data;
            bencher.iter(|| move_bytes(input, &mut answer));
        });
    }
}

fn kernels(criterion: &mut Criterion) {
    let shape =
        |field, messages, bytes| Shape::new([0; 16], field, messages, bytes / messages).unwrap();
    for field in FIELDS {
        // The first fits in cache, so that the arithmetic shows.
        let (small, large) = (shape(field, 32, 256 << 10), shape(field, 1024, 1 << 30));
        time(criterion, "cache", (small, dense(small, 4)));
        time(criterion, "memory", (large, dense(large, 2)));
    }
    let pages = shape(Field::GF256, 1 << 20, 1 << 30);
    time(criterion, "look-up", (pages, look_up(pages, 2)));
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(2));
    targets = kernels
}
criterion_main!(benches);
