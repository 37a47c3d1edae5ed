//! Searches the process's own memory for what a finished request should have wiped.

use std::{env, fs, hint::black_box, io, os::unix::fs::FileExt, process::Command};

use rand::{Rng, RngExt, SeedableRng};
use vsum_engine::unstable::{
    algebra::{FieldExt, Matrix},
    wire::QueryExt,
};
use zeroize::Zeroize;

use crate::{
    Client, Code, Field, Function, Manifest, Scheme,
    client::{
        schemes::{Catalogue, listed, mixed},
        secrecy::{SecretRng, in_own_frame, with_generator},
    },
};

/// Tells the test that it has a process to itself.
const ALONE: &str = "VSUM_TEST_ALONE";

/// Writes the seed a byte at a time, so that the test itself leaves no copy of it.
fn fill_seed(seed: &mut [u8]) -> crate::Result<()> {
    seed.iter_mut().zip(1u8..).for_each(|(byte, place)| *byte = black_box(place).wrapping_mul(151));
    Ok(())
}

/// Runs `work` deep in the stack, so that later calls do not overwrite what it left there.
#[inline(never)]
fn deeper(work: impl FnOnce()) {
    let room = black_box([0u8; 16 << 10]);
    in_own_frame(work);
    black_box(&room);
}

/// Runs `work`, and then copies all writable memory but the copy itself.
fn memory_after(work: impl FnOnce()) -> Vec<u8> {
    // All is set up first, since allocating afterwards would overwrite what was freed.
    let mut copy = vec![0; 256 << 20];
    let mut maps = String::with_capacity(1 << 20);
    let mut maps_file = fs::File::open("/proc/self/maps").unwrap();
    let memory = fs::File::open("/proc/self/mem").unwrap();
    deeper(work);

    io::Read::read_to_string(&mut maps_file, &mut maps).unwrap();
    let own = copy.as_ptr_range();
    let mut filled = 0;
    for line in maps.lines().filter(|line| line.contains(" rw")) {
        let mut bounds = line.split(['-', ' ']).map(|hex| usize::from_str_radix(hex, 16).unwrap());
        let start = bounds.next().unwrap();
        let end = bounds.next().unwrap();
        for part in [start..end.min(own.start.addr()), start.max(own.end.addr())..end] {
            memory.read_exact_at(&mut copy[filled..][..part.len()], part.start as u64).unwrap();
            filled += part.len();
        }
    }
    copy.truncate(filled);
    copy
}

fn holds(memory: &[u8], secret: &[u8]) -> bool {
    memory.windows(secret.len()).any(|bytes| bytes[0] == secret[0] && bytes == secret)
}

/// Runs a test once for each scheme, each time in a process of its own, where this gives the scheme.
fn alone(test: &str, schemes: &[Scheme]) -> Option<Scheme> {
    if let Ok(scheme) = env::var(ALONE) {
        return scheme.parse().ok();
    }
    for scheme in schemes {
        let mut alone = Command::new(env::current_exe().unwrap());
        alone.arg(test).env(ALONE, scheme.name());
        let said = String::from_utf8(alone.output().unwrap().stdout).unwrap();
        assert!(said.contains("1 passed"), "{scheme}: {said}");
    }
    None
}

#[test]
fn a_request_leaves_no_seed_or_random_choice_in_memory() {
    use Scheme::*;
    let test = "a_request_leaves_no_seed_or_random_choice_in_memory";
    let Some(scheme) = alone(test, &[Mixed, Listed, Star, Bits, Point]) else { return };
    let field = Field::GF256;
    let code = Code::reed_solomon(field, 3, 2).unwrap();
    let is_look_up = matches!(scheme, Scheme::Bits | Scheme::Point);
    let messages = if is_look_up { 1 << 16 } else { 3 };
    let manifest = Manifest::new(&code, 1, vec!["a"; messages]).unwrap();
    let client = Client::new(&manifest).scheme(scheme);
    let draw_keys = |keys: &mut [u8], rng: &mut SecretRng| rng.fill_bytes(keys);
    let mut ids = Vec::with_capacity(3);
    let memory = memory_after(|| {
        let request = |rng: &mut _| client.request_with(&Function::message(1), rng, &draw_keys);
        let (queries, decoder) = with_generator(fill_seed, request).unwrap();
        ids.extend(queries.iter().map(|query| query.as_bytes()[56..72].as_array::<16>().copied()));
        decoder.write_secret(&mut io::sink()).unwrap();
        // The queries are the caller's to wipe, and each holds some of the random choices.
        queries.into_iter().for_each(|query| query.into_bytes().zeroize());
    });

    let mut seed = [0; 32];
    fill_seed(&mut seed).unwrap();
    assert!(!holds(&memory, &seed[16..]), "the seed");
    assert!(holds(&memory, &manifest.shape().store_id()), "the search finds what is there");
    let rng = &mut SecretRng::from_seed(seed);
    let mut secrets = Vec::new();
    if scheme == Scheme::Mixed {
        let (mix, unmix) = mixed::draw_mix(field, 27, rng);
        secrets.extend([&mix[20], &unmix[20]].map(|row| bytemuck::cast_slice(row).to_vec()));
        secrets.push(field.pack(&unmix[20]));
    } else if scheme == Scheme::Listed {
        let catalogue = Catalogue::of(Matrix::identity(field, 3));
        let state = listed::State::draw(&catalogue, (1, 1), 27, rng);
        secrets.push(state.rows.0[32..].to_vec());
        secrets.push(serde_json::to_vec(&state.rows).unwrap()[64..100].to_vec());
    } else if scheme == Scheme::Point {
        // Each of the two rounds has two roots, whose first bytes hold a flag.
        secrets.extend((0..4).map(|_| rng.random::<u128>().to_le_bytes()[1..].to_vec()));
    } else if scheme == Scheme::Bits {
        let lanes = client.costs(&Function::message(1)).unwrap().group;
        for _round in 0..2 {
            let mut mask = vec![0; messages.div_ceil(lanes).div_ceil(8)];
            rng.fill_bytes(&mut mask);
            // The allocator overwrites the start of what is freed.
            secrets.push(mask[16..32].to_vec());
        }
    }
    assert!(secrets.iter().all(|secret| !holds(&memory, secret)), "a random choice");

    // The same seed gives other ids, so they are not from the secrets' stream.
    let request = |rng: &mut _| client.request_with(&Function::message(1), rng, &draw_keys);
    let (queries, _) = with_generator(fill_seed, request).unwrap();
    assert!(queries.iter().zip(ids).all(|(query, id)| query.as_bytes()[56..72] != id.unwrap()));
    // The search above was for what a look-up really draws.
    let is_sent = |secret: &Vec<u8>| queries.iter().any(|query| holds(query.as_bytes(), secret));
    assert!(!is_look_up || secrets.iter().all(is_sent));
}

#[test]
#[cfg(feature = "store")]
fn a_look_up_leaves_no_key_in_memory() {
    use base64::{Engine as _, prelude::BASE64_STANDARD};
    use zeroize::Zeroizing;

    use crate::{Engine, Keyed, Store, client::Privacy, session::Cluster};

    let schemes = [Scheme::Bits, Scheme::Point, Scheme::Star, Scheme::Everything];
    let Some(scheme) = alone("a_look_up_leaves_no_key_in_memory", &schemes) else { return };
    let folder = tempfile::tempdir().unwrap();
    let code = Code::reed_solomon(Field::GF256, 3, 2).unwrap();
    let engine = Engine::default().single_threaded();
    let store =
        Store::encode_with(Keyed::set(["a"]), folder.path(), &code, engine.clone()).unwrap();
    let nodes = (1..=3).map(|port| format!("http://localhost:{port}").parse().unwrap());
    let cluster = Cluster::with_manifest(store.manifest().clone(), nodes).unwrap();
    let privacy = Privacy { scheme, ..Privacy::default() };
    let key = || {
        let mut key = Zeroizing::new(vec![0; 60]);
        fill_seed(&mut key).unwrap();
        key
    };
    let look_up = || {
        let client =
            Client::new(store.manifest()).with_privacy(privacy).with_engine(engine.clone());
        let (_, decoder) = client.request(&Function::keys([key()])).unwrap();
        decoder.write_secret(&mut io::sink()).unwrap();
        let mut session = cluster.lookup(&privacy, &engine, [key()], std::time::UNIX_EPOCH);
        drop(session.poll(Default::default()));
    };
    let memory = memory_after(look_up);
    assert!(!holds(&memory, &key()[24..48]), "the key");
    assert!(
        !holds(&memory, BASE64_STANDARD.encode(&key()[24..48]).as_bytes()),
        "the key in Base64"
    );
    drop(memory);
    let careless = memory_after(|| drop(black_box(key().to_vec())));
    assert!(holds(&careless, &key()[24..48]), "the search finds a key that is only freed");
}

/// A value's padding holds whatever lay on the stack before it, and takes that along when it moves.
#[test]
fn no_copy_of_the_seed_lies_on_the_stack_for_a_result_to_pick_up() {
    let memory = fs::File::open("/proc/self/mem").unwrap();
    let mut beneath = vec![0; 48 << 10];
    let marker = *b"left on the stack by this thread";
    let mut work = |rng: &mut SecretRng| {
        let here = 0u8;
        deeper(|| {
            black_box(rng.next_u64());
            black_box(&{ marker });
        });
        let start = (&raw const *black_box(&here)).addr() - beneath.len();
        Ok(memory.read_exact_at(&mut beneath, start as u64)?)
    };
    with_generator(fill_seed, |rng| in_own_frame(|| work(rng))).unwrap();

    let mut seed = [0; 32];
    fill_seed(&mut seed).unwrap();
    assert!(holds(&beneath, &marker), "the search finds what is there");
    assert!(seed.chunks(8).all(|piece| !holds(&beneath, piece)));
}
