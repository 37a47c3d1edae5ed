//! Columns of floats, each with a scale of its own.

use rand::RngExt;
use vsum::{Client, Csv, Decoder, ErrorKind, Field, Numbers, Store, Table};

use crate::{frames::encode, refusals::refused, seeded};

const NAMES: [&str; 4] = ["a", "b", "c", "d"];

/// A sum's values, and its greatest error.
fn sum(store: &Store, weights: &[f64]) -> (Vec<f64>, f64) {
    let function = store.manifest().weights_to_fit(NAMES.iter().zip(weights)).unwrap();
    let client = Client::new(store.manifest());
    let (fetched, mut secret) = (store.fetch(&client, &function).unwrap(), Vec::new());
    let error = fetched.column.as_ref().unwrap().greatest_error();
    client.request(&function).unwrap().1.write_secret(&mut secret).unwrap();
    assert_eq!(Decoder::from_secret(&secret).unwrap().column().unwrap().greatest_error(), error);
    (fetched.values().unwrap().iter().map(|value| value.to_f64()).collect(), error.to_f64())
}

#[test]
fn a_sum_is_as_precise_as_the_terms_that_have_weight() {
    let rng = &mut seeded(1);
    for case in 0..24 {
        let sizes = NAMES.map(|_| 10f64.powi(rng.random_range(-25..30)));
        let columns = sizes.map(|size| [(); 20].map(|()| size * rng.random_range(-1.0..1.0)));
        let (store, _folder) = if case % 2 == 0 {
            let add = |table: Table<'static>, (name, cells): (&str, &[f64])| {
                table.numbers(name, Numbers::Floats(cells.to_vec().leak()))
            };
            encode(
                NAMES
                    .into_iter()
                    .zip(columns.each_ref().map(|own| &own[..]))
                    .fold(Table::new(), add),
                Field::P61,
            )
        } else {
            let row =
                |row: usize| columns.map(|column| format!("{:e}", column[row])).join(",") + "\n";
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, "a,b,c,d\n".to_owned() + &(0..20).map(row).collect::<String>())
                .unwrap();
            encode(Csv::new(&file).round_to_fit(), Field::P61)
        }
        .unwrap();
        for _ in 0..6 {
            let weights = sizes.map(|size| {
                let choices =
                    [0.0, 1.0, rng.random_range(-3.0..3.0), rng.random_range(1.0..2.0) / size];
                choices[rng.random_range(0..4)]
            });
            let (values, error) = sum(&store, &weights);
            let reach: f64 =
                weights.iter().zip(sizes).map(|(weight, size)| weight.abs() * size).sum();
            assert!(error <= 1e-7 * reach, "{error} for {weights:?} of {sizes:?}");
            for (row, value) in values.into_iter().enumerate() {
                let plain: f64 =
                    weights.iter().zip(&columns).map(|(weight, own)| weight * own[row]).sum();
                assert!((value - plain).abs() <= error + 1e-15 * reach, "{value} against {plain}");
            }
        }
    }
}

#[test]
fn floats_that_need_few_digits_stay_exact() {
    for cells in [[12345678.91, 0.07], [1700000000123.0, 1.0], [1e20, -3e18], [1e-30, 0.0]] {
        let (store, _folder) =
            encode(Table::new().numbers("a", Numbers::Floats(&cells)), Field::P61).unwrap();
        assert_eq!(sum(&store, &[1.0]), (cells.into(), 0.0));
    }
}

#[test]
fn a_column_that_would_lose_its_small_cells_is_refused() {
    let with_small = |small: f64, count: usize| {
        let mut cells = vec![1e9 / 3.0; 200];
        cells[..count].fill(small);
        let file = tempfile::NamedTempFile::new().unwrap();
        let lines = cells.iter().map(|cell| format!("{cell:e}\n"));
        std::fs::write(&file, "a\n".to_owned() + &lines.collect::<String>()).unwrap();
        let table = Table::new().numbers("a", Numbers::Floats(&cells));
        assert!(encode(table.clone().round(4), Field::P61).is_ok());
        [encode(table, Field::P61), encode(Csv::new(&file).round_to_fit(), Field::P61)]
    };
    for outcome in with_small(10.0 / 3.0, 3) {
        refused(outcome, ErrorKind::Invalid, "--round");
    }
    // One cell in a hundred may be poor, and noise does not count.
    for (small, count) in [(10.0 / 3.0, 2), (1e-8 / 3.0, 100), (1e3 / 3.0, 100)] {
        assert!(with_small(small, count).iter().all(Result::is_ok), "{small}");
    }
}
