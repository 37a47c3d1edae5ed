//! Any file of keys is refused, or gives each key a verdict. That is the verdict which the key gets by itself,
//! or else an error that names its line. The first byte chooses the kind of key.

#![no_main]

use std::{io::Write, sync::LazyLock};

use tempfile::{NamedTempFile, TempDir};
use vsum::{
    Client, Code, Csv, Field, Keyed, Store,
    keyed::{KeyKind, Keys},
};

static STORES: LazyLock<Vec<(Store, TempDir)>> = LazyLock::new(|| {
    let store = |&kind: &KeyKind| {
        let entry = match kind {
            KeyKind::Hex | KeyKind::Number => "17",
            KeyKind::Ip => "::/1",
            _ => "a.example",
        };
        let keys = Keyed::set([entry]);
        let keys = if kind == KeyKind::Text { keys } else { keys.kind(kind) };
        let (folder, code) = (TempDir::new().unwrap(), Code::reed_solomon(Field::GF256, 2, 1));
        (Store::encode(keys, folder.path(), &code.unwrap()).unwrap(), folder)
    };
    KeyKind::ALL.iter().map(store).collect()
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, text)) = input.split_first() else { return };
    let (store, _) = &STORES[usize::from(choice) % STORES.len()];
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(text).unwrap();
    let Ok(keys) = Keys::new([""; 0]).file(&Csv::new(file.path())) else { return };
    let look_up = |keys| store.lookup(&Client::new(store.manifest()), keys).unwrap().result;
    let of_file = look_up(keys);
    let alone = look_up(Keys::new(of_file.iter().map(|entry| &entry.key)));
    for (entry, alone) in of_file.iter().zip(alone.iter()) {
        match &entry.error {
            None => assert_eq!(entry.found(), alone.found()),
            Some(cause) => assert!(alone.rows.is_empty() && cause.to_string().contains(": line ")),
        }
    }
});
