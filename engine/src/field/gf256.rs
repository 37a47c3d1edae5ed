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
            table[a][b] = double(table[a][b / 2]) ^ (a * (b % 2)) as u8;
        }
        index += 1;
    }
    table
}

/// `POWERS[i]` is 2 to the power of `i`. They are all the elements but zero.
pub(crate) static POWERS: [u8; 255] = {
    let mut powers = [1; 255];
    let mut index = 1;
    while index < 255 {
        powers[index] = double(powers[index - 1]);
        index += 1;
    }
    powers
};

/// The inverse of [`POWERS`]. Zero has no logarithm, and its entry means nothing.
pub(crate) static LOGARITHMS: [u8; 256] = {
    let mut logarithms = [0; 256];
    let mut index = 0;
    while index < 255 {
        logarithms[POWERS[index] as usize] = index as u8;
        index += 1;
    }
    logarithms
};

const fn double(a: u8) -> u8 {
    let doubled = (a as u16) << 1;
    (if doubled > 255 { doubled ^ POLYNOMIAL } else { doubled }) as u8
}
