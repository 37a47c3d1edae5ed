//! Which two pages a key may lie in, in a hashed store.

/// The cuckoo table has two halves, and a key has one page in each.
pub(crate) const HALVES: usize = 2;

/// The salted hash that chooses a key's pages. Two keys may have the same hash.
pub(crate) type KeyHash = [u8; 16];

pub(crate) fn hash_key(salt: &[u8; 32], key: &[u8]) -> KeyHash {
    *blake3::keyed_hash(salt, key).as_bytes().first_chunk().expect("a hash is longer")
}

/// The parts of a key's hash that name its page in each half.
pub(crate) fn words(hash: &KeyHash) -> [u32; HALVES] {
    let words = hash.as_chunks().0;
    [0, 1].map(|half| u32::from_le_bytes(words[half]))
}

/// The two messages that may hold a key with these [`words`], if each half has so many pages.
pub(crate) fn messages_of(words: [u32; HALVES], pages: usize) -> [usize; HALVES] {
    let [first, second] = words.map(|word| ((u64::from(word) * pages as u64) >> 32) as usize);
    [first, pages + second]
}
