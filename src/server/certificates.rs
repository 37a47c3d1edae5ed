//! A node's TLS certificate and key.

use std::{
    fs,
    path::PathBuf,
    sync::Arc,
    time::{Duration, SystemTime},
};

use rustls::{
    CertificateError, RootCertStore, ServerConfig,
    client::{WebPkiServerVerifier, danger::ServerCertVerifier},
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
};
use tokio_rustls::TlsAcceptor;
use zeroize::Zeroizing;

use super::metrics::Metrics;
use crate::{
    Result,
    error::{Context, ensure, error},
    session::protocol::tls::{
        REMAKE_CERTIFICATE, SUPPORTED_KEYS, crypto, is_openssl_default, parse_certificates,
    },
};

/// The PEM files that a node reads when it starts, and again when it is told to reload.
#[derive(Clone)]
pub(crate) struct Certificates {
    pub chain: PathBuf,
    pub key: PathBuf,
}

impl Certificates {
    pub(super) fn load(&self, metrics: &Metrics) -> Result<TlsAcceptor> {
        let chain = parse_certificates(&fs::read(&self.chain).at(&self.chain)?).at(&self.chain)?;
        // This is only a warning, since clients other than vsum's accept such a certificate.
        if fault_at(UnixTime::now(), &chain[0]).is_some_and(|fault| is_openssl_default(&fault)) {
            tracing::warn!(
                "vsum's clients will refuse {}, which is not a server's certificate: \
                 {REMAKE_CERTIFICATE}",
                self.chain.display()
            );
        }
        let expires = expiry(&chain[0]);
        let key = self.read_key().at(&self.key)?;
        let config = ServerConfig::builder_with_provider(crypto())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
        let config = config.map_err(|cause| {
            let way_out = match cause {
                rustls::Error::InconsistentKeys(_) => {
                    "give the key that the chain's first certificate was made with"
                }
                _ => REMAKE_CERTIFICATE,
            };
            error!(Invalid, "the TLS certificate and key are unusable ({cause}): {way_out}")
        })?;
        metrics.set_certificate_expiry(expires);
        Ok(Arc::new(config).into())
    }

    fn read_key(&self) -> Result<PrivateKeyDer<'static>> {
        let pem = Zeroizing::new(fs::read(&self.key)?);
        // Both of openssl's forms of encrypted key say so in a header line.
        let has = |mark: &str| pem.windows(mark.len()).any(|bytes| bytes == mark.as_bytes());
        ensure!(
            !has("BEGIN ENCRYPTED") && !has("4,ENCRYPTED"),
            Invalid,
            "the key is encrypted, and a node cannot ask for a passphrase: write a copy without one \
             with `openssl pkey -in KEY -out COPY`, and let only the node read it"
        );
        let key = PrivateKeyDer::from_pem_slice(&pem)
            .map_err(|cause| error!(Invalid, "no private key in PEM: {cause}"))?;
        ensure!(
            crypto().key_provider.load_private_key(key.clone_key()).is_ok(),
            Invalid,
            "the key's curve, size or algorithm is not supported; it must be {SUPPORTED_KEYS}: make \
             a new key and certificate with `openssl req -newkey ec -pkeyopt ec_paramgen_curve:P-256`"
        );
        Ok(key)
    }
}

/// Why vsum's clients would refuse the certificate at this time, even if they trusted it.
fn fault_at(time: UnixTime, certificate: &CertificateDer<'static>) -> Option<rustls::Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates([certificate.clone()]);
    let verifier =
        WebPkiServerVerifier::builder_with_provider(roots.into(), crypto()).build().ok()?;
    // The verifier checks the host name after the faults that matter here, so any name will do.
    let name = ServerName::from(std::net::Ipv4Addr::LOCALHOST);
    verifier.verify_server_cert(certificate, &[], &name, &[], time).err()
}

/// The verifier tells a certificate's last moment only once that has passed, so it is asked about the end of time.
fn expiry(certificate: &CertificateDer<'static>) -> Option<SystemTime> {
    match fault_at(UnixTime::since_unix_epoch(Duration::MAX), certificate)? {
        rustls::Error::InvalidCertificate(CertificateError::ExpiredContext {
            not_after, ..
        }) => SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(not_after.as_secs())),
        _ => None,
    }
}
