//! Decimal weights whose sum is exact.
//!
//! A column is stored as integers: its values times ten to its *scale*. So each weight is turned
//! into the field element that brings its column to the scale of the sum.

mod fit;
mod range;
pub(crate) mod room;

use std::collections::BTreeMap;

use zeroize::Zeroize;

use super::column::ColumnFormat;
use crate::{
    Decimal, Field, Manifest, Result,
    decimal::{MAX_SCALE, Mark, NotDecimal, Reading},
    error::{Setting, ensure},
    manifest::{Contents, contents::Table, names::Names},
};

/// The most decimal places at which the largest number of any field still fits a `Decimal`.
const MOST_PLACES: u32 = 19;

/// The decimal places of a column times its weight.
fn term_places(table: &Table, (column, weight): (usize, Decimal)) -> i32 {
    weight.scale as i32 + table.columns[column].scale
}

/// Reads a cell or a weight. Even if no `places` are given, a number with too many digits to hold
/// comes back rounded, because its size is needed to suggest a rounding. The caller must then
/// refuse it.
pub(crate) fn read_number(
    text: &str,
    mark: Mark,
    places: Option<u32>,
) -> Result<Reading, NotDecimal> {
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

/// Decimal weights for some of a store's messages.
#[derive(Clone)]
pub(crate) struct Exact {
    /// The heading of the result.
    name: String,
    weights: BTreeMap<usize, Reading>,
    /// The decimal places that the weights were rounded to, if that was asked for.
    places: Option<u32>,
    /// The scale of the sum, if the weights may be [rounded to fit](Exact::fit) it.
    fitted_scale: Option<i32>,
}

impl Exact {
    pub fn new(manifest: &Manifest, name: &str, places: Option<u32>) -> Result<Self> {
        check_places(places)?;
        manifest.expect_items()?;
        ensure!(
            !matches!(manifest.contents(), Contents::Pack(_)),
            Invalid,
            [
                "packed files share their messages, so they cannot be summed: encode them without ",
                Setting::Pack.on()
            ]
        );
        Ok(Self { name: name.to_owned(), weights: BTreeMap::new(), places, fitted_scale: None })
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

    /// Takes weights in the order of their messages.
    pub(super) fn with_weights(mut self, weights: impl Iterator<Item = (usize, Reading)>) -> Self {
        self.weights = weights.collect();
        self
    }

    /// The weights that are not zero.
    fn used(&self) -> impl Iterator<Item = (usize, Decimal)> {
        let weights = self.weights.iter().map(|(&message, weight)| (message, weight.value));
        weights.filter(|(_, weight)| weight.units != 0)
    }

    /// The decimal places of the sum.
    fn scale(&self, table: &Table) -> i32 {
        self.fitted_scale
            .or_else(|| self.used().map(|term| term_places(table, term)).max())
            .unwrap_or(0)
    }

    /// Converts the weights to field elements. It does not check that the sum fits the field:
    /// [`Exact::column`] does.
    pub(super) fn elements(&self, manifest: &Manifest) -> Result<Vec<(usize, u64)>> {
        let field = manifest.shape().field();
        Ok(match manifest.contents().table() {
            Some(table) => {
                let scale = self.scale(table);
                let element = |(column, weight): (usize, Decimal)| {
                    (column, weight.to_element(field, scale - table.columns[column].scale))
                };
                self.used().map(element).collect()
            }
            None => self.whole_elements(field)?,
        })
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
        Ok(Some(self.format(table)))
    }

    pub(super) fn format(&self, table: &Table) -> ColumnFormat {
        ColumnFormat {
            name: self.name.clone(),
            scale: self.scale(table),
            label: table.label.clone(),
            error: self.greatest_error(table),
        }
    }
}

impl Drop for Exact {
    fn drop(&mut self) {
        self.name.zeroize();
        self.weights.values_mut().for_each(|weight| weight.value.units.zeroize());
    }
}
