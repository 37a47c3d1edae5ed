//! Files of secret weights, read before the store's names are known.
//!
//! Which row is a header and which column has the names may depend on those. So the file is read in the layout that
//! its own text suggests, and read again only if the store's names give another.

use std::{
    io,
    sync::{Mutex, PoisonError},
};

use super::{
    TextFile, catalogue,
    cells::Body,
    remedy::Attempt,
    rows::Row,
    sheet::Sheet,
    sniff::Head,
    source::Source,
    weights::{self, has_amount},
};
use crate::{
    Error, Function, Manifest, Result,
    client::{
        parameters::MAX_SUMS,
        unmatched::{Evenly, NamedWeights, Unmatched, all_evenly, dummy_sums},
    },
    error::{Context, Message, Note, ensure},
    manifest::names::{Names, normal},
};

#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// A name and its weight in each row.
    Weights,
    /// A header of names, and a sum in each row.
    Sums,
}

struct Draft {
    file: TextFile,
    form: Form,
    source: Mutex<Source>,
    head: Head,
    reading: Reading,
}

/// What the file holds in the layout that it suggests.
#[derive(Default)]
struct Reading {
    /// `None` if it suggests none.
    body: Option<Body>,
    sums: Vec<NamedWeights>,
    /// Whether every row could be read.
    is_whole: bool,
    /// Those on the rows. The notes on the layout are not among them.
    notes: Vec<Message>,
}

impl TextFile {
    /// Like [`TextFile::read_weights`] with no manifest, as [`Function::weights`] describes.
    ///
    /// # Errors
    ///
    /// `Io` if the file cannot be read, and `Invalid` or `Limit` if it is no CSV. Any other fault shows in a request.
    pub fn weights(&self) -> Result<Function> {
        self.draft(Form::Weights)
    }

    /// Likewise for the file of [`TextFile::read_catalogue`], with all of its functions as [one
    /// request's](Function::sums).
    ///
    /// # Errors
    ///
    /// As for [`TextFile::weights`].
    pub fn sums(&self) -> Result<Function> {
        self.draft(Form::Sums)
    }

    fn draft(&self, form: Form) -> Result<Function> {
        let mut source = self.open()?;
        let sheet = Sheet::new(&mut source, &self.format).map_err(Error::from).at(&self.path)?;
        let head = sheet.head();
        let reading = form.read(sheet, &head);
        Ok(Function::of_unmatched(Draft {
            file: self.clone(),
            form,
            source: source.into(),
            head,
            reading,
        }))
    }
}

impl Form {
    /// The cells that are likely to be among the store's names.
    fn likely_names(self, Head { sample, .. }: &Head) -> Vec<&str> {
        let (top, below) = (&sample[0], &sample[1..]);
        let is_text = |cell: &&str| !cell.is_empty() && !has_amount(cell);
        let has_weights = |place: usize| below.iter().any(|row| has_amount(row.cell(place)));
        match self {
            Self::Weights => below.iter().flat_map(Row::cells).filter(is_text).collect(),
            Self::Sums => {
                let headings = top.cells().enumerate().skip(1);
                headings.filter(|&(place, _)| has_weights(place)).map(|(_, name)| name).collect()
            }
        }
    }

    fn lay_out(self, sheet: &mut Sheet, names: &Names) -> Attempt<(Body, Vec<Message>)> {
        match self {
            Self::Weights => weights::lay_out(sheet, names),
            Self::Sums => Ok(catalogue::lay_out(sheet, names)?),
        }
    }

    fn read(self, mut sheet: Sheet, head: &Head) -> Reading {
        let Ok((body, _)) = self.lay_out(&mut sheet, &Names::new(self.likely_names(head))) else {
            return Reading::default();
        };
        let rounding = sheet.format.round.into();
        let new_sum = |name| NamedWeights { name, weights: Vec::new(), rounding };
        let mut sums = Vec::from_iter((self == Self::Weights).then(|| new_sum("sum".into())));
        let mut notes = Vec::new();
        let outcome = sheet.read(&body, &mut notes, |row, numbers| {
            let label = row.cell(body.labels[0].place);
            if self == Self::Weights {
                sums[0].weights.push((label.into(), numbers[0]));
                return Ok(());
            }
            let mut sum = new_sum(normal(label));
            let is_new = sums.len() < MAX_SUMS && sums.iter().all(|own| own.name != sum.name);
            ensure!(is_new, Invalid, "a function is repeated, or there are too many");
            let given = catalogue::given(&body, numbers);
            sum.weights.extend(given.map(|(name, weight)| (name.into(), weight)));
            sums.push(sum);
            Ok(())
        });
        let is_empty = sums.is_empty() || self == Self::Weights && sums[0].weights.is_empty();
        Reading { body: Some(body), sums, is_whole: outcome.is_ok() && !is_empty, notes }
    }
}

impl Draft {
    /// The layout that the store's names give, and the notes on it.
    fn lay_out(&self, names: &Names) -> Attempt<(Body, Vec<Message>)> {
        let mut no_rows = io::empty();
        let mut sheet = Sheet::of_head(self.head.clone(), &mut no_rows, &self.file.format)?;
        self.form.lay_out(&mut sheet, names)
    }
}

impl Unmatched for Draft {
    fn matched(&self, manifest: &Manifest, _: &Names) -> Result<(Function, Vec<Note>)> {
        let source = &mut *self.source.lock().unwrap_or_else(PoisonError::into_inner);
        match self.form {
            Form::Weights => self.file.weights_in(source, manifest),
            Form::Sums => {
                let mut catalogue = self.file.catalogue_in(source, manifest)?;
                let notes = std::mem::take(&mut catalogue.notes);
                Ok((catalogue.into_sums(), notes))
            }
        }
    }

    fn matched_evenly(&self, manifest: &Manifest, names: &Names) -> Evenly {
        let Reading { body, sums, is_whole, notes } = &self.reading;
        let dummy = || dummy_sums(sums.len().max(1));
        let layout = self.lay_out(names).ok();
        if layout.as_ref().is_some_and(|(own, _)| Some(own) != body.as_ref()) {
            return self.matched(manifest, names).map_err(|_| dummy());
        }
        let mut each: Vec<_> =
            sums.iter().map(|sum| (&sum.name, sum.matched_evenly(manifest, names))).collect();
        let (_, layout_notes) = layout.filter(|_| *is_whole).ok_or_else(dummy)?;
        let (function, _) =
            if self.form == Form::Sums { all_evenly(each) } else { each.remove(0).1 }?;
        Ok((function, self.file.notes([&layout_notes[..], notes].concat()).collect()))
    }
}
