//! Any file of rows is refused, or gives rows that are written out and read back as the same rows. The
//! first byte chooses the kind of key, its path, and whether there are comments.

#![no_main]

use vsum::{Csv, Row, keyed::KeyKind, unstable::fuzzing::read_keyed};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, file)) = input.split_first() else { return };
    let kind = KeyKind::ALL[usize::from(choice % 8) % KeyKind::ALL.len()];
    let keys = (kind, Some(if choice & 8 == 0 { "id" } else { "a.id" }));
    // The lines of JSON that are written out may have keys that were skipped.
    let settings =
        |file: Csv| if choice & 16 == 0 { file } else { file.comment("#").skip_invalid() };
    let Ok((rows, written)) = read_keyed(file, keys, settings) else { return };
    // These make a file look like another format.
    let marks: [&[u8]; 2] = [b"{", "\u{feff}".as_bytes()];
    let is_json = matches!(rows.first(), Some((_, Row::Json(_))));
    if rows.is_empty() || (!is_json && marks.iter().any(|mark| written.starts_with(mark))) {
        return;
    }
    if is_json {
        // A line is written once for each of its keys, so it comes back more often.
        let again = read_keyed(&written, keys, |file| file.as_written().skip_invalid()).unwrap().0;
        assert!(
            again.iter().all(|row| rows.contains(row))
                && rows.iter().all(|row| again.contains(row))
        );
    } else {
        let as_restored = |file: Csv| file.delimiter(',').unwrap().header_line(1).as_written();
        assert_eq!(read_keyed(&written, keys, as_restored).unwrap().0, rows);
    }
});
