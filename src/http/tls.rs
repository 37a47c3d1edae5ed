//! TLS settings for both ends.

use std::{path::Path, sync::Arc};

use rustls::{
    ServerConfig,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use tokio_rustls::TlsAcceptor;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::{
    Result,
    error::{Context, ensure, error},
};

/// `ring` is deprecated for its lack of a post-quantum key exchange, which `docs/privacy.md` states.
/// The provider that has one brings a large C library into every build.
#[allow(deprecated)]
fn crypto() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

pub(crate) fn tls_acceptor(certificates: &Path, key: &Path) -> Result<TlsAcceptor> {
    let chain = read_certificates(certificates)?;
    let key = PrivateKeyDer::from_pem_file(key)
        .map_err(|cause| error!(Invalid, "no private key in PEM: {cause}"))
        .at(key)?;
    let versions =
        ServerConfig::builder_with_provider(crypto()).with_safe_default_protocol_versions();
    let config =
        versions.and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
    Ok(Arc::new(
        config.map_err(|cause| {
            error!(Invalid, "the TLS certificate and key are unusable: {cause}")
        })?,
    )
    .into())
}

/// Trusts the certificates in a file, or else the public authorities.
pub(super) fn client_config(authority: Option<&Path>) -> Result<TlsConfig> {
    let own = |certificate: &CertificateDer| Certificate::from_der(certificate).to_owned();
    let roots = match authority {
        Some(path) => RootCerts::from(read_certificates(path)?.iter().map(own)),
        None => RootCerts::WebPki,
    };
    Ok(TlsConfig::builder().root_certs(roots).unversioned_rustls_crypto_provider(crypto()).build())
}

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found =
        CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let found = found.map_err(|cause| error!(Invalid, "{cause}")).at(path)?;
    ensure!(!found.is_empty(), Invalid, "{} has no certificate in PEM", path.display());
    Ok(found)
}
