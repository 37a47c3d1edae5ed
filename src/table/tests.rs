//! Files as people save them give the same table, or an error that names the cause.

use std::io::Cursor;

use super::{check::round_trip, *};
use crate::Result;

const CLEAN: &str = "day,café,b\n2024-01-01,1234.5,-2\n2024-01-02,0.25,1000000\n";

fn text(bytes: impl AsRef<[u8]>) -> Result<Text> {
    Text::new(Cursor::new(bytes.as_ref().to_vec()), None)
}

fn read(bytes: impl AsRef<[u8]>) -> Result<String> {
    round_trip(bytes, &Format::default(), None)
}

#[test]
fn numbers_are_read_exactly() {
    for (written, mark, plain) in [
        ("-0.10", Mark::Point, "-0.1"),
        ("+.5", Mark::Point, "0.5"),
        ("7.", Mark::Point, "7"),
        ("-0.0", Mark::Point, "0"),
        ("1,234,567.0500", Mark::Point, "1234567.05"),
        ("12,34,567", Mark::Point, "1234567"),
        ("1.234.567,05", Mark::Comma, "1234567.05"),
        ("\u{2212}1\u{202f}234,5", Mark::Comma, "-1234.5"),
        ("(1'200)", Mark::Point, "-1200"),
        ("1.5-", Mark::Point, "-1.5"),
        ("1.5E+3", Mark::Point, "1500"),
        ("1200e-7", Mark::Point, "0.00012"),
        ("0e999999", Mark::Point, "0"),
        (
            "9007199254740993.000000000000000000000000000000000000000",
            Mark::Point,
            "9007199254740993",
        ),
    ] {
        assert_eq!(Decimal::parse(written, mark).unwrap().to_string(), plain);
    }
    for refused in [
        "", ".", "-", "--1", "(-1)", "1,23", "0,123", "1234,567", "1.2.3", "1e", "e5", "5%", "inf",
        "1e39", "1e-61", "1 2",
    ] {
        assert!(Decimal::parse(refused, Mark::Point).is_err(), "{refused}");
    }
}

#[test]
fn every_way_of_saving_gives_the_clean_table() {
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    let marked = format!("\u{feff}{CLEAN}");
    let encoded = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into_owned(),
    ];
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
        ",a\n0,1.234\n",
        "\"x\ny\",\"a,b=c\"\n\"say \"\"hi\"\"\",1\n",
        &format!("k,a,b\n{tall}"),
    ] {
        assert_eq!(read(table).unwrap(), table);
    }
}

#[test]
fn doubtful_files_name_the_place_and_the_flag() {
    for (table, cause) in [
        ("a;b\n1;2\n1,234;5\n", "line 3: \"1,234\" is ambiguous"),
        ("a;b\n1.234;5\n", "--decimal point"),
        ("a;b\n1,5;2\n1.5;2\n", "as on line 2"),
        (
            "k,a,b\rx,1,2\r\ry,,3\r",
            "line 4, column 2 (a): the cell is empty: fill it in, or pass --missing zero",
        ),
        ("k,a,b\nx,1,2\ny,3\n", "line 3, column 3 (b)"),
        ("k,a,b\nx,1,red\ny,2,blue\n", "line 2, column 3 (b): \"red\" is not a number"),
        ("a,b\n1,2\nx,3\n4,5\n", "--label"),
        ("k,a\nx,1\ny,2\nz,1,000\n", "line 4, column 3"),
        ("k,a\nx,1\nSource: us\n", "line 3 has only"),
        ("Mon,12,13\nTue,3,4\n", "--header-line 0"),
        ("month;units\n01.2020;1.500\n", "ambiguous"),
        ("x,1,5\ny,3,4\n", "--header-line 0"),
        ("value\n1,5\n2,5\n", "--delimiter"),
        ("k,a,a\nx,1,2\n", "\"a\" is repeated"),
        ("k,a\nx,1\n\"y,2\nz,3\n", "line 3 has a quote that is never closed"),
        ("k,a\nx,1e18\ny,0.5\n", "line 3: with 0.5, column \"a\" does not fit"),
        ("k,a\n", "no rows"),
        ("", "no rows"),
        ("PK\x03\x04", "save it as CSV"),
    ] {
        let error = read(table).unwrap_err().to_string();
        assert!(error.contains(cause), "{table:?}: {error}");
    }
    let mixed = ["k,é\nx,1\n".as_bytes(), b"\xe9,2\n"].concat();
    assert!(read(mixed).unwrap_err().to_string().contains("line 3 is not valid UTF-8"));
}

#[test]
fn flags_settle_the_doubt() {
    let with = |table, format: Format, label| round_trip(table, &format, label).unwrap();
    let plain = Format::default;
    assert_eq!(
        with("a;b\n1,234;5\n", Format { mark: Some(Mark::Comma), ..plain() }, None),
        "a,b\n1.234,5\n"
    );
    assert_eq!(
        with("a;b\n1,234;5\n", Format { mark: Some(Mark::Point), ..plain() }, None),
        "a,b\n1234,5\n"
    );
    assert_eq!(
        with("k,a,b\nx,,N/A\ny,1,2\n", Format { missing_is_zero: true, ..plain() }, None),
        "k,a,b\nx,0,0\ny,1,2\n"
    );
    assert_eq!(
        with("x,1,5\n", Format { header_line: Some(0), ..plain() }, None),
        "label,2,3\nx,1,5\n"
    );
    assert_eq!(
        with("a,b\nc,d\n1,2\n", Format { header_line: Some(2), ..plain() }, None),
        "c,d\n1,2\n"
    );
    assert_eq!(with("v\n1,5\n", Format { delimiter: Some(b';'), ..plain() }, None), "v\n1.5\n");
    assert_eq!(with("a,id\n5,007\n", plain(), Some("id")), "id,a\n007,5\n");
}

#[test]
fn formulas_are_written_as_text() {
    assert_eq!(read("@k,=a\n=1+1,-1\n-x,2\n-5,3\n").unwrap(), "'@k,'=a\n'=1+1,-1\n'-x,2\n-5,3\n");
    assert_eq!(export::printable("a\x1b[2J\n"), "a\\u{1b}[2J\\n");
}

#[test]
fn weights_are_read_from_lists_files_and_catalogues_alike() {
    let names = Names::new(vec!["café", "x=1,y", "name", "b"]);
    let expected = Weights::parse("café=0.25,x=1,y=-1500", &names).unwrap();
    assert_eq!(Weights::parse(" \"x=1,y\" = -1.5e3 , cafe\u{301}=.25,", &names).unwrap(), expected);
    assert_ne!(Weights::parse("café=0.25,b=-1500", &names).unwrap(), expected);
    let file =
        |file: &str| Weights::read(text(file)?, &Format::default(), &names).map(|read| read.0);
    for saved in [
        "café,0.25\n\"x=1,y\",-1500",
        "name,weight\ncafé,0.25\n\"x=1,y\",-1500",
        "Weight,Name\n0.25,café\n-1500,\"x=1,y\"",
        "Mine\nNom;Poids\ncafé;0,25\nx=1,y;-1.500",
    ] {
        assert_eq!(file(saved).unwrap(), expected, "{saved}");
    }
    let catalogue = |file: &str| {
        read_catalogue(text(file)?, &Format::default(), &names).map(|read| read.0.weights)
    };
    assert_eq!(catalogue("café;x=1,y;function\n0,25;-1500;f\n").unwrap()[0], expected);
    assert_eq!(catalogue("Title\nfunction;x=1,y;café\nf;-1500;0,25\n").unwrap(), [expected]);

    for (outcome, cause) in [
        (Weights::parse("cafe=1", &names).map(drop), "did you mean \"café\""),
        (Weights::parse("b=1,b=2", &names).map(drop), "repeated"),
        (Weights::parse("b=1,5", &names).map(drop), "decimal points"),
        (Weights::parse("b=one", &names).map(drop), "not a number"),
        (file("b,one\ncafé,1\n").map(drop), "line 1, column 2"),
        (file("b\ncafé,1\n").map(drop), "line 1"),
        (file("B,50%\ncafé,1\n").map(drop), "line 1"),
        (file("typo,0.5%\ncafé,1\n").map(drop), "line 1"),
        (file("B=0.5\ncafé,1\n").map(drop), "line 1"),
        (file("b,1,2\n").map(drop), "column 3"),
        (catalogue("function,b,b\nf,1,2\n").map(drop), "repeated"),
        (catalogue("function,b\nf,1\nf,2\n").map(drop), "repeated"),
        (catalogue("b,café\n1,2\n").map(drop), "not a catalogue's header"),
    ] {
        let error = outcome.unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
