//! How a stripe is cut into windows, and each window into rows.

use std::ops::Range;

/// A stripe is consecutive *windows*, each of `rows` rows of `width` bytes. The last window has
/// the narrowest rows that hold what is left, and counts as zero past the end of the stripe.
///
/// A plan is applied to each window by itself. Its outputs for one window lie one after another,
/// each as wide as that window's rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cut {
    /// Bytes in a stripe.
    pub bytes: usize,
    /// Rows in a window.
    pub rows: usize,
    /// Bytes in a row, in every window but perhaps the last.
    pub width: usize,
    /// Bytes in a symbol. The other sizes are multiples of it.
    pub symbol: usize,
}

/// Consecutive windows of one width.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Run {
    /// Where the first window starts in the stripe.
    pub start: usize,
    pub width: usize,
    pub windows: usize,
    /// If the stripe ends partway through a row, the number of that row's bytes that are stored.
    /// Otherwise it is 0.
    edge: usize,
}

impl Cut {
    fn window_bytes(self) -> usize {
        self.rows.saturating_mul(self.width)
    }

    /// The number of windows in a stripe.
    pub fn windows(self) -> usize {
        self.bytes.div_ceil(self.window_bytes())
    }

    /// The bytes that one output has in the whole answer: the sum of the widths of all the windows.
    pub fn columns(self) -> usize {
        (self.bytes / self.symbol).div_ceil(self.rows) * self.symbol
    }

    /// The width of the widest window.
    pub fn widest(self) -> usize {
        self.width.min(self.columns())
    }

    /// The bytes in each row of this window.
    pub fn width_of(self, window: usize) -> usize {
        self.slice(window..window + 1).1.columns()
    }

    /// Where these windows start in the stripe, and a cut of just these windows.
    pub fn slice(self, windows: Range<usize>) -> (usize, Self) {
        let [start, end] = [windows.start, windows.end]
            .map(|window| self.bytes.min(window.saturating_mul(self.window_bytes())));
        (start, Self { bytes: end - start, ..self })
    }

    /// Up to two runs: the full-width windows, and then the narrower last window.
    pub(crate) fn runs(self) -> impl Iterator<Item = Run> {
        let whole = self.bytes / self.window_bytes();
        let (start, rest) = self.slice(whole..whole + 1);
        let width = rest.columns();
        let last = (width > 0).then(|| Run { start, width, windows: 1, edge: rest.bytes % width });
        let first = Run { start: 0, width: self.width, windows: whole, edge: 0 };
        (whole > 0).then_some(first).into_iter().chain(last)
    }
}

impl Run {
    /// One window, whose rows are all whole.
    pub fn of_width(width: usize) -> Self {
        Self { start: 0, width, windows: 1, edge: 0 }
    }

    /// Ranges of at most `most` columns, in which each row is wholly stored or wholly padding.
    pub fn tiles(self, most: usize) -> impl Iterator<Item = Range<usize>> {
        [0..self.edge, self.edge..self.width].into_iter().flat_map(move |part| {
            part.clone().step_by(most).map(move |start| start..part.end.min(start + most))
        })
    }
}
