//! Any list is refused, or gives entries that are written out and read back as the same entries. Skipping
//! invalid lines changes nothing in a list that has none. The first byte chooses the kind of key.

#![no_main]

use vsum::{Csv, keyed::KeyKind, unstable::fuzzing::read_keyed};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, file)) = input.split_first() else { return };
    let kind = KeyKind::ALL[1 + usize::from(choice) % (KeyKind::ALL.len() - 1)];
    let strict = read_keyed(file, (kind, None), Csv::as_written);
    let Ok((entries, written)) =
        read_keyed(file, (kind, None), |file| file.as_written().skip_invalid())
    else {
        return assert!(strict.is_err());
    };
    assert!(strict.is_err() || strict.is_ok_and(|strict| strict.0 == entries));
    let again = read_keyed(&written, (kind, None), |file| file.comment("").as_written());
    // A list may also be refused for a doubt, but is never read in another way.
    assert!(!read_keyed(file, (kind, None), |file| file).is_ok_and(|own| own.0 != entries));
    // Any text is a caseless key, so the file that is written may look like another format.
    assert!(again.map_or(kind == KeyKind::Caseless, |again| again.0 == entries));
});
