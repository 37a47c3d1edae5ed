//! One node's shard in parts, behind a front.

use std::{fs, net::TcpListener, time::SystemTime};

use vsum::{
    Client, Endpoint, Engine, ErrorKind, Files, Function, Query, Remote, Scheme, Server, Shard,
    Store, remote::Driver, session::Cluster,
};

use crate::{bytes_code, cluster::answer, refusals::refused};

#[test]
fn a_front_over_parts_of_a_shard_is_a_node() {
    let folder = tempfile::tempdir().unwrap();
    let data: Vec<_> = (0..50_000u32).flat_map(u32::to_le_bytes).collect();
    fs::write(folder.path().join("data"), &data).unwrap();
    let records = Files::new([folder.path().join("data")]).records(20);
    let store = Store::encode(records, folder.path().join("store"), &bytes_code(3, 2)).unwrap();
    let (manifest, path) = (store.manifest(), store.shard_path(0));
    let (shape, messages) = (manifest.shape(), manifest.shape().messages());

    let held = Shard::open_unmapped(&path)
        .unwrap()
        .narrow(7001..messages)
        .unwrap()
        .to_vec()
        .unwrap()
        .leak();
    let parts = [
        Shard::open(&path).unwrap().narrow(1..5000).unwrap().narrow(33..5000).unwrap(),
        Shard::open_unmapped(&path).unwrap().narrow(5000..7777).unwrap(),
        Shard::partial_slice(shape, 0, 7001, held).unwrap().narrow(7777..messages).unwrap(),
        Shard::open(&path).unwrap().narrow(0..33).unwrap(),
    ];
    refused(Shard::open(&path).unwrap().narrow(9..messages + 1), ErrorKind::Invalid, "not among");
    refused(Shard::partial_slice(shape, 0, 7002, held), ErrorKind::Mismatch, "not stripes");
    let parts = std::sync::Arc::new(parts);
    let front = |count: usize| {
        let parts = parts.clone();
        let add_up = move |query: &[u8]| {
            let (query, engine) = (Query::from_bytes(query).unwrap(), Engine::default());
            let answers: Vec<_> =
                parts[..count].iter().map(|part| answer(&engine, &query, part)).collect();
            let mut sum = Vec::new();
            engine
                .add_answers(answers.iter().map(Vec::as_slice), &mut sum)
                .map_err(|cause| cause.to_string())?;
            Ok(sum)
        };
        Server::front(manifest, 0, add_up).unwrap()
    };
    let start = |server: Server| server.start(TcpListener::bind("127.0.0.1:0").unwrap()).unwrap();
    let others = [1, 2].map(|node| start(Server::new(store.shard_path(node))));
    let fetch = |front: Server, scheme| {
        let front = start(front);
        let nodes =
            [&front, &others[0], &others[1]].map(|node| node.url().parse::<Endpoint>().unwrap());
        let cluster = Cluster::with_source(nodes[0].clone(), nodes.clone())?;
        let opening = cluster.open(&Default::default(), &Engine::default(), SystemTime::now());
        let manifest = Driver::default().run(opening)?.manifest;
        let remote = Remote::from_endpoints(&manifest, nodes)?;
        Ok(remote.fetch(&Client::new(&manifest).scheme(scheme), &Function::message(7776))?.result)
    };
    for scheme in [Scheme::Bits, Scheme::Point, Scheme::Star, Scheme::Everything] {
        assert_eq!(fetch(front(4), scheme).unwrap(), data[7776 * 20..][..20]);
    }
    refused(fetch(front(3), Scheme::Bits), ErrorKind::Faulty, "not the whole answer");
    refused(
        fetch(front(0), Scheme::Bits),
        ErrorKind::Faulty,
        "503 Service Unavailable: there are no answers",
    );
    refused(fetch(front(4).token("secret").unwrap(), Scheme::Bits), ErrorKind::Faulty, "401");
    let mut limits = vsum::ServerLimits::default();
    limits.memory_bytes = 50_000;
    refused(fetch(front(4).limits(limits), Scheme::Everything), ErrorKind::Faulty, "422");
}
