//! What both ends of TLS share: the cryptography, PEM files, and what to do about a failure.

mod trust;

use std::sync::Arc;

use rustls::{
    AlertDescription, CertificateError,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, pem::PemObject},
};

pub(crate) use self::trust::Trust;
use crate::{
    Result,
    error::{ErrorExt, Message, Setting, ensure, error, message},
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

/// Describes a failed handshake, with advice for the usual causes. `ca` is the setting that gives this server's
/// certificate, unless a profile does.
pub(crate) fn explain(failure: &rustls::Error, ca: Option<Setting>) -> Message {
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
