//! Every kernel that the CPU has gives what the scalar reference gives, in every order.
//!
//! An input is eight bytes of sizes, and then the elements.

#![no_main]

use vsum_engine::unstable::testing::Case;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[field, inputs, outputs, skew, write, spacing, low, high], elements)) =
        input.split_first_chunk()
    else {
        return;
    };
    let field = vsum_fuzz::field(field);
    let cells = vsum_fuzz::cells(field, spacing % 2 == 1);
    let allowed = vsum_fuzz::work_allowed(input.len());
    let inputs = usize::from(inputs);
    let outputs = (usize::from(outputs % 35) + 1).min(allowed / (inputs + 1));
    let bytes = usize::from(u16::from_le_bytes([low, high]) % 1400);
    let symbols = (bytes / field.symbol_bytes()).clamp(1, allowed / ((inputs + 1) * outputs));
    let case = Case {
        field,
        cells,
        inputs,
        outputs,
        symbols,
        skew: usize::from(skew % 64),
        write: write.into(),
        far_apart: spacing == u8::MAX && inputs < 32,
    };
    // Counting down from the top makes the worst case for delayed reduction the easiest to find.
    let mut words = elements.windows(8).map(|word| word.try_into().unwrap()).cycle();
    let element = || field.order() - 1 - words.next().map_or(0, u64::from_le_bytes) % field.order();
    if spacing % 4 == 2 { case.check_gather(element) } else { case.check(element) }
});
