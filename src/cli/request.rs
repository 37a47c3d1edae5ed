//! From what the user typed to a client and a function.

use std::path::PathBuf;

use vsum::{Catalogue, Client, Function, Manifest, keyed::Keys, table::TextFile};

use super::{csv::CsvFlags, failure::Result, options::Hiding, output::show_notes};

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

/// What the user wants. All of it is read before any node is contacted.
pub(super) enum Wanted<'a> {
    Function(Function),
    /// The name of one of the catalogue's functions.
    Listed(&'a str),
    Keys(Keys),
}

/// The client that the flags describe, and the catalogue that they name.
pub(super) fn client<'a>(
    manifest: &'a Manifest,
    hiding: &Hiding,
    csv: &CsvFlags,
) -> Result<(Client<'a>, Option<Catalogue>)> {
    let client = Client::new(manifest).with_privacy(hiding.privacy.settings());
    let Some(path) = hiding.catalogue() else { return Ok((client, None)) };
    let (catalogue, notes) = csv.file(path)?.read_catalogue(manifest)?;
    show_notes(&notes);
    Ok((client.catalogue_of(catalogue.functions())?, Some(catalogue)))
}

impl WeightFlags {
    pub fn read(&self, csv: &CsvFlags) -> Result<Wanted<'_>> {
        Ok(Wanted::Function(match self {
            Self { function: Some(name), .. } => return Ok(Wanted::Listed(name)),
            Self { functions: Some(path), .. } => csv.file(path)?.sums()?,
            Self { weights_file: Some(path), weight_column, .. } => {
                weight_column.iter().fold(csv.file(path)?, TextFile::weight_column).weights()?
            }
            Self { weights, .. } => {
                let lists: Vec<_> =
                    weights.iter().map(|list| list.trim_end_matches([',', ' '])).collect();
                Function::weight_list(lists.join(","), csv.round().into())
            }
        }))
    }
}

impl Wanted<'_> {
    /// The names on a command line, and then those in some files.
    pub fn items(given: &[String], files: &[PathBuf], csv: &CsvFlags) -> Result<Self> {
        if let ([only], []) = (given, files) {
            return Ok(Self::Function(Function::named(only)));
        }
        let mut names = given.to_vec();
        for path in files {
            // A name that is not meant as it is written is unknown, and so is refused anyway.
            let (listed, notes) = csv.file(path)?.as_written().read_keys()?;
            show_notes(&notes);
            names.extend(listed.iter().map(|name| String::from_utf8_lossy(name).into_owned()));
        }
        Ok(Self::Function(Function::all_named(names)))
    }

    pub fn prepare<'a>(
        self,
        manifest: &'a Manifest,
        hiding: &Hiding,
        csv: &CsvFlags,
    ) -> Result<(Client<'a>, Function)> {
        let (client, catalogue) = client(manifest, hiding, csv)?;
        let function = match (self, catalogue) {
            (Self::Function(function), _) => function,
            (Self::Keys(keys), _) => keys.function(manifest)?,
            (Self::Listed(name), Some(catalogue)) => {
                catalogue.select(name).cloned().unwrap_or_else(Function::mistaken)
            }
            (Self::Listed(_), None) => {
                let cause = "--function needs --catalogue, or a profile that has a catalogue\n";
                clap::Error::raw(clap::error::ErrorKind::MissingRequiredArgument, cause).exit()
            }
        };
        Ok((client, function))
    }
}
