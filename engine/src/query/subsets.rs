//! Sets of catalogue functions, which index the sums and rows of the capacity schemes.

use std::iter;

/// The most functions in a catalogue of v-sums.
pub(crate) const MAX_FUNCTIONS: usize = 20;

const BINOMIALS: [[u32; MAX_FUNCTIONS + 2]; MAX_FUNCTIONS + 1] = {
    let mut table = [[0; MAX_FUNCTIONS + 2]; MAX_FUNCTIONS + 1];
    let mut n = 0;
    while n <= MAX_FUNCTIONS {
        table[n][0] = 1;
        let mut k = 1;
        while k <= n {
            table[n][k] = table[n - 1][k - 1] + table[n - 1][k];
            k += 1;
        }
        n += 1;
    }
    table
};

/// The number of ways to choose `k` of `n` functions.
pub fn binomial(n: usize, k: usize) -> usize {
    BINOMIALS[n][k] as usize
}

/// A set of small numbers, as a bit mask. Sets of one size are ordered by their masks, so the pairs
/// among 0, 1 and 2 come as {0,1}, {0,2}, {1,2}.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Subset(pub u32);

impl Subset {
    /// The subsets of `0..count` with `size` members, in order.
    pub fn all(count: usize, size: usize) -> impl Iterator<Item = Self> + Clone {
        // Gosper's hack: the next larger number with as many bits set.
        let next = |&mask: &u32| {
            let carried = mask + (mask & mask.wrapping_neg());
            (mask != 0).then(|| carried | (mask ^ carried) >> (mask.trailing_zeros() + 2))
        };
        let masks = iter::successors(Some((1 << size) - 1), next);
        masks.take_while(move |mask| mask >> count == 0).map(Self)
    }

    /// The members, from the lowest.
    pub fn members(self) -> impl Iterator<Item = usize> {
        let rests = iter::successors(Some(self.0), |rest| Some(rest & rest.wrapping_sub(1)));
        rests.take_while(|&rest| rest != 0).map(|rest| rest.trailing_zeros() as usize)
    }

    /// The set's place in [`Subset::all`].
    pub fn rank(self) -> usize {
        self.members().enumerate().map(|(place, member)| binomial(member, place + 1)).sum()
    }

    /// Whether the two sets share a member.
    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    /// The set with this member taken out.
    pub fn without(self, member: usize) -> Self {
        Self(self.0 & !(1 << member))
    }

    /// Whether an odd number of members lie below `index`. A v-sum's signs follow this.
    pub fn is_odd_below(self, index: usize) -> bool {
        (self.0 & ((1 << index) - 1)).count_ones() % 2 == 1
    }
}

impl Subset {
    /// Whether this is a member.
    pub fn contains(self, member: usize) -> bool {
        self.0 >> member & 1 == 1
    }

    /// The set with this member put in.
    pub fn with(self, member: usize) -> Self {
        Self(self.0 | 1 << member)
    }

    /// Whether an odd number of members lie above `index`.
    pub fn is_odd_above(self, index: usize) -> bool {
        (self.0 >> (index + 1)).count_ones() % 2 == 1
    }

    /// Takes `index` out of the numbering: it leaves the set, and the members above it move down.
    pub fn close_gap(self, index: usize) -> Self {
        Self(self.0 >> (index + 1) << index | self.0 & ((1 << index) - 1))
    }

    /// Puts `index` back in the numbering, but not in the set.
    pub fn open_gap(self, index: usize) -> Self {
        Self(self.0 >> index << (index + 1) | self.0 & ((1 << index) - 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn subsets_come_in_the_order_of_their_ranks() {
        for count in 0..10 {
            for size in 0..=count + 1 {
                let expected = (0..1u32 << count).filter(|set| set.count_ones() as usize == size);
                assert!(Subset::all(count, size).eq(expected.map(Subset)));
                assert!(Subset::all(count, size).map(Subset::rank).eq(0..binomial(count, size)));
            }
        }
    }
}
