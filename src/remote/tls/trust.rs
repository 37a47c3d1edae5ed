//! Whose certificates a client accepts.

use std::{env, fmt, sync::Arc};

use rustls::{ClientConfig, RootCertStore, client::Resumption};
use tokio_rustls::TlsConnector;

use super::{crypto, parse_certificates};
use crate::{
    Result,
    error::{Setting, ensure, error},
};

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

    /// The certificates that `SSL_CERT_FILE` and `SSL_CERT_DIR` name, or else the system's. A
    /// system that has none gets Mozilla's list, as `docs/deploy.md` promises: the image of the container
    /// file has none, and its node must reach a feed.
    pub fn of_system() -> Result<Self> {
        let found = rustls_native_certs::load_native_certs();
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(found.certs);
        if roots.is_empty() {
            let is_set = |name: &&str| env::var_os(name).is_some_and(|value| !value.is_empty());
            if let Some(variable) = ["SSL_CERT_FILE", "SSL_CERT_DIR"].into_iter().find(is_set) {
                let cause = found.errors.first().map(|cause| format!(" ({cause})"));
                return Err(error!(
                    Invalid,
                    [
                        format!("{variable} names no certificate{}", cause.unwrap_or_default()),
                        ": mend it or unset it, or give ",
                        Setting::Ca
                    ]
                ));
            }
            roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
        }
        Self::new(roots)
    }

    fn new(roots: RootCertStore) -> Result<Self> {
        let builder = ClientConfig::builder_with_provider(crypto())
            .with_safe_default_protocol_versions()
            .map_err(|cause| error!(Invalid, "TLS cannot be set up: {cause}"))?;
        let mut config = builder.with_root_certificates(roots).with_no_client_auth();
        // Sessions are cached by host name, so nodes on one host would be sent each other's tickets.
        config.resumption = Resumption::disabled();
        Ok(Self(Arc::new(config).into()))
    }
}
