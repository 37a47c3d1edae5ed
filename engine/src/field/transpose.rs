//! Turns the rows of a matrix of symbols into its columns.

/// Bytes are transposed in blocks of this many rows and columns.
const TALL: usize = 16;
const WIDE: usize = 8;

/// Transposes `height` rows of `width` symbols of `symbol` bytes. The source and the target each
/// come with the distance in bytes between their rows.
pub fn transpose(
    symbol: usize,
    source: (&[u8], usize),
    size: [usize; 2],
    target: (&mut [u8], usize),
) {
    match symbol {
        1 => transpose_bytes(source, size, target),
        4 => one_by_one::<4>(source, size, target),
        _ => one_by_one::<8>(source, size, target),
    }
}

fn one_by_one<const SYMBOL: usize>(
    (source, source_pitch): (&[u8], usize),
    [height, width]: [usize; 2],
    (target, target_pitch): (&mut [u8], usize),
) {
    for row in 0..height {
        let symbols = source[row * source_pitch..][..width * SYMBOL].as_chunks::<SYMBOL>().0;
        for (column, symbol) in symbols.iter().enumerate() {
            target[column * target_pitch + row * SYMBOL..][..SYMBOL].copy_from_slice(symbol);
        }
    }
}

fn transpose_bytes(
    (source, source_pitch): (&[u8], usize),
    [height, width]: [usize; 2],
    (target, target_pitch): (&mut [u8], usize),
) {
    let tall = height - height % TALL;
    let wide = width - width % WIDE;
    for top in (0..tall).step_by(TALL) {
        let mut rows = [&[][..]; TALL];
        for (row, below) in rows.iter_mut().zip(top..) {
            *row = source[below * source_pitch..][..wide].as_chunks::<WIDE>().0;
        }
        for block in 0..wide / WIDE {
            let mut bytes = [[0; WIDE]; TALL];
            bytes.iter_mut().zip(&rows).for_each(|(bytes, row)| *bytes = row[block]);
            for (column, bytes) in (block * WIDE..).zip(transpose_block(bytes)) {
                target[column * target_pitch + top..][..TALL].copy_from_slice(&bytes);
            }
        }
    }
    // The strips to the right of the blocks, and below them.
    if wide < width && tall > 0 {
        let target = (&mut target[wide * target_pitch..], target_pitch);
        one_by_one::<1>((&source[wide..], source_pitch), [tall, width - wide], target);
    }
    if tall < height {
        let source = (&source[tall * source_pitch..], source_pitch);
        one_by_one::<1>(source, [height - tall, width], (&mut target[tall..], target_pitch));
    }
}

/// Transposes by perfect shuffles, as of a deck of cards. Each shuffle rotates the bits of every
/// byte's index by one, so `log2(TALL)` of them move the row's bits from the top of the index to
/// the bottom. The compiler turns each into a few vector instructions.
#[inline(always)]
fn transpose_block(block: [[u8; WIDE]; TALL]) -> [[u8; TALL]; WIDE] {
    let mut deck: [[u8; TALL]; WIDE] = bytemuck::cast(block);
    for _ in 0..TALL.ilog2() {
        let [upper, lower]: [[u8; TALL * WIDE / 2]; 2] = bytemuck::cast(deck);
        let mut riffled = [0; TALL * WIDE / 2];
        for card in 0..riffled.len() {
            riffled[card] = u16::from_le_bytes([upper[card], lower[card]]);
        }
        deck = bytemuck::cast(riffled);
    }
    deck
}
