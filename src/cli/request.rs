//! From what the user typed to a client and a function.

use std::path::PathBuf;

use vsum::{Catalogue, Client, Function, Manifest, keyed::Keys, table::TextFile};

use super::{
    csv::CsvFlags,
    failure::{Context, Result},
    options::Privacy,
    output::show_notes,
};

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct WeightFlags {
    /// NAME=W,NAME=W; may be repeated, and names left out have weight 0. Other users may see a command line: prefer a file
    #[arg(short, long, value_name = "LIST", group = "wanted", allow_hyphen_values = true)]
    weights: Vec<String>,
    /// A CSV of name,weight rows
    #[arg(long, value_name = "FILE", group = "wanted")]
    weights_file: Option<PathBuf>,
    /// That file's column of weights, by name or number [default: `weight`, or the only one of numbers]
    #[arg(long, value_name = "NAME", requires = "weights_file", conflicts_with_all = ["weights", "function", "functions"], allow_hyphen_values = true)]
    weight_column: Option<String>,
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
    Keys(Keys),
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
    /// The names on a command line, and then those in some files.
    pub fn items(given: &'w [String], files: &[PathBuf], csv: &CsvFlags) -> Result<Self> {
        if let ([only], []) = (given, files) {
            return Ok(Self::Item(only));
        }
        let mut names = given.to_vec();
        for path in files {
            // A name that is not meant as it is written is unknown, and so is refused anyway.
            let (listed, notes) = csv.file(path)?.as_written().read_keys()?;
            show_notes(&notes);
            names.extend(listed.iter().map(|name| String::from_utf8_lossy(name).into_owned()));
        }
        Ok(Self::Items(names))
    }

    pub fn prepare<'a>(
        self,
        manifest: &'a Manifest,
        privacy: &Privacy,
        csv: &CsvFlags,
    ) -> Result<(Client<'a>, Function)> {
        let (client, catalogue) = client(manifest, privacy, csv)?;
        let function = match (self, catalogue) {
            (Self::Keys(keys), _) => keys.function(manifest)?,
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
            (Self::Sum(WeightFlags { weights_file: Some(path), weight_column, .. }), _) => {
                let file = weight_column.iter().fold(csv.file(path)?, TextFile::weight_column);
                let (function, notes) = file.read_weights(manifest)?;
                show_notes(&notes);
                function
            }
            (Self::Sum(WeightFlags { weights, .. }), _) => {
                let lists: Vec<_> =
                    weights.iter().map(|list| list.trim_end_matches([',', ' '])).collect();
                manifest.parse_weights(&lists.join(","), csv.round())?
            }
        };
        Ok((client, function))
    }
}
