//! What the JSON formats share: a versioned, checksummed wrapper, and the description of a store.

use std::{
    fmt,
    io::{BufWriter, Write},
};

use base64::{Engine as _, display::Base64Display, prelude::BASE64_STANDARD};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use vsum_engine::unstable::algebra::{CodeExt, Family, FieldExt};
use zeroize::{Zeroize, Zeroizing};

use crate::{
    Code, Error, ErrorKind, Field, Result, Shape,
    error::{ensure, error},
};

/// The version that manifests and secrets are written in. Each version has only added members to the one
/// before, so one reader takes them all.
const VERSION: u64 = 4;

/// What a document says of itself, beside its content.
#[derive(Clone, Copy)]
pub(crate) struct Seal {
    pub version: u64,
    /// BLAKE3 of the content as compact JSON, so that white space and line ends do not matter.
    pub checksum: [u8; 32],
}

impl Seal {
    /// The seal of a new document.
    ///
    /// A reader finds the checksum by serialising the content again. So a member that an earlier version
    /// lacks must be left out when it is not set, or that version's documents would seem damaged.
    pub fn of(content: &impl Serialize) -> Result<Self> {
        let mut hasher = blake3::Hasher::new();
        buffered(&mut hasher, |hasher| Ok(serde_json::to_writer(hasher, content)?))?;
        Ok(Self { version: VERSION, checksum: hasher.finalize().into() })
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Sealed<T> {
    format: String,
    version: u64,
    checksum: HexBytes<32>,
    content: T,
}

/// The members that every version keeps, so that a newer one can be told from a damaged one.
#[derive(Deserialize)]
struct Probe {
    format: String,
    version: u64,
}

/// Writes a document of the format "vsum `name`".
pub(crate) fn write(
    name: &str,
    content: &impl Serialize,
    seal: Seal,
    output: impl Write,
) -> Result<()> {
    let (format, checksum) = (format!("vsum {name}"), HexBytes(seal.checksum));
    let sealed = Sealed { format, version: seal.version, checksum, content };
    buffered(output, |output| {
        serde_json::to_writer_pretty(&mut *output, &sealed)?;
        output.write_all(b"\n")
    })
}

/// Lets `write` write to `output` through a buffer, which is wiped afterwards, since a document may be a secret.
fn buffered<W: Write>(
    output: W,
    write: impl FnOnce(&mut BufWriter<W>) -> std::io::Result<()>,
) -> Result<()> {
    let mut writer = BufWriter::with_capacity(64 << 10, output);
    let outcome = write(&mut writer).and_then(|()| writer.flush());
    if let (_, Ok(mut buffer)) = writer.into_parts() {
        buffer.zeroize();
    }
    Ok(outcome?)
}

/// Reads a document that [`write()`] wrote, in any version.
pub(crate) fn open<T>(name: &str, json: &[u8]) -> Result<(T, Seal)>
where
    T: Serialize + de::DeserializeOwned,
{
    let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
    // The parser's own words may quote the document, which for a secret must not reach a log.
    let damaged = |cause: serde_json::Error| -> Error {
        let line = cause.line();
        let column = cause.column();
        let fault = if cause.is_eof() { "truncated" } else { "damaged, or not from vsum," };
        error!(Malformed, "the {name} is {fault} at line {line}, column {column}")
    };
    let check_kind = |format: &str, version| {
        ensure!(format == format!("vsum {name}"), Mismatch, "this is not a vsum {name}");
        check_version(name, version)
    };
    let sealed: Sealed<T> = match serde_json::from_slice(json) {
        Ok(sealed) => sealed,
        Err(cause) => {
            let probe: Probe = serde_json::from_slice(json).map_err(damaged)?;
            check_kind(&probe.format, probe.version)?;
            let too_large = (usize::BITS < 64).then(|| StoreJson::passed_limit(json)).flatten();
            return Err(too_large.unwrap_or_else(|| damaged(cause)));
        }
    };
    check_kind(&sealed.format, sealed.version)?;
    ensure!(
        Seal::of(&sealed.content)?.checksum == sealed.checksum.0,
        Malformed,
        "the {name} was damaged or edited: its checksum does not match"
    );
    Ok((sealed.content, Seal { version: sealed.version, checksum: sealed.checksum.0 }))
}

pub(super) fn check_version(name: &str, version: u64) -> Result<()> {
    ensure!(
        (1..=VERSION).contains(&version),
        Version,
        "the {name} has format version {version}, which this vsum cannot read: upgrade vsum"
    );
    Ok(())
}

/// Passes a string to a function without copying it, unless it has escapes.
pub(super) struct Borrowed<F>(pub F);

impl<'de, T, F: FnOnce(&str) -> Option<T>> de::DeserializeSeed<'de> for Borrowed<F> {
    type Value = T;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<T, D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl<T, F: FnOnce(&str) -> Option<T>> de::Visitor<'_> for Borrowed<F> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        self.0(text).ok_or_else(|| E::custom("the string is not of the right form"))
    }
}

/// Refuses stripes whose message a 32-bit client could not hold several times over. A store may have
/// any number of shorter ones, so its whole size is never counted in a `usize`.
pub(crate) fn addressable(code: &Code, stripe_bytes: u64) -> Result<usize> {
    const LIMIT: u128 = 512 << 20;
    let bytes = code.need() as u128 * u128::from(stripe_bytes);
    ensure!(
        usize::BITS >= 64 || bytes <= LIMIT,
        Limit,
        "the store's longest message has {bytes} bytes, and past {LIMIT} that takes a 64-bit client"
    );
    Ok(stripe_bytes as usize)
}

/// A store's [`Shape`] and [`Code`].
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct StoreJson {
    id: HexBytes<16>,
    field_order: u64,
    messages: usize,
    stripe_bytes: u64,
    nodes: usize,
    need: usize,
    code: CodeJson,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum CodeJson {
    ReedSolomon,
    Cauchy,
    Zfec,
    Generator(Vec<Vec<u64>>),
}

impl StoreJson {
    pub fn new(shape: Shape, code: &Code) -> Self {
        Self {
            id: HexBytes(shape.store_id()),
            field_order: shape.field().order(),
            messages: shape.messages(),
            stripe_bytes: shape.stripe_bytes() as u64,
            nodes: code.nodes(),
            need: code.need(),
            code: match code.family() {
                Family::ReedSolomon => CodeJson::ReedSolomon,
                Family::Cauchy => CodeJson::Cauchy,
                Family::Zfec => CodeJson::Zfec,
                Family::Custom => {
                    CodeJson::Generator(code.generator().rows().map(Vec::from).collect())
                }
            },
        }
    }

    pub fn parse(&self) -> Result<(Shape, Code)> {
        let field = Field::of_order(self.field_order)?;
        let code = match &self.code {
            CodeJson::ReedSolomon => Code::reed_solomon(field, self.nodes, self.need)?,
            CodeJson::Cauchy => Code::cauchy(self.nodes, self.need)?,
            CodeJson::Zfec => Code::zfec(self.nodes, self.need)?,
            CodeJson::Generator(rows) => Code::from_generator(field, rows)?,
        };
        ensure!(
            (code.field(), code.nodes(), code.need()) == (field, self.nodes, self.need),
            Malformed,
            "the code does not have the store's field and size"
        );
        let stripe_bytes = addressable(&code, self.stripe_bytes)?;
        Ok((Shape::new(self.id.0, field, self.messages, stripe_bytes)?, code))
    }

    /// The error for a document whose store is too large, if it is. A 32-bit target cannot parse the
    /// sizes in the rest of such a document, and would otherwise report it as damaged.
    fn passed_limit(json: &[u8]) -> Option<Error> {
        #[derive(Deserialize)]
        struct Document {
            content: Content,
        }
        #[derive(Deserialize)]
        struct Content {
            store: StoreJson,
        }
        let document: Document = serde_json::from_slice(json).ok()?;
        document.content.store.parse().err().filter(|cause| cause.kind() == ErrorKind::Limit)
    }
}

/// A few bytes, as a string of hexadecimal digits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct HexBytes<const N: usize>(pub [u8; N]);

impl<const N: usize> Serialize for HexBytes<N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // In a secret, the bytes may be a digest of what was asked for.
        serializer.serialize_str(&Zeroizing::new(hex::encode(self.0)))
    }
}

impl<'de, const N: usize> Deserialize<'de> for HexBytes<N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut bytes = [0; N];
        hex::decode_to_slice(String::deserialize(deserializer)?, &mut bytes)
            .map_err(de::Error::custom)?;
        Ok(Self(bytes))
    }
}

/// Many bytes, as a string in Base64.
#[derive(Clone, Default)]
pub(crate) struct Base64(pub Vec<u8>);

impl Serialize for Base64 {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&Base64Display::new(&self.0, &BASE64_STANDARD))
    }
}

impl<'de> Deserialize<'de> for Base64 {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer
            .deserialize_str(Borrowed(|text: &str| BASE64_STANDARD.decode(text).ok().map(Self)))
    }
}

impl Zeroize for Base64 {
    fn zeroize(&mut self) {
        self.0.zeroize();
    }
}
