//! Functions as people give them: by name, and with decimal weights whose sum is exact.
//!
//! A column is stored as integers: its values times ten to its *scale*. So each weight is turned
//! into the field element that brings its column to the scale of the sum.

mod range;
pub(crate) mod room;

use std::{collections::BTreeMap, fmt::Display};

use zeroize::{Zeroize, Zeroizing};

use super::column::ColumnFormat;
use crate::{
    Decimal, Field, Function, Manifest, Result,
    decimal::{MAX_SCALE, Mark, NotDecimal, Reading},
    error::{ensure, error},
    manifest::{
        Contents,
        contents::Table,
        names::{Names, excerpt, trim},
    },
};

impl Manifest {
    /// The file, record or column with this name. A name that differs only in letter case, or in
    /// how an accent is written, is found if there is only one.
    pub fn select(&self, name: &str) -> Result<Function> {
        self.expect_items()?;
        Ok(Function::item(self, Names::of(self.contents()).find(name)?))
    }

    /// The exact weighted sum of columns, from pairs of a name and a decimal weight. Names are found
    /// as by [`Manifest::select`], and those left out have weight 0.
    ///
    /// It refuses a sum that could wrap round the prime on any row. [`Decoder::column`] reads the
    /// result. Files and records take whole weights from 0 to 255.
    ///
    /// [`Decoder::column`]: crate::Decoder::column
    pub fn weights(
        &self,
        weights: impl IntoIterator<Item = (impl AsRef<str>, impl Display)>,
    ) -> Result<Function> {
        self.weights_to(weights, None)
    }

    /// Like [`Manifest::weights`], but first rounds each weight to so many decimal places, half to even.
    pub fn rounded_weights(
        &self,
        weights: impl IntoIterator<Item = (impl AsRef<str>, impl Display)>,
        places: u32,
    ) -> Result<Function> {
        self.weights_to(weights, Some(places))
    }

    /// Like [`Manifest::weights`] for floats, which may have more digits than fit. If so they are rounded
    /// to the most places that do, and the result's [greatest error](crate::Column::greatest_error) says so.
    pub fn weights_to_fit(
        &self,
        weights: impl IntoIterator<Item = (impl AsRef<str>, impl Display)> + Clone,
    ) -> Result<Function> {
        let exact = self.read_weights(weights.clone(), None)?;
        let table = self.contents().table().filter(|_| exact.column(self).is_err());
        let places =
            table.and_then(|table| exact.places_that_fit(table, self.shape().field(), None));
        self.weights_to(weights, places)
    }

    /// Reads weights from a list such as `gold=0.25,oil=-1.5`, rounding them if `places` are given.
    /// A name may hold commas and `=`: the store's own names tell where it ends.
    pub fn parse_weights(&self, list: &str, places: Option<u32>) -> Result<Function> {
        self.weights_to(split_list(list, &Names::of(self.contents()))?, places)
    }

    fn weights_to(
        &self,
        weights: impl IntoIterator<Item = (impl AsRef<str>, impl Display)>,
        places: Option<u32>,
    ) -> Result<Function> {
        let exact = self.read_weights(weights, places)?;
        exact.column(self)?;
        exact.into_function(self)
    }

    fn read_weights(
        &self,
        weights: impl IntoIterator<Item = (impl AsRef<str>, impl Display)>,
        places: Option<u32>,
    ) -> Result<Exact> {
        let names = Names::of(self.contents());
        let mut exact = Exact::new(self, "sum", places)?;
        for (name, weight) in weights {
            let text = Zeroizing::new(weight.to_string());
            let weight = read_number(trim(&text), Mark::Point, places)
                .map_err(|fault| error!(Invalid, "the weight {:?} {fault}", excerpt(&text)))?;
            exact.insert(&names, name.as_ref(), weight)?;
        }
        Ok(exact)
    }
}

/// Reads a cell or a weight. Even if no `places` are given, a number with too many digits to hold
/// comes back rounded, because its size is needed to suggest a `--round`. The caller must then
/// refuse it.
pub(crate) fn read_number(
    text: &str,
    mark: Mark,
    places: Option<u32>,
) -> Result<Reading, NotDecimal> {
    /// The most decimal places at which the largest number of any field still fits a `Decimal`.
    const MOST_PLACES: u32 = 19;
    match Decimal::read(text, mark, places) {
        Err(NotDecimal::Size) if places.is_none() => Decimal::read(text, mark, Some(MOST_PLACES)),
        other => other,
    }
}

pub(crate) fn check_places(places: Option<u32>) -> Result<()> {
    ensure!(
        places.is_none_or(|places| places <= MAX_SCALE),
        Limit,
        "numbers can be rounded to at most {MAX_SCALE} places"
    );
    Ok(())
}

fn split_list<'a>(list: &'a str, names: &Names) -> Result<Vec<(&'a str, &'a str)>> {
    /// A name may have this many commas.
    const MAX_COMMAS: usize = 64;
    let mut pairs = Vec::new();
    let mut rest = list;
    while !trim(rest).is_empty() {
        let ends =
            rest.match_indices(',').map(|comma| comma.0).chain([rest.len()]).take(MAX_COMMAS);
        let mut readings = ends.filter_map(|end| {
            let (name, weight) = rest[..end].rsplit_once('=')?;
            let unquoted = trim(name).strip_prefix('"').and_then(|name| name.strip_suffix('"'));
            Some((
                unquoted.filter(|_| names.get(name).is_none()).unwrap_or(name),
                trim(weight),
                end,
            ))
        });
        let first = readings.clone().next();
        let sound = readings.find(|(name, weight, _)| {
            names.get(name).is_some()
                && Decimal::parse(weight, Mark::Point) != Err(NotDecimal::Syntax)
        });
        let (name, weight, end) = sound.or(first).ok_or_else(|| {
            error!(
                Invalid,
                "{:?} is not NAME=WEIGHT: write a=1,b=-0.5, with decimal points",
                excerpt(rest)
            )
        })?;
        pairs.push((name, weight));
        rest = rest.get(end + 1..).unwrap_or_default();
    }
    ensure!(!pairs.is_empty(), Invalid, "there are no weights: write a=1,b=-0.5");
    Ok(pairs)
}

/// Decimal weights for some of a store's messages.
#[derive(Clone)]
pub(crate) struct Exact {
    pub(super) store_id: [u8; 16],
    /// The heading of the result.
    name: String,
    weights: BTreeMap<usize, Reading>,
    /// The decimal places that the weights were rounded to, if that was asked for.
    places: Option<u32>,
}

impl Exact {
    pub fn new(manifest: &Manifest, name: &str, places: Option<u32>) -> Result<Self> {
        check_places(places)?;
        manifest.expect_items()?;
        ensure!(
            !matches!(manifest.contents(), Contents::Pack(_)),
            Invalid,
            "packed files share their messages, so they cannot be summed: encode them without --pack"
        );
        let store_id = manifest.shape().store_id();
        Ok(Self { store_id, name: name.to_owned(), weights: BTreeMap::new(), places })
    }

    /// One column by itself, if the store is a table.
    pub(super) fn single(manifest: &Manifest, column: usize) -> Option<Self> {
        let name = &manifest.contents().table()?.columns[column].name;
        let mut single = Self::new(manifest, name, None).ok()?;
        single.weights.insert(column, Reading { value: Decimal::ONE, is_rounded: false });
        Some(single)
    }

    pub fn insert(&mut self, names: &Names, name: &str, weight: Reading) -> Result<()> {
        let is_new = self.weights.insert(names.find(name)?, weight).is_none();
        ensure!(is_new, Invalid, "the name {name:?} is repeated");
        Ok(())
    }

    /// The weights that are not zero.
    fn used(&self) -> impl Iterator<Item = (usize, Decimal)> {
        let weights = self.weights.iter().map(|(&message, weight)| (message, weight.value));
        weights.filter(|(_, weight)| weight.units != 0)
    }

    /// The decimal places of the sum.
    fn scale(&self, table: &Table) -> u32 {
        self.used()
            .map(|(column, weight)| weight.scale + table.columns[column].scale)
            .max()
            .unwrap_or(0)
    }

    /// Converts the weights to field elements. It does not check that the sum fits the field:
    /// [`Exact::column`] does, when the function is requested.
    pub fn into_function(self, manifest: &Manifest) -> Result<Function> {
        let field = manifest.shape().field();
        let elements = match manifest.contents().table() {
            Some(table) => {
                let scale = self.scale(table);
                let element = |(column, weight): (usize, Decimal)| {
                    (column, weight.to_element(field, scale - table.columns[column].scale))
                };
                self.used().map(element).collect()
            }
            None => self.whole_elements(field)?,
        };
        Ok(Function::exact(self, elements))
    }

    fn whole_elements(&self, field: Field) -> Result<Vec<(usize, u64)>> {
        let most = field.order() - 1;
        let element = |(&message, &Reading { value, is_rounded }): (&usize, &Reading)| {
            let is_whole = value.scale == 0 && (!is_rounded || self.places.is_some());
            ensure!(
                is_whole && (0..=most.into()).contains(&value.units),
                Invalid,
                "the weight {value} is out of range: files take whole weights from 0 to {most}"
            );
            Ok((message, value.units as u64))
        };
        self.weights.iter().map(element).collect()
    }

    /// How to read the sum, if the store is a table. It refuses a sum that could wrap.
    pub fn column(&self, manifest: &Manifest) -> Result<Option<ColumnFormat>> {
        let Some(table) = manifest.contents().table() else { return Ok(None) };
        self.check_range(table, manifest.shape().field())?;
        Ok(Some(ColumnFormat {
            name: self.name.clone(),
            scale: self.scale(table),
            label: table.label.clone(),
            error: self.greatest_error(table),
        }))
    }
}

impl Drop for Exact {
    fn drop(&mut self) {
        self.name.zeroize();
        self.weights.values_mut().for_each(|weight| weight.value.units.zeroize());
    }
}
