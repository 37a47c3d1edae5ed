//! Files of secret weights, read before the store's names are known.
//!
//! Which row is a header and which column has the names may depend on those. So the file is read in each layout that
//! its own text suggests, and read again only if the store's names give yet another.

use std::{
    collections::HashSet,
    hint::black_box,
    io,
    sync::{Mutex, PoisonError},
};

use super::{
    TextFile, catalogue,
    cells::Body,
    format::Format,
    remedy::Attempt,
    sheet::Sheet,
    sniff::Head,
    source::Source,
    weights::{self, has_amount},
};
use crate::{
    Function, Manifest, Result,
    client::{
        function::{Evenly, Unmatched},
        parameters::MAX_SUMS,
        unmatched::{NamedWeights, all_evenly, dummy_sums, match_decoys},
    },
    error::{Context, Message, Note, ensure},
    manifest::names::{Names, normal},
};

/// Each layout takes a pass through the file.
const MAX_LAYOUTS: usize = 3;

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
    /// How many sums the file is meant to have, even if some cannot be read.
    count: usize,
    readings: Vec<Reading>,
}

/// What the file holds in one layout.
struct Reading {
    body: Body,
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
        let (mut source, format) = (self.open()?, &self.format);
        let mut read = || -> Result<_> {
            let mut sheet = Sheet::new(&mut source, format)?;
            let (head, count) = (sheet.head(), form.count_sums(&mut sheet));
            let mut readings: Vec<Reading> = Vec::new();
            for names in form.likely_names(&head) {
                let Ok((body, _)) = form.lay_out(&head, format, &Names::new(names)) else {
                    continue;
                };
                if readings.len() < MAX_LAYOUTS && readings.iter().all(|known| known.body != body) {
                    readings
                        .push(form.read(Sheet::of_head(head.clone(), &mut source, format)?, body));
                }
            }
            Ok((head, count, readings))
        };
        let (head, count, readings) = read().at(&self.path)?;
        let (file, source) = (self.clone(), source.into());
        Ok(Function::of_unmatched(Draft { file, form, source, head, count, readings }))
    }
}

impl Form {
    /// Sets of cells that may be the store's names, the likeliest first.
    fn likely_names(self, Head { sample, .. }: &Head) -> Vec<Vec<&str>> {
        let (top, below) = (&sample[0], &sample[1..]);
        let column = |place: usize| below.iter().map(move |row| row.cell(place));
        if self == Self::Sums {
            let headings = |is_name: &dyn Fn(usize) -> bool| {
                top.cells()
                    .enumerate()
                    .skip(1)
                    .filter(|own| is_name(own.0))
                    .map(|own| own.1)
                    .collect()
            };
            return vec![headings(&|place| column(place).any(has_amount)), headings(&|_| true)];
        }
        let may_be_names = |cells: &Vec<&str>| {
            !cells.contains(&"") && cells.iter().collect::<HashSet<_>>().len() == cells.len()
        };
        let columns = (0..top.width()).map(|place| column(place).collect()).filter(may_be_names);
        // Records are named by numbers.
        let (numbers, texts): (Vec<_>, Vec<_>) =
            columns.partition(|cells| cells.iter().all(|cell| cell.parse::<usize>().is_ok()));
        let texts = texts.into_iter().filter(|cells| !cells.iter().all(|cell| has_amount(cell)));
        texts.chain(numbers).chain([Vec::new()]).collect()
    }

    fn count_sums(self, sheet: &mut Sheet) -> usize {
        let (header, mut count) = (sheet.sample[0].line, 0);
        if self == Self::Sums
            && let Ok(mut rows) = sheet.text.rows(sheet.delimiter)
        {
            while count < MAX_SUMS
                && let Ok(Some(row)) = rows.next()
            {
                count += usize::from(row.line > header);
            }
        }
        count.max(1)
    }

    /// The layout that these names give, and the notes on it.
    fn lay_out(self, head: &Head, format: &Format, names: &Names) -> Attempt<(Body, Vec<Message>)> {
        let mut no_rows = io::empty();
        let sheet = &mut Sheet::of_head(head.clone(), &mut no_rows, format)?;
        match self {
            Self::Weights => weights::lay_out(sheet, names),
            Self::Sums => Ok(catalogue::lay_out(sheet, names)?),
        }
    }

    fn read(self, sheet: Sheet, body: Body) -> Reading {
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
        Reading { body, sums, is_whole: outcome.is_ok() && !is_empty, notes }
    }
}

impl Draft {
    /// A header of sums takes longer to lay out the more names it has, so this lays out as many as it lacks.
    fn lay_out_decoys(&self, names: &Names) {
        let lacking = names.texts().iter().copied().skip(self.head.sample[0].width());
        let sample = vec![["function"].into_iter().chain(lacking).collect()];
        let head = Head { delimiter: self.head.delimiter, titles: Vec::new(), sample };
        _ = black_box(self.form.lay_out(&head, &self.file.format, names));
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
        let layout = self.form.lay_out(&self.head, &self.file.format, names).ok();
        if self.form == Form::Sums {
            self.lay_out_decoys(names);
        }
        let fits = |reading: &&Reading| layout.as_ref().is_some_and(|own| own.0 == reading.body);
        let reading = self.readings.iter().find(fits).filter(|reading| reading.is_whole);
        if let (Some(Reading { sums, notes, .. }), Some((_, layout_notes))) = (reading, &layout) {
            let mut each: Vec<_> =
                sums.iter().map(|sum| (&sum.name, sum.matched_evenly(manifest, names))).collect();
            let (function, _) =
                if self.form == Form::Sums { all_evenly(each) } else { each.remove(0).1 }?;
            return Ok((function, self.file.notes([&layout_notes[..], notes].concat()).collect()));
        }
        (0..self.count).for_each(|_| match_decoys(manifest, names));
        let is_unforeseen = layout.is_some() && !self.readings.iter().any(|reading| fits(&reading));
        let late = is_unforeseen.then(|| self.matched(manifest, names).ok()).flatten();
        late.ok_or_else(|| dummy_sums(self.count))
    }
}
