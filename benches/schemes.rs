//! Throughput of the compiler, answering, encoding and decoding, for each scheme. The engine has the kernels' benchmark.

#![allow(missing_docs)]

use std::time::Duration;

use criterion::{
    BenchmarkGroup, Criterion, SamplingMode, Throughput, criterion_group, criterion_main,
    measurement::WallTime,
};
use memmap2::MmapMut;
use vsum::{
    Code, Engine, Field, Limits, Manifest, Plan, Query, Shard,
    unstable::bench::{
        ceiling,
        workload::{ANSWER_HEADER, Kind, PAPER, Workload, fill},
    },
};
use vsum_support::cluster::Cluster;

const FIELDS: [Field; 3] = [Field::GF256, Field::P31, Field::P61];
const KINDS: [Kind; 3] = [PAPER, Kind::Mixed, Kind::Dense { rows: 1024, outputs: 2 }];

fn group<'a>(criterion: &'a mut Criterion, name: &str) -> BenchmarkGroup<'a, WallTime> {
    let mut group = criterion.benchmark_group(name);
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    group.warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(2));
    group
}

/// Aligned symbols.
fn symbols(field: Field, bytes: usize) -> MmapMut {
    let mut data = MmapMut::map_anon(bytes).unwrap();
    fill(field, &mut data, 0);
    data
}

fn compile(workload: &Workload) -> Plan<'_> {
    Query::from_bytes(workload.query.as_bytes())
        .unwrap()
        .compile(workload.shape, &Limits::default())
        .unwrap()
}

/// Times a workload from the query's bytes to the answer, and gives a buffer of the answer's size.
fn time_answer(
    group: &mut BenchmarkGroup<WallTime>,
    name: String,
    engine: &Engine,
    workload: &Workload,
    data: &[u8],
) -> MmapMut {
    let shard = Shard::from_slice(workload.shape, 0, data).unwrap();
    let mut answer = MmapMut::map_anon(compile(workload).answer_bytes()).unwrap();
    group.throughput(Throughput::BytesDecimal(workload.read_bytes as u64));
    group.bench_function(name, |bencher| {
        bencher.iter(|| engine.answer_into(&compile(workload), &shard, &mut answer).unwrap())
    });
    answer
}

fn compiler(criterion: &mut Criterion) {
    let mut group = group(criterion, "compile");
    for kind in [
        Kind::Listed { nodes: 6, need: 4, rank: 4, functions: 8 },
        Kind::Dense { rows: 1 << 20, outputs: 2 },
    ] {
        let workload = kind.workload(Field::P31, 64 << 20).unwrap();
        group.throughput(Throughput::BytesDecimal(workload.query.as_bytes().len() as u64));
        group.bench_function(kind.to_string(), |bencher| bencher.iter(|| compile(&workload)));
    }
}

/// On a shard of 1 GiB, each beside the plain loops, of which the fastest is its ceiling.
fn answers(criterion: &mut Criterion) {
    let mut group = group(criterion, "answer");
    for field in FIELDS {
        let data = symbols(field, 1 << 30);
        for kind in KINDS {
            let workload = kind.workload(field, data.len()).unwrap();
            let engine = Engine::default().single_threaded();
            let mut answer =
                time_answer(&mut group, format!("{field} {kind}"), &engine, &workload, &data);
            let input = &data[..workload.read_bytes];
            let sums = &mut answer[ANSWER_HEADER..];
            for (index, move_bytes) in ceiling::LOOPS.iter().enumerate() {
                group.bench_function(format!("{field} {kind} plain loop {index}"), |bencher| {
                    bencher.iter(|| move_bytes(input, sums))
                });
            }
        }
    }
}

fn encoding(criterion: &mut Criterion) {
    let mut group = group(criterion, "encode");
    group.throughput(Throughput::BytesDecimal(4 << 20));
    for field in FIELDS {
        let message = symbols(field, 4 << 20);
        let code = Code::reed_solomon(field, 6, 4).unwrap();
        group.bench_function(format!("{field} {code}"), |bencher| {
            bencher.iter(|| code.encode(&message).unwrap())
        });
        group.bench_function(format!("{field} manifest"), |bencher| {
            bencher.iter(|| Manifest::new(&code, 1 << 20, [&message]).unwrap())
        });
    }
}

/// In bytes of checked result.
fn decoding(criterion: &mut Criterion) {
    let mut group = group(criterion, "decode");
    let mut result = vec![0; 32 << 20];
    group.throughput(Throughput::BytesDecimal(result.len() as u64));
    for field in FIELDS {
        let cluster = Cluster::new(
            &Code::reed_solomon(field, 3, 2).unwrap(),
            vec![symbols(field, result.len()).to_vec(); 2],
        );
        for kind in KINDS {
            let (client, function) = kind.request(&cluster.manifest);
            let (queries, decoder) = client.request(&function).unwrap();
            let answers = cluster.answers(&queries);
            let mut decode = || decoder.decode_to_slice(&answers, &mut result).unwrap();
            group.bench_function(format!("{field} {}", decoder.scheme()), |bencher| {
                bencher.iter(&mut decode)
            });
        }
    }
}

criterion_group!(benches, compiler, answers, encoding, decoding);
criterion_main!(benches);
