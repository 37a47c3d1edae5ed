//! IP addresses, blocks and ranges.

use std::{borrow::Cow, fmt, net::IpAddr};

use ipnet::IpNet;
use num_bigint::BigInt;

use super::{Parsed, Span};

const NOT_AN_ADDRESS: &str = "is not an IP address";
const NOT_AN_ENTRY: &str = "is not an IP address, a CIDR block or a range";

/// The addresses from `first` to `last`, which are of one family and in order.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Addresses {
    first: IpAddr,
    last: IpAddr,
}

impl Addresses {
    pub fn one(text: &str) -> Parsed<Self> {
        let is_several = |several: &str| text.contains(several) && Self::parse(text).is_ok();
        if is_several("/") || is_several("-") {
            return Err("is a block or a range, and a look-up takes one address");
        }
        Self::between(text, text)
    }

    /// An address, a CIDR block or `first-last`. A block's address may be any that it holds.
    pub fn parse(text: &str) -> Parsed<Self> {
        let parsed = if let Some((base, prefix)) = text.split_once('/') {
            block(base, prefix).map(|block| Self::of_block(block).unmapped())
        } else {
            let (first, last) = text.split_once('-').unwrap_or((text, text));
            Self::between(first.trim_end(), last.trim_start())
        };
        parsed.map_err(|why| if why == NOT_AN_ADDRESS { NOT_AN_ENTRY } else { why })
    }

    pub fn between(first: &str, last: &str) -> Parsed<Self> {
        Ok(Self::new(address(first)?, address(last)?)?.unmapped())
    }

    fn new(first: IpAddr, last: IpAddr) -> Parsed<Self> {
        match (first.is_ipv4() == last.is_ipv4(), first <= last) {
            (false, _) => Err("has one end in IPv4 and one in IPv6"),
            (_, false) => Err("ends before it starts"),
            _ => Ok(Self { first, last }),
        }
    }

    fn of_block(block: IpNet) -> Self {
        Self { first: block.network(), last: block.broadcast() }
    }

    /// A server that listens on both families reports `192.0.2.1` as `::ffff:192.0.2.1`, so those are
    /// one address. The whole of `::ffff:0:0/96` stays as it is: lists of reserved blocks have it, and
    /// do not mean every IPv4 address.
    fn unmapped(self) -> Self {
        if self.first.is_ipv4() {
            return self;
        }
        match Self::new(self.first.to_canonical(), self.last.to_canonical()) {
            Ok(unmapped) if unmapped.block().is_none_or(|block| block.prefix_len() > 0) => unmapped,
            _ => self,
        }
    }

    /// The CIDR block with just these addresses, if there is one.
    fn block(self) -> Option<IpNet> {
        let differing = u128::BITS - (number(self.first) ^ number(self.last)).leading_zeros();
        let length = if self.first.is_ipv4() { 32 } else { 128 } - differing;
        IpNet::new(self.first, length as u8).ok().filter(|&block| Self::of_block(block) == self)
    }

    /// The byte 4 or 6 for the family and then the first address, which together are a point. A block adds
    /// the length of its prefix, and any other range its last address.
    pub fn stored(self) -> Vec<u8> {
        let mut key = Vec::with_capacity(1 + 2 * 16);
        key.push(if self.first.is_ipv4() { 4 } else { 6 });
        push_octets(&mut key, self.first);
        match self.block() {
            _ if self.first == self.last => {}
            Some(block) => key.push(block.prefix_len()),
            None => push_octets(&mut key, self.last),
        }
        key
    }

    pub fn span(key: &[u8]) -> Option<Span<'_>> {
        let bytes = match key.first()? {
            4 => 4,
            6 => 16,
            _ => return None,
        };
        let (first, rest) = key.split_at_checked(1 + bytes)?;
        let last: Cow<_> = match *rest {
            [] => first.into(),
            [length] if usize::from(length) <= 8 * bytes => {
                let mut last = first.to_vec();
                for (index, byte) in last[1..].iter_mut().enumerate() {
                    let kept_bits = usize::from(length).saturating_sub(8 * index).min(8);
                    *byte |= (0xFF_u16 >> kept_bits) as u8;
                }
                last.into()
            }
            _ => [&key[..1], rest].concat().into(),
        };
        (last.len() == first.len() && *first <= *last).then_some(Span { first, last })
    }

    pub fn read(key: &[u8]) -> Option<Self> {
        let span = Self::span(key)?;
        Some(Self { first: of_point(span.first)?, last: of_point(&span.last)? })
    }

    pub fn ends(self) -> [String; 2] {
        [self.first, self.last].map(|end| end.to_string())
    }

    pub fn width(self) -> BigInt {
        (number(self.last) - number(self.first)).into()
    }
}

/// Whether text is a block that has probably lost the last digit of its prefix, such as `192.0.2.0/2`.
/// Such a block's address is not the first that it holds, and its prefix is shorter than any that is in
/// use.
#[cfg(feature = "store")]
pub(crate) fn is_cut_block(text: &str) -> bool {
    let block = text.trim().split_once('/').and_then(|(base, prefix)| block(base, prefix).ok());
    block.is_some_and(|block| {
        block.addr() != block.network()
            && block.prefix_len() < if block.addr().is_ipv4() { 8 } else { 16 }
    })
}

/// The block written `base/prefix`, where `prefix` is a length or a netmask.
fn block(base: &str, prefix: &str) -> Parsed<IpNet> {
    let block = match prefix.parse() {
        Ok(length) => IpNet::new(address(base)?, length),
        Err(_) => IpNet::with_netmask(address(base)?, address(prefix)?),
    };
    block.map_err(|_| NOT_AN_ENTRY)
}

fn address(text: &str) -> Parsed<IpAddr> {
    text.parse().map_err(|_| {
        let is_padded = |part: &str| part.len() > 1 && part.starts_with('0');
        if is_dotted(text) && text.split('.').count() == 4 && text.split('.').any(is_padded) {
            "has a number with a leading zero, which some programs read as octal"
        } else {
            NOT_AN_ADDRESS
        }
    })
}

/// Whether text has only what an IPv4 address has. Such an address has just one spelling.
pub(super) fn is_dotted(text: &str) -> bool {
    text.bytes().all(|byte| byte == b'.' || byte.is_ascii_digit())
}

fn number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

fn push_octets(bytes: &mut Vec<u8>, address: IpAddr) {
    match address {
        IpAddr::V4(address) => bytes.extend(address.octets()),
        IpAddr::V6(address) => bytes.extend(address.octets()),
    }
}

fn of_point(point: &[u8]) -> Option<IpAddr> {
    let octets = &point[1..];
    <[u8; 4]>::try_from(octets)
        .map(IpAddr::from)
        .or(<[u8; 16]>::try_from(octets).map(IpAddr::from))
        .ok()
}

impl fmt::Display for Addresses {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.block() {
            _ if self.first == self.last => write!(f, "{}", self.first),
            Some(block) => write!(f, "{block}"),
            None => write!(f, "{}-{}", self.first, self.last),
        }
    }
}
