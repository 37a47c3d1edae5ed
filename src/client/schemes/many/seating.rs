//! Gives each wanted group a bin of its own, in one of the three tables.

use vsum_engine::unstable::wire::{BinHasher, Bins};
use zeroize::Zeroizing;

pub(in crate::client) const TABLES: usize = 3;
/// Stands in the place of a table for a group that could not be seated.
pub(super) const UNSEATED: u8 = TABLES as u8;

/// The bins that each table needs for so many groups, so that the chance that they cannot all be
/// seated is under 2^-40. A test compares this with the bound in `docs/schemes.md`.
pub(super) fn bins_for(groups: usize) -> usize {
    if groups <= TABLES {
        return 1;
    }
    // Among few groups the risk is that four of them share all three bins, which for any one set of
    // four has the chance `1 / bins^9`. A quarter more covers the larger sets.
    let few = groups.min(512) as u128;
    let sets_of_four = few * (few - 1) * (few - 2) * (few - 3) / 24;
    let for_few = (1..).find(|&bins| (bins as u128).pow(9) >= (5 * sets_of_four) << 38);
    // Among many, the risk is that a large set has too few bins between them.
    let for_many = (groups as u64).saturating_mul(521).div_ceil(1000) + 15;
    for_few.unwrap_or(usize::MAX).max(for_many as usize)
}

/// The three tables over one range of messages. A *slot* is a bin, counted through all the tables.
pub(super) struct Tables {
    pub bins: [Bins; TABLES],
    hashers: [BinHasher; TABLES],
}

impl Tables {
    /// Each table of each section gets a seed of its own from the request's.
    pub fn new(request_seed: [u8; 16], section: usize, count: usize) -> Self {
        let bins = std::array::from_fn(|table| {
            let number = (section * TABLES + table) as u32;
            let hash = blake3::hash(&[&request_seed[..], &number.to_le_bytes()].concat());
            Bins { count, seed: *hash.as_bytes().first_chunk().expect("a hash is longer") }
        });
        Self { bins, hashers: bins.map(Bins::hasher) }
    }

    /// Each group's slot in each table.
    pub fn slots(&self, groups: &[usize]) -> Zeroizing<Vec<[usize; TABLES]>> {
        let mut words = Zeroizing::new(Vec::with_capacity(4));
        let slots_of = |&group: &usize| {
            std::array::from_fn(|table| {
                let bin = self.hashers[table].bins(group..group + 1, &mut words)[0];
                table * self.bins[table].count + bin as usize
            })
        };
        Zeroizing::new(groups.iter().map(slots_of).collect())
    }

    /// The table for each wanted group, or [`UNSEATED`]. Groups may repeat, and there are `existing`
    /// different ones to choose from.
    pub fn seat(&self, wanted: &[usize], existing: usize) -> Zeroizing<Vec<u8>> {
        let mut groups = Zeroizing::new(wanted.to_vec());
        groups.sort_unstable();
        groups.dedup();
        // Other groups stand in for the repeats, so that neither the time taken nor the chance of
        // failure tells how many groups are wanted twice.
        let distinct = groups.len();
        for other in 0..wanted.len().min(existing) {
            if groups[..distinct].binary_search(&other).is_err() && groups.len() < wanted.len() {
                groups.push(other);
            }
        }
        let mut tables = assign(&self.slots(&groups), TABLES * self.bins[0].count);
        if tables.contains(&UNSEATED) {
            tables[0] = UNSEATED;
        }
        let table_of = |group| tables[groups[..distinct].partition_point(|other| other < group)];
        Zeroizing::new(wanted.iter().map(table_of).collect())
    }
}

/// Picks one of each group's slots, and no slot twice, by augmenting paths. It leaves a group
/// [`UNSEATED`] only if there is no way to seat them all.
fn assign(choices: &[[usize; TABLES]], slots: usize) -> Zeroizing<Vec<u8>> {
    const NONE: usize = usize::MAX;
    let mut tables = Zeroizing::new(vec![UNSEATED; choices.len()]);
    let mut occupants = Zeroizing::new(vec![NONE; slots]);
    // For each slot: the newcomer whose search last reached it, and the group that would move in.
    let mut reached = Zeroizing::new(vec![[NONE; 2]; slots]);
    let mut movers = Zeroizing::new(Vec::with_capacity(choices.len()));
    for newcomer in 0..choices.len() {
        // A breadth-first search for a free slot, through the groups that could make room.
        movers.clear();
        movers.push(newcomer);
        let (mut free, mut searched) = (None, 0);
        while let (None, Some(&mover)) = (free, movers.get(searched)) {
            searched += 1;
            for slot in choices[mover] {
                if reached[slot][0] != newcomer {
                    reached[slot] = [newcomer, mover];
                    match occupants[slot] {
                        NONE => free = free.or(Some(slot)),
                        occupant => movers.push(occupant),
                    }
                }
            }
        }
        // Each group on the path moves in, and frees its slot for the one before it.
        while let Some(slot) = free {
            let mover = reached[slot][1];
            free = choices[mover].get(usize::from(tables[mover])).copied();
            occupants[slot] = mover;
            tables[mover] = (slot / (slots / TABLES)) as u8;
        }
    }
    tables
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    /// The union bound, over every t, on the chance that t groups have under t slots between them.
    fn failure_bound(groups: usize, bins: usize, ln_factorials: &[f64]) -> f64 {
        let choose =
            |n: usize, k: usize| ln_factorials[n] - ln_factorials[k] - ln_factorials[n - k];
        let term = |t: usize| {
            // The t - 1 slots split among the tables in this many ways, and the even one is likeliest.
            let ways = ((t - 2) * (t - 3) / 2) as f64;
            let in_table = |table: usize| {
                let slots = (t - 1 + table) / TABLES;
                choose(bins, slots) + t as f64 * (slots as f64 / bins as f64).ln()
            };
            (choose(groups, t) + ways.ln() + (0..TABLES).map(in_table).sum::<f64>()).exp()
        };
        (TABLES + 1..=groups).map(term).sum()
    }

    #[test]
    fn the_bins_keep_failure_under_two_to_the_minus_forty_with_few_to_spare() {
        let sums = (1..=200_000).scan(0.0, |sum, n| {
            *sum += f64::from(n).ln();
            Some(*sum)
        });
        let ln_factorials = [0.0].into_iter().chain(sums).collect_vec();
        for groups in (4..1500).chain((1500..200_000).step_by(4999)) {
            let bins = bins_for(groups);
            assert!(failure_bound(groups, bins, &ln_factorials) < 2f64.powi(-40), "{groups}");
            let fewer = bins - 2 - bins / 25;
            assert!(failure_bound(groups, fewer, &ln_factorials) > 2f64.powi(-40), "{groups}");
        }
    }

    #[test]
    fn groups_are_seated_whenever_that_is_possible() {
        let rng = &mut StdRng::seed_from_u64(1);
        let mut outcomes = [0; 2];
        for _ in 0..2000 {
            let bins = rng.random_range(1..4);
            let mut slots =
                |_| std::array::from_fn(|table| table * bins + rng.random_range(0..bins));
            let choices: Vec<[usize; TABLES]> = (0..7).map(&mut slots).collect();
            let choices = &choices[..rng.random_range(1..=7)];
            let mut every_way = choices.iter().copied().multi_cartesian_product();
            let is_possible = every_way.any(|slots| slots.iter().all_unique());
            let tables = assign(choices, TABLES * bins);
            let taken =
                choices.iter().zip(&*tables).filter_map(|(own, &at)| own.get(usize::from(at)));
            assert!(taken.clone().all_unique());
            assert_eq!(taken.count() == choices.len(), is_possible);
            outcomes[usize::from(is_possible)] += 1;
        }
        assert!(outcomes.iter().all(|&count| count > 300));
    }

    #[test]
    fn a_repeated_group_has_one_seat() {
        let wanted = (0..3000).map(|index| index % 1000 * 7).collect_vec();
        let tables = Tables::new([1; 16], 0, bins_for(wanted.len()));
        let seats = tables.seat(&wanted, 7000);
        let slots = tables.slots(&wanted);
        let taken = slots.iter().zip(&*seats).map(|(own, &at)| own[usize::from(at)]).collect_vec();
        assert!(taken.chunks(1000).all_equal() && taken[..1000].iter().all_unique());
    }

    #[test]
    fn repeats_fail_as_different_groups_would() {
        let fails =
            |wanted: &[usize]| Tables::new([1; 16], 0, 1).seat(wanted, 9).contains(&UNSEATED);
        assert!(fails(&[5, 6, 7, 8]) && fails(&[5; 4]) && !fails(&[5, 6, 7]) && !fails(&[5; 3]));
    }
}
