//! Functions that are read before any manifest is known, and matched with a store's names later.
//!
//! A node that has served or confirmed a manifest can time the pause before its query, and would see if none came.
//! So matching then does the same work for every message whatever its weight, and a mistake does not cut it short.

use std::{hint::black_box, sync::Arc};

use zeroize::{Zeroize, Zeroizing};

use super::{
    exact::Exact,
    function::{Evenly, Unmatched},
    wanted::Demand,
};
use crate::{
    Client, Decimal, Error, Function, Manifest, Result,
    decimal::Reading,
    error::{Context, Note, error},
    manifest::names::Names,
};

/// Decoy weights are converted this many at a time, which bounds their memory.
const DECOYS_AT_ONCE: usize = 1 << 20;
/// They are copies of at most this many of the real weights.
const MODELS: usize = 256;

/// What may be done to weights that have more decimal places than a sum has room for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rounding {
    /// Nothing, as for [`Manifest::weights`].
    #[default]
    None,
    /// Each is rounded to so many places, as for [`Manifest::rounded_weights`].
    Places(u32),
    /// They are floats, as for [`Manifest::weights_to_fit`].
    ToFit,
}

impl Rounding {
    pub(super) fn places(self) -> Option<u32> {
        if let Self::Places(places) = self { Some(places) } else { None }
    }
}

impl From<Option<u32>> for Rounding {
    fn from(places: Option<u32>) -> Self {
        places.map_or(Self::None, Self::Places)
    }
}

/// One sum's weights, each with the name that it was given under.
pub(crate) struct NamedWeights {
    /// The heading of the result.
    pub name: String,
    pub weights: Vec<(String, Reading)>,
    pub rounding: Rounding,
}

/// The names of one message or of several.
pub(super) enum NamedItems {
    One(Zeroizing<String>),
    Several(Zeroizing<Vec<String>>),
}

/// Says what was wrong with a function. That may take a while, so it waits until no node can time it.
pub(crate) type Mistake = Box<dyn FnOnce() -> Error + Send>;

/// What to ask the nodes for. If there is a mistake, that is a dummy.
pub(crate) struct Disguised {
    pub function: Function,
    pub notes: Vec<Note>,
    pub mistake: Option<Mistake>,
}

impl Unmatched for NamedWeights {
    fn matched(&self, manifest: &Manifest, names: &Names) -> Result<(Function, Vec<Note>)> {
        let mut exact = Exact::new(manifest, &self.name, self.rounding.places())?;
        self.weights.iter().try_for_each(|(name, weight)| exact.insert(names, name, *weight))?;
        Ok((exact.checked(manifest, self.rounding == Rounding::ToFit)?, Vec::new()))
    }

    fn matched_evenly(&self, manifest: &Manifest, names: &Names) -> Evenly {
        let (places, has_known_names) = self.places(names);
        let counts = |own: &Reading| own.value != Decimal::ZERO || own.is_rounded;
        let given = places.iter().enumerate().filter(|(_, place)| **place > 0);
        let given = given.map(|(message, &place)| (message, self.weights[place as usize - 1].1));
        let mut count = 0;
        let function =
            self.converted(manifest, given.filter(|own| counts(&own.1)).inspect(|_| count += 1));

        // Every other message gets one of the same weights, in a sum that is thrown away.
        let one = Reading { value: Decimal::ONE, is_rounded: false };
        let mut models: Vec<_> =
            self.weights.iter().map(|own| own.1).filter(counts).take(MODELS).collect();
        models.extend(models.is_empty().then_some(one));
        let mut decoys = (count..names.len()).zip(models.iter().copied().cycle());
        for _ in (count..names.len()).step_by(DECOYS_AT_ONCE) {
            black_box(self.converted(manifest, decoys.by_ref().take(DECOYS_AT_ONCE)));
        }
        models.iter_mut().for_each(|model| model.value.units.zeroize());
        let function = function.filter(|_| has_known_names).ok_or_else(|| Function::sum([]))?;
        Ok((function, Vec::new()))
    }
}

impl NamedWeights {
    /// For each message, one more than the place of its weight, or else 0; and whether each name is known and new.
    /// Sorting the weights instead would take longer for more of them.
    fn places(&self, names: &Names) -> (Zeroizing<Vec<u32>>, bool) {
        let mut places = Zeroizing::new(vec![0u32; names.len()]);
        let mut has_known_names = self.weights.len() <= names.len();
        for (place, (name, _)) in (1..).zip(&self.weights) {
            let slot = names.get(name).map(|message| &mut places[message]);
            has_known_names &= slot.is_some_and(|slot| std::mem::replace(slot, place) == 0);
        }
        names.look_up_decoys(names.len().saturating_sub(self.weights.len()));
        (places, has_known_names)
    }

    fn converted(
        &self,
        manifest: &Manifest,
        weights: impl Iterator<Item = (usize, Reading)>,
    ) -> Option<Function> {
        let exact = Exact::new(manifest, &self.name, self.rounding.places()).ok()?;
        exact.with_weights(weights).unexplained(manifest, self.rounding == Rounding::ToFit)
    }
}

impl Drop for NamedWeights {
    fn drop(&mut self) {
        self.name.zeroize();
        for (name, weight) in &mut self.weights {
            name.zeroize();
            weight.value.units.zeroize();
        }
    }
}

impl Unmatched for NamedItems {
    fn matched(&self, manifest: &Manifest, names: &Names) -> Result<(Function, Vec<Note>)> {
        manifest.expect_items()?;
        let items = self.all().iter().map(|name| names.find(name));
        Ok((self.function(manifest, items.collect::<Result<_>>()?), Vec::new()))
    }

    fn matched_evenly(&self, manifest: &Manifest, names: &Names) -> Evenly {
        let found: Zeroizing<Vec<_>> =
            Zeroizing::new(self.all().iter().map(|name| names.get(name)).collect());
        let function = self.function(manifest, found.iter().map(|own| own.unwrap_or(0)).collect());
        if found.contains(&None) { Err(function) } else { Ok((function, Vec::new())) }
    }
}

impl NamedItems {
    fn all(&self) -> &[String] {
        match self {
            Self::One(name) => std::slice::from_ref(name),
            Self::Several(names) => names,
        }
    }

    fn function(&self, manifest: &Manifest, items: Vec<usize>) -> Function {
        match self {
            Self::One(_) => Function::item(manifest, Zeroizing::new(items)[0]),
            Self::Several(_) => Function::items(manifest, items),
        }
    }
}

/// Several sums, of which some are unmatched.
impl Unmatched for Vec<(String, Function)> {
    fn matched(&self, manifest: &Manifest, names: &Names) -> Result<(Function, Vec<Note>)> {
        let (mut sums, mut all_notes) = (Vec::new(), Vec::new());
        for (name, sum) in self {
            let (sum, notes) =
                sum.matched(manifest, names).about(format_args!("the sum {name:?}"))?;
            sums.push((name.clone(), sum));
            all_notes.extend(notes);
        }
        Ok((Function::sums(sums), all_notes))
    }

    fn matched_evenly(&self, manifest: &Manifest, names: &Names) -> Evenly {
        let each = self.iter().map(|(name, sum)| (name, sum.matched_evenly(manifest, names)));
        all_evenly(each.collect())
    }
}

/// The named sums as one function, or as many dummies if any is a mistake.
pub(crate) fn all_evenly(each: Vec<(&String, Evenly)>) -> Evenly {
    let (count, mut sums, mut all_notes) = (each.len(), Vec::new(), Vec::new());
    for (name, sum) in each {
        let (sum, notes) = sum.map_err(|_| dummy_sums(count))?;
        sums.push((name, sum));
        all_notes.extend(notes);
    }
    Ok((Function::sums(sums), all_notes))
}

/// Takes as long as matching a sum.
pub(crate) fn match_decoys(manifest: &Manifest, names: &Names) {
    let nothing =
        NamedWeights { name: String::new(), weights: Vec::new(), rounding: Rounding::None };
    _ = black_box(nothing.matched_evenly(manifest, names));
}

pub(crate) fn dummy_sums(count: usize) -> Function {
    Function::sums((0..count).map(|_| ("", Function::sum([]))))
}

/// A function that could not be made.
impl Unmatched for Error {
    fn matched(&self, _: &Manifest, _: &Names) -> Result<(Function, Vec<Note>)> {
        Err(self.clone())
    }

    fn matched_evenly(&self, manifest: &Manifest, names: &Names) -> Evenly {
        match_decoys(manifest, names);
        Err(Function::sum([]))
    }
}

impl Demand {
    /// A function that any store can answer, and whose request looks like any other of this demand.
    fn dummy(self) -> Function {
        match self {
            Self::Message => Function::message(0),
            Self::Sum => Function::sum([]),
            Self::Sums(count) => dummy_sums(count),
            Self::Messages(several) => Function::messages(vec![0; several.count]),
            Self::Keys(batch) => Function::any_keys(&vec![Vec::new(); batch.count]),
        }
    }
}

impl Client<'_> {
    /// Matches a function with the store's names, for nodes that may be waiting for its queries.
    pub(crate) fn disguise(&self, function: &Function) -> Result<Disguised> {
        let manifest = self.manifest()?;
        let Some(unmatched) = function.unmatched() else {
            return Ok(Disguised { function: function.clone(), notes: Vec::new(), mistake: None });
        };
        manifest.expect_items()?;
        let names = Names::of(manifest.contents()).with_every_index();
        Ok(match unmatched.matched_evenly(manifest, &names) {
            Ok((function, notes)) => Disguised { function, notes, mistake: None },
            Err(dummy) => {
                let (manifest, unmatched) = (manifest.clone(), Arc::clone(unmatched));
                let explain = move || explain(&*unmatched, &manifest);
                Disguised {
                    function: self.dummy_like(&dummy)?,
                    notes: Vec::new(),
                    mistake: Some(Box::new(explain)),
                }
            }
        })
    }

    /// A function that fits the store and any catalogue, and that no node can tell from this one.
    pub(crate) fn dummy_like(&self, function: &Function) -> Result<Function> {
        Ok(match function.demand(self.manifest)? {
            // A catalogue need not hold any single message, and it hides those as it does sums.
            Demand::Message if self.catalogue.is_some() => Demand::Sum.dummy(),
            demand => demand.dummy(),
        })
    }
}

/// What is wrong with a function for which a dummy was sent.
fn explain(unmatched: &dyn Unmatched, manifest: &Manifest) -> Error {
    let matched = unmatched.matched(manifest, &Names::of(manifest.contents()));
    // Of a file's sums, one that could overflow is refused only when it is asked for.
    let fault =
        matched.and_then(|(function, _)| function.columns(manifest, &function.resolve(manifest)?));
    fault.err().unwrap_or_else(|| error!(Io, "the weights changed while they were read"))
}
