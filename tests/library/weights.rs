//! Exact sums of tables, and the ways to give their weights.

use std::fs;

use rand::RngExt;
use tempfile::TempDir;
use vsum::{Client, Code, Csv, Decimal, ErrorKind, Field, Function, Scheme, Store};

use crate::{refusals::refused, seeded};

pub struct Table {
    pub folder: TempDir,
    pub store: Store,
}

impl Table {
    pub fn new(text: &str, settings: impl FnOnce(Csv) -> Csv) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("table.csv");
        fs::write(&path, text).unwrap();
        let code = Code::reed_solomon(Field::P61, 3, 2).unwrap();
        let store =
            Store::encode(settings(Csv::new(path)), folder.path().join("store"), &code).unwrap();
        Self { folder, store }
    }

    fn file(&self, text: &str) -> Csv {
        fs::write(self.folder.path().join("file.csv"), text).unwrap();
        Csv::new(self.folder.path().join("file.csv"))
    }

    fn values(&self, function: &Function) -> Vec<String> {
        let fetched = self.store.fetch(&Client::new(self.store.manifest()), function).unwrap();
        fetched.values().unwrap().iter().map(Decimal::to_string).collect()
    }
}

#[test]
fn weights_are_read_from_pairs_lists_files_and_catalogues_alike() {
    // A sum over this table is a list of its weights.
    let table =
        Table::new("café,\"x=1,y\",name,b\n1,0,0,0\n0,1,0,0\n0,0,1,0\n0,0,0,1\n", |csv| csv);
    let manifest = table.store.manifest();
    let list = |list| Ok(Function::weight_list(list, None.into()).for_store(manifest)?.0);
    let file = |text| table.file(text).read_weights(manifest).map(|read| read.0);
    let catalogue = |text| Ok(table.file(text).read_catalogue(manifest)?.0.select("F")?.clone());
    for (index, function) in [
        manifest.weights([("café", 0.25), ("x=1,y", -1500.0)]),
        list("café=0.25,x=1,y=-1500"),
        list(" \"x=1,y\" = -1.5e3 , CAFE\u{301}=.25,"),
        file("café,0.25\n\"x=1,y\",-1500"),
        file("name,weight\ncafé,0.25\n\"x=1,y\",-1500"),
        file("Weight,Name\n0.25,café\n-1500,\"x=1,y\""),
        file("Mine\nNom;Poids\ncafé;0,25\nx=1,y;-1.500"),
        file("As of March 3 2024\nfund,2024 weights\ncafé,0.25\n\"x=1,y\",-1500"),
        file(",name,price,weight\n0,café,7,0.25\n1,\"x=1,y\",8,-1500"),
        file("\"\",\"x\"\n\"café\",0.25\n\"x=1,y\",-1500"),
        file("café,0.25\n\"x=1,y\",-1500,sold short\nb,0,none held"),
        catalogue("café;x=1,y;function\n0,25;-1500;f\n"),
        catalogue("Title\nfunction;x=1,y;café\nf;-1500;0,25\n"),
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!(table.values(&function.unwrap()), ["0.25", "-1500", "0", "0"], "{index}");
    }
    let notes = table.file("name,weight,sector\nb,1,energy\n").read_weights(manifest).unwrap().1;
    assert!(notes[0].contains("column 3 (\"sector\") was ignored"), "{notes:?}");

    for (outcome, cause) in [
        (list("cafe=1"), "did you mean \"café\""),
        (list("b=1,B=2"), "repeated"),
        (list("b=1,5"), "decimal points"),
        (list("b=one"), "not a number"),
        (file("b,one\ncafé,1\n"), "line 1, column 2"),
        (file("b\ncafé,1\n"), "line 1"),
        (file("B,50%\ncafé,1\n"), "line 1"),
        (file("typo,0.5%\ncafé,1\n"), "line 1"),
        (file("typo,about 0.5\ncafé,1\n"), "line 1"),
        (file("typo,NA\ncafé,1\n"), "line 1"),
        (file("typo,5\ncafé,1,x\nb,1,y\n"), "line 1"),
        (file("B=0.5\ncafé,1\n"), "line 1"),
        (file("b,1,2\n"), "column 3"),
        (file("name,weight\nb,0,25\ncafé,0,75\n"), "column 3"),
        (catalogue("function,b,b\nf,1,2\n"), "repeated"),
        (catalogue("function,b\nf,1\nf,2\n"), "repeated"),
        (catalogue("b,café\n1,2\n"), "not a catalogue's header"),
    ] {
        refused(outcome, ErrorKind::Invalid, cause);
    }
}

#[test]
fn columns_of_different_scales_add_exactly_and_never_wrap() {
    let table = Table::new("a,A,big\n1.5,0.001,1000000000000000000\n", |csv| csv);
    let manifest = table.store.manifest();
    assert_eq!(table.values(&manifest.weights([("a", 1), ("A", 1)]).unwrap()), ["1.501"]);
    assert_eq!(table.values(&Function::named("A")), ["0.001"]);
    refused(manifest.weights([("big", 2)]), ErrorKind::Limit, "overflow");
    refused(manifest.weights([("big", 1), ("a", 1)]), ErrorKind::Limit, "overflow");
    refused(manifest.rounded_weights([("a", 1)], 61), ErrorKind::Limit, "60 places");

    // The raw sum keeps its meaning, and is not offered as decimals.
    let raw = table.store.fetch(&Client::new(manifest), &Function::sum([(0, 1), (1, 1)])).unwrap();
    assert_eq!((raw.values(), raw.result), (None, 16u64.to_le_bytes().to_vec()));

    let other = Table::new("ab,AB\n1,2\n", |csv| csv);
    refused(other.store.manifest().select("Ab"), ErrorKind::Invalid, "could be any of");
    let foreign = other.store.manifest().weights([("ab", 1)]).unwrap();
    refused(Client::new(manifest).request(&foreign), ErrorKind::Mismatch, "another store");
}

#[test]
fn the_greatest_error_bounds_the_real_one() {
    let rng = &mut seeded(1);
    let mut random = || rng.random_range(-100.0..100.0);
    let rows: Vec<[f64; 2]> = (0..2000).map(|_| [random(), random()]).collect();
    let weights = [random(), random()];
    let text: String = rows.iter().map(|[a, b]| format!("{a},{b}\n")).collect();
    let table = Table::new(&format!("a,b\n{text}"), |csv| csv.round(3));
    let manifest = table.store.manifest();
    let function = manifest.rounded_weights(["a", "b"].into_iter().zip(weights), 4).unwrap();
    let fetched =
        table.store.fetch(&Client::new(manifest).scheme(Scheme::Star), &function).unwrap();
    let errors = fetched
        .values()
        .unwrap()
        .into_iter()
        .zip(&rows)
        .map(|(found, [a, b])| (found.to_f64() - a * weights[0] - b * weights[1]).abs());
    let worst = errors.fold(0.0, f64::max);
    let bound = fetched.column.unwrap().greatest_error().to_f64();
    assert!(worst <= bound && bound < 2.0 * worst, "{worst} against {bound}");
}
