//! Every kernel that the CPU has gives what the scalar reference gives.

#![no_main]

use vsum::fuzzing::Case;

libfuzzer_sys::fuzz_target!(|input: ([u8; 5], u16, Vec<u64>)| {
    let ([field, inputs, outputs, skew, write], bytes, elements) = input;
    let (field, inputs, outputs) =
        (vsum_fuzz::field(field), usize::from(inputs), usize::from(outputs % 35) + 1);
    // The reference is slow, so long rows come with few terms.
    let symbols = (usize::from(bytes % 1100) / field.symbol_bytes())
        .min(40_000 / (inputs * outputs + 1))
        .max(1);
    let case =
        Case { field, inputs, outputs, symbols, skew: usize::from(skew % 64), write: write.into() };
    // Counting down from the top makes the worst case for delayed reduction the easiest to find.
    let mut elements = elements.iter().cycle();
    case.check(|| field.order() - 1 - elements.next().map_or(0, |element| element % field.order()));
});
