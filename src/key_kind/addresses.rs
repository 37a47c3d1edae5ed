//! IP addresses, blocks and ranges.

use std::{fmt, net::IpAddr};

use ipnet::IpNet;
use num_bigint::{BigInt, Sign};

use super::{Parsed, Span};

const NOT_AN_ADDRESS: &str = "is not an IP address";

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
        const NOT_AN_ENTRY: &str = "is not an IP address, a CIDR block or a range";
        let parsed = if let Some((base, prefix)) = text.split_once('/') {
            let block = match prefix.parse() {
                Ok(length) => IpNet::new(address(base)?, length),
                Err(_) => IpNet::with_netmask(address(base)?, address(prefix)?),
            };
            Self::of_block(block.map_err(|_| NOT_AN_ENTRY)?)
        } else {
            let (first, last) = text.split_once('-').unwrap_or((text, text));
            return Self::between(first.trim_end(), last.trim_start())
                .map_err(|why| if why == NOT_AN_ADDRESS { NOT_AN_ENTRY } else { why });
        };
        Ok(parsed.unmapped())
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
        match Self::new(self.first.to_canonical(), self.last.to_canonical()) {
            Ok(unmapped) if unmapped.block().is_none_or(|block| block.prefix_len() > 0) => unmapped,
            _ => self,
        }
    }

    /// The CIDR block with just these addresses, if there is one.
    fn block(self) -> Option<IpNet> {
        let length = match (self.first, self.last) {
            (IpAddr::V4(first), IpAddr::V4(last)) => {
                (first.to_bits() ^ last.to_bits()).leading_zeros()
            }
            (IpAddr::V6(first), IpAddr::V6(last)) => {
                (first.to_bits() ^ last.to_bits()).leading_zeros()
            }
            _ => return None,
        };
        IpNet::new(self.first, length as u8).ok().filter(|&block| Self::of_block(block) == self)
    }

    /// The first address as a point. A block adds the length of its prefix, and any other range its
    /// last address.
    pub fn stored(self) -> Vec<u8> {
        let mut key = point(self.first);
        match self.block() {
            _ if self.first == self.last => {}
            Some(block) => key.push(block.prefix_len()),
            None => key.extend(&point(self.last)[1..]),
        }
        key
    }

    pub fn read(key: &[u8]) -> Option<Self> {
        let (&family, rest) = key.split_first()?;
        let (first, rest) = take_address(family, rest)?;
        match *rest {
            [] => Some(Self { first, last: first }),
            [length] => Some(Self::of_block(IpNet::new(first, length).ok()?))
                .filter(|block| block.first == first),
            _ => match take_address(family, rest)? {
                (last, []) => Self::new(first, last).ok(),
                _ => None,
            },
        }
    }

    pub fn span(key: &[u8]) -> Option<Span<'_>> {
        let last = point(Self::read(key)?.last);
        Some(Span { first: &key[..last.len()], last: last.into() })
    }

    pub fn ends(self) -> [String; 2] {
        [self.first, self.last].map(|end| end.to_string())
    }

    pub fn width(self) -> BigInt {
        let number = |address| BigInt::from_bytes_be(Sign::Plus, &point(address));
        number(self.last) - number(self.first)
    }
}

fn address(text: &str) -> Parsed<IpAddr> {
    text.parse().map_err(|_| {
        let is_dotted = text.bytes().all(|byte| byte == b'.' || byte.is_ascii_digit());
        let is_padded = |part: &str| part.len() > 1 && part.starts_with('0');
        if is_dotted && text.split('.').count() == 4 && text.split('.').any(is_padded) {
            "has a number with a leading zero, which some programs read as octal"
        } else {
            NOT_AN_ADDRESS
        }
    })
}

/// The byte 4 or 6 for the family, and then the address.
fn point(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => [&[4], &address.octets()[..]].concat(),
        IpAddr::V6(address) => [&[6], &address.octets()[..]].concat(),
    }
}

fn take_address(family: u8, bytes: &[u8]) -> Option<(IpAddr, &[u8])> {
    match family {
        4 => bytes.split_first_chunk::<4>().map(|(&octets, rest)| (octets.into(), rest)),
        6 => bytes.split_first_chunk::<16>().map(|(&octets, rest)| (octets.into(), rest)),
        _ => None,
    }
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
