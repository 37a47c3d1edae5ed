//! From what the user typed to queries and a decoder.

use std::path::PathBuf;

use super::options::{Csv, Privacy};
use crate::{
    Client, Decoder, Engine, Function, Manifest, Query, Result,
    client::ResultColumn,
    error::{Context, ensure},
    manifest::Contents,
    table::{Functions, Names, Weights, read_catalogue},
};

/// All of a catalogue's weights are held in memory, and sent to each node.
const MAX_CATALOGUE_WEIGHTS: usize = 1 << 26;

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct WeightFlags {
    /// NAME=W,NAME=W; names left out have weight 0. Other users may see a command line: prefer a file
    #[arg(short, long, value_name = "LIST", group = "wanted", allow_hyphen_values = true)]
    weights: Option<String>,
    /// A CSV of name,weight rows
    #[arg(long, value_name = "FILE", group = "wanted")]
    weights_file: Option<PathBuf>,
    /// A row of the catalogue
    #[arg(long, value_name = "NAME", group = "wanted", requires = "catalogue")]
    function: Option<String>,
}

pub(super) enum Wanted<'a> {
    Item(&'a str),
    Sum(&'a WeightFlags),
}

pub(super) struct Asker<'a> {
    manifest: &'a Manifest,
    privacy: &'a Privacy,
    csv: &'a Csv,
    names: Names<'a>,
    catalogue: Option<Functions>,
}

impl<'a> Asker<'a> {
    pub fn new(manifest: &'a Manifest, privacy: &'a Privacy, csv: &'a Csv) -> Result<Self> {
        let names = Names::of(manifest.contents());
        let read = |path: &PathBuf| {
            check_summable(manifest)?;
            csv.read(path, |text, format| read_catalogue(text, format, &names))
        };
        Ok(Self {
            catalogue: privacy.catalogue.as_ref().map(read).transpose()?,
            manifest,
            privacy,
            csv,
            names,
        })
    }

    /// The catalogue as field elements.
    pub fn catalogue_rows(&self) -> Result<Option<Vec<Vec<u64>>>> {
        let (Some(catalogue), shape) = (&self.catalogue, self.manifest.shape()) else {
            return Ok(None);
        };
        ensure!(
            catalogue.names.len() * shape.messages() <= MAX_CATALOGUE_WEIGHTS,
            Limit,
            "the catalogue has a weight for each function and message, past the limit of {MAX_CATALOGUE_WEIGHTS}"
        );
        let row = |(name, weights): (&String, &Weights)| {
            let mut row = vec![0; shape.messages()];
            let elements = weights
                .elements(self.manifest.contents(), shape.field())
                .about(format_args!("function {name:?}"))?;
            elements.into_iter().for_each(|(message, element)| row[message] = element);
            Ok(row)
        };
        catalogue.names.iter().zip(&catalogue.weights).map(row).collect::<Result<_>>().map(Some)
    }

    pub fn request(
        &self,
        wanted: Wanted,
        engine: &Engine,
    ) -> Result<(Vec<Query<'static>>, Decoder)> {
        let (contents, field) = (self.manifest.contents(), self.manifest.shape().field());
        let (function, weights, heading) = match wanted {
            Wanted::Item(name) => {
                let item = self.names.find(name)?;
                let name = contents
                    .names()
                    .get(item)
                    .map_or_else(|| item.to_string(), |&name| name.to_owned());
                (Function::named(&name), Weights::single(item), name)
            }
            Wanted::Sum(flags) => {
                check_summable(self.manifest)?;
                let (weights, heading) = self.weights(flags)?;
                (Function::sum(weights.elements(contents, field)?), weights, heading)
            }
        };
        contents.table().map_or(Ok(()), |table| weights.check_range(table, field))?;

        let (privacy, tolerance) = (self.privacy, self.privacy.tolerance());
        let client = Client::new(self.manifest).scheme(privacy.scheme).max_work(privacy.max_work);
        let mut client =
            client.colluding(tolerance.colluding).lying(tolerance.lying).silent(tolerance.silent);
        if let Some(rows) = self.catalogue_rows()? {
            client = client.catalogue(rows);
        }
        client.engine = engine.clone();
        let (queries, mut decoder) = client.request(&function)?;
        decoder.secret.column = contents.table().map(|table| ResultColumn {
            name: heading,
            scale: weights.scale(table),
            label: table.label.clone(),
        });
        Ok((queries, decoder))
    }

    /// The weights, and a heading for their sum.
    fn weights(&self, flags: &WeightFlags) -> Result<(Weights, String)> {
        if let (Some(name), Some(catalogue)) = (&flags.function, &self.catalogue) {
            let row = Names::new(catalogue.names.iter().map(String::as_str).collect())
                .find(name)
                .about("--function")?;
            return Ok((catalogue.weights[row].clone(), catalogue.names[row].clone()));
        }
        let weights = match &flags.weights_file {
            Some(path) => {
                self.csv.read(path, |text, format| Weights::read(text, format, &self.names))
            }
            None => Weights::parse(flags.weights.as_deref().unwrap_or_default(), &self.names)
                .about("--weights"),
        };
        Ok((weights?, "sum".to_owned()))
    }
}

fn check_summable(manifest: &Manifest) -> Result<()> {
    ensure!(
        !matches!(manifest.contents(), Contents::Pack(_)),
        Invalid,
        "packed files share their messages, so they cannot be summed: encode them without --pack"
    );
    Ok(())
}
