//! What a client wants.

use std::{fmt, sync::Arc};

use zeroize::{Zeroize, Zeroizing};

use super::{
    column::ColumnFormat,
    exact::Exact,
    parameters::MAX_SUMS,
    wanted::{Batch, Demand, Several, Wanted},
};
use crate::{
    Error, Manifest, Result,
    error::{Context, ErrorExt, Note, Operation, Setting, ensure, error},
    manifest::{Extent, names::Names},
};

/// One message or several, one weighted sum of messages or several, or some keys. It is the secret, so
/// `Debug` does not show it.
#[derive(Clone)]
pub struct Function(Given);

/// A function as the caller gave it. It may not fit the store that it is asked of.
#[derive(Clone)]
enum Given {
    Message(usize),
    /// Names or weights that have yet to meet a manifest.
    Unmatched(Arc<dyn Unmatched>),
    Sum(Sum),
    /// A file, record or column by its place in the manifest's list.
    Item {
        store_id: [u8; 16],
        item: usize,
    },
    /// The field elements that stand for decimal weights.
    Exact {
        store_id: [u8; 16],
        sum: Sum,
        /// How to read the result, if the store is a table.
        column: Arc<Result<Option<ColumnFormat>, Overflow>>,
    },
    /// Each with its name.
    Sums(Vec<(String, Function)>),
    Messages(Vec<usize>),
    Items {
        store_id: [u8; 16],
        items: Vec<usize>,
    },
    Keys {
        keys: Vec<Vec<u8>>,
        /// Whether one invalid key fails the request.
        is_strict: bool,
    },
}

/// What a user asked for, in terms that only a store's names give a meaning.
pub(crate) trait Unmatched: Send + Sync {
    /// The function or what is wrong with it, and notes on what was left out. It may take any time.
    fn matched(&self, manifest: &Manifest, names: &Names) -> Result<(Function, Vec<Note>)>;

    /// The same in a time that tells only the number of messages and of results. It spends none on explaining a
    /// mistake.
    fn matched_evenly(&self, manifest: &Manifest, names: &Names) -> Evenly;
}

/// A function with its notes, or else a dummy that looks like the one that was meant.
pub(crate) type Evenly = Result<(Function, Vec<Note>), Function>;

/// Why a sum is refused, and the most places to round its weights to so that it fits.
#[derive(Clone)]
struct Overflow {
    cause: Error,
    places_that_fit: Option<u32>,
}

/// A sum's weights, with what it takes to check them against a store.
#[derive(Clone, Zeroize)]
struct Sum {
    /// The weights that are not zero, in the order of their messages.
    weights: Vec<(usize, u64)>,
    last_message: usize,
    largest_weight: u64,
    has_repeat: bool,
}

impl Sum {
    fn new(mut weights: Vec<(usize, u64)>) -> Self {
        weights.sort_unstable();
        let last_message = weights.last().map_or(0, |weight| weight.0);
        let largest_weight = weights.iter().map(|weight| weight.1).max().unwrap_or(0);
        let has_repeat = !weights.is_sorted_by(|a, b| a.0 < b.0);
        weights.retain(|weight| weight.1 != 0);
        Self { weights, last_message, largest_weight, has_repeat }
    }
}

impl Function {
    /// The message with this number, at its exact length.
    pub fn message(number: usize) -> Self {
        Self(Given::Message(number))
    }

    /// The files or records with these numbers, one after another and each at its exact length.
    /// [`Decoder::lengths`] tells where each ends. The nodes see how many there are.
    ///
    /// ```
    /// use vsum::{Client, Code, Field, Function, Manifest};
    ///
    /// let code = Code::reed_solomon(Field::GF256, 3, 2)?;
    /// let (manifest, _) = Manifest::encode(&code, &["ab", "c", "def"])?;
    /// let (_, decoder) = Client::new(&manifest).request(&Function::messages([2, 0]))?;
    /// assert_eq!(decoder.lengths(), Some(vec![3, 2]));
    /// # Ok::<(), vsum::Error>(())
    /// ```
    ///
    /// [`Decoder::lengths`]: crate::Decoder::lengths
    pub fn messages(numbers: impl IntoIterator<Item = usize>) -> Self {
        Self(Given::Messages(numbers.into_iter().collect()))
    }

    /// The sum of `weight * message` over `(message, weight)` pairs. The result has the length of
    /// the store's longest message. Messages left out have weight 0.
    ///
    /// **The weights are raw elements of the store's field**, and so is the result. On a table that
    /// adds columns of different decimal places as they are stored, and may wrap round the prime
    /// without an error. [`Manifest::weights`] gives the exact sum of a table's columns.
    pub fn sum(weights: impl IntoIterator<Item = (usize, u64)>) -> Self {
        Self(Given::Sum(Sum::new(weights.into_iter().collect())))
    }

    /// Several sums, each with a name, which a node computes in one pass. The results come one after
    /// another, and for a table [`Decoder::columns`] reads each. The nodes see how many there are.
    ///
    /// Each must be from [`Function::sum`] or from a method like [`Manifest::weights`].
    ///
    /// ```
    /// use vsum::{Client, Code, Field, Function, Manifest};
    ///
    /// let code = Code::reed_solomon(Field::GF256, 3, 2)?;
    /// let (manifest, _) = Manifest::encode(&code, &["ab", "c", "def"])?;
    /// let sums = [("both", Function::sum([(0, 1), (1, 1)])), ("last", Function::sum([(2, 7)]))];
    /// let (_, decoder) = Client::new(&manifest).request(&Function::sums(sums))?;
    /// assert_eq!(decoder.lengths(), Some(vec![3, 3]));
    /// # Ok::<(), vsum::Error>(())
    /// ```
    ///
    /// [`Decoder::columns`]: crate::Decoder::columns
    pub fn sums(sums: impl IntoIterator<Item = (impl Into<String>, Function)>) -> Self {
        let sums: Vec<_> = sums.into_iter().map(|(name, sum)| (name.into(), sum)).collect();
        let is_matched = sums.iter().all(|(_, sum)| sum.unmatched().is_none());
        if is_matched { Self(Given::Sums(sums)) } else { Self::of_unmatched(sums) }
    }

    /// The rows of these keys in a keyed store, or proof that it has none. [`Decoder::entries`] reads
    /// the result. The nodes see how many keys there are. A request fails if one of them is not of the
    /// store's [kind](crate::keyed::KeyKind), unlike one from [`Keys::function`](crate::keyed::Keys::function).
    ///
    /// [`Decoder::entries`]: crate::Decoder::entries
    pub fn keys(keys: impl IntoIterator<Item: AsRef<[u8]>>) -> Self {
        let keys = keys.into_iter().map(|key| key.as_ref().to_vec()).collect();
        Self(Given::Keys { keys, is_strict: true })
    }

    /// Like [`Function::keys`], for keys that may be invalid.
    pub(crate) fn any_keys(keys: &[Vec<u8>]) -> Self {
        Self(Given::Keys { keys: keys.to_vec(), is_strict: false })
    }

    /// This function with its names found in a store, and notes on what was left out of its file. A request does
    /// this itself.
    ///
    /// # Errors
    ///
    /// As for [`Manifest::select`] or [`Manifest::weights`].
    pub fn for_store(&self, manifest: &Manifest) -> Result<(Self, Vec<Note>)> {
        let Some(unmatched) = self.unmatched() else { return Ok((self.clone(), Vec::new())) };
        unmatched.matched(manifest, &Names::of(manifest.contents()))
    }

    pub(crate) fn of_unmatched(unmatched: impl Unmatched + 'static) -> Self {
        Self(Given::Unmatched(Arc::new(unmatched)))
    }

    pub(super) fn unmatched(&self) -> Option<&Arc<dyn Unmatched>> {
        if let Given::Unmatched(unmatched) = &self.0 { Some(unmatched) } else { None }
    }

    /// How many sums there are, if they were given as a list.
    pub(super) fn listed_sums(&self) -> Option<usize> {
        if let Given::Sums(sums) = &self.0 { Some(sums.len()) } else { None }
    }

    pub(super) fn item(manifest: &Manifest, item: usize) -> Self {
        Self(Given::Item { store_id: manifest.shape().store_id(), item })
    }

    pub(super) fn items(manifest: &Manifest, items: Vec<usize>) -> Self {
        Self(Given::Items { store_id: manifest.shape().store_id(), items })
    }

    /// Several messages in lists of at most `size`, or else the whole function.
    pub(super) fn chunks(&self, size: usize) -> Vec<Self> {
        match &self.0 {
            Given::Messages(each) => {
                each.chunks(size).map(|own| Self::messages(own.iter().copied())).collect()
            }
            &Given::Items { store_id, ref items } => items
                .chunks(size)
                .map(|own| Self(Given::Items { store_id, items: own.into() }))
                .collect(),
            _ => vec![self.clone()],
        }
    }

    /// Whether the function was made without the manifest, and so knows nothing of decimals.
    pub(super) fn is_raw(&self) -> bool {
        !matches!(self.0, Given::Item { .. } | Given::Exact { .. } | Given::Sums(_))
    }

    /// How to read each result as decimals, or nothing unless all can be. It refuses a sum that could wrap.
    pub(super) fn columns(
        &self,
        manifest: &Manifest,
        wanted: &Wanted,
    ) -> Result<Vec<ColumnFormat>> {
        let column = match (&self.0, wanted.extent()) {
            (Given::Sums(sums), _) => return named_columns(sums),
            (Given::Exact { column, .. }, _) => (**column).clone().map_err(|own| own.cause)?,
            (_, Some(extent)) => Exact::single(manifest, extent.message)
                .map_or(Ok(None), |exact| exact.column(manifest))?,
            (_, None) => None,
        };
        Ok(column.into_iter().collect())
    }

    /// What the nodes may learn of the function. A client that only tells costs has no manifest.
    pub(super) fn demand(&self, manifest: Option<&Manifest>) -> Result<Demand> {
        if let Given::Keys { keys, .. } = &self.0 {
            return Ok(Demand::Keys(batch_of(manifest, keys.len())?));
        }
        manifest.map_or(Ok(()), Manifest::expect_items)?;
        Ok(match &self.0 {
            Given::Unmatched(_) => return Err(has_no_store()),
            Given::Sum(_) | Given::Exact { .. } => Demand::Sum,
            Given::Sums(sums) => match sums.len() {
                0 => return Err(error!(Invalid, "there are no sums to ask for")),
                1 => Demand::Sum,
                count @ ..=MAX_SUMS => Demand::Sums(count),
                _ => return Err(error!(Limit, "one request may have {MAX_SUMS} sums at most")),
            },
            Given::Messages(each) | Given::Items { items: each, .. } => {
                let is_hashed = manifest.is_none_or(Manifest::is_hashed);
                Demand::Messages(Several { count: each.len(), is_hashed })
            }
            _ => Demand::Message,
        })
    }

    /// Checks the function against a store, and finds the messages that it names.
    pub(super) fn resolve(&self, manifest: &Manifest) -> Result<Wanted<'_>> {
        self.demand(Some(manifest))?;
        let field = manifest.shape().field();
        let messages = manifest.data_messages();
        let check = |message| {
            ensure!(
                message < messages,
                Invalid,
                "the function is past the store's {messages} messages"
            );
            Ok(())
        };
        let of_message = || {
            let extent = manifest.contents().message_extents(manifest.shape());
            move |&number: &usize| check(number).map(|()| extent(number))
        };
        let of_item = |&item: &usize| {
            ensure!(
                item < manifest.contents().items(),
                Mismatch,
                "the function was made for another manifest"
            );
            Ok(manifest.contents().extent(item, field))
        };
        if let Given::Item { store_id, .. }
        | Given::Items { store_id, .. }
        | Given::Exact { store_id, .. } = &self.0
        {
            ensure!(
                *store_id == manifest.shape().store_id(),
                Mismatch,
                "the function was made for another store"
            );
        }
        let extent = match &self.0 {
            Given::Item { item, .. } => of_item(item)?,
            Given::Message(number) => of_message()(number)?,
            Given::Unmatched(_) => return Err(has_no_store()),
            Given::Items { items, .. } => return each_of(items, &of_item),
            Given::Messages(numbers) => return each_of(numbers, &of_message()),
            Given::Keys { keys, is_strict } => {
                let (pages, _) = manifest.pages().ok_or_else(not_keyed)?;
                pages.check_keys(if *is_strict { keys } else { &[] })?;
                return Ok(Wanted::Keys(keys));
            }
            Given::Sums(sums) => return each_sum(sums, manifest),
            Given::Sum(sum) | Given::Exact { sum, .. } => {
                check(sum.last_message)?;
                ensure!(!sum.has_repeat, Invalid, "a message has two weights");
                ensure!(sum.largest_weight < field.order(), Invalid, "a weight is not in {field}");
                return Ok(Wanted::Sum(&sum.weights));
            }
        };
        Ok(Wanted::message(extent))
    }
}

fn each_of(numbers: &[usize], find: &dyn Fn(&usize) -> Result<Extent>) -> Result<Wanted<'static>> {
    // A vector that grew would leave copies behind.
    let mut extents = Zeroizing::new(Vec::with_capacity(numbers.len()));
    for number in numbers {
        extents.push(find(number)?);
    }
    Ok(Wanted::Messages(extents))
}

fn each_sum<'a>(sums: &'a [(String, Function)], manifest: &Manifest) -> Result<Wanted<'a>> {
    let mut all = Vec::new();
    for (name, sum) in sums {
        match sum.resolve(manifest).about(format_args!("the sum {name:?}"))? {
            Wanted::Sum(weights) if sum.listed_sums().is_none() => all.push(weights),
            _ => return Err(error!(Invalid, "{name:?} is not a sum: give it weights")),
        }
    }
    Ok(if let [only] = all[..] { Wanted::Sum(only) } else { Wanted::Sums(all) })
}

fn named_columns(sums: &[(String, Function)]) -> Result<Vec<ColumnFormat>> {
    let mut columns = Vec::new();
    let mut hardest: Option<(Option<u32>, Error)> = None;
    for (name, sum) in sums {
        let Given::Exact { column, .. } = &sum.0 else { continue };
        match (**column).clone() {
            Ok(column) => {
                columns.extend(column.map(|own| ColumnFormat { name: name.clone(), ..own }))
            }
            // The advice must mend all the sums, so it is that for the one with room for the fewest places.
            Err(Overflow { cause, places_that_fit: places }) => {
                if hardest.as_ref().is_none_or(|(fewest, _)| places < *fewest) {
                    hardest = Some((places, cause.about(format_args!("the sum {name:?}"))));
                }
            }
        }
    }
    hardest.map_or(Ok(()), |(_, cause)| Err(cause))?;
    ensure!(
        columns.is_empty() || columns.len() == sums.len(),
        Invalid,
        "the sums of one request must all have decimal weights, or all raw ones"
    );
    Ok(columns)
}

/// So many keys of the store with this manifest.
pub(super) fn batch_of(manifest: Option<&Manifest>, keys: usize) -> Result<Batch> {
    let (_, layout) = manifest.and_then(Manifest::pages).ok_or_else(not_keyed)?;
    Ok(Batch { layout, count: keys })
}

impl Exact {
    /// The weights must have been [fitted](Exact::fit). A sum that could wrap is refused only when it is asked for.
    #[cfg(feature = "store")]
    pub fn into_function(self, manifest: &Manifest) -> Result<Function> {
        let overflow = |cause| Overflow { cause, places_that_fit: self.places_that_fit(manifest) };
        self.with_column(manifest, self.column(manifest).map_err(overflow))
    }

    /// The function, unless its sum could wrap even once the weights are [fitted](Exact::fit).
    pub fn checked(mut self, manifest: &Manifest, are_floats: bool) -> Result<Function> {
        self.fit(manifest, are_floats);
        self.with_column(manifest, Ok(self.column(manifest)?))
    }

    /// Like [`Exact::checked`], but a sum that could wrap takes no longer and no shorter than another.
    pub(super) fn unexplained(mut self, manifest: &Manifest, are_floats: bool) -> Option<Function> {
        self.fit(manifest, are_floats);
        let (table, field) = (manifest.contents().table(), manifest.shape().field());
        let is_in_range = table.is_none_or(|table| self.flaw(table, field).is_none());
        let function = self.with_column(manifest, Ok(table.map(|table| self.format(table))));
        function.ok().filter(|_| is_in_range)
    }

    fn with_column(
        &self,
        manifest: &Manifest,
        column: Result<Option<ColumnFormat>, Overflow>,
    ) -> Result<Function> {
        let (store_id, sum) = (manifest.shape().store_id(), Sum::new(self.elements(manifest)?));
        Ok(Function(Given::Exact { store_id, sum, column: column.into() }))
    }
}

impl Unmatched for Function {
    fn matched(&self, manifest: &Manifest, names: &Names) -> Result<(Function, Vec<Note>)> {
        let as_it_is = || Ok((self.clone(), Vec::new()));
        self.unmatched().map_or_else(as_it_is, |own| own.matched(manifest, names))
    }

    fn matched_evenly(&self, manifest: &Manifest, names: &Names) -> Evenly {
        let as_it_is = || Ok((self.clone(), Vec::new()));
        self.unmatched().map_or_else(as_it_is, |own| own.matched_evenly(manifest, names))
    }
}

fn has_no_store() -> Error {
    error!(Invalid, "a function with names needs a store's manifest")
}

pub(crate) fn not_keyed() -> Error {
    error!(
        Invalid,
        [
            "the store has no keys: encode it with ",
            Setting::Key,
            ", ",
            Setting::As,
            " or ",
            Setting::Lines.on(),
            ", or use ",
            Operation::Get
        ]
    )
}

impl Drop for Function {
    fn drop(&mut self) {
        match &mut self.0 {
            Given::Message(number) | Given::Item { item: number, .. } => number.zeroize(),
            Given::Unmatched(_) => {}
            Given::Messages(each) | Given::Items { items: each, .. } => each.zeroize(),
            Given::Keys { keys, .. } => keys.zeroize(),
            Given::Sums(sums) => sums.iter_mut().for_each(|(name, _)| name.zeroize()),
            Given::Sum(sum) | Given::Exact { sum, .. } => sum.zeroize(),
        }
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Function").finish_non_exhaustive()
    }
}
