//! Files as people save them give the same table, or an error that names the cause.

use super::check::{Format, round_trip};
use crate::{Result, decimal::Mark};

const CLEAN: &str = "day,café,b\n2024-01-01,1234.5,-2\n2024-01-02,0.25,1000000\n";

fn read(bytes: impl AsRef<[u8]>) -> Result<String> {
    Ok(round_trip(bytes, &Format::default())?.0)
}

fn notes(table: &str) -> String {
    round_trip(table, &Format::default()).unwrap().1.join("\n")
}

#[test]
fn every_way_of_saving_gives_the_clean_table() {
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    let marked = format!("\u{feff}{CLEAN}");
    let encoded = [utf16(&marked, u16::to_le_bytes), utf16(&marked, u16::to_be_bytes)];
    let rewritten = [
        marked,
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(',', " ,\u{a0} "),
        CLEAN.replace('\n', ",,\n\n ,,\n"),
        CLEAN.replace('é', "e\u{301}"),
        CLEAN.replace("1234.5", " \"1,234.50\" ").replace("1000000", "1e6"),
        CLEAN.replace(',', ";").replace("1234.5", "1.234,5").replace("0.25", "2,5E-1"),
        CLEAN.lines().map(|line| format!(",{line}\n")).collect(),
        format!("Sales, by day\n\n{CLEAN}"),
        format!("Sales,,\n# one, two, three\n{CLEAN}\u{1a}"),
        CLEAN.replace(',', " "),
        format!("Prices as of March 3, 2024\n{CLEAN}"),
        format!("Report,2024-01-31\nMade on March 3, 2024\n{CLEAN}"),
        format!("Sales,20240131\n{CLEAN}"),
        format!("2024\n{CLEAN}"),
        format!("sep=;\n{}", CLEAN.replace(',', ";").trim_end()),
    ];
    for saved in encoded.into_iter().chain(rewritten.map(String::into_bytes)) {
        assert_eq!(read(&saved).unwrap(), CLEAN, "{}", String::from_utf8_lossy(&saved));
    }
}

#[test]
fn other_shapes_of_table_come_back_as_they_are() {
    let tall: String = (0..99).map(|row| format!("r{row},{row},-0.{row}5\n")).collect();
    for table in [
        "a\n1\n2\n",
        "a,b\n1,2\n",
        "region,2019,2020\nnorth,1,2\n",
        "region,2000,2010,2020\nnorth,1,2,3\n",
        "region,2020,total\nnorth,1,2\n",
        "ISO3,2019,2020\nFRA,2019,2000\n",
        "k,EU,NA\nx,1,2\n",
        ",0,1\nx,5,6\n",
        ",a\n0,1.234\n",
        "\"x\ny\",\"a,b=c\"\n\"say \"\"hi\"\"\",1\n",
        &format!("k,a,b\n{tall}"),
    ] {
        assert_eq!(read(table).unwrap(), table);
    }
}

#[test]
fn pandas_r_and_aligned_columns_give_their_labels_and_numbers() {
    for (saved, table) in [
        (",day,a\n0,Mon,1.5\n1,Tue,2\n", ",day,a\n0,Mon,1.5\n1,Tue,2\n"),
        (",0\na,0.25\n", ",0\na,0.25\n"),
        (",,a\nx,1,5\nx,2,6\n", ",,a\nx,1,5\nx,2,6\n"),
        ("\"\",\"x\"\n\"1\",1.5\n", ",x\n1,1.5\n"),
        ("\"\";\"x\"\n\"1\";1,5\n", ",x\n1,1.5\n"),
        ("\"x\" \"y z\"\n\"1\" 1.5 2\n\"2\" 3 4\n", ",x,y z\n1,1.5,2\n2,3,4\n"),
        ("\"x\"\n\"1\" 100\n\"2\" 200\n", ",x\n1,100\n2,200\n"),
        ("x\ty\nr1\t1\t2\nr2\t3\t4\n", ",x,y\nr1,1,2\nr2,3,4\n"),
        ("x\ty\n\t1\t2\nr2\t3\t4\n", ",x,y\n,1,2\nr2,3,4\n"),
        ("  day    a\n  Mon  1.5\n  Tue   20\n", "day,a\nMon,1.5\nTue,20\n"),
        ("Total sales\n10 200\n500\n", "Total sales\n10200\n500\n"),
    ] {
        assert_eq!(read(saved).unwrap(), table, "{saved}");
    }
}

#[test]
fn a_late_row_can_change_what_a_column_is() {
    let rows = |row: &dyn Fn(usize) -> String| (0..500).map(row).collect::<String>();
    let zips = format!("zip,a\n{}", rows(&|row| format!("{:05},1\n", 10_400 - row)));
    assert_eq!(read(&zips).unwrap(), zips);
    let late = format!(
        "k,a,b\n{}",
        rows(&|row| format!("r{row},{},1\n", if row < 220 { "n.a." } else { "5" }))
    );
    assert!(read(late).unwrap_err().to_string().contains("line 2, column 2 (a)"));
}

#[test]
fn doubtful_files_name_the_place_and_the_flag() {
    for (table, cause) in [
        ("a;b\n1;2\n1,234;5\n", "line 3: \"1,234\" is ambiguous"),
        ("a;b\n1.234;5\n", "--decimal point"),
        ("a;b\n1,5;2\n1.5;2\n", "as on line 2"),
        ("k,a,b\rx,1,2\r\ry,,3\r", "line 4, column 2 (a): the cell is empty; pass --missing zero"),
        ("k,a,b\nx,1,2\ny,3\n", "line 3 has 2 cells where 3 are needed"),
        ("k,a,b\nx,1,red\ny,2,3\n", "line 2, column 3 (b): \"red\" is not a number"),
        ("k,a,b\nx,1,$5\ny,2,$6\n", "\"$5\" is not a number; pass --label b"),
        ("a,b\n1,2\nx,3\n4,5\n", "--label a"),
        ("k,a\nx,1\ny,2\nz,1,000\n", "line 4, column 3"),
        ("k,a\nx,1\nSource: us\n", "line 3 has only"),
        ("k,a\n2020,n.a.\n2021,1\n", "--missing-mark n.a."),
        ("a,name,b\n1,x,2\n", "--skip name"),
        ("{\"a\":1,\"b\":2}\n", "JSON"),
        ("Mon,12,13\nTue,3,4\n", "--header-line 0"),
        ("Mon,1900,1950\nTue,1910,1960\n", "--header-line 0"),
        ("Mon,2,red\nTue,3,blue\n", "--header-line 0"),
        ("Mon,***\nTue,3\n", "line 1 holds numbers"),
        ("month;units\n01.2020;1.500\n", "ambiguous"),
        ("value\n1,5\n2,5\n", "--delimiter ';'"),
        ("day,a\nMon,2,5\nTue,4,5\n", "line 2 holds numbers"),
        ("day,a\nMon,2000\nday,a,b\nWed,3,4\nThu,5,6\nFri,7,8\n", "line 2 holds numbers"),
        // Empty cells are no row names, so nothing says which column lacks its heading.
        ("a;b\n;1;2\n;3;4\n", "line 2 holds numbers"),
        ("k;a\n;x;1,5\n", "line 2 holds numbers"),
        ("\"k\",\"a\"\n\"\",x,1\n", "line 2 holds numbers"),
        ("Mon,1\nday,a,b\nWed,3,4\n", "--header-line 2"),
        ("a,b\n1,2\n,\n3,4\n", "line 3, column 1 (a): the cell is empty"),
        ("a\n\n3\n4\n", "line 2, column 1 (a): the cell is empty"),
        ("a\n1\n\n3\n4\n", "line 3, column 1 (a): the cell is empty"),
        ("k,a\n\"x,1\n\"y,2\nz,3\n", "line 2 has a stray quote"),
        ("k,a\n\"x,1\ny\",2\nz,3\n", "line 2 has a stray quote"),
        ("k,a,a\nx,1,2\n", "\"a\" is repeated"),
        ("k,a\nx,1\n\"y,2\nz,3\n", "line 3 has a quote that is never closed"),
        ("k,a\nx,1e18\ny,0.5\n", "column \"a\" does not fit"),
        ("k,a\nx,1e-70\ny,0.5\n", "too many digits to store; pass --round 9"),
        ("k,a\nx,y\n", "no column of numbers"),
        ("k,a\n", "no rows"),
        ("", "no rows"),
        ("PK\x03\x04", "save it as CSV"),
    ] {
        let error =
            read(table).map_or_else(|error| error.to_string(), |read| format!("read as {read}"));
        assert!(error.contains(cause), "{table:?}: {error}");
    }
    let mixed = ["k,é\nx,1\n".as_bytes(), b"\xe9,2\n"].concat();
    assert!(read(mixed).unwrap_err().to_string().contains("line 3 is not text in UTF-8"));
}

#[test]
fn flags_settle_the_doubt() {
    let plain = Format::default;
    let zero = || Format { missing_is_zero: true, ..plain() };
    for (table, format, read) in [
        ("a;b\n1,234;5\n", Format { mark: Some(Mark::Comma), ..plain() }, "a,b\n1.234,5\n"),
        ("a;b\n1,234;5\n", Format { mark: Some(Mark::Point), ..plain() }, "a,b\n1234,5\n"),
        ("k,a,b\nx,,N/A\ny,1,2\n", zero(), "k,a,b\nx,0,0\ny,1,2\n"),
        ("a,b\n1,2\n,\n3,4\n", zero(), "a,b\n1,2\n0,0\n3,4\n"),
        (
            "k,a\nx,-999\ny,1\n",
            Format { missing_marks: vec!["-999".into()], ..zero() },
            "k,a\nx,0\ny,1\n",
        ),
        ("k a b\nx  2\n", Format { delimiter: Some(b' '), ..zero() }, "k,a,b\nx,0,2\n"),
        ("x,1,5\n", Format { header_line: Some(0), ..plain() }, "label,2,3\nx,1,5\n"),
        ("a,b\nc,d\n1,2\n", Format { header_line: Some(2), ..plain() }, "c,d\n1,2\n"),
        ("v\n1,5\n", Format { delimiter: Some(b';'), ..plain() }, "v\n1.5\n"),
        ("a,id\n5,007\n", Format { labels: vec!["ID".into()], ..plain() }, "id,a\n007,5\n"),
        (
            "a,name,b,code\n1,x,2,A1\n3,y,4,42\n",
            Format { labels: vec!["code".into(), "name".into()], ..plain() },
            "name,code,a,b\nx,A1,1,2\ny,42,3,4\n",
        ),
        ("k,a,b\nx,1,2\n", Format { skipped: vec!["k".into(), "3".into()], ..plain() }, "a\n1\n"),
        ("k,a\nx,2.675\ny,1e-70\n", Format { round: Some(2), ..plain() }, "k,a\nx,2.68\ny,0\n"),
    ] {
        assert_eq!(round_trip(table, &format).unwrap().0, read);
    }
}

#[test]
fn what_was_assumed_is_noted() {
    for first_column in [
        "Year,a\n1990,1\n",
        "t,a\n20240105,1\n20240101,2\n",
        "n,a\n7,1\n9,2\n",
        "user id,a\n9,1\n7,2\n",
    ] {
        assert!(notes(first_column).contains("--label"), "{first_column}");
    }
    assert_eq!(notes("price,a\n9.5,1\n7,2\n"), "");
    assert!(notes("a,b\n2,1\n1,2\n,\n").contains("1 rows of empty cells"));
}

#[test]
fn formulas_are_written_as_text() {
    assert_eq!(read("@k,=a\n=1+1,-1\n-x,2\n-5,3\n").unwrap(), "'@k,'=a\n'=1+1,-1\n'-x,2\n-5,3\n");
}
