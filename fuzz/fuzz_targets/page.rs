//! Any bytes are read as a page just as the format says, or are refused; and so are their rows.

#![no_main]

use vsum::unstable::fuzzing::read_page;

/// Each entry's key and rows, by the definition in `docs/formats.md`.
fn plain(page: &[u8]) -> Option<Vec<Vec<&[u8]>>> {
    let mut entries = Vec::new();
    let mut at = 0;
    while at < page.len() && page[at] != 0 {
        let mut chunks = Vec::new();
        loop {
            let digits = page[at..].iter().take(10).position(|byte| byte & 0x80 == 0)? + 1;
            let number = page[at..][..digits]
                .iter()
                .rev()
                .fold(0u128, |high, byte| high << 7 | u128::from(byte & 0x7F));
            at += digits;
            if number == 0 {
                break;
            }
            let chunk = page[at..].get(..usize::try_from(number - 1).ok()?)?;
            chunks.push(chunk);
            at += chunk.len();
        }
        chunks.first()?;
        entries.push(chunks);
    }
    page[at..].iter().all(|&byte| byte == 0).then_some(entries)
}

libfuzzer_sys::fuzz_target!(|page: &[u8]| assert_eq!(read_page(page).ok(), plain(page)));
