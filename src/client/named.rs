//! Functions as people give them: by name, and with decimal weights.

use std::fmt::Display;

use zeroize::Zeroizing;

use super::exact::{Exact, read_number};
use crate::{
    Decimal, Error, Function, Manifest, Result,
    decimal::{Mark, NotDecimal},
    error::{ensure, error},
    manifest::names::{Names, excerpt, trim},
};

impl Manifest {
    /// The file, record or column with this name. A name that differs only in how an accent is written is
    /// found if there is only one, and so is a column's that differs in letter case.
    ///
    /// # Errors
    ///
    /// `Invalid` if the store is keyed, or has no such name.
    pub fn select(&self, name: &str) -> Result<Function> {
        self.expect_items()?;
        Ok(Function::item(self, Names::of(self.contents()).find(name)?))
    }

    /// Like [`Manifest::select`] for several files or records, to get in one request as
    /// [`Function::messages`] describes.
    ///
    /// # Errors
    ///
    /// As for [`Manifest::select`].
    pub fn select_many(&self, names: impl IntoIterator<Item: AsRef<str>>) -> Result<Function> {
        self.expect_items()?;
        let known = Names::of(self.contents());
        let items = names.into_iter().map(|name| known.find(name.as_ref()));
        Ok(Function::items(self, items.collect::<Result<_>>()?))
    }

    /// The exact weighted sum of columns, from pairs of a name and a decimal weight. Names are found
    /// as by [`Manifest::select`], and those left out have weight 0.
    ///
    /// It refuses a sum that could wrap round the prime on any row, unless a column of floats has weight:
    /// the weights are then rounded as by [`Manifest::weights_to_fit`]. [`Decoder::column`] reads the
    /// result. Files and records take whole weights from 0 to 255.
    ///
    /// [`Decoder::column`]: crate::Decoder::column
    ///
    /// # Errors
    ///
    /// `Invalid` for an unknown or repeated name, a weight that is no number, or a store that
    /// cannot be summed. `Limit` for a sum that could wrap.
    pub fn weights(
        &self,
        weights: impl IntoIterator<Item = (impl AsRef<str>, impl Display)>,
    ) -> Result<Function> {
        self.read_weights(weights, None)?.checked(self, false)
    }

    /// Like [`Manifest::weights`], but first rounds each weight to so many decimal places, half to even.
    ///
    /// # Errors
    ///
    /// As for [`Manifest::weights`].
    pub fn rounded_weights(
        &self,
        weights: impl IntoIterator<Item = (impl AsRef<str>, impl Display)>,
        places: u32,
    ) -> Result<Function> {
        self.read_weights(weights, Some(places))?.checked(self, false)
    }

    /// Like [`Manifest::weights`] for floats, which may have more digits than fit. If so they are rounded
    /// to the most places that do, and the result's [greatest error](crate::Column::greatest_error) says so.
    ///
    /// # Errors
    ///
    /// As for [`Manifest::weights`].
    pub fn weights_to_fit(
        &self,
        weights: impl IntoIterator<Item = (impl AsRef<str>, impl Display)>,
    ) -> Result<Function> {
        self.read_weights(weights, None)?.checked(self, true)
    }

    /// Reads weights from a list such as `gold=0.25,oil=-1.5`, rounding them if `places` are given.
    /// A name may hold commas and `=`: the store's own names tell where it ends.
    ///
    /// # Errors
    ///
    /// As for [`Manifest::weights`], and `Invalid` for text that is no such list.
    pub fn parse_weights(&self, list: &str, places: Option<u32>) -> Result<Function> {
        self.read_weights(split_list(list, &Names::of(self.contents()))?, places)?
            .checked(self, false)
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
                .map_err(|fault| unreadable(name.as_ref(), &text, fault))?;
            exact.insert(&names, name.as_ref(), weight)?;
        }
        Ok(exact)
    }
}

impl Exact {
    /// The function, unless its sum could wrap even once the weights are [fitted](Exact::fit).
    pub fn checked(mut self, manifest: &Manifest, are_floats: bool) -> Result<Function> {
        self.fit(manifest, are_floats);
        self.column(manifest)?;
        self.into_function(manifest)
    }
}

fn unreadable(name: &str, weight: &str, fault: NotDecimal) -> Error {
    let way_out = match fault {
        NotDecimal::Syntax => "give a finite number, or leave the name out for a weight of 0",
        NotDecimal::Size => "divide the weights by a power of ten, and multiply the result by that",
    };
    error!(Invalid, "for {:?}, the weight {:?} {fault}: {way_out}", excerpt(name), excerpt(weight))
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
