//! Ordered stores against a plain scan.

use std::net::{Ipv4Addr, Ipv6Addr};

use vsum::{Changes, keyed::KeyKind};

use super::*;

/// An entry, in terms that need no library code to compare.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Span {
    Domain(String),
    /// Addresses of either family, or numbers in hundredths. IPv6 has those from `V6` on.
    Range(i64, i64),
}

const V6: i64 = 1 << 20;

fn written(kind: KeyKind, point: i64) -> String {
    match kind {
        KeyKind::Ip if point < V6 => Ipv4Addr::from_bits(0x0AFF_8000 + point as u32).to_string(),
        KeyKind::Ip => Ipv6Addr::from_bits((0x2001 << 112) + point as u128).to_string(),
        _ => format!("{}e-2", point - 30_000),
    }
}

impl Span {
    fn random(kind: KeyKind, rng: &mut impl Rng) -> Self {
        if kind == KeyKind::Domain {
            let labels = ["a", "a-", "ab", "b", "b0", "c", "d_", "example", "z"];
            let depth = [1, 2, 3, 4, 4, 5, 5, 5][rng.random_range(0..8)];
            let name: Vec<_> = (0..depth).map(|_| labels[rng.random_range(0..9)]).collect();
            return Self::Domain(name.join("."));
        }
        let first = rng.random_range(0..60_000) + V6 * i64::from(rng.random_bool(0.3));
        let size = 1 << (rng.random_range(0..9) * rng.random_range(0..10) / 6);
        // Some are CIDR blocks, and some share their start with others.
        match rng.random_range(0..3) {
            0 => Self::Range(first / size * size, first / size * size + size - 1),
            1 => Self::Range(first / 64 * 64, first + size),
            _ => Self::Range(first, first + rng.random_range(0..size)),
        }
    }

    fn written(&self, kind: KeyKind) -> String {
        let Self::Range(first, last) = *self else { return self.edges()[0].asked(kind) };
        let between = if kind == KeyKind::Ip { "-" } else { ".." };
        written(kind, first) + between + &written(kind, last)
    }

    /// A span of one point, as it is looked up.
    fn asked(&self, kind: KeyKind) -> String {
        match self {
            Self::Domain(name) => name.clone(),
            Self::Range(point, _) => written(kind, *point),
        }
    }

    /// Points just inside and just outside.
    fn edges(&self) -> [Self; 4] {
        match self {
            Self::Domain(name) => {
                [name.clone(), format!("x.{name}"), format!("a{name}"), format!("{name}x")]
                    .map(Self::Domain)
            }
            &Self::Range(first, last) => [first, last, (first - 1).max(first / V6 * V6), last + 1]
                .map(|point| Self::Range(point, point)),
        }
    }

    /// The span's width, if it holds the point.
    fn width_at(&self, point: &Self) -> Option<i64> {
        match (self, point) {
            (Self::Domain(name), Self::Domain(asked)) => {
                let above =
                    asked.strip_suffix(name).filter(|rest| rest.is_empty() || rest.ends_with('.'));
                above.map(|rest| rest.len() as i64)
            }
            (&Self::Range(first, last), Self::Range(point, _)) => {
                (first..=last).contains(point).then_some(last - first)
            }
            _ => unreachable!(),
        }
    }
}

type Spans = BTreeMap<Span, Vec<Vec<u8>>>;

fn random_spans(kind: KeyKind, count: usize, rng: &mut impl Rng) -> Spans {
    let mut spans = Spans::new();
    for _ in 0..count {
        let rows = spans.entry(Span::random(kind, rng)).or_default();
        if rows.len() < 3 {
            rows.push(bytes(30, rng));
        }
    }
    spans
}

fn pairs(kind: KeyKind, spans: &Spans) -> impl Iterator<Item = (String, &Vec<u8>)> {
    spans.iter().flat_map(move |(span, rows)| rows.iter().map(move |row| (span.written(kind), row)))
}

#[track_caller]
fn agrees_with_a_scan(store: &Store, client: &Client, spans: &Spans, points: &[Span]) {
    let kind = store.manifest().keyed_info().unwrap().key_kind;
    let found = store.lookup(client, points.iter().map(|point| point.asked(kind))).unwrap().result;
    assert_eq!(found.len(), points.len());
    for (entry, point) in found.iter().zip(points) {
        let mut holding: Vec<_> =
            spans.iter().filter_map(|(span, rows)| Some((span.width_at(point)?, rows))).collect();
        holding.sort_by_key(|&(width, _)| width);
        let rows = holding.into_iter().flat_map(|(_, rows)| rows).cloned().map(Row::Value);
        assert!(entry.rows.iter().cloned().eq(rows), "{}", point.asked(kind));
        assert_eq!(entry.matches.len(), entry.rows.len());
    }
}

const KINDS: [KeyKind; 3] = [KeyKind::Domain, KeyKind::Ip, KeyKind::Number];

#[test]
fn random_spans_agree_with_a_scan_in_every_scheme() {
    let folder = tempfile::tempdir().unwrap();
    let cases = [(2, 1, 0), (3, 2, 1), (5, 3, 300), (3, 2, 2500)];
    for (seed, (kind, (nodes, need, count))) in itertools::iproduct!(KINDS, cases).enumerate() {
        let rng = &mut seeded(seed as u64);
        let spans = random_spans(kind, count, rng);
        let input = Keyed::pairs(pairs(kind, &spans)).kind(kind).as_written().allow_empty();
        let store =
            Store::encode(input, folder.path().join(seed.to_string()), &bytes_code(nodes, need))
                .unwrap();
        assert_eq!(store.manifest().keyed_info().unwrap().keys, spans.len() as u64);
        let others: Vec<_> = (0..20).map(|_| Span::random(kind, rng)).collect();
        let points: Vec<_> = spans.keys().chain(&others).flat_map(Span::edges).collect();
        let client = Client::new(store.manifest());
        agrees_with_a_scan(&store, &client.clone().scheme(Scheme::Everything), &spans, &points);
        let some = points.into_iter().sample(rng, 40);
        for scheme in [Scheme::Auto, Scheme::Bits, Scheme::Point, Scheme::Star, Scheme::Bins] {
            agrees_with_a_scan(&store, &client.clone().scheme(scheme), &spans, &some);
        }
        agrees_with_a_scan(
            &store,
            &client.scheme(Scheme::Bins).colluding(nodes - need),
            &spans,
            &some,
        );
    }
}

#[test]
fn random_updates_agree_with_a_scan() {
    let folder = tempfile::tempdir().unwrap();
    for (seed, (kind, count)) in itertools::iproduct!(KINDS, [0, 700]).enumerate() {
        let rng = &mut seeded(100 + seed as u64);
        let mut spans = random_spans(kind, count, rng);
        let path = |version: usize| folder.path().join(format!("{seed}-{version}"));
        let input = Keyed::pairs(pairs(kind, &spans)).kind(kind).as_written().allow_empty();
        let mut store = Store::encode(input, path(0), &bytes_code(3, 2)).unwrap();
        for version in 1..6 {
            let deleted = spans.keys().cloned().sample(rng, spans.len() / 4);
            let put = random_spans(kind, 200, rng);
            let changes =
                deleted.iter().map(|span| span.written(kind)).fold(Changes::new(), Changes::delete);
            let changes =
                pairs(kind, &put).fold(changes, |changes, (key, row)| changes.put(key, row));
            deleted.iter().for_each(|span| _ = spans.remove(span));
            spans.extend(put);
            let changes = changes.as_written();
            let changes = if version == 4 { changes.spare(50) } else { changes };
            store = store.update(changes, path(version)).unwrap();
            assert_eq!(store.manifest().keyed_info().unwrap().keys, spans.len() as u64);
            let points: Vec<_> = spans.keys().chain(&deleted).flat_map(Span::edges).collect();
            agrees_with_a_scan(&store, &Client::new(store.manifest()), &spans, &points);
            assert!(store.verify().unwrap().is_empty());
        }
    }
}

#[test]
fn updates_of_a_few_entries_hold_what_a_new_store_would() {
    let folder = tempfile::tempdir().unwrap();
    for (seed, kind) in KINDS.into_iter().enumerate() {
        let rng = &mut seeded(200 + seed as u64);
        let path = |name: &str| folder.path().join(format!("{seed}-{name}"));
        let encode = |spans: &Spans, name| {
            let input = Keyed::set(spans.keys().map(|span| span.written(kind)));
            Store::encode(input.kind(kind).as_written(), path(name), &bytes_code(3, 2)).unwrap()
        };
        let mut spans = random_spans(kind, 4000, rng);
        let (mut store, mut changed) = (encode(&spans, "first"), Vec::new());
        for version in 0..12 {
            // One that is there, and one that probably is not.
            let [old, other] = [spans.keys().choose(rng).unwrap().clone(), Span::random(kind, rng)];
            // A wide range is repeated in several pages.
            let new = match Span::random(kind, rng) {
                Span::Range(first, last) if version % 2 == 0 => Span::Range(first, last + 5000),
                new => new,
            };
            let old = if version % 4 == 1 { changed.last().cloned().unwrap() } else { old };
            let changes = Changes::new().delete(old.written(kind)).delete(other.written(kind));
            let changes = changes.put(new.written(kind), "").as_written();
            store = store.update(changes, path(&version.to_string())).unwrap();
            spans.remove(&old);
            assert_eq!(store.typed_notes().is_empty(), spans.remove(&other).is_some());
            spans.insert(new.clone(), Vec::new());
            changed.extend([old, other, new]);
        }
        let points = spans.keys().chain(&changed).flat_map(Span::edges);
        let asked: Vec<_> = points.map(|point| point.asked(kind)).collect();
        let contents = [(store, "a"), (encode(&spans, "last"), "b")].map(|(mut store, name)| {
            let client = Client::new(store.manifest()).scheme(Scheme::Everything);
            let found = store.lookup(&client, &asked).unwrap().result;
            let matches: Vec<_> = found.iter().map(|entry| entry.matches.clone()).collect();
            store.restore(path(name)).unwrap();
            let file = fs::read_dir(path(name)).unwrap().next().unwrap().unwrap().path();
            let info = store.manifest().keyed_info().unwrap();
            (info.keys, info.entry_bytes, matches, fs::read(file).unwrap())
        });
        assert!(contents[0] == contents[1], "{kind:?}");
    }
}

/// A store with two levels of pages.
fn many_domains(folder: &Path) -> Store {
    let names = (0..40_000).map(|number| format!("host-{number}.example"));
    Store::encode(Keyed::set(names).kind(KeyKind::Domain), folder, &bytes_code(3, 2)).unwrap()
}

#[test]
fn a_look_up_has_one_size_at_any_depth_and_a_forged_page_fails_every_key() {
    let folder = tempfile::tempdir().unwrap();
    let store = many_domains(folder.path());
    assert!(store.manifest().shape().messages() > store.manifest().keyed_info().unwrap().pages);
    let keys: [&[u8]; 3] = [b"a", b"host-7.example", b"https://a.b.c.d.host-39999.example/"];
    for scheme in [Scheme::Bits, Scheme::Point, Scheme::Star, Scheme::Bins] {
        let client = Client::new(store.manifest()).scheme(scheme);
        let sizes = keys.map(|key| {
            let (mut answers, decoder) = answers(&store, &client, &[key]);
            let mut secret = Vec::new();
            decoder.write_secret(&mut secret).unwrap();
            let decoder = Decoder::from_secret(&secret).unwrap();
            let found = decoder.entries(&decoder.decode(&answers).unwrap()).unwrap();
            assert_eq!(found[0].rows.is_empty(), key == b"a");
            answers[0][200] ^= 1;
            assert_eq!(decoder.decode(&answers).unwrap_err().kind(), ErrorKind::Faulty);
            (decoder.costs(), decoder.result_bytes())
        });
        assert!(sizes.iter().all(|size| *size == sizes[0]));
    }
    let request = Client::new(store.manifest()).request(&Function::keys(["a", "a b"]));
    refused(request, ErrorKind::Invalid, "key 2: \"a b\" is not a host name");
}

#[test]
fn an_update_leaves_most_pages_as_they_were() {
    let folder = tempfile::tempdir().unwrap();
    let old = many_domains(&folder.path().join("old"));
    let added = (0..100).map(|number| format!("host-777-{number}.example"));
    let changes =
        added.fold(Changes::new().delete("HOST-5.example"), |changes, key| changes.put(key, ""));
    let new = old.update(changes, folder.path().join("new")).unwrap();
    let stripes = |store: &Store| -> std::collections::HashSet<_> {
        let (shape, pages) =
            (store.manifest().shape(), store.manifest().keyed_info().unwrap().pages);
        let shard = fs::read(store.shard_path(2)).unwrap();
        shard[8192..].chunks(shape.stripe_bytes()).take(pages).map(Vec::from).collect()
    };
    let (old, new) = (stripes(&old), stripes(&new));
    assert!(new.len() > 800 && (3..20).contains(&new.difference(&old).count()));
}

#[test]
fn heavy_overlap_takes_larger_pages_up_to_a_limit_and_the_worst_point_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let (code, path) = (bytes_code(3, 2), |name| folder.path().join(name));
    let sliding = (0..20_000).map(|first| format!("{first}..{}", first + 999));
    let store =
        Store::encode(Keyed::set(sliding).kind(KeyKind::Number), path("sliding"), &code).unwrap();
    let info = store.manifest().keyed_info().unwrap();
    assert!(
        store.typed_notes()[0].to_string().contains("hold the start of \"1"),
        "{:?}",
        store.typed_notes()
    );
    assert!(((info.pages - 1) * info.page_bytes) as u64 <= info.entry_bytes * 5 / 4);
    assert_eq!(
        store.lookup(&Client::new(store.manifest()), ["5000"]).unwrap().result[0].rows.len(),
        1000
    );

    let small =
        Store::encode(Keyed::pairs([("1", "")]).kind(KeyKind::Number), path("small"), &code)
            .unwrap();
    let grown = small.update(Changes::new().put("0..2", [7; 5000]), path("grown")).unwrap();
    assert!(grown.typed_notes()[0].to_string().contains("laid out afresh"));
    assert_eq!(
        grown.lookup(&Client::new(grown.manifest()), ["1"]).unwrap().result[0].matches,
        ["1", "0..2"]
    );

    let nested = Keyed::pairs(["1..9", "2..9", "3..4"].map(|key| (key, vec![0; 12 << 20])));
    let refusal = Store::encode(nested.kind(KeyKind::Number), path("nested"), &code);
    refused(refusal, ErrorKind::Limit, "the start of \"3..4\"");
}
