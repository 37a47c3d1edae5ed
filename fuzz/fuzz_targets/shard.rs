//! A damaged shard is refused or answers without fault, and `verify` passes none that differs.

#![no_main]

use vsum::{Engine, Limits, Query, Shard, store::Verified};
use vsum_fuzz::{Damage, fixture};

libfuzzer_sys::fuzz_target!(|damage: Vec<Damage>| {
    let sound = fixture("v1/files/shard-0");
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut bytes = sound.clone();
    damage.iter().for_each(|damage| damage.apply(&mut bytes));
    std::fs::write(&file, &bytes).unwrap();

    // A resealed header may differ where only the rest of the store could tell.
    let is_resealed = damage.iter().any(|damage| matches!(damage, Damage::Reseal(true)));
    let verified = Verified::at(&file, &Engine::default()).unwrap().problems.is_empty();
    assert!(
        verified == (bytes == sound) || (is_resealed && verified && bytes[4096..] == sound[4096..])
    );

    let query = fixture("v1/mixed/query-0");
    let answers = [Shard::open(&file), Shard::open_unmapped(&file)].map(|shard| {
        let shard = shard.ok()?;
        let mut answer = Vec::new();
        let plan =
            Query::from_bytes(&query).unwrap().compile(shard.shape(), &Limits::default()).ok()?;
        Engine::default().single_threaded().answer(&plan, &shard, &mut answer).ok().map(|()| answer)
    });
    assert_eq!(answers[0], answers[1]);
    assert!(
        !verified
            || answers[0].as_ref().is_none_or(|answer| *answer == fixture("v1/mixed/answer-0"))
    );
});
