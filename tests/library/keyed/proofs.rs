//! The format as `docs/formats.md` states it, and nodes that forge.

use itertools::Itertools;
use vsum::{Changes, Manifest};

use super::*;
use crate::cluster::ANSWER_HEADER;

/// A store's pages in the clear, read with no help from the library.
#[derive(Clone)]
struct Pages {
    all: Vec<Vec<u8>>,
    content: serde_json::Value,
}

impl Pages {
    fn of(store: &Store) -> Self {
        let shape = store.manifest().shape();
        let start = (4096 + shape.shard_bytes().div_ceil(4096) * 8).next_multiple_of(4096);
        let stripes = (0..store.manifest().code().need())
            .map(|node| fs::read(store.shard_path(node)).unwrap());
        let stripes: Vec<_> = stripes.collect();
        let page = |message: usize| {
            let parts =
                stripes.iter().map(|shard| &shard[start + message * shape.stripe_bytes()..]);
            parts.flat_map(|part| &part[..shape.stripe_bytes()]).copied().collect()
        };
        let json = fs::read(store.shard_path(0).with_file_name("manifest.json")).unwrap();
        let content = serde_json::from_slice::<serde_json::Value>(&json).unwrap()["content"].take();
        Self { all: (0..shape.messages()).map(page).collect(), content }
    }

    fn number(&self, name: &str) -> usize {
        self.content["contents"]["keyed"][name].as_u64().unwrap() as usize
    }

    /// The messages on a key's path in one half, from its page of entries up. Each is checked.
    fn path(&self, key: &[u8], half: usize) -> Vec<usize> {
        let salt =
            hex::decode(self.content["contents"]["keyed"]["salt"].as_str().unwrap()).unwrap();
        let hash = blake3::keyed_hash(&salt.try_into().unwrap(), key);
        let word = u32::from_le_bytes(hash.as_bytes()[4 * half..][..4].try_into().unwrap());
        let fan = 1 << (self.all[0].len() / 32).ilog2();
        let (mut first, mut count) = (0, self.number("pages"));
        let mut page = (word as usize * count) >> 32;
        let mut path = vec![half * count + page];
        let hash_of = |path: &[usize]| *blake3::hash(&self.all[*path.last().unwrap()]).as_bytes();
        for _ in 1..self.number("levels") {
            (first, count) = (first + 2 * count, count.div_ceil(fan));
            let above = first + half * count + page / fan;
            assert_eq!(self.all[above][page % fan * 32..][..32], hash_of(&path));
            path.push(above);
            page /= fan;
        }
        let top = base64::Engine::decode(
            &base64::prelude::BASE64_STANDARD,
            self.content["hashes"].as_str().unwrap(),
        );
        assert_eq!(top.unwrap()[(half * count + page) * 32..][..32], hash_of(&path));
        path
    }

    /// The path whose page has this key with this one value. Both must be shorter than 127 bytes.
    fn path_to(&self, (key, value): &(Vec<u8>, Vec<u8>)) -> Vec<usize> {
        let entry =
            [&[key.len() as u8 + 1], &key[..], &[value.len() as u8 + 1], value, &[0]].concat();
        let has_entry =
            |path: &Vec<usize>| self.all[path[0]].windows(entry.len()).any(|bytes| bytes == entry);
        [0, 1].map(|half| self.path(key, half)).into_iter().filter(has_entry).exactly_one().unwrap()
    }

    /// Looks a key up at nodes that all hold these pages, and answer honestly from them.
    fn lookup(&self, manifest: &Manifest, scheme: Scheme, key: &[u8]) -> vsum::Result<Vec<Row>> {
        let (_, shards) = Manifest::encode(manifest.code(), &self.all)?;
        let (queries, decoder) =
            Client::new(manifest).scheme(scheme).request(&Function::keys([key]))?;
        let answers = queries.iter().zip(&shards).map(|(query, data)| {
            answer(
                &Default::default(),
                query,
                &Shard::from_slice(manifest.shape(), query.node(), data).unwrap(),
            )
        });
        Ok(decoder.entries(&decoder.decode(answers)?)?[0].rows.clone())
    }
}

const SCHEMES: [Scheme; 4] = [Scheme::Bits, Scheme::Point, Scheme::Star, Scheme::Everything];

#[test]
fn the_pages_follow_the_format_at_three_levels() {
    let folder = tempfile::tempdir().unwrap();
    let pairs = random_pairs(150_000, 120, &mut seeded(1));
    let store = encode(&pairs, folder.path(), &bytes_code(4, 2));
    let pages = Pages::of(&store);
    assert!(pairs[40..].iter().step_by(499).all(|pair| pages.path_to(pair).len() == 3));
    let info = store.manifest().keyed_info().unwrap();
    assert!(info.entry_bytes as f64 > 0.85 * (info.pages * info.page_bytes) as f64);
}

#[test]
fn all_the_nodes_together_cannot_pass_off_forged_swapped_or_older_pages() {
    let folder = tempfile::tempdir().unwrap();
    let pairs = random_pairs(9000, 90, &mut seeded(2));
    let old = encode(&pairs, &folder.path().join("old"), &bytes_code(3, 2));
    let pair = (pairs[99].0.clone(), b"new".to_vec());
    let new = old.update(Changes::new().put(&pair.0, &pair.1), folder.path().join("new")).unwrap();
    let (old, honest) = (Pages::of(&old), Pages::of(&new));
    let [page, above] = honest.path_to(&pair)[..] else { panic!("two levels were meant") };
    let slot = page % honest.number("pages") % 32 * 32;

    type Forgery<'a> = &'a dyn Fn(&mut Vec<Vec<u8>>);
    let forgeries: [Forgery; 7] = [
        &|all| all[page].fill(0),
        &|all| *all[page].last_mut().unwrap() ^= 1,
        &|all| all.swap(page, page ^ 1),
        &|all| all[page] = old.all[page].clone(),
        &|all| all.clone_from(&old.all),
        &|all| all.swap(above, above - 1),
        // A page that lacks the key, under a page of hashes that agrees with it.
        &|all| {
            all[page].fill(0);
            let hash = blake3::hash(&all[page]);
            all[above][slot..][..32].copy_from_slice(hash.as_bytes());
        },
    ];
    for scheme in SCHEMES {
        assert_eq!(
            honest.lookup(new.manifest(), scheme, &pair.0).unwrap(),
            [Row::Value(pair.1.clone())]
        );
        for forge in forgeries {
            let mut forged = honest.clone();
            forge(&mut forged.all);
            refused(
                forged.lookup(new.manifest(), scheme, &pair.0),
                ErrorKind::Faulty,
                "manifest's hashes",
            );
        }
    }
}

#[test]
fn a_wrong_byte_anywhere_in_an_answer_fails_every_key() {
    let folder = tempfile::tempdir().unwrap();
    let pairs = random_pairs(9000, 90, &mut seeded(3));
    let store = encode(&pairs, folder.path(), &bytes_code(3, 2));
    let pages = Pages::of(&store);
    // The last group of a half may reach past its end, and those zeros must be checked too.
    let mut numbers = (0u32..).map(u32::to_le_bytes);
    let last = numbers.find(|key| pages.path(key, 0)[0] + 1 == pages.number("pages")).unwrap();
    for (scheme, key) in SCHEMES[..3].iter().cartesian_product([&pairs[99].0[..], b"absent", &last])
    {
        let (honest, decoder) =
            answers(&store, &Client::new(store.manifest()).scheme(*scheme), &[key]);
        decoder.decode(&honest).unwrap();
        for (node, byte) in (0..3).cartesian_product((ANSWER_HEADER..honest[0].len()).step_by(251))
        {
            let mut spoilt = honest.clone();
            spoilt[node][byte] ^= 1;
            refused(decoder.decode(spoilt), ErrorKind::Faulty, "safe to ask again");
        }
    }
}

#[test]
fn a_liar_and_a_silent_node_are_survived_and_named() {
    let folder = tempfile::tempdir().unwrap();
    let pairs = random_pairs(9000, 90, &mut seeded(4));
    let store = encode(&pairs, folder.path(), &bytes_code(6, 2));
    for (scheme, faulty) in SCHEMES.into_iter().cartesian_product((0..5).permutations(2)) {
        let client = Client::new(store.manifest()).scheme(scheme).lying(1).silent(1);
        let (mut answers, decoder) = answers(&store, &client, &[&pairs[99].0]);
        answers[faulty[0]][ANSWER_HEADER..].iter_mut().for_each(|byte| *byte ^= 7);
        answers.remove(faulty[1]);
        let mut result = vec![0; decoder.result_bytes()];
        let report = decoder.decode_to_slice(answers, &mut result).unwrap();
        assert_eq!((report.lying, report.silent[0].0), (vec![faulty[0]], faulty[1]));
        assert_eq!(decoder.entries(&result).unwrap()[0].rows, [Row::Value(pairs[99].1.clone())]);
    }
}
