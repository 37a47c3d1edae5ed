//! What a client wants.

use std::fmt;

use zeroize::{Zeroize, Zeroizing};

use super::{
    column::ColumnFormat,
    exact::Exact,
    parameters::MAX_SUMS,
    wanted::{Batch, Demand, Several, Wanted},
};
use crate::{
    Error, Manifest, Result,
    error::{Context, Operation, Setting, ensure, error},
    manifest::Extent,
};

/// One message or several, one weighted sum of messages or several, or some keys. It is the secret, so
/// `Debug` does not show it.
#[derive(Clone)]
pub struct Function(Given);

/// A function as the caller gave it. It may not fit the store that it is asked of.
#[derive(Clone)]
enum Given {
    Message(usize),
    Named(String),
    Sum(Sum),
    /// A file, record or column by its place in the manifest's list.
    Item {
        store_id: [u8; 16],
        item: usize,
    },
    /// Decimal weights, and the field elements that stand for them.
    Exact(Exact, Sum),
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

    /// The file, record or column with this name, at its exact length.
    pub fn named(name: impl Into<String>) -> Self {
        Self(Given::Named(name.into()))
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
        Self(Given::Sums(sums.into_iter().map(|(name, sum)| (name.into(), sum)).collect()))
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
        !matches!(self.0, Given::Item { .. } | Given::Exact(..) | Given::Sums(_))
    }

    /// How to read each result as decimals, or nothing unless all can be. It refuses a sum that could wrap.
    pub(super) fn columns(
        &self,
        manifest: &Manifest,
        wanted: &Wanted,
    ) -> Result<Vec<ColumnFormat>> {
        let column = match (&self.0, wanted.extent()) {
            (Given::Sums(sums), _) => return named_columns(sums, manifest),
            (Given::Exact(exact, _), _) => exact.column(manifest)?,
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
            Given::Sum(_) | Given::Exact(..) => Demand::Sum,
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
        | Given::Exact(Exact { store_id, .. }, _) = &self.0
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
            Given::Named(name) => manifest.extent_of(name)?,
            Given::Items { items, .. } => return each_of(items, &of_item),
            Given::Messages(numbers) => return each_of(numbers, &of_message()),
            Given::Keys { keys, is_strict } => {
                let (pages, _) = manifest.pages().ok_or_else(not_keyed)?;
                pages.check_keys(if *is_strict { keys } else { &[] })?;
                return Ok(Wanted::Keys(keys));
            }
            Given::Sums(sums) => return each_sum(sums, manifest),
            Given::Sum(sum) | Given::Exact(_, sum) => {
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

fn named_columns(sums: &[(String, Function)], manifest: &Manifest) -> Result<Vec<ColumnFormat>> {
    let mut columns = Vec::new();
    let mut hardest: Option<(Option<u32>, Error)> = None;
    for (name, sum) in sums {
        let Given::Exact(exact, _) = &sum.0 else { continue };
        match exact.column(manifest) {
            Ok(column) => {
                columns.extend(column.map(|own| ColumnFormat { name: name.clone(), ..own }))
            }
            // The advice must mend all the sums, so it is that for the one with room for the fewest places.
            Err(cause) => {
                let places = exact.places_that_fit(manifest);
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
    /// The weights must have been [fitted](Exact::fit).
    pub fn into_function(self, manifest: &Manifest) -> Result<Function> {
        let sum = Sum::new(self.elements(manifest)?);
        Ok(Function(Given::Exact(self, sum)))
    }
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
            Given::Named(name) => name.zeroize(),
            Given::Messages(each) | Given::Items { items: each, .. } => each.zeroize(),
            Given::Keys { keys, .. } => keys.zeroize(),
            Given::Sums(sums) => sums.iter_mut().for_each(|(name, _)| name.zeroize()),
            Given::Sum(sum) | Given::Exact(_, sum) => sum.zeroize(),
        }
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Function").finish_non_exhaustive()
    }
}
