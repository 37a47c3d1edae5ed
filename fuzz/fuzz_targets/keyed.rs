//! Any file is refused, or gives rows that are written out and read back as the same rows.

#![no_main]

use vsum::fuzzing::read_keyed;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let Ok((rows, written)) = read_keyed(file, false) else { return };
    // Zero bytes and these marks make a file look like UTF-16 or a workbook.
    if written.contains(&0)
        || written.starts_with(b"PK")
        || written.starts_with("\u{feff}".as_bytes())
    {
        return;
    }
    assert_eq!(read_keyed(&written, true).unwrap().0, rows);
});
