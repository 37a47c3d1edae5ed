//! Every kernel that the CPU has selects the rows that the scalar reference does, and scatters
//! them into the same bins.
//!
//! An input is eight bytes of sizes, and then the bits and the elements.

#![no_main]

use vsum_engine::{Cells, unstable::testing::Case};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[field, outputs, skew, bins, rows_low, rows_high, low, high], rest)) =
        input.split_first_chunk()
    else {
        return;
    };
    let field = vsum_fuzz::field(field);
    // The reference only adds here, so an input may ask for more of it.
    let allowed = 4 * vsum_fuzz::work_allowed(input.len());
    let inputs = usize::from(u16::from_le_bytes([rows_low, rows_high]) % 2400).min(allowed - 1);
    let outputs = (usize::from(outputs % 70) + 1).min(allowed / (inputs + 1));
    let bytes = usize::from(u16::from_le_bytes([low, high]) % 9000);
    let symbols = (bytes / field.symbol_bytes()).clamp(1, allowed / ((inputs + 1) * outputs));
    let case = Case {
        field,
        cells: Cells::Wide,
        inputs,
        outputs,
        symbols,
        skew: usize::from(skew % 64),
        write: 0,
        far_apart: false,
    };
    let mut words = rest.windows(8).map(|word| word.try_into().unwrap()).cycle();
    let mut random = || words.next().map_or(u64::MAX, u64::from_le_bytes);
    case.check_select(&mut random);
    case.check_scatter(usize::from(bins % 8) + 1, random);
});
