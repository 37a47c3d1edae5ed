//! Tables, from a CSV to exact sums.

use itertools::iproduct;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::shell::{Shell, stderr};

/// Ten-thousandths, as a decimal.
fn decimal(units: i64) -> String {
    let plain = format!(
        "{}{}.{:04}",
        if units < 0 { "-" } else { "" },
        units.abs() / 10_000,
        units.abs() % 10_000
    );
    plain.trim_end_matches('0').trim_end_matches('.').to_owned()
}

#[test]
fn sums_equal_exact_decimal_arithmetic() {
    let shell = Shell::new();
    let rng = &mut StdRng::seed_from_u64(1);
    let rows: Vec<[i64; 2]> = (0..500)
        .map(|_| [rng.random_range(-999..999), rng.random_range(-99_999..99_999)])
        .collect();
    let column = |value: &dyn Fn(i64, i64) -> String| -> String {
        rows.iter().enumerate().map(|(day, &[a, b])| format!("d{day},{}\n", value(a, b))).collect()
    };
    let table = format!("day,a,b\n{}", column(&|a, b| format!("{a},{}", decimal(b * 100))));
    shell.write("prices.csv", &table);
    shell.write("weights.csv", "name,weight\na,-1.5\nb,0.25\n");
    shell.write("catalogue.csv", "function,a,b\nfirst,1,0\nsum,-1.5,0.25\nthrice,-4.5,0.75\n");
    let expected = format!("day,sum\n{}", column(&|a, b| decimal(-15_000 * a + 25 * b)));
    for (field, code) in iproduct!(["p61", "p31", "1000000007"], ["-n 3 -k 2", "-n 257 -k 2"]) {
        shell.ok(&format!("encode prices.csv --table --field {field} {code} -o store --force"));
        assert_eq!(shell.text("sum store --weights a=-1.5,b=0.25"), expected);
        assert_eq!(shell.text("sum store --weights-file weights.csv --scheme star"), expected);
        assert_eq!(
            shell.text("get store b"),
            format!("day,b\n{}", column(&|_, b| decimal(b * 100)))
        );
    }
    shell.ok("encode prices.csv --table -o store --force");
    assert_eq!(shell.text("sum store --weights a=-1.5,b=0.25 --scheme mixed"), expected);
    assert_eq!(
        shell.text("sum store --weights a=-3,b=0.5 --catalogue catalogue.csv"),
        shell.text("sum store --weights a=-3,b=0.5")
    );
    shell.ask("--catalogue catalogue.csv --function sum", 3);
    assert_eq!(shell.text("decode q/secret a0 a1 a2"), expected);
    shell.remove("store/shard-0");
    shell.ok("restore store -o out");
    assert_eq!(shell.read("out/prices.csv"), table.as_bytes());
}

#[test]
fn a_sum_that_could_wrap_is_refused_and_one_that_just_fits_is_exact() {
    let shell = Shell::new();
    shell.write("t.csv", "a,b\n1073741822,1\n-1073741822,-1\n");
    shell.ok("encode t.csv --table --field p31 -o store");
    assert_eq!(shell.text("sum store --weights a=1,b=1"), "sum\n1073741823\n-1073741823\n");
    shell.fails("query store --weights a=1,b=2 -o q", "--field p61");
    shell.fails("sum store --weights a=1,b=0.5", "overflow");
    shell.fails("sum store --weights a=1e30", "overflow");
    shell.write("t.csv", "a\n1073741824\n");
    shell.fails("encode t.csv --table --field p31 -o store --force", "up to 1073741823");
}

#[test]
fn one_row_and_one_column_are_counted_in_the_singular() {
    let shell = Shell::new();
    shell.write("one.csv", "price\n7\n");
    let summary = stderr(&shell.succeeds("encode one.csv --table -o store"));
    assert!(summary.contains("1 column of 1 row "), "{summary}");
    assert!(shell.text("explain store").starts_with("1 message of "));
}
