//! Damaged answers give the right result or an error, and pass through `add_answers` unchanged.

#![no_main]

use vsum::{Decoder, Engine};
use vsum_fuzz::{Damage, fixture, fixture_path, request};

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<(u8, Damage)>)| {
    let request = request(input.0);
    let decoder = Decoder::from_secret(&fixture(&format!("{request}/secret"))).unwrap();
    let honest: Vec<_> = (0..)
        .map_while(|node| std::fs::read(fixture_path(&format!("{request}/answer-{node}"))).ok())
        .collect();
    let mut answers = honest.clone();
    input
        .1
        .iter()
        .for_each(|(node, damage)| damage.apply(&mut answers[usize::from(*node) % honest.len()]));

    match decoder.decode(&answers) {
        Ok(result) => assert_eq!(result, decoder.decode(&honest).unwrap()),
        Err(_) => assert_ne!(answers, honest),
    }
    for parts in [&answers[..1], &answers[..2]] {
        let mut sum = Vec::new();
        if Engine::default().add_answers(parts.iter().map(Vec::as_slice), &mut sum).is_ok() {
            assert!(sum.len() == parts[0].len() && (parts.len() > 1 || sum == parts[0]));
        }
    }
});
