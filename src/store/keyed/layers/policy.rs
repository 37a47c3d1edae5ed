//! Chooses which of a list's stores its next release keeps.
//!
//! Changes go into the upper layer, which is written whole each time and so costs more and more. Once it has
//! cost as much as the lower layer would, the two are merged. That is the rule for renting skis: it needs no
//! forecast, and costs at most twice what the best choice would have. When the layers together pass a share
//! of the base, all become a new base.

/// The layers may have a part in this many of the base's bytes. That bounds what they add to a look-up.
const BASE_OVER_LAYERS: u64 = 4;
/// A store of up to this many bytes is always written again, since a layer above it would be no smaller.
const SMALL_BYTES: u64 = 16 << 10;

pub(super) struct Sizes {
    /// The bytes of each store's entries, from the base up.
    pub stores: Vec<u64>,
    /// The bytes of the upper layers that have been written since the lower layer was.
    pub spent: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Step {
    /// How many stores stay, from the base up.
    pub kept: usize,
    /// What [`Sizes::spent`] becomes.
    pub spent: u64,
}

impl Step {
    pub const NEW_BASE: Self = Self { kept: 0, spent: 0 };
}

impl Sizes {
    /// The most bytes of changes that need no new base.
    pub fn room(&self) -> u64 {
        let (base, layers) = (self.stores[0], self.stores[1..].iter().sum());
        if base <= SMALL_BYTES { 0 } else { (base / BASE_OVER_LAYERS).saturating_sub(layers) }
    }

    /// The step for changes of so many bytes.
    pub fn next(&self, changed: u64) -> Step {
        let spent = self.spent.saturating_add(self.stores.get(2).unwrap_or(&0) + changed);
        match self.stores.get(1) {
            _ if changed == 0 => Step { kept: self.stores.len(), spent: self.spent },
            _ if changed > self.room() => Step::NEW_BASE,
            Some(&lower) if lower > SMALL_BYTES.max(spent) => Step { kept: 2, spent },
            _ => Step { kept: 1, spent: 0 },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The mean bytes that a release writes, as a share of the base, if each changes this share of it.
    fn mean_cost(share: f64) -> f64 {
        const BASE: u64 = 1 << 30;
        const RELEASES: u64 = 10_000;
        let changed = (BASE as f64 * share) as u64;
        let (mut sizes, mut total) = (Sizes { stores: vec![BASE], spent: 0 }, 0);
        for _ in 0..RELEASES {
            let Step { kept, spent } = sizes.next(changed);
            let folded: u64 = sizes.stores.drain(kept..).sum();
            sizes.stores.push(if kept == 0 { BASE } else { folded + changed });
            sizes.spent = spent;
            total += sizes.stores[kept];
            assert!(sizes.stores.len() <= 3 && sizes.stores[1..].iter().sum::<u64>() <= BASE / 4);
        }
        total as f64 / (RELEASES * BASE) as f64
    }

    #[test]
    fn two_layers_cost_less_than_one_could() {
        for share in [0.0002, 0.002, 0.01, 0.02] {
            // One layer that is folded into the base at the best moment costs this much.
            let with_one_layer = (2.0_f64 * share).sqrt();
            assert!(mean_cost(share) < 0.85 * with_one_layer, "{share}: {}", mean_cost(share));
        }
    }
}
