//! Races `Code::encode` against reed-solomon-erasure, from a message to a new vector for each node.

use anyhow::{Result, ensure};
use measure::{race, seconds, workload::fill};
use reed_solomon_erasure::galois_8::ReedSolomon;
use vsum::{Code, Field};

/// Each turn codes about this much, so that short messages take long enough to time.
const TURN_BYTES: usize = 240 << 20;

pub fn run(rounds: usize) -> Result<()> {
    for (nodes, need) in [(3, 2), (6, 4), (14, 10)] {
        for bytes in [20 << 10, 1280 << 10, 80 << 20] {
            let mut message = vec![0; bytes];
            fill(Field::GF256, &mut message, 0);
            let code = Code::reed_solomon(Field::GF256, nodes, need)?;
            let peer = ReedSolomon::new(need, nodes - need)?;
            let ours = || code.encode(&message).expect("bytes are symbols");
            let theirs = || {
                let mut shards: Vec<_> = message.chunks(bytes / need).map(Vec::from).collect();
                shards.resize_with(nodes, || vec![0; bytes / need]);
                peer.encode(&mut shards).expect("the shards are of one length");
                shards
            };
            ensure!(ours() == theirs(), "{code}: the two encoders disagree");
            let turn = |encode: &dyn Fn() -> Vec<Vec<u8>>| {
                seconds(|| (0..TURN_BYTES / bytes).for_each(|_| _ = std::hint::black_box(encode())))
            };
            let times = race(rounds, &mut [&mut || turn(&ours), &mut || turn(&theirs)]);
            println!(
                "{:<52}{:>6.1} GB/s of message, {:.2} times reed-solomon-erasure",
                format!("encode {code}, {} KiB", bytes >> 10),
                TURN_BYTES as f64 / times[0] / 1e9,
                times[1] / times[0]
            );
        }
    }
    Ok(())
}
