//! From what the user typed to a client and a function.

use std::path::{Path, PathBuf};

use vsum::{Catalogue, Client, Function, Manifest};

use super::{
    csv::CsvFlags,
    failure::{Context, Result},
    lookup::Keys,
    options::Privacy,
    output::show_notes,
};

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
    #[arg(long, value_name = "NAME", group = "wanted")]
    function: Option<String>,
    /// Many sums in one request: a secret CSV (function,NAME,NAME,...). Each row gives a column of the result
    #[arg(long, value_name = "FILE", group = "wanted")]
    functions: Option<PathBuf>,
}

pub(super) enum Wanted<'a> {
    Item(&'a str),
    Items(Vec<String>),
    Sum(&'a WeightFlags),
    Keys(Vec<Vec<u8>>),
}

/// The client that the flags describe, and the catalogue that they name.
pub(super) fn client<'a>(
    manifest: &'a Manifest,
    privacy: &Privacy,
    csv: &CsvFlags,
) -> Result<(Client<'a>, Option<Catalogue>)> {
    let client = Client::new(manifest).with_privacy(privacy.settings());
    let Some(path) = &privacy.catalogue else { return Ok((client, None)) };
    let (catalogue, notes) = csv.file(path)?.read_catalogue(manifest)?;
    show_notes(&notes);
    Ok((client.catalogue_of(catalogue.functions())?, Some(catalogue)))
}

impl<'w> Wanted<'w> {
    /// The names on a command line, and then those in a file.
    pub fn items(given: &'w [String], file: Option<&Path>, csv: &CsvFlags) -> Result<Self> {
        if let ([only], None) = (given, file) {
            return Ok(Self::Item(only));
        }
        let listed = Keys::read(&[], file.map(|path| csv.file(path)).transpose()?)?.all;
        let listed = listed.iter().map(|name| String::from_utf8_lossy(name).into_owned());
        Ok(Self::Items(given.iter().cloned().chain(listed).collect()))
    }

    pub fn prepare<'a>(
        self,
        manifest: &'a Manifest,
        privacy: &Privacy,
        csv: &CsvFlags,
    ) -> Result<(Client<'a>, Function)> {
        let (client, catalogue) = client(manifest, privacy, csv)?;
        let function = match (self, catalogue) {
            (Self::Keys(keys), _) => Function::keys(keys),
            (Self::Item(name), _) => manifest.select(name)?,
            (Self::Items(names), _) => manifest.select_many(names)?,
            (Self::Sum(WeightFlags { function: Some(name), .. }), Some(catalogue)) => {
                catalogue.select(name).about("--function")?.clone()
            }
            (Self::Sum(WeightFlags { function: Some(_), .. }), None) => {
                let cause = "--function needs --catalogue, or a profile that has a catalogue\n";
                clap::Error::raw(clap::error::ErrorKind::MissingRequiredArgument, cause).exit()
            }
            (Self::Sum(WeightFlags { functions: Some(path), .. }), _) => {
                let (functions, notes) = csv.file(path)?.read_catalogue(manifest)?;
                show_notes(&notes);
                functions.into_sums()
            }
            (Self::Sum(WeightFlags { weights_file: Some(path), .. }), _) => {
                let (function, notes) = csv.file(path)?.read_weights(manifest)?;
                show_notes(&notes);
                function
            }
            (Self::Sum(WeightFlags { weights, .. }), _) => {
                manifest.parse_weights(weights.as_deref().unwrap_or_default(), csv.round())?
            }
        };
        Ok((client, function))
    }
}
