//! A forged manifest is refused, or is written back as it was read and can be asked things.

#![no_main]

use vsum::{Client, Function, Manifest, Query};
use vsum_fuzz::{Damage, Edit, fixture, forge};

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<Edit>, Vec<Damage>, String)| {
    let (store, edits, damage, name) = input;
    let stores = [
        "v1/files",
        "v1/pack",
        "v1/records",
        "v1/table",
        "v2/table",
        "v2/keyed",
        "v3/ranges",
        "v3/counts",
        "v4/tree",
    ];
    let store = stores[usize::from(store) % stores.len()];
    let json = forge(&fixture(&format!("{store}/manifest.json")), &edits, &damage);
    let Ok(manifest) = Manifest::from_json(&json) else {
        return assert!(edits.len() + damage.len() > 0);
    };

    let mut written = Vec::new();
    manifest.write_json(&mut written).unwrap();
    let checksum = |json: &[u8]| {
        serde_json::from_slice::<serde_json::Value>(json)
            .map(|document| document["checksum"].as_str().map(str::to_lowercase))
            .ok()
    };
    assert!(checksum(&json).is_none_or(|before| Some(before) == checksum(&written)));
    let shape = manifest.shape();
    assert_eq!(Manifest::from_json(&written).unwrap().shape(), shape);

    assert!(
        manifest.items().all(|item| item.bytes <= manifest.code().need() * shape.stripe_bytes())
    );
    for scheme in [vsum::Scheme::Point, vsum::Scheme::Everything] {
        let request = Client::new(&manifest).scheme(scheme).request(&Function::keys([&name]));
        assert!(request.is_err() || manifest.keyed_info().is_some());
        for query in request.into_iter().flat_map(|(queries, _)| queries) {
            query.compile(shape, &vsum::Limits::default()).unwrap();
        }
    }
    let exact = [
        manifest.select(&name),
        Function::weight_list(&name, None.into()).for_store(&manifest).map(|matched| matched.0),
        manifest.weights([("gold", 1.5)]),
    ];
    for function in
        [Function::named(name), Function::message(shape.messages() - 1), Function::sum([(0, 1)])]
            .into_iter()
            .chain(exact.into_iter().flatten())
    {
        // Huge stripes make thousands of rows worth their while, which is slow and no fault.
        let client = Client::new(&manifest).scheme(vsum::Scheme::Star);
        let Ok((queries, decoder)) = client.request(&function) else { continue };
        assert!(decoder.result_bytes() <= manifest.code().need() * shape.stripe_bytes());
        Query::from_bytes(queries[0].as_bytes())
            .unwrap()
            .compile(shape, &vsum::Limits::default())
            .unwrap();
    }
});
