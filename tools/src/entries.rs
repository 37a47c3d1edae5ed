//! Made-up keys and rows. Each number gives another.

use rand::{RngExt, SeedableRng, rngs::SmallRng};

/// Sixteen digits that look random.
pub fn digits(number: u64) -> String {
    let mixed = number.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    format!("{:016x}", (mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9))
}

/// The 48 digits that go with a key.
pub fn value(key: u64, version: u64) -> String {
    [1, 2, 3].map(|part| digits(key + ((version * 3 + part) << 40))).concat()
}

/// Among millions, a few numbers give the same name.
pub fn domain(number: u64) -> String {
    let rng = &mut SmallRng::seed_from_u64(number);
    let host = ["", "", "www.", "ads.", "cdn.static."][rng.random_range(0..5)];
    let top = ["com", "com", "com", "net", "org", "co.uk", "xyz"][rng.random_range(0..7)];
    let word: String = (0..rng.random_range(7..18)).map(|_| rng.random_range('a'..='z')).collect();
    format!("{host}{word}.{top}")
}
