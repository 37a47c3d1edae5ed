//! Sets of catalogue functions, as bit masks. Sets of one size are ordered by their masks' values.

use std::iter;

/// The most functions in a catalogue of v-sums.
pub(crate) const MAX_FUNCTIONS: usize = 20;

pub(crate) type Subset = u32;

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

pub(crate) fn binomial(n: usize, k: usize) -> usize {
    BINOMIALS[n][k] as usize
}

/// The subsets of `0..count` with `size` members, in order.
pub(crate) fn subsets(count: usize, size: usize) -> impl Iterator<Item = Subset> + Clone {
    // Gosper's step to the next number with as many bits.
    let next = |&set: &Subset| {
        let carried = set + (set & set.wrapping_neg());
        (set != 0).then(|| carried | (set ^ carried) >> (set.trailing_zeros() + 2))
    };
    iter::successors(Some((1 << size) - 1), next).take_while(move |set| set >> count == 0)
}

/// The members of a set, from the lowest.
pub(crate) fn members(set: Subset) -> impl Iterator<Item = usize> {
    let rests = iter::successors(Some(set), |rest| Some(rest & rest.wrapping_sub(1)));
    rests.take_while(|&rest| rest != 0).map(|rest| rest.trailing_zeros() as usize)
}

/// A set's place among those of its size.
pub(crate) fn rank(set: Subset) -> usize {
    members(set).enumerate().map(|(place, member)| binomial(member, place + 1)).sum()
}

/// Whether an odd number of members lie below `index`.
pub(crate) fn odd_below(set: Subset, index: usize) -> bool {
    (set & ((1 << index) - 1)).count_ones() % 2 == 1
}

/// Whether an odd number of members lie above `index`.
pub(crate) fn odd_above(set: Subset, index: usize) -> bool {
    (set >> (index + 1)).count_ones() % 2 == 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn subsets_come_in_the_order_of_their_ranks() {
        for count in 0..10 {
            for size in 0..=count + 1 {
                let expected = (0..1u32 << count).filter(|set| set.count_ones() as usize == size);
                assert!(subsets(count, size).eq(expected));
                assert!(subsets(count, size).map(rank).eq(0..binomial(count, size)));
            }
        }
    }
}
