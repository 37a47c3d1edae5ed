//! Several files or records in one request.

use itertools::{Itertools, iproduct};
use rand::RngExt;
use vsum::{Client, Code, Decoder, ErrorKind, Field, Function, Manifest, Scheme};

use crate::{
    bytes_code,
    cluster::{ANSWER_HEADER, Cluster},
    refusals::refused,
    seeded,
};

const SCHEMES: [Scheme; 6] =
    [Scheme::Auto, Scheme::Bins, Scheme::Bits, Scheme::Point, Scheme::Star, Scheme::Everything];

/// Gets messages by way of the saved secret.
#[track_caller]
fn get(cluster: &Cluster, client: &Client, numbers: &[usize]) -> Scheme {
    let (queries, decoder) = client.request(&Function::messages(numbers.to_vec())).unwrap();
    let mut secret = Vec::new();
    decoder.write_secret(&mut secret).unwrap();
    let (answers, saved) = (cluster.answers(&queries), Decoder::from_secret(&secret).unwrap());
    let expected = numbers.iter().map(|&number| &cluster.messages[number][..]).collect_vec();
    assert!(saved.decode(&answers).unwrap() == expected.concat(), "{client:?}");
    assert_eq!(saved.lengths().unwrap(), expected.iter().map(|bytes| bytes.len()).collect_vec());
    let costs = decoder.costs();
    assert_eq!(
        costs.upload_bytes,
        queries.iter().map(|query| query.as_bytes().len() as u128).sum()
    );
    assert_eq!(costs.download_bytes, answers.concat().len() as u128);
    costs.scheme
}

#[test]
fn several_messages_come_back_in_every_scheme_and_code() {
    let rng = &mut seeded(2);
    for ((nodes, need), (messages, stripe)) in
        iproduct!([(2, 1), (3, 2), (5, 3), (7, 2)], [(1, 5), (3, 140_000), (2001, 7)])
    {
        let cluster = Cluster::random(&bytes_code(nodes, need), messages, stripe, rng);
        let mut numbers = vec![messages - 1, 0, 0];
        numbers.extend((0..messages / 40).map(|_| rng.random_range(0..messages)));
        for scheme in SCHEMES {
            get(&cluster, &cluster.client().scheme(scheme), &numbers);
        }
        get(&cluster, &cluster.client().scheme(Scheme::Bins).colluding(nodes - need), &numbers);
        get(&cluster, &cluster.client().scheme(Scheme::Star).basic_queries(), &numbers);
        let (queries, decoder) =
            cluster.client().scheme(Scheme::Bins).request(&Function::message(0)).unwrap();
        assert!(decoder.decode(cluster.answers(&queries)).unwrap() == cluster.messages[0]);
    }
}

#[test]
fn messages_of_different_lengths_keep_them() {
    let messages = ["a", "", "attack at dawn", "retreat"];
    let (manifest, shards) = Manifest::encode(&bytes_code(3, 2), &messages).unwrap();
    let cluster = Cluster { manifest, messages: messages.map(Into::into).into(), shards };
    SCHEMES
        .into_iter()
        .for_each(|scheme| _ = get(&cluster, &cluster.client().scheme(scheme), &[3, 1, 2, 0, 3]));
}

/// A failure for some files only would tell the nodes, which wait for a query, about the file.
#[cfg(feature = "store")]
#[test]
fn every_file_of_a_packed_store_comes_back_alone_or_in_a_list_of_one() {
    let folder = tempfile::tempdir().unwrap();
    let files = [("a", 900), ("b", 300), ("c", 0), ("d", 200), ("e", 100)]
        .map(|(name, length)| (folder.path().join(name), name, name.repeat(length)));
    files.iter().for_each(|(path, _, text)| std::fs::write(path, text).unwrap());
    let input = vsum::Files::new(files.iter().map(|file| &file.0)).pack();
    let store = vsum::Store::encode(input, folder.path().join("store"), &bytes_code(3, 2)).unwrap();
    assert!(store.manifest().shape().messages() < 4);
    for (scheme, (_, name, text)) in iproduct!(SCHEMES, &files) {
        let client = Client::new(store.manifest()).scheme(scheme);
        let alone = store.fetch(&client, &Function::named(*name)).unwrap();
        assert!(alone.result == text.as_bytes() && alone.lengths.is_none(), "{scheme} {name}");
        let listed = store.fetch(&client, &store.manifest().select_many([name]).unwrap()).unwrap();
        assert!(listed.result == alone.result && listed.lengths == Some(vec![text.len()]));
    }
}

#[test]
fn any_wrong_byte_fails_whatever_is_wanted_unless_liars_were_allowed_for() {
    let rng = &mut seeded(3);
    let cluster = Cluster::random(&bytes_code(3, 2), 500, 4, rng);
    for numbers in [[7; 6], [0, 99, 100, 300, 498, 499]] {
        let (queries, decoder) =
            cluster.client().scheme(Scheme::Bins).request(&Function::messages(numbers)).unwrap();
        let honest = cluster.answers(&queries);
        for (node, byte) in iproduct!(0..3, (ANSWER_HEADER..honest[0].len()).step_by(5)) {
            let mut spoilt = honest.clone();
            spoilt[node][byte] ^= 1;
            refused(decoder.decode(spoilt), ErrorKind::Faulty, "safe to ask again");
        }
    }
    let cluster = Cluster::random(&bytes_code(7, 2), 500, 4, rng);
    for (colluding, faulty) in iproduct!([1, 2], (0..5).permutations(2)) {
        let client = cluster.client().scheme(Scheme::Bins).colluding(colluding).lying(1).silent(1);
        let (queries, decoder) = client.request(&Function::messages([499, 3, 250, 4])).unwrap();
        let mut answers = cluster.answers(&queries);
        answers[faulty[0]][ANSWER_HEADER..].iter_mut().for_each(|byte| *byte ^= 7);
        answers.remove(faulty[1]);
        let mut result = vec![0; decoder.result_bytes()];
        let report = decoder.decode_to_slice(answers, &mut result).unwrap();
        assert_eq!((report.lying, report.silent[0].0), (vec![faulty[0]], faulty[1]));
        assert_eq!(result, [499, 3, 250, 4].map(|number| &cluster.messages[number][..]).concat());
    }
}

#[test]
fn what_several_messages_cannot_be_is_refused() {
    let rng = &mut seeded(4);
    let cluster = Cluster::random(&bytes_code(3, 2), 5, 4, rng);
    let request =
        |client: Client, numbers: &[usize]| client.request(&Function::messages(numbers.to_vec()));
    refused(request(cluster.client(), &[]), ErrorKind::Invalid, "nothing to get");
    refused(request(cluster.client(), &[1, 5]), ErrorKind::Invalid, "past the store's 5 messages");
    refused(
        request(cluster.client().scheme(Scheme::Mixed), &[1, 2]),
        ErrorKind::Invalid,
        "use bins",
    );
    refused(
        request(cluster.client().catalogue([[1, 0, 0, 0, 0]]), &[1, 2]),
        ErrorKind::Invalid,
        "no catalogue",
    );
    let bins = cluster.client().scheme(Scheme::Bins);
    refused(request(bins.clone().basic_queries(), &[1, 2]), ErrorKind::Invalid, "--basic-queries");
    refused(bins.request(&Function::sum([(0, 1)])), ErrorKind::Invalid, "no sum");
    let table = Cluster::random(&Code::reed_solomon(Field::P31, 3, 2).unwrap(), 5, 4, rng);
    refused(request(table.client(), &[1, 2]), ErrorKind::Invalid, "one at a time");
    let column = table.client().scheme(Scheme::Bins).request(&Function::message(1));
    refused(column, ErrorKind::Invalid, "not for tables");
}
