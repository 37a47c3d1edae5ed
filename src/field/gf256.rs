//! Tables for GF(2^8) modulo x^8 + x^4 + x^3 + x^2 + 1.

const POLYNOMIAL: u16 = 0x11D;

/// `PRODUCTS[a][b]` is `a * b`.
#[cfg(not(target_family = "wasm"))]
pub(crate) static PRODUCTS: Products = products();
/// A browser computes the table sooner than it could download it.
#[cfg(target_family = "wasm")]
pub(crate) static PRODUCTS: std::sync::LazyLock<Box<Products>> =
    std::sync::LazyLock::new(|| Box::new(products()));

type Products = [[u8; 256]; 256];

const fn products() -> Products {
    let mut table = [[0; 256]; 256];
    let mut index = 0;
    while index < 256 * 256 {
        let a = index / 256;
        let b = index % 256;
        if b > 0 {
            // Horner's rule: a * b = a * (b / 2) * x + a * (b % 2).
            let doubled = (table[a][b / 2] as u16) << 1;
            let reduced = if doubled > 255 { doubled ^ POLYNOMIAL } else { doubled };
            table[a][b] = reduced as u8 ^ (a * (b % 2)) as u8;
        }
        index += 1;
    }
    table
}
