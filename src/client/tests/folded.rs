//! Folded tags over GF(5), under every key that a client can draw. All of a request's tags are given the same
//! keys here, so that together they are as strong as one.

use itertools::{Itertools, iproduct};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use vsum_engine::unstable::{
    algebra::FieldExt,
    testing::reference::{pack, weighted_sum},
    wire::{AnswerHeader, TagShape},
};

use super::privacy::{hidden, sparse, vectors};
use crate::{
    Client, Code, Decoder, Engine, Field, Function, Limits, Manifest, Query, Scheme, Shard,
    client::{
        parameters::{Parameters, Tolerance},
        secrecy::with_generator,
        tags::{self, KeyLayout},
    },
};

const ORDER: u64 = 5;
const SYMBOL: usize = 4;
/// The zero function is fetched by a stand-in, which the tags must cover as well.
const FUNCTIONS: [[u64; 2]; 3] = [[0, 0], [0, 3], [1, 1]];

struct Store {
    manifest: Manifest,
    messages: [Vec<u8>; 2],
    shards: Vec<Vec<u8>>,
}

/// A request and its honest answers.
struct Asked(Decoder, Vec<Vec<u8>>);

impl Store {
    fn new(nodes: usize, need: usize, stripe: usize) -> Self {
        let (field, rng) = (Field::prime(ORDER).unwrap(), &mut StdRng::seed_from_u64(1));
        let messages =
            [(); 2].map(|()| pack(field, (0..need * stripe).map(|_| rng.random_range(0..ORDER))));
        let code = Code::reed_solomon(field, nodes, need).unwrap();
        let (manifest, shards) = Manifest::encode(&code, &messages).unwrap();
        Self { manifest, messages, shards }
    }

    fn client(&self, scheme: Scheme) -> Client<'_> {
        let client = Client::new(&self.manifest).with_engine(Engine::default().single_threaded());
        if scheme == Scheme::Listed {
            client.catalogue([[1, 1], [0, 1]])
        } else {
            client.scheme(scheme)
        }
    }

    /// Every other secret is the same in each request.
    fn ask(&self, client: &Client, weights: [u64; 2], keys: &[u64]) -> Asked {
        let (shape, function) = (self.manifest.shape(), Function::sum(sparse(&weights)));
        let keys = pack(shape.field(), keys.iter().copied());
        let set_keys = &|all: &mut [u8], _: &mut _| {
            assert_eq!(
                all.len(),
                crate::client::parameters::tags_needed(shape.field()) * keys.len()
            );
            all.chunks_mut(keys.len()).for_each(|tag| tag.copy_from_slice(&keys));
        };
        let seed = |seed: &mut [u8]| {
            seed.fill(7);
            Ok(())
        };
        let (queries, decoder) =
            with_generator(seed, |rng| client.request_with(&function, rng, set_keys)).unwrap();
        let answer = |query: Query| {
            let shard = Shard::from_slice(shape, query.node(), &self.shards[query.node()]).unwrap();
            let (plan, mut answer) =
                (query.compile(shape, &Limits::default()).unwrap(), Vec::new());
            client.engine.answer(&plan, &shard, &mut answer).unwrap();
            answer
        };
        let asked = Asked(decoder, queries.into_iter().map(answer).collect());
        assert!(
            asked.0.decode(&asked.1).unwrap()
                == weighted_sum(shape.field(), &weights, &self.messages)
        );
        asked
    }
}

impl Asked {
    fn tags(&self) -> TagShape {
        self.0.geometry.tags.folded().unwrap()
    }

    /// Whether the tags pass when a node adds to some symbols of its sums, and `cover` to each tag's first symbol.
    fn passes(&self, node: usize, errors: &[(usize, u64)], cover: u64) -> bool {
        let (field, mut answers) = (self.0.shape().field(), self.1.clone());
        let body = &mut answers[node][AnswerHeader::BYTES..];
        let tags = (body.len() - self.tags().answer_bytes()..body.len()).step_by(self.tags().width);
        for (at, error) in errors.iter().copied().chain(tags.map(|tag| (tag / SYMBOL, cover))) {
            field.set(body, at, field.add(field.get(body, at), error));
        }
        // The tags are checked before the fingerprints, which catch most of these errors too.
        self.0.decode(answers).err().is_none_or(|cause| !cause.to_string().contains("its tags"))
    }
}

#[test]
fn any_change_passes_under_one_key_in_five_whatever_the_function() {
    // In a stripe of 9 symbols each row of these schemes is one symbol, and a tag has 9 columns.
    let store = Store::new(3, 2, 9);
    for scheme in [Scheme::Listed, Scheme::Mixed, Scheme::Star] {
        let client = store.client(scheme);
        for weights in FUNCTIONS {
            let all =
                vectors(ORDER, 3).map(|keys| store.ask(&client, weights, &keys)).collect_vec();
            let passed = |node, errors: &[_], cover| {
                all.iter().filter(|asked| asked.passes(node, errors, cover)).count()
            };
            let sums =
                (all[0].1[0].len() - AnswerHeader::BYTES - all[0].tags().answer_bytes()) / SYMBOL;
            for (node, at) in iproduct!(0..3, (0..sums).step_by(4)) {
                // An error may reach several columns, and then each must pass by itself.
                let counts = [0, 2].map(|cover| passed(node, &[(at, 1)], cover) * ORDER as usize);
                assert!(
                    counts.iter().all(|&count| count <= all.len()),
                    "{scheme}, {weights:?}, {at}"
                );
                assert!(counts[0] > 0, "{scheme}, {weights:?}, {at}");
            }
            assert_eq!([passed(0, &[], 0), passed(0, &[], 1)], [all.len(), 0]);
        }
    }
}

#[test]
fn errors_in_two_rows_of_a_tag_cancel_only_if_those_rows_share_their_keys() {
    let store = Store::new(2, 1, 512);
    let client = store.client(Scheme::Star);
    let all = vectors(ORDER, 4).map(|keys| (store.ask(&client, [1, 1], &keys), keys)).collect_vec();
    let TagShape { width, rows, .. } = all[0].0.tags();
    assert_eq!(rows, 2);
    let errors = [(0, 1), (width / SYMBOL, ORDER - 1)];
    let passed = all.iter().filter(|(asked, _)| asked.passes(0, &errors, 0)).collect_vec();
    assert_eq!(passed.len() * ORDER as usize, all.len());

    // The control: with one key for both of a node's rows, the same forgery always passes.
    let shares_keys = |(_, keys): &&(_, Vec<u64>)| keys.chunks(2).all(|own| own[0] == own[1]);
    assert_eq!(
        passed.into_iter().filter(shares_keys).count(),
        all.iter().filter(shares_keys).count()
    );
}

#[test]
fn t_nodes_see_nothing_of_the_function_or_the_keys() {
    for (nodes, need, colluding, rows) in [(2, 1, 1, 2), (3, 2, 1, 2), (3, 1, 2, 1), (3, 1, 2, 2)] {
        let tolerance = Tolerance { colluding, ..Tolerance::default() };
        let parameters = &Parameters { tolerance, ..super::parameters(ORDER, nodes, need, 1) };
        let (field, shape) = (parameters.field(), TagShape { count: 1, width: SYMBOL, rows });
        let symbols = KeyLayout::folded(parameters, shape).bytes(1).unwrap() / SYMBOL;
        let rng = &mut StdRng::seed_from_u64(2);
        let draws = (0..ORDER).map(|weight| {
            let keys = pack(field, (0..symbols).map(|_| rng.random_range(0..ORDER)));
            let queries = |masks: Vec<u64>| {
                let mut queries = vec![Vec::new(); nodes];
                let draw = &mut |room: &mut [u8]| room.copy_from_slice(&pack(field, masks.clone()));
                let weights = sparse(&[weight]);
                let secrets = (&[&weights[..]][..], &keys[..]);
                tags::write_folded(
                    (&Engine::default(), parameters, shape),
                    secrets,
                    &mut queries,
                    draw,
                );
                queries
            };
            vectors(ORDER, colluding * rows).map(queries).collect()
        });
        let draws = draws.collect_vec();
        assert!(hidden(&draws, colluding) && !hidden(&draws, colluding + 1), "{nodes}, {need}");
    }
}
