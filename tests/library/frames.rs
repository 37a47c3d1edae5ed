//! Tables in memory, and floats.

use std::fs;

use vsum::{Cells, Client, Code, Csv, Decimal, ErrorKind, Field, Function, Numbers, Store, Table};

use crate::refusals::refused;

pub fn encode<'a>(
    input: impl Into<vsum::Input<'a>>,
    field: Field,
) -> vsum::Result<(Store, tempfile::TempDir)> {
    let folder = tempfile::tempdir()?;
    Ok((Store::encode(input, folder.path(), &Code::reed_solomon(field, 3, 2)?)?, folder))
}

/// A result's values, and then its greatest error.
fn fetch(store: &Store, function: vsum::Result<Function>) -> Vec<String> {
    let fetched = store.fetch(&Client::new(store.manifest()), &function.unwrap()).unwrap();
    let error = fetched.column.as_ref().unwrap().greatest_error();
    fetched.values().unwrap().iter().chain([&error]).map(ToString::to_string).collect()
}

#[test]
fn only_floats_are_rounded_unless_more_is_asked() {
    let decimals = ["0.123456789012", "-2.5"].map(|text| text.parse::<Decimal>().unwrap());
    let table = Table::new()
        .labels("day", ["Mon", ""])
        .labels("city", ["K\u{f6}ln", "Oslo"])
        .numbers("whole", Numbers::Integers(&[-(1 << 59) - 1, 7]))
        .numbers("exact", Numbers::Decimals(&decimals))
        .numbers("short", Numbers::Floats(&[0.1, -100.25]))
        .numbers("long", Numbers::Floats(&[1.0 / 3.0, -2.0 / 3.0]))
        .metadata("types");
    let (store, _folder) = encode(table.clone(), Field::P61).unwrap();
    let manifest = store.manifest();
    assert_eq!(fetch(&store, manifest.select("whole")), ["-576460752303423489", "7", "0"]);
    assert_eq!(fetch(&store, manifest.select("exact")), ["0.123456789012", "-2.5", "0"]);
    assert_eq!(fetch(&store, manifest.select("short")), ["0.1", "-100.25", "0"]);
    assert_eq!(
        fetch(&store, manifest.select("long")),
        ["0.333333333", "-0.666666667", "0.0000000005"]
    );
    assert_eq!(
        manifest.labels().unwrap().iter().collect::<Vec<_>>(),
        ["Mon", "K\u{f6}ln", "", "Oslo"]
    );
    assert_eq!(vsum::Manifest::of_shard(store.shard_path(2)).unwrap().metadata(), Some("types"));

    let (store, _folder) = encode(table.round(0), Field::P61).unwrap();
    assert_eq!(fetch(&store, store.manifest().select("exact")), ["0", "-2", "0.5"]);
}

#[test]
fn long_columns_come_back_in_every_field() {
    let integers: Vec<_> = (-9000..9001).collect();
    let floats: Vec<_> = integers.iter().map(|&x| x as f64 / 8.0).collect();
    for field in [Field::P31, Field::P61] {
        let table = Table::new()
            .numbers("i", Numbers::Integers(&integers))
            .numbers("f", Numbers::Floats(&floats));
        let (store, _folder) = encode(table.round(3), field).unwrap();
        let sum = fetch(&store, store.manifest().weights([("i", 2), ("f", -8)]));
        assert_eq!(sum, integers.iter().chain(&[0]).map(ToString::to_string).collect::<Vec<_>>());
    }
}

#[test]
fn a_table_that_cannot_be_stored_is_refused_by_column() {
    let floats = |cells| Table::new().numbers("a", Numbers::Floats(cells));
    refused(
        encode(floats(&[1.0, f64::NAN]), Field::P61),
        ErrorKind::Invalid,
        "\"a\" has NaN in row 1",
    );
    refused(encode(floats(&[1e300]), Field::P61), ErrorKind::Limit, "\"a\" does not fit");
    refused(
        encode(floats(&[1.0]).labels("b", ["x", "y"]), Field::P61),
        ErrorKind::Invalid,
        "\"b\" has 2 cells",
    );
    refused(encode(floats(&[]), Field::P61), ErrorKind::Invalid, "no rows");
    refused(
        encode(Table::new().numbers("a", Numbers::Integers(&[i64::MIN])), Field::P61),
        ErrorKind::Limit,
        "does not fit",
    );
}

#[test]
fn floats_in_a_file_and_in_weights_are_rounded_to_fit_if_asked() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "a,b\n0.30000000000000004,2\n700.5,1\n").unwrap();
    refused(encode(Csv::new(&file), Field::P61), ErrorKind::Limit, "--round 6");
    let (store, _folder) = encode(Csv::new(&file).round_to_fit(), Field::P61).unwrap();
    let manifest = store.manifest();
    assert_eq!(manifest.rounded_to(), Some(6));
    assert_eq!(fetch(&store, manifest.weights_to_fit([("b", 0.25)])), ["0.5", "0.25", "0"]);
    let third = |name| [(name, 1.0 / 3.0)];
    refused(manifest.weights([("b", "0.3333333333333333333")]), ErrorKind::Limit, "--round 18");
    // A column of floats is rounded already, so its weight may be too.
    assert_eq!(
        fetch(&store, manifest.weights(third("a")))[..2],
        ["0.099999999999999", "233.499999999997665"]
    );
    assert_eq!(fetch(&store, manifest.rounded_weights(third("b"), 2)), ["0.66", "0.33", "0.01"]);
}

#[test]
fn floats_lose_a_digit_only_where_that_keeps_their_shards_narrow() {
    let third = 1.0 / 3.0;
    // With nine digits, two of the cells of this column keep three digits. With eight they would not.
    let spread = [900.0 + third, 1e-3 * third, 1e-3 * third];
    for (cells, (nodes, need), places, width) in [
        (&[-700.0 - third, third, 700.0 + third][..], (3, 2), 6, Cells::Narrow),
        (&[-900.0 - third, 900.0 + third], (3, 2), 5, Cells::Narrow),
        (&[-900.0 - third, 900.0 + third], (2, 1), 6, Cells::Narrow),
        (&[999.0 + third, -999.0, 999.0], (5, 3), 5, Cells::Narrow),
        (&[999.0 + third, -999.0, 999.0, -999.0], (6, 4), 6, Cells::Wide),
        (&spread, (3, 2), 6, Cells::Narrow),
    ] {
        let code = &Code::reed_solomon(Field::P61, nodes, need).unwrap();
        let (folder, text) =
            (tempfile::tempdir().unwrap(), cells.iter().map(|cell| format!("{cell:.17}\n")));
        fs::write(folder.path().join("in.csv"), format!("a\n{}", text.collect::<String>()))
            .unwrap();
        let stores = [
            Store::encode(
                Table::new().numbers("a", Numbers::Floats(cells)),
                folder.path().join("frame"),
                code,
            ),
            Store::encode(
                Csv::new(folder.path().join("in.csv")).round_to_fit(),
                folder.path().join("file"),
                code,
            ),
        ];
        for store in stores.map(Result::unwrap) {
            let found = (store.manifest().rounded_to(), store.manifest().cells(nodes - 1));
            assert_eq!(found, (Some(places), width), "{cells:?} on {code}");
        }
    }
}
