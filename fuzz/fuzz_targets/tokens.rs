//! Any file of tokens is refused, or has one for each line that is no comment.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(count) = vsum::unstable::fuzzing::count_tokens(text) else { return };
    let text = text.trim_start_matches('\u{feff}');
    let lines =
        text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
    assert_eq!(count, lines.count());
});
