//! A publisher's secret key.

use std::{
    fmt,
    fs::{self, File, Permissions},
    io::{self, Read, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use base64::{Engine as _, prelude::BASE64_STANDARD};
use minisign::{KeyAlgorithm, KeyPair, PError, SecretKey, SecretKeyBox};
use zeroize::Zeroizing;

use crate::{
    Error, Output, Result,
    error::{Context, ensure, error},
    feed::{MAX_KEY_BYTES, PublicKey, Signed},
};

/// The third and fourth bytes of a key that has a password.
const SCRYPT: &[u8] = b"Sc";

/// The Ed25519 key that signs a list's releases. Its files are minisign's, so either program can make it.
pub struct SigningKey {
    secret: SecretKey,
    public: PublicKey,
}

fn failed(cause: PError) -> Error {
    error!(Invalid, "{cause}")
}

impl SigningKey {
    /// Makes a key, and writes it to a file that only its owner may read. The public key goes beside it, with
    /// `.pub` added to the name.
    ///
    /// # Errors
    ///
    /// `Invalid` if either file is in the way or the password is empty, and `Io` if they cannot be written.
    pub fn create(file: impl Into<Output>, password: Option<&str>) -> Result<PublicKey> {
        ensure!(password != Some(""), Invalid, "the password is empty");
        let secret_file: Output = file.into();
        let mut path = secret_file.path.clone().into_os_string();
        path.push(".pub");
        let public_file = Output::from(PathBuf::from(path)).force(secret_file.may_replace);
        let KeyPair { pk, sk } = match password {
            None => KeyPair::generate_unencrypted_keypair(KeyAlgorithm::Ed25519),
            Some(text) => {
                KeyPair::generate_encrypted_keypair(KeyAlgorithm::Ed25519, Some(text.into()))
            }
        }
        .map_err(failed)?;
        let secret =
            Zeroizing::new(sk.to_box(Some("vsum secret key")).map_err(failed)?.into_string());
        let public = pk.to_box().map_err(failed)?.into_string();
        // The secret key is put in place first, but only once the public one is known to have a place too.
        public_file.write_file(|file| {
            file.write_all(public.as_bytes())?;
            file.set_permissions(Permissions::from_mode(0o644))?;
            secret_file.write_file(|file| Ok::<_, Error>(file.write_all(secret.as_bytes())?))
        })?;
        // A file that was replaced has passed its mode on.
        fs::set_permissions(&secret_file.path, Permissions::from_mode(0o600))
            .at(&secret_file.path)?;
        public.parse()
    }

    /// Reads a key. `password` is called only if the key has one.
    ///
    /// # Errors
    ///
    /// `Invalid` if the file is no such key or the password is wrong, and `Io` if the file cannot be read or
    /// `password` fails.
    pub fn open(
        path: impl AsRef<Path>,
        password: impl FnOnce() -> io::Result<String>,
    ) -> Result<Self> {
        Self::read(path.as_ref(), password).at(path.as_ref())
    }

    fn read(path: &Path, password: impl FnOnce() -> io::Result<String>) -> Result<Self> {
        // A pipe will do, so that a key need not lie on a disk.
        let mut bytes = Zeroizing::new(Vec::with_capacity(2 * MAX_KEY_BYTES));
        File::open(path)?.take(MAX_KEY_BYTES as u64).read_to_end(&mut bytes)?;
        let no_key = || error!(Invalid, "this is not a secret key of `vsum keygen` or minisign");
        let text = str::from_utf8(&bytes).map_err(|_| no_key())?;
        ensure!(
            text.parse::<PublicKey>().is_err(),
            Invalid,
            "this is a public key: sign with the secret one, whose name lacks the .pub"
        );
        let encoded = text.lines().nth(1).unwrap_or_default().trim();
        let stored = Zeroizing::new(BASE64_STANDARD.decode(encoded).map_err(|_| no_key())?);
        let has_password = stored.get(2..4) == Some(SCRYPT);
        let boxed = SecretKeyBox::from(text.to_owned());
        let secret = match has_password {
            true => boxed.into_secret_key(Some(password()?)).map_err(failed)?,
            false => boxed.into_unencrypted_secret_key().map_err(|_| no_key())?,
        };
        ensure!(secret.algorithm() == KeyAlgorithm::Ed25519, Invalid, "the key is not for Ed25519");
        let public = minisign::PublicKey::from_secret_key(&secret).map_err(failed)?;
        Ok(Self { public: public.to_base64().parse()?, secret })
    }

    /// The key that nodes and clients need.
    pub fn public_key(&self) -> &PublicKey {
        &self.public
    }

    /// `comment` is signed too, and `minisign -V` prints it.
    pub(super) fn sign(&self, json: Vec<u8>, comment: &str) -> Result<Signed> {
        let signature =
            minisign::sign(None, &self.secret, &json[..], Some(comment), Some("vsum release"));
        Ok(Signed { signature: signature.map_err(failed)?.to_bytes(), json })
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SigningKey").field("public", &self.public).finish_non_exhaustive()
    }
}
