//! Which of a list's older releases are kept.

/// Every second release has a *rank* of at least 1, every fourth of at least 2, and so on up to this.
/// The higher its rank, the longer a release is kept.
const HIGHEST_RANK: u32 = 5;
/// No checkpoint is this far behind the newest release.
#[cfg(feature = "http")]
pub(crate) const CHECKPOINT_REACH: u64 = 2 << HIGHEST_RANK;

/// Whether feeds and nodes should keep a release, given the number of the newest.
///
/// A request needs a release that the nodes have in common, but they poll at different times, and may each
/// skip some. So all keep the same *checkpoints*: the last two of every release, of every second one, of every
/// fourth, and so on. That is at most seven, and two nodes that are up to 32 releases apart share one.
pub(crate) fn is_checkpoint(number: u64, newest: u64) -> bool {
    let rank = number.saturating_sub(1).trailing_zeros().min(HIGHEST_RANK);
    newest.checked_sub(number).is_some_and(|behind| behind < 2 << rank)
}

#[cfg(all(test, feature = "http"))]
mod tests {
    use super::*;

    #[test]
    fn few_checkpoints_are_kept_and_nodes_that_are_apart_share_one() {
        let kept = |newest| (1..=newest).filter(move |&number| is_checkpoint(number, newest));
        assert!(kept(10).eq([1, 5, 7, 9, 10]));
        for newest in 1..300 {
            assert!(kept(newest).count() <= 7);
            assert!(kept(newest).all(|number| newest - number < CHECKPOINT_REACH));
            // A release that has stopped being a checkpoint never becomes one again, so it is safe to delete.
            assert!(
                kept(newest + 1).all(|number| number > newest || is_checkpoint(number, newest))
            );
            assert!(kept(newest).any(|number| is_checkpoint(number, newest + 32)));
        }
    }
}
