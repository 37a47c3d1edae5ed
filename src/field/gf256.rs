//! Tables for GF(2^8) modulo x^8 + x^4 + x^3 + x^2 + 1, built at compile time.

const POLYNOMIAL: u16 = 0x11D;

/// `PRODUCTS[a][b]` is `a * b`.
pub(crate) static PRODUCTS: [[u8; 256]; 256] = {
    let mut table = [[0; 256]; 256];
    let mut index = 0;
    while index < 256 * 256 {
        let (a, b) = (index / 256, index % 256);
        if b > 0 {
            // Horner's rule: a * b = a * (b / 2) * x + a * (b % 2).
            let doubled = (table[a][b / 2] as u16) << 1;
            let reduced = if doubled > 255 { doubled ^ POLYNOMIAL } else { doubled };
            table[a][b] = reduced as u8 ^ (a * (b % 2)) as u8;
        }
        index += 1;
    }
    table
};
