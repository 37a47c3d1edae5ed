//! Certificates at both ends, and connections that do not finish their handshake.

use std::{
    fs::File,
    io::Write,
    net::{Shutdown, TcpStream},
    sync::Arc,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use rcgen::{BasicConstraints, CertificateParams, IsCa, KeyPair};
use rustix::process::Signal;
use rustls::{
    ClientConfig, ClientConnection, RootCertStore, StreamOwned,
    pki_types::{CertificateDer, pem::PemObject},
};

use crate::{
    nodes::{Server, eventually, get, response, start, urls},
    server::large,
    shell::{Shell, stderr},
};

const OWN: &str = "--tls-cert own.pem --tls-key own.key";

/// Writes `NAME.pem` and `NAME.key`, for a certificate of 127.0.0.1 that `change` may spoil.
fn certify(shell: &Shell, name: &str, change: impl FnOnce(&mut CertificateParams)) {
    let mut parameters = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    change(&mut parameters);
    let key = KeyPair::generate().unwrap();
    shell.write(&format!("{name}.pem"), parameters.self_signed(&key).unwrap().pem());
    shell.write(&format!("{name}.key"), key.serialize_pem());
}

/// A server with `own.pem`, which logs to the file `log`.
fn logged(shell: &Shell, flags: &str) -> Server {
    let mut serve = shell.command(&format!("serve store/shard-0 {OWN} {flags}"));
    Server::of(serve.stderr(File::create(shell.path("log")).unwrap()))
}

fn has_logged(shell: &Shell, words: &str) -> bool {
    eventually(|| String::from_utf8_lossy(&shell.read("log")).contains(words))
}

/// A connection whose handshake is done.
fn connect(shell: &Shell, server: &Server) -> StreamOwned<ClientConnection, TcpStream> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(&shell.read("own.pem")).unwrap()).unwrap();
    #[allow(deprecated)]
    let config =
        ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let config =
        config.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
    let name = "127.0.0.1".try_into().unwrap();
    let mut tls = ClientConnection::new(Arc::new(config.with_no_client_auth()), name).unwrap();
    let mut tcp = server.connect();
    tls.complete_io(&mut tcp).unwrap();
    StreamOwned::new(tls, tcp)
}

#[test]
fn tls_and_tokens_are_checked() {
    let shell = Shell::with_store(&[9000, 9000], "");
    certify(&shell, "own", |_| {});
    certify(&shell, "other", |_| {});
    (0..3).for_each(|node| shell.write(&format!("t{node}"), format!("token-{node}\n")));
    let servers = start(&shell, 3, |node| {
        format!("--tls-cert own.pem --tls-key own.key --token-file t{node}")
    });
    let with = |flags: &str| get(&urls(&servers), flags);
    let tokens = "--token-file t0 --token-file t1 --token-file t2";
    assert_eq!(shell.ok(&with(&format!("--ca own.pem {tokens}"))), shell.read("in/1"));
    let from_environment =
        (0..3).map(|node| (format!("VSUM_TOKEN_{node}"), format!("token-{node}")));
    assert_eq!(
        shell.command(&with("--ca own.pem")).envs(from_environment).output().unwrap().stdout,
        shell.read("in/1")
    );
    shell.fails(&with(&format!("--ca other.pem {tokens}")), "certificate");
    shell.fails(
        &with(&format!("--ca own.pem --ca other.pem --ca own.pem {tokens}")),
        "node 1: https://",
    );
    shell.fails(&with(tokens), "certificate");
    shell.fails(&with("--ca own.pem"), "401");
    shell.fails(
        &with("--ca own.pem --token-file t0 --token-file t1 --token-file t1"),
        "node 2: https://",
    );
    shell.fails(&with("--ca own.pem --token-file t0"), "once for each");
    shell.fails(
        "serve store/shard-0 --tls-cert own.pem --tls-key other.key --listen 127.0.0.1:0",
        "unusable",
    );
}

#[test]
fn the_authorities_that_the_environment_names_are_trusted() {
    let shell = Shell::with_store(&[9000, 9000], "");
    certify(&shell, "own", |_| {});
    shell.write("authorities/own.pem", shell.read("own.pem"));
    let servers = start(&shell, 3, |_| OWN.into());
    let with = |variable, value| {
        let mut get = shell.command(&get(&urls(&servers), ""));
        get.env_remove("SSL_CERT_FILE").env_remove("SSL_CERT_DIR").env(variable, value);
        get.output().unwrap()
    };
    assert_eq!(with("SSL_CERT_FILE", "own.pem").stdout, shell.read("in/1"));
    assert_eq!(with("SSL_CERT_DIR", "authorities").stdout, shell.read("in/1"));
    assert!(stderr(&with("SSL_CERT_FILE", "absent.pem")).contains("SSL_CERT_FILE names no"));
    assert!(stderr(&with("UNRELATED", "")).contains("--ca"));
}

#[test]
fn sighup_takes_up_a_new_certificate_but_not_a_broken_one() {
    let shell = Shell::with_store(&[9000, 9000], "-n 1 -k 1");
    certify(&shell, "own", |_| {});
    shell.write("old.pem", shell.read("own.pem"));
    let server = logged(&shell, "");
    let trusting = |authority| get(std::slice::from_ref(&server.url), &format!("--ca {authority}"));

    shell.write("own.key", "half written");
    server.signal(Signal::HUP);
    assert!(has_logged(&shell, "the old certificate stays in use"));
    shell.ok(&trusting("old.pem"));

    certify(&shell, "own", |_| {});
    server.signal(Signal::HUP);
    assert!(has_logged(&shell, "reloaded"));
    shell.ok(&trusting("own.pem"));
    shell.fails(&trusting("old.pem"), "--ca");

    let plain = Server::start(&shell, "store/shard-0");
    plain.signal(Signal::HUP);
    assert_eq!(plain.get("/healthz").0, 200);
}

#[test]
fn unusable_certificates_and_keys_are_told_what_to_do() {
    let shell = Shell::with_store(&[9000, 9000], "-n 1 -k 1");
    // openssl's default is an authority's certificate, with no subjectAltName.
    certify(&shell, "own", |own| own.is_ca = IsCa::Ca(BasicConstraints::Unconstrained));
    let server = logged(&shell, "");
    assert!(has_logged(&shell, "CA:FALSE"));
    shell.fails(&get(std::slice::from_ref(&server.url), "--ca own.pem"), "CA:FALSE");
    certify(&shell, "own", |own| own.subject_alt_names.clear());
    let server = Server::start(&shell, &format!("store/shard-0 {OWN}"));
    shell.fails(&get(std::slice::from_ref(&server.url), "--ca own.pem"), "subjectAltName=DNS:");
    let plain = Server::start(&shell, "store/shard-0");
    shell.fails(&get(&[plain.url.replace("http", "https")], "--ca own.pem"), "does not speak TLS");

    // The private key 0x0101..01 on the curve secp256k1, as in RFC 5915.
    let other_curve =
        [&b"\x30\x2e\x02\x01\x01\x04\x20"[..], &[1; 32], b"\xa0\x07\x06\x05\x2b\x81\x04\x00\x0a"];
    let body = BASE64_STANDARD.encode(other_curve.concat());
    for (label, headers, advice) in [
        ("ENCRYPTED PRIVATE KEY", "", "openssl pkey"),
        ("RSA PRIVATE KEY", "Proc-Type: 4,ENCRYPTED\nDEK-Info: AES-128-CBC,00\n\n", "openssl pkey"),
        ("EC PRIVATE KEY", "", "ec_paramgen_curve:P-256"),
    ] {
        shell.write(
            "own.key",
            format!("-----BEGIN {label}-----\n{headers}{body}\n-----END {label}-----\n"),
        );
        shell.fails(&format!("serve store/shard-0 {OWN} --listen 127.0.0.1:0"), advice);
    }
}

#[test]
fn connections_without_a_request_do_not_hold_up_sigterm() {
    let shell = Shell::with_store(&[9000], "");
    certify(&shell, "own", |_| {});
    let mut server = logged(&shell, "--drain-timeout 3000 --idle-timeout 3000");
    let _silent = server.connect();
    let mut in_handshake = server.connect();
    in_handshake.write_all(b"\x16\x03\x01").unwrap();
    let _idle = connect(&shell, &server);
    let mut in_head = connect(&shell, &server);
    in_head.write_all(b"GET /heal").unwrap();
    // Connections are accepted in order, so the server has the others once this one is through.
    let _last = connect(&shell, &server);
    server.signal(Signal::TERM);
    assert!(eventually(|| server.child.try_wait().unwrap().is_some_and(|status| status.success())));
}

#[test]
fn a_tls_client_that_closes_its_sending_half_gets_its_answer() {
    let (shell, query, answer) = large();
    certify(&shell, "own", |_| {});
    let server = logged(&shell, "");
    let head = format!("POST /v1/query HTTP/1.1\r\nContent-Length: {}\r\n\r\n", query.len());
    for says_so_in_tls in [true, false] {
        let mut stream = connect(&shell, &server);
        stream.write_all(&[head.as_bytes(), &query].concat()).unwrap();
        if says_so_in_tls {
            stream.conn.send_close_notify();
        }
        stream.flush().unwrap();
        stream.sock.shutdown(Shutdown::Write).unwrap();
        assert!(response(stream).1 == answer);
    }
}

#[test]
fn a_manifests_server_has_its_own_certificate_and_a_node_reports_when_its_own_expires() {
    let shell = Shell::with_store(&[100, 100], "");
    certify(&shell, "own", |parameters| parameters.not_after = rcgen::date_time_ymd(2100, 1, 1));
    let publisher = logged(&shell, "");
    let servers = start(&shell, 3, |_| String::new());
    let ask = format!("get {} 1 --node {}", publisher.url, urls(&servers).join(" --node "));
    shell.fails(&ask, "--manifest-ca");
    certify(&shell, "other", |_| {});
    shell.ok(&format!("{ask} --manifest-ca own.pem{}", " --ca other.pem".repeat(3)));

    let mut stream = connect(&shell, &publisher);
    stream.write_all(&crate::nodes::request("GET /metrics", 0, b"")).unwrap();
    let metrics = String::from_utf8(response(stream).1).unwrap();
    assert!(metrics.contains("vsum_certificate_expiry_timestamp_seconds 4102444800\n"));
}
