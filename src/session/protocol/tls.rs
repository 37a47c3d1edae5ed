//! What both ends of TLS share: the cryptography, PEM files, and whose certificates to accept.

use std::{fmt, sync::Arc};

use rustls::{
    CertificateError, ClientConfig, RootCertStore,
    client::Resumption,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, pem::PemObject},
};
use tokio_rustls::TlsConnector;

use crate::{
    Result,
    error::{ErrorExt, ensure, error},
};

pub(crate) const SUPPORTED_KEYS: &str =
    "ECDSA on the curve P-256 or P-384, Ed25519, or RSA of 2048 to 4096 bits";

pub(crate) const REMAKE_CERTIFICATE: &str = "make the certificate again with `openssl req -x509 \
    -addext basicConstraints=critical,CA:FALSE -addext subjectAltName=DNS:HOST`, where HOST is the \
    node's name";

/// `ring` is deprecated for its lack of a post-quantum key exchange, which `docs/privacy.md` states.
/// The provider that has one brings a large C library into every build.
#[allow(deprecated)]
pub(crate) fn crypto() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

pub(crate) fn parse_certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>> {
    let found = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>();
    let found = found.map_err(|cause| error!(Invalid, "{cause}").caused_by(cause))?;
    ensure!(!found.is_empty(), Invalid, "there is no certificate in PEM");
    Ok(found)
}

/// Whether a certificate was refused for being what openssl makes by default: the certificate of an
/// authority, or one of an old X.509 version.
pub(crate) fn is_openssl_default(failure: &rustls::Error) -> bool {
    let rustls::Error::InvalidCertificate(CertificateError::Other(other)) = failure else {
        return false;
    };
    matches!(
        other.0.downcast_ref(),
        Some(webpki::Error::CaUsedAsEndEntity | webpki::Error::UnsupportedCertVersion)
    )
}

/// A set of certificate authorities.
#[derive(Clone)]
pub(crate) struct Trust(pub TlsConnector);

impl fmt::Debug for Trust {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Trust")
    }
}

impl Trust {
    /// The certificates in a PEM file, and no others.
    pub fn of_pem(pem: &[u8]) -> Result<Self> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(parse_certificates(pem)?);
        ensure!(!roots.is_empty(), Invalid, "there is no sound certificate");
        Self::new(roots)
    }

    pub fn new(roots: RootCertStore) -> Result<Self> {
        let builder = ClientConfig::builder_with_provider(crypto())
            .with_safe_default_protocol_versions()
            .map_err(|cause| error!(Invalid, "TLS cannot be set up: {cause}"))?;
        let mut config = builder.with_root_certificates(roots).with_no_client_auth();
        // Sessions are cached by host name, so nodes on one host would be sent each other's tickets.
        config.resumption = Resumption::disabled();
        Ok(Self(Arc::new(config).into()))
    }
}
