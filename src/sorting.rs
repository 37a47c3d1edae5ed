//! One sort for all that is not worth a copy of its own. Each copy adds a kilobyte to a browser's download.

use std::cmp::Ordering;

use zeroize::Zeroizing;

/// The indices below `count`, in the order that `compare` gives them. Equal ones keep their order.
///
/// The order may be that of secret keys, so it is wiped, and the sort makes no other copy on the heap.
pub(crate) fn sorted_indices(
    count: usize,
    compare: &dyn Fn(usize, usize) -> Ordering,
) -> Zeroizing<Vec<usize>> {
    let mut indices: Zeroizing<Vec<_>> = Zeroizing::new((0..count).collect());
    indices.sort_unstable_by(|&a, &b| compare(a, b).then(a.cmp(&b)));
    indices
}
