//! Whatever the nodes send, a look-up by URL ends, with the right rows or an error, and no node gets
//! another's query. Any URL that is taken is one that a driver can use as it is.

#![no_main]

use std::{
    sync::LazyLock,
    time::{Duration, SystemTime},
};

use arbitrary::Arbitrary;
use vsum::{
    Engine, Manifest, Query, Row, Shard,
    client::Privacy,
    session::{Cluster, Endpoint, Exchange, Head, Step},
};
use vsum_fuzz::{Damage, cluster::answer, fixture, fixture_path};

const NODES: [&str; 3] = ["https://a.example", "https://b.example", "https://c.example"];

static SHARDS: LazyLock<[Shard; 3]> = LazyLock::new(|| {
    [0, 1, 2].map(|node| Shard::open(fixture_path(&format!("v2/keyed/shard-{node}"))).unwrap())
});

#[derive(Debug, Arbitrary)]
enum Input<'a> {
    /// What happens to each exchange in turn. The later ones go well.
    Mishaps(Vec<Option<Mishap<'a>>>),
    Url(&'a str),
}

#[derive(Debug, Arbitrary)]
enum Mishap<'a> {
    Damage(Damage),
    Replace { status: u16, content_type: Option<&'a str>, length: Option<u64>, body: &'a [u8] },
    BreakOff(&'a str),
    Stall,
}

libfuzzer_sys::fuzz_target!(|input: Input| match input {
    Input::Mishaps(mishaps) => look_up(&mishaps),
    Input::Url(url) => parse(url),
});

fn honest_body(exchange: &Exchange) -> Vec<u8> {
    let json = fixture("v2/keyed/manifest.json");
    let Some(node) = exchange.node else { return json };
    assert!(exchange.url().starts_with(NODES[node]));
    if let Some(query) = &exchange.query {
        let query = Query::from_bytes(query).unwrap();
        assert_eq!(query.node(), node);
        return answer(&Engine::default().single_threaded(), &query, &SHARDS[node]);
    }
    let manifest = Manifest::from_json(&json).unwrap();
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let description = serde_json::json!({
        "store_id": hex(&manifest.shape().store_id()),
        "manifest_checksum": hex(&manifest.checksum()),
        "node": node,
        "max_query_bytes": 1 << 20,
        "query_kinds": [1, 2, 3, 4, 5, 6, 7],
    });
    description.to_string().into_bytes()
}

fn look_up(mishaps: &[Option<Mishap>]) {
    let nodes = NODES.map(|url| url.parse::<Endpoint>().unwrap());
    let cluster = Cluster::with_source(nodes[0].clone(), nodes).unwrap();
    let (privacy, engine) = (Privacy::default(), Engine::default().single_threaded());
    let mut session = cluster.lookup(&privacy, &engine, ["7", "absent"], SystemTime::UNIX_EPOCH);
    let mut now = Duration::ZERO;
    let outcome = loop {
        let exchange = match session.poll(now) {
            Step::Start(exchange) => exchange,
            Step::Close(id) => {
                session.ended(id);
                continue;
            }
            Step::Wait(until) => {
                now = until.expect("nothing is under way that could end this wait");
                continue;
            }
            Step::Done(outcome) => break outcome,
        };
        let (mut head, mut body) = (Head::new(200), honest_body(&exchange));
        match mishaps.get(exchange.id).and_then(Option::as_ref) {
            None => {}
            Some(Mishap::Damage(damage)) => damage.apply(&mut body),
            Some(Mishap::Replace { status, content_type, length, body: other }) => {
                (head.status, head.content_type) = (*status, *content_type);
                (head.content_length, body) = (*length, other.to_vec());
            }
            Some(Mishap::BreakOff(cause)) => {
                session.failed(exchange.id, cause);
                continue;
            }
            Some(Mishap::Stall) => continue,
        }
        session.head(exchange.id, head);
        body.chunks(100).for_each(|part| session.body(exchange.id, part));
        session.ended(exchange.id);
    };
    match outcome {
        Ok(fetched) => {
            let alan = Row::Cells(vec!["Alan".into(), "7".into()]);
            assert_eq!(fetched.result[0].rows, [alan]);
            assert_eq!(fetched.result[1].rows, []);
        }
        Err(cause) => assert!(mishaps.iter().any(Option::is_some), "{cause}"),
    }
}

/// The URL that a session gives its driver must name the same server as the one that it was given.
fn parse(url: &str) {
    let Ok(node) = url.parse::<Endpoint>().map(Endpoint::allow_plaintext) else { return };
    let cluster = Cluster::with_source(node.clone(), [node.clone()]).unwrap();
    let mut session = cluster.open(
        &Privacy::default(),
        &Engine::default().single_threaded(),
        SystemTime::UNIX_EPOCH,
    );
    let Step::Start(exchange) = session.poll(Duration::ZERO) else { panic!("nothing was sent") };
    let again = exchange.url().parse::<Endpoint>().unwrap().allow_plaintext();
    assert!(Cluster::with_source(node.clone(), [node, again]).is_err());
}
