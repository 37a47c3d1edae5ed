//! The system's certificates, and what to do about a failed handshake.

use std::env;

use rustls::{AlertDescription, CertificateError, RootCertStore};

use crate::{
    Result,
    error::{Message, Setting, error, message},
    session::protocol::tls::{REMAKE_CERTIFICATE, SUPPORTED_KEYS, Trust, is_openssl_default},
};

/// The certificates that `SSL_CERT_FILE` and `SSL_CERT_DIR` name, or else the system's. A
/// system that has none gets Mozilla's list, as `docs/deploy.md` promises: the image of the container
/// file has none, and its node must reach a feed.
pub(super) fn system_trust() -> Result<Trust> {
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
    Trust::new(roots)
}

/// Describes a failed handshake, with advice for the usual causes. `ca` is the setting that gives this server's
/// certificate, unless a profile does.
pub(super) fn explain(failure: &rustls::Error, ca: Option<Setting>) -> Message {
    use CertificateError::*;
    use rustls::Error::{AlertReceived, InvalidCertificate, InvalidMessage, PeerIncompatible};
    let text = match failure {
        _ if is_openssl_default(failure) => format!(
            "its certificate is not one for a server, as openssl's default is not: the operator \
             must {REMAKE_CERTIFICATE}"
        ),
        InvalidCertificate(NotValidForName | NotValidForNameContext { .. }) => format!(
            "{failure}: use a name that the certificate lists, or have the operator \
             {REMAKE_CERTIFICATE}"
        ),
        InvalidCertificate(UnknownIssuer | BadSignature) => {
            return message![
                "its certificate is from no authority that is trusted here: give the operator's certificate ",
                ca.map_or_else(
                    || "as the node's `ca` in the profile".into(),
                    |ca| message!["with ", ca]
                ),
            ];
        }
        InvalidCertificate(Expired | ExpiredContext { .. }) => {
            format!("{failure}: the operator must renew it, and send the node SIGHUP")
        }
        InvalidCertificate(
            UnsupportedSignatureAlgorithmContext { .. }
            | UnsupportedSignatureAlgorithmForPublicKeyContext { .. },
        )
        | AlertReceived(AlertDescription::HandshakeFailure)
        | PeerIncompatible(_) => format!(
            "the TLS handshake found no algorithm in common: the node needs TLS 1.2 or 1.3, and \
             the keys of its certificates must be {SUPPORTED_KEYS}"
        ),
        InvalidMessage(_) => format!("it does not speak TLS ({failure}): is its URL http://?"),
        _ => failure.to_string(),
    };
    text.into()
}
