//! The demo's look-up and sum in a real table, each checked against a plain reading of the file.

use std::{fs, io::Write, path::Path};

use indicatif::HumanBytes;
use vsum::{Client, Code, Costs, Engine, Field, Keyed, Row, Scheme, Store, table::TextFile};

use super::{
    failure::{Result, ensure},
    print,
};

/// NOAA's monthly sea surface temperatures in the region Niño 1+2 (ERSST v3b), in the public domain.
const TABLE: &str = include_str!("../../../examples/el-nino.csv");
const DIFFERS: &str = "the result differs from the plain computation: please report this";

fn rows() -> impl Iterator<Item = Vec<&'static str>> {
    TABLE.lines().skip(1).map(|line| line.split(',').collect())
}

pub fn run(folder: &Path, engine: &Engine) -> Result<()> {
    let path = folder.join("el-nino.csv");
    fs::write(&path, TABLE)?;
    say!(
        "Stored   NOAA's sea temperatures off Peru, {} years by 12 months, on 3 nodes of which any 2 hold them.",
        rows().count()
    );
    let file = TextFile::new(path);
    let keyed = Keyed::rows(file.clone(), "YEAR");
    let code = Code::reed_solomon(Field::GF256, 3, 2)?;
    look_up(&Store::encode_with(keyed, folder.join("years"), &code, engine.clone())?)?;
    let code = Code::reed_solomon(Field::P61, 3, 2)?;
    sum(&Store::encode_with(file.label("YEAR"), folder.join("months"), &code, engine.clone())?)
}

fn look_up(store: &Store) -> Result<()> {
    let client = Client::new(store.manifest()).scheme(Scheme::Bits);
    for year in ["1997", "1897"] {
        let fetched = store.lookup(&client, [year])?;
        let plain = rows().find(|cells| cells[0] == year);
        let expected = plain.iter().flatten().map(|cell| cell.to_string()).collect();
        let expected = plain.is_some().then_some(Row::Cells(expected));
        ensure!(fetched.result[0].rows == expected.as_slice(), "{DIFFERS}");
        let found = match plain {
            Some(cells) => format!("present, {} °C in December", cells[12]),
            None => "absent".into(),
        };
        say!("Key      {year} is proven {found}. {}", traffic(&fetched.costs, "the key"));
    }
    Ok(())
}

fn sum(store: &Store) -> Result<()> {
    let manifest = store.manifest();
    let weights = manifest.weights([("DEC", "1"), ("JAN", "-1")])?;
    let fetched = store.fetch(&Client::new(manifest).scheme(Scheme::Star), &weights)?;
    let values = fetched.values().unwrap_or_default();

    // Every cell has two decimal places.
    let hundredths = |cell: &str| cell.replace('.', "").parse::<i64>().ok();
    let plain: Vec<_> =
        rows().map(|cells| Some(hundredths(cells[12])? - hundredths(cells[1])?)).collect();
    let private = values.iter().map(|value| Some((value.to_f64() * 100.0).round() as i64));
    ensure!(private.eq(plain.iter().copied()), "{DIFFERS}");

    let warmest = (0..plain.len()).max_by_key(|&row| plain[row]).unwrap_or_default();
    say!(
        "Sum      DEC - JAN is greatest in {}, at {} °C. {}",
        rows().nth(warmest).unwrap_or_default()[0],
        values[warmest],
        traffic(&fetched.costs, "the weights")
    );
    say!("Checked  both keys and all {} sums against the plain file: equal.", values.len());
    Ok(())
}

fn traffic(costs: &Costs, secret: &str) -> String {
    let bytes = HumanBytes((costs.upload_bytes + costs.download_bytes) as u64);
    format!("That moved {bytes}, and no node learned {secret}.")
}
