//! Writes a release into a feed: its stores, then its signed document, and last the pointer to it.

use std::{
    collections::BTreeSet,
    path::Path,
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Serialize};
use vsum_engine::unstable::algebra::FieldExt;

use super::{
    folder::{FeedFile, FeedFolder},
    guards,
    key::SigningKey,
    prune::prune,
    publication::{Content, Publication, Published, Settings},
    recipe::Recipe,
    records::{check_shards, record_of, survey},
};
use crate::{
    Code, Engine, Field, Input, Manifest, Output, Result,
    error::{Context, ErrorExt, Note, Setting, ensure, error, message},
    feed::{Document, MAX_NUMBER, MAX_RELEASE_BYTES, check_name},
    store::{
        MANIFEST,
        encode::Encoder,
        input::Kind,
        keyed::layers::{Layered, Layering, Proposal, Stack, Tally},
    },
    table::format::{Findings, Format, Occasion},
};

const DEFAULT_LIFETIME: Duration = Duration::from_secs(7 * 86_400);

/// What a release keeps for the next `publish`.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Memo {
    input: Recipe,
    field_order: u64,
    lifetime_seconds: u64,
    /// The bytes of the upper layers that have been written since the lower layer was.
    layer_bytes_spent: u64,
    #[serde(default)]
    outline: Outline,
}

/// What the dumps have looked like, so that the next may too.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Outline {
    lacks_last_line_end: bool,
    /// The members that JSON Lines have had, if those are like columns.
    members: Option<BTreeSet<String>>,
}

impl Outline {
    /// Takes in a new dump, which must be like those before it if there is a `last`.
    fn after(last: Option<&Self>, findings: &Findings) -> Result<Self> {
        let mut members = findings.members.clone();
        if let Some(last) = last {
            guards::check_members([last.members.as_ref(), members.as_ref()])?;
            guards::check_end([!last.lacks_last_line_end, findings.has_last_line_end])?;
            members = last.members.clone().or(members);
        }
        Ok(Self { lacks_last_line_end: !findings.has_last_line_end, members })
    }
}

impl Publication<'_> {
    /// Writes the release into the feed's folder, which is made if need be, and deletes the stores that nodes
    /// no longer need. Whatever fails, and whenever the process is killed, the last release stays whole.
    ///
    /// **The folder is trusted**, since changes are signed on top of what it holds. Keep it where only the
    /// publisher can write, and copy it to the web server.
    ///
    /// # Errors
    ///
    /// - `Invalid` if a dump looks like a mistake and is not [forced](Publication::force), or the settings do
    ///   not suit the feed.
    /// - `Io` if another process is publishing, or reading or writing fails.
    /// - `Malformed` or `Mismatch` if the last release is damaged.
    /// - Any error of [`Store::encode_with`](crate::Store::encode_with) or
    ///   [`Store::update`](crate::Store::update) about the input.
    pub fn publish(
        self,
        feed: impl AsRef<Path>,
        key: &SigningKey,
        engine: &Engine,
    ) -> Result<Published> {
        let folder = FeedFolder(feed.as_ref().to_owned());
        let is_new = !folder.0.exists();
        ensure!(
            !folder.0.join(MANIFEST).exists(),
            Invalid,
            "{} is a store, and not a feed: choose another folder",
            folder.0.display()
        );
        let _lock = folder.lock()?;
        let published = Draft::begin(&folder, key, self.settings, engine).and_then(|draft| {
            prune(&folder);
            let published = draft.publish(self.content);
            prune(&folder);
            published
        });
        published.inspect_err(|_| folder.remove_if_empty(is_new))
    }
}

/// A release that is being made, under the feed's lock.
struct Draft<'a> {
    folder: &'a FeedFolder,
    key: &'a SigningKey,
    settings: Settings,
    engine: &'a Engine,
    last: Option<Document<Memo>>,
    name: String,
    number: u64,
    notes: Vec<Note>,
}

/// The stores of a new release.
struct Stores {
    /// How many of the last release's stay, from the base up.
    kept: usize,
    written: Option<Manifest>,
    tally: Option<Tally>,
    input: Recipe,
    outline: Outline,
    spent: u64,
}

impl Stores {
    fn of_layers(
        Layered { kept, written, spent, tally }: Layered,
        input: Recipe,
        outline: Outline,
    ) -> Self {
        Self { kept, written, tally: Some(tally), input, outline, spent }
    }
}

impl<'a> Draft<'a> {
    fn begin(
        folder: &'a FeedFolder,
        key: &'a SigningKey,
        settings: Settings,
        engine: &'a Engine,
    ) -> Result<Self> {
        let mut notes = Vec::new();
        // `latest` is written last and may be an old copy, so a signed release above it is the true last one.
        let (announced, signed) = (folder.latest()?, folder.highest_signed());
        notes.extend(signed.filter(|_| signed > announced).map(|number| {
            Note::warning(format!(
                "release {number} was signed but is not named in `latest`, as after a kill or a partial copy: \
                 this release builds on it"
            ))
        }));
        let last = signed.max(announced).map(|number| read_last(folder, number, key, &mut notes));
        let last = last.transpose()?;
        let name = match (&last, &settings.name) {
            (Some(last), Some(name)) if last.name != *name => {
                let cause = format!(
                    "the feed is of the list {}: another name needs another folder",
                    last.name
                );
                return Err(error!(Invalid, "{cause}"));
            }
            (Some(last), _) => last.name.clone(),
            (None, Some(name)) => check_name(name).map(|()| name.clone())?,
            (None, None) => {
                let cause = format!("{} has no release yet: the first needs ", folder.0.display());
                return Err(error!(Invalid, [cause, Setting::Name]));
            }
        };
        // A killed writer may have left half of a release. Its number is never used again.
        let next = folder.numbers()?.last().map_or(1, |highest| highest.saturating_add(1));
        let number = settings.number.unwrap_or(next);
        ensure!(
            (next..=MAX_NUMBER).contains(&number),
            Invalid,
            [Setting::Number, format!(" must be from {next} to {MAX_NUMBER}")]
        );
        Ok(Self { folder, key, settings, engine, last, name, number, notes })
    }

    fn publish(mut self, content: Content) -> Result<Published> {
        let stores = match (content, self.last.clone()) {
            (Content::Dump(input), _) => self.dump(*input)?,
            (Content::DumpAsBefore(files), last) => {
                let recipe = last.map_or(Recipe::PLAIN, |last| last.publisher.input);
                self.dump(recipe.input(files)?).map_err(|cause| recipe.complete_advice(cause))?
            }
            (_, None) => {
                return Err(error!(Invalid, "the first release needs a dump of all the data"));
            }
            (Content::Changes(changes), Some(last)) => self.change(changes, last)?,
            (Content::Renewal, Some(last)) => {
                self.unchanged_code(&last)?;
                let Memo { input, layer_bytes_spent: spent, outline, .. } = last.publisher;
                let kept = last.stores.len();
                Stores { kept, written: None, tally: None, input, outline, spent }
            }
        };
        self.sign(stores)
    }

    fn code(&self, input: &Recipe) -> Result<Code> {
        let (settings, last) = (&self.settings, self.last.as_ref());
        let last_field =
            last.map(|last| Field::of_order(last.publisher.field_order)).transpose()?;
        let field = match input {
            Recipe::Table { .. } => {
                last_field.filter(|&field| field != Field::GF256).unwrap_or(Field::P61)
            }
            _ => Field::GF256,
        };
        let nodes = settings.nodes.or(last.map(Document::nodes)).unwrap_or(3);
        let need = settings.need.or(last.map(|last| last.need)).unwrap_or(2);
        Code::reed_solomon(settings.field.unwrap_or(field), nodes, need)
    }

    fn unchanged_code(&self, last: &Document<Memo>) -> Result<Code> {
        let code = self.code(&last.publisher.input)?;
        ensure!(
            (code.nodes(), code.need(), code.field().order())
                == (last.nodes(), last.need, last.publisher.field_order),
            Invalid,
            "only a dump of all the data can change the code"
        );
        Ok(code)
    }

    /// What the guards see to, or `--force` allows, so that reading need not refuse it.
    fn occasion(&self) -> Occasion {
        Occasion {
            takes_stand_in: self.settings.is_forced,
            stand_in_setting: Some(Setting::Force.on()),
            takes_wide_entries: self.settings.is_forced || self.last.is_some(),
            takes_no_keys: true,
            wants_members: false,
        }
    }

    fn dump(&mut self, mut input: Input) -> Result<Stores> {
        let (given, is_forced) = (Recipe::of(&input), self.settings.is_forced);
        let code = self.code(&given)?;
        let last = self.last.clone().filter(|_| !is_forced);
        if let Some(last) = &last {
            guards::check_same_list([&last.publisher.input, &given], [last.nodes(), code.nodes()])?;
        }
        let surveys = self.last.as_ref().map(|last| survey(self.folder, &last.stores)).transpose();
        let surveys = match surveys {
            Err(_) if is_forced => None,
            other => other
                .map_err(|cause| cause.advise(message![Setting::Force.on(), " starts afresh"]))?,
        };
        let last = last.map(|last| last.publisher);
        let check_left_out = |recipe: &Recipe| {
            last.iter().try_for_each(|last| guards::check_left_out(&last.input, [&given, recipe]))
        };
        let (mut recipe, mut outline) = (given.clone(), Outline::default());
        let output = Output::from(self.folder.incoming());
        if let Kind::Files(files) = &mut input.0 {
            check_left_out(&given)?;
            files.feed = Some(self.folder.0.clone());
        }
        let last_outline = last.as_ref().map(|last| &last.outline);

        let Kind::Keyed(mut keyed) = input.0 else {
            let before = surveys.as_ref().map(|all| &all[0].manifest).filter(|_| !is_forced);
            let (manifest, notes) =
                input.encode(&output, &code, self.engine, &mut |table, findings| {
                    if let Some(findings) = findings {
                        recipe = given.clone().by_name(&findings.format, None);
                    }
                    check_left_out(&recipe)?;
                    let before = before.and_then(|before| before.contents().table());
                    before.iter().try_for_each(|before| guards::check_table(before, table))?;
                    if let Some(findings) = findings {
                        outline = Outline::after(last_outline, findings)?;
                    }
                    Ok(())
                })?;
            self.notes.extend(notes);
            if !is_forced {
                guards::check_items(before, &manifest)?;
            }
            let written = Some(manifest);
            return Ok(Stores { kept: 0, written, tally: None, input: recipe, outline, spent: 0 });
        };
        keyed.format().occasion = Occasion { wants_members: true, ..self.occasion() };
        let (stack, engine) =
            (surveys.as_deref().and_then(|all| Stack::new(all).ok()), self.engine);
        let approve = |proposal: Proposal| {
            let (rows, findings) = proposal.dump.expect("this is a dump");
            recipe = given.clone().by_name(&findings.format, Some(rows));
            if !is_forced {
                check_left_out(&recipe)?;
                guards::check_keys(stack, &proposal, engine)?;
            }
            outline = Outline::after(last_outline, findings)?;
            Ok(())
        };
        let encoder = Encoder { engine, code: &code };
        let layered = self.layering(stack, &output, &encoder).dump(keyed, is_forced, approve)?;
        Ok(Stores::of_layers(layered, recipe, outline))
    }

    fn change(&mut self, mut changes: crate::Changes, last: Document<Memo>) -> Result<Stores> {
        let recipe = &last.publisher.input;
        let Recipe::Keyed { spare, format, .. } = recipe else {
            return Err(error!(
                Invalid,
                "the list holds {}, and only keys can be put or deleted: publish a dump of all the data",
                recipe.holds()
            ));
        };
        let encoder = Encoder { engine: self.engine, code: &self.unchanged_code(&last)? };
        let surveys = survey(self.folder, &last.stores)?;
        let stack = Stack::new(&surveys)?;
        let (is_forced, engine) = (self.settings.is_forced, self.engine);
        let approve = |proposal: Proposal| {
            if is_forced { Ok(()) } else { guards::check_keys(Some(stack), &proposal, engine) }
        };
        // A dump that changes no entry writes no store, so the release may have newer settings than any manifest.
        let usual = format.clone().map_or_else(|| Format::of_store(stack.pages()), Ok)?;
        changes.occasion = self.occasion();
        let output = Output::from(self.folder.incoming());
        let layered = self.layering(Some(stack), &output, &encoder).change(
            (&changes, &usual),
            *spare,
            approve,
        )?;
        let Memo { mut input, outline, .. } = last.publisher;
        if let Recipe::Keyed { format: Some(format), .. } = &mut input {
            changes.remember_skips(&stack.pages().rows, format);
        }
        Ok(Stores::of_layers(layered, input, outline))
    }

    fn layering<'l>(
        &'l mut self,
        stack: Option<Stack<'l>>,
        output: &'l Output,
        encoder: &'l Encoder,
    ) -> Layering<'l> {
        let spent = self.last.as_ref().map_or(0, |last| last.publisher.layer_bytes_spent);
        Layering { stack, spent, output, encoder, notes: &mut self.notes }
    }

    fn sign(self, stores: Stores) -> Result<Published> {
        let Stores { kept, written, tally, input, outline, spent } = stores;
        let Self { folder, key, last, name, number, notes, settings, engine } = self;
        let mut records = last.as_ref().map_or(Vec::new(), |last| last.stores[..kept].to_vec());
        let mut stores: Vec<_> =
            survey(folder, &records)?.into_iter().map(|kept| kept.manifest).collect();
        records.iter().try_for_each(|record| check_shards(folder, record))?;
        if let Some(manifest) = written {
            records.push(record_of(&folder.incoming(), &manifest, engine)?);
            folder.accept_incoming(manifest.shape().store_id())?;
            stores.push(manifest);
        }
        let new_bytes =
            records[kept..].iter().filter_map(|record| record.shard_bytes.iter().max()).sum();
        let list =
            stores.into_iter().try_fold(None, |below, store| store.stacked_on(below).map(Some))?;
        let manifest = list.expect("a release has a store");

        let remembered =
            last.as_ref().map(|last| Duration::from_secs(last.publisher.lifetime_seconds));
        let lifetime = settings.lifetime.or(remembered).unwrap_or(DEFAULT_LIFETIME);
        let memo = Memo {
            input,
            field_order: manifest.code().field().order(),
            lifetime_seconds: lifetime.as_secs(),
            layer_bytes_spent: spent,
            outline,
        };
        let (now, comment) = (SystemTime::now(), format!("release {number} of {name}"));
        let document =
            Document::new((name, number), (now, lifetime), (manifest.code().need(), records), memo);
        let mut json = serde_json::to_vec_pretty(&document).expect("every key is a string");
        json.push(b'\n');
        let signed = key.sign(json, &comment)?;
        ensure!(
            signed.joined().len() as u64 <= MAX_RELEASE_BYTES,
            Limit,
            "the release would be past the limit of {MAX_RELEASE_BYTES} bytes: give fewer settings"
        );
        folder.write_release(number, &signed)?;
        let unsigned = folder.numbers()?.into_iter().filter(|&other| !folder.has_release(other));
        unsigned.for_each(|other| folder.remove_release(other));
        folder.set_latest(number)?;

        let changed_keys = tally.map(|tally| [tally.added, tally.changed, tally.deleted]);
        Ok(Published { release: document.at(now), manifest, new_bytes, changed_keys, notes })
    }
}

/// Reads the release that the new one builds on. Its signature can be checked only if the key is the same.
fn read_last(
    folder: &FeedFolder,
    number: u64,
    key: &SigningKey,
    notes: &mut Vec<Note>,
) -> Result<Document<Memo>> {
    let read = || {
        let signed = folder.read_release(number)?;
        let path = folder.path(FeedFile::Release(number));
        let is_same_key =
            signed.signer(std::slice::from_ref(key.public_key())).at(&path)?.is_some();
        Ok::<_, crate::Error>((Document::parse(&signed.json).at(&path)?, is_same_key))
    };
    let (last, is_same_key) = read().map_err(|cause| {
        cause.advise(message![
            "put the release back as it was, or publish a dump into a new folder with a higher ",
            Setting::Number
        ])
    })?;
    // This is how a key is changed. A wrong key does no harm, since nodes and clients refuse what it signs.
    notes.extend((!is_same_key).then(|| {
        Note::warning(format!(
            "release {number} was signed with another key: nodes and clients take this one only if they \
             have the key {}",
            key.public_key()
        ))
    }));
    Ok(last)
}
