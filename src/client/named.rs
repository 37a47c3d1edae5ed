//! Functions as people give them: by name, and with decimal weights.

use std::fmt::Display;

use zeroize::Zeroizing;

use super::{
    exact::{check_places, read_number},
    function::{Evenly, Unmatched},
    unmatched::{NamedItems, NamedWeights, Rounding},
};
use crate::{
    Decimal, Error, Function, Manifest, Result,
    decimal::{Mark, NotDecimal},
    error::{Note, ensure, error},
    manifest::names::{Names, excerpt, trim},
};

impl Function {
    /// The file, record or column with this name, which a request finds as [`Manifest::select`] does.
    pub fn named(name: impl Into<String>) -> Self {
        Self::of_unmatched(NamedItems::One(name.into().into()))
    }

    /// The files or records with these names, which a request finds as [`Manifest::select_many`] does.
    pub fn all_named(names: impl IntoIterator<Item: Into<String>>) -> Self {
        Self::of_unmatched(NamedItems::Several(
            Vec::from_iter(names.into_iter().map(Into::into)).into(),
        ))
    }

    /// Stands for a sum that could not be made. A request for it fails with this cause, but nodes that have been
    /// contacted first [get a dummy](crate::session::Cluster::fetch).
    pub fn mistaken(cause: Error) -> Self {
        Self::of_unmatched(cause)
    }

    /// Like [`Manifest::weights`], but it needs no manifest: a request finds the names.
    ///
    /// Make it before you [open](crate::session::Cluster::open) a cluster. The nodes then cannot time how many
    /// weights there are, nor see that one is a mistake.
    ///
    /// # Errors
    ///
    /// `Invalid` for a weight that is no number, and `Limit` for too many places.
    pub fn weights(
        weights: impl IntoIterator<Item = (impl AsRef<str>, impl Display)>,
        rounding: Rounding,
    ) -> Result<Self> {
        Ok(Self::of_unmatched(NamedWeights::read(weights, rounding)?))
    }

    /// Likewise for a list such as `gold=0.25,oil=-1.5`. A name may hold commas and `=`: the store's own names
    /// tell where it ends. Any fault in the list shows in a request.
    pub fn weight_list(list: impl Into<String>, rounding: Rounding) -> Self {
        let text = Zeroizing::new(list.into());
        let plain = WeightList::read(&text, &Names::new(Vec::new()), rounding).ok();
        Self::of_unmatched(WeightList { text, rounding, plain })
    }
}

impl Manifest {
    /// The file, record or column with this name. A name that differs only in how an accent is written is
    /// found if there is only one, and so is a column's that differs in letter case.
    ///
    /// # Errors
    ///
    /// `Invalid` if the store is keyed, or has no such name.
    pub fn select(&self, name: &str) -> Result<Function> {
        self.matched(&Function::named(name))
    }

    /// Like [`Manifest::select`] for several files or records, to get in one request as
    /// [`Function::messages`] describes.
    ///
    /// # Errors
    ///
    /// As for [`Manifest::select`].
    pub fn select_many(&self, names: impl IntoIterator<Item: AsRef<str>>) -> Result<Function> {
        self.matched(&Function::all_named(names.into_iter().map(|name| name.as_ref().to_owned())))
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
        self.matched(&Function::weights(weights, Rounding::None)?)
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
        self.matched(&Function::weights(weights, Rounding::Places(places))?)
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
        self.matched(&Function::weights(weights, Rounding::ToFit)?)
    }

    fn matched(&self, function: &Function) -> Result<Function> {
        Ok(function.for_store(self)?.0)
    }
}

impl NamedWeights {
    fn read(
        given: impl IntoIterator<Item = (impl AsRef<str>, impl Display)>,
        rounding: Rounding,
    ) -> Result<Self> {
        check_places(rounding.places())?;
        let mut sum = Self { name: "sum".into(), weights: Vec::new(), rounding };
        for (name, weight) in given {
            let text = Zeroizing::new(weight.to_string());
            let weight = read_number(trim(&text), Mark::Point, rounding.places())
                .map_err(|fault| unreadable(name.as_ref(), &text, fault))?;
            sum.weights.push((name.as_ref().to_owned(), weight));
        }
        Ok(sum)
    }
}

/// Weights such as `gold=0.25,oil=-1.5`.
struct WeightList {
    text: Zeroizing<String>,
    rounding: Rounding,
    /// How the text reads if no name has a comma or a quote.
    plain: Option<NamedWeights>,
}

impl WeightList {
    fn read(text: &str, names: &Names, rounding: Rounding) -> Result<NamedWeights> {
        NamedWeights::read(split_list(text, names)?, rounding)
    }
}

impl Unmatched for WeightList {
    fn matched(&self, manifest: &Manifest, names: &Names) -> Result<(Function, Vec<Note>)> {
        Self::read(&self.text, names, self.rounding)?.matched(manifest, names)
    }

    fn matched_evenly(&self, manifest: &Manifest, names: &Names) -> Evenly {
        let is_plain = !names.texts().iter().any(|name| name.contains([',', '"']));
        if let Some(plain) = self.plain.as_ref().filter(|_| is_plain) {
            return plain.matched_evenly(manifest, names);
        }
        match Self::read(&self.text, names, self.rounding) {
            Ok(weights) => weights.matched_evenly(manifest, names),
            Err(cause) => cause.matched_evenly(manifest, names),
        }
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
