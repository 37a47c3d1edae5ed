//! No change to a signed release passes its check. And whatever a publisher signs is refused, or keeps to the
//! limits that nodes and clients rely on.

#![no_main]

use vsum::unstable::fuzzing::{check_release, read_release};
use vsum_fuzz::{Damage, Edit, edit, fixture};

libfuzzer_sys::fuzz_target!(|input: (Vec<Edit>, Vec<Damage>)| {
    let (edits, damage) = input;
    let [sound, signature] =
        ["json", "json.minisig"].map(|end| fixture(&format!("v3/feed/releases/2.{end}")));
    let key = String::from_utf8(fixture("v3/feed.pub")).unwrap().parse().unwrap();
    let mut json = if edits.is_empty() { sound.clone() } else { edit(&sound, &edits) };

    let mut joined = [&signature[..], &json].concat();
    damage.iter().for_each(|damage| damage.apply(&mut joined));
    match check_release(&joined, 2, key) {
        Ok(signed) => assert_eq!(signed, sound),
        Err(_) => assert!(edits.len() + damage.len() > 0),
    }

    damage.iter().for_each(|damage| damage.apply(&mut json));
    let Ok((release, nodes)) = read_release(&json) else { return };
    assert!(
        nodes > 0 && (1..1 << 53).contains(&release.number) && release.issued <= release.expires
    );
    assert!(!release.name.starts_with('.') && !release.name.contains('/'));
    assert!(release.to_string().bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic()));
});
