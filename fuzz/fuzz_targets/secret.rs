//! A forged secret is refused, fails to decode, or gives a part of the right message.

#![no_main]

use vsum::Decoder;
use vsum_fuzz::{Damage, Edit, fixture, fixture_path, forge, request};

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<Edit>, Vec<Damage>)| {
    let request = request(input.0);
    let edits = input.1;
    let damage = input.2;
    let secret = fixture(&format!("{request}/secret"));
    let answers: Vec<_> = (0..)
        .map_while(|node| std::fs::read(fixture_path(&format!("{request}/answer-{node}"))).ok())
        .collect();
    let Ok((result, decoder)) = Decoder::from_secret(&forge(&secret, &edits, &damage))
        .and_then(|decoder| Ok((decoder.decode(&answers)?, decoder)))
    else {
        return assert!(edits.len() + damage.len() > 0);
    };
    if decoder.has_keys() {
        let _ = decoder.entries(&result);
        return assert_eq!(
            result,
            Decoder::from_secret(&secret).unwrap().decode(&answers).unwrap()
        );
    }
    if request == "v3/sums" {
        let whole = Decoder::from_secret(&secret).unwrap().decode(&answers).unwrap();
        let parts = result.chunks(result.len().div_ceil(2).max(1));
        let is_within =
            |(part, sum): (&[u8], &[u8])| sum.windows(part.len()).any(|own| own == part);
        return assert!(parts.zip(whole.chunks(whole.len() / 2)).all(is_within));
    }
    if let Some(lengths) = decoder.lengths().filter(|_| request >= "v3") {
        // Every record of these fixtures is two digits, and a forged item can only be a part of one,
        // or of the zeros in an empty bin.
        let mut rest = &result[..];
        let is_stored = |length| {
            let item = rest.split_off(..length).unwrap();
            item.iter().all(u8::is_ascii_digit) || item.iter().all(|&byte| byte == 0)
        };
        return assert!(lengths.into_iter().all(is_stored) && rest.is_empty());
    }
    let mut whole: serde_json::Value = serde_json::from_slice(&secret).unwrap();
    let content = &mut whole["content"];
    let end = content["store"]["need"].as_u64().unwrap()
        * content["store"]["stripe_bytes"].as_u64().unwrap();
    content["bytes"] = serde_json::json!({ "start": 0, "end": end });
    let decoder = Decoder::from_secret(&forge(whole.to_string().as_bytes(), &[], &[])).unwrap();
    let padded = decoder.decode(&answers).unwrap();
    assert!(result.is_empty() || padded.windows(result.len()).any(|part| part == result));
});
