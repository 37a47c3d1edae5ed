//! Many sums in one request.

use itertools::{Itertools, iproduct};
use rand::RngExt;
use vsum::{Client, Code, Decoder, ErrorKind, Field, Function, Scheme};

use crate::{
    bytes_code,
    cluster::{ANSWER_HEADER, Cluster, elements, function},
    codes,
    refusals::refused,
    seeded,
};

pub fn sums(all: &[Vec<u64>]) -> Function {
    Function::sums(all.iter().map(|weights| ("sum", function(weights))))
}

/// The same decoder, by way of its secret's bytes.
pub fn by_secret(decoder: &Decoder) -> Decoder {
    let mut secret = Vec::new();
    decoder.write_secret(&mut secret).unwrap();
    Decoder::from_secret(&secret).unwrap()
}

#[track_caller]
fn check(cluster: &Cluster, client: &Client, all: &[Vec<u64>]) {
    let (queries, decoder) = client.request(&sums(all)).unwrap();
    let (mut answers, saved) = (cluster.answers(&queries), by_secret(&decoder));
    let right = all.iter().flat_map(|weights| cluster.sum(weights)).collect_vec();
    assert!(saved.decode(&answers).unwrap() == right, "{}", cluster.manifest.code());
    assert_eq!(saved.lengths(), Some(vec![cluster.messages[0].len(); all.len()]));
    assert_eq!(saved.costs(), client.costs(&sums(all)).unwrap());
    // The last symbol of the last output is checked too, though it may be padding.
    let last = answers[0].len() - cluster.manifest.shape().field().symbol_bytes();
    answers[0][last.max(ANSWER_HEADER)] ^= 1;
    assert!(decoder.decode(answers).is_err());
}

#[test]
fn each_sum_equals_the_one_computed_in_the_clear() {
    let rng = &mut seeded(1);
    for (nodes, need, colluding) in [(2, 1, 1), (3, 2, 1), (3, 1, 1), (5, 2, 1), (7, 3, 3)] {
        for code in codes(nodes, need) {
            let cluster = Cluster::random(&code, 5, rng.random_range(1..70), rng);
            for (scheme, count) in iproduct!([Scheme::Star, Scheme::Everything], [1, 3, 65]) {
                let all = (0..count).map(|_| elements(code.field(), 5, rng)).collect_vec();
                let client = cluster.client().scheme(scheme).colluding(colluding);
                check(&cluster, &if rng.random() { client.authenticate() } else { client }, &all);
            }
        }
    }
}

#[test]
fn sums_and_their_tags_span_several_windows() {
    let rng = &mut seeded(2);
    let cluster = Cluster::random(&Code::reed_solomon(Field::P61, 5, 2).unwrap(), 2, 50_002, rng);
    let all = (0..3).map(|_| elements(Field::P61, 2, rng)).collect_vec();
    for scheme in [Scheme::Star, Scheme::Everything] {
        check(&cluster, &cluster.client().scheme(scheme).authenticate(), &all);
    }
}

#[test]
fn auto_counts_the_sums_together_and_never_moves_more_than_a_download() {
    let code = Code::reed_solomon(Field::P61, 3, 2).unwrap();
    for (columns, count, has_tags) in
        iproduct!([1, 21, 149, 160, 5000], [2, 50, 900], [false, true])
    {
        let client = Client::without_store(&code, columns, 8000).unwrap();
        let client = if has_tags { client.authenticate() } else { client };
        let wanted = sums(&vec![Vec::new(); count]);
        let [auto, star, download] =
            [Scheme::Auto, Scheme::Star, Scheme::Everything].map(|scheme| {
                let costs = client.clone().scheme(scheme).costs(&wanted).unwrap();
                costs.upload_bytes + costs.download_bytes
            });
        assert_eq!(auto, star.min(download), "{count} sums of {columns} columns");
    }
}

#[test]
fn what_one_request_cannot_give_is_refused() {
    use ErrorKind::{Invalid, Limit};
    let cluster = Cluster::random(&bytes_code(3, 2), 2, 4, &mut seeded(3));
    let (client, two) = (cluster.client(), sums(&[vec![1, 0], vec![0, 1]]));
    refused(client.request(&sums(&[])), Invalid, "no sums");
    refused(client.request(&sums(&vec![vec![1]; 4097])), Limit, "4096 sums at most");
    refused(client.request(&sums(&[vec![1], vec![1, 1, 1]])), Invalid, "past the store's");
    refused(client.request(&Function::sums([("a", Function::message(0))])), Invalid, "not a sum");
    refused(client.request(&Function::sums([("a", two.clone())])), Invalid, "not a sum");
    refused(client.clone().scheme(Scheme::Mixed).request(&two), Invalid, "--scheme auto");
    refused(client.catalogue([[1, 0], [0, 1]]).request(&two), Invalid, "takes no catalogue");
}
