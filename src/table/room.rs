//! Whether a table's numbers fit its field, and how many digits they leave for weights.

use super::{
    cells::Heading,
    remedy::{Attempt, Flag, Refusal},
};
use crate::{
    Decimal, Field,
    client::exact::room::{digits, largest_units, places_for_cells},
    decimal::Reading,
    error::{Message, error, message},
    manifest::contents::Column,
};

/// The range of a column's numbers.
#[derive(Default, Clone)]
pub(super) struct Span {
    /// The most decimal places of any number.
    pub scale: u32,
    /// The greatest magnitude, times `10^scale`. It saturates at `u128::MAX`.
    pub largest: u128,
    /// The number with that magnitude.
    widest: Decimal,
    pub is_rounded: bool,
    /// Whether a cell of text was written as `1.5e+20`, as a large float is.
    pub has_exponent: bool,
}

impl Span {
    /// `own_places` are given for a column of floats. If they are negative, the span is of the cells without
    /// so many digits.
    pub fn describe(&self, name: String, own_places: Option<i32>) -> Column {
        let scale = self.scale as i32 + own_places.unwrap_or(0).min(0);
        Column {
            name,
            scale,
            largest: self.largest as u64,
            rounded: self.is_rounded,
            round: own_places,
        }
    }

    /// The digits of the greatest magnitude before its point, unless all the numbers are zero.
    pub fn whole_digits(&self) -> Option<i32> {
        self.widest.whole_digits()
    }

    /// The greatest magnitude, as the nearest float.
    pub fn greatest(&self) -> f64 {
        self.widest.to_f64().abs()
    }

    /// A float with too many digits to hold is kept as the largest number of all.
    fn describe_widest(&self) -> String {
        if self.widest.units == i128::MAX { "past 1e38".into() } else { self.widest.to_string() }
    }

    pub fn widen(&mut self, Reading { value, is_rounded }: Reading) {
        let scale = self.scale.max(value.scale);
        let at_scale = |units: u128, from: u32| {
            if from == scale {
                units
            } else {
                units.saturating_mul(10u128.saturating_pow(scale - from))
            }
        };
        let magnitude = at_scale(value.units.unsigned_abs(), value.scale);
        self.largest = at_scale(self.largest, self.scale);
        if magnitude > self.largest
            || (magnitude == u128::MAX && value.whole_digits() > self.widest.whole_digits())
        {
            self.largest = magnitude;
            self.widest = value;
        }
        self.scale = scale;
        self.is_rounded |= is_rounded;
    }
}

/// The columns that share their decimal places, which all do but floats with a scale of their own.
pub(super) struct Room<'a> {
    pub field: Field,
    pub round: Option<u32>,
    pub columns: Vec<(&'a Heading, &'a Span)>,
    /// Whether the cells are text, which may be read as floats.
    pub is_text: bool,
}

impl Room<'_> {
    fn spans(&self) -> impl Iterator<Item = &Span> {
        self.columns.iter().map(|&(_, span)| span)
    }

    fn whole_digits(&self) -> i32 {
        self.spans().filter_map(Span::whole_digits).max().unwrap_or(0)
    }

    /// Whether the cells do not fit, or leave too few digits for weights.
    pub fn is_cramped(&self) -> bool {
        self.check().is_err() || self.warning().is_some()
    }

    /// The flag that leaves about half of the field's digits for weights. It is one number of places for
    /// all only if that costs no column its digits.
    fn rounding(&self) -> Flag {
        let places = places_for_cells(self.field, self.whole_digits());
        let is_lost = |span: &Span| {
            span.scale > places
                && span.whole_digits().is_some_and(|whole| whole + (places as i32) < 3)
        };
        if self.is_text && self.spans().any(is_lost) { Flag::Floats } else { Flag::Round(places) }
    }

    pub fn check(&self) -> Attempt<()> {
        let Self { field, round, .. } = *self;
        let is_too_fine = |span: &Span| span.is_rounded && round.is_none();
        let misfits: Vec<_> = (self.columns.iter())
            .filter(|(_, span)| span.largest > largest_units(field).into() || is_too_fine(span))
            .collect();
        let Some(&&(Heading { name, .. }, span)) = misfits.first() else { return Ok(()) };
        let cause = if is_too_fine(span) {
            error!(Limit, "column {name:?} has a number with too many digits to store")
        } else {
            error!(
                Limit,
                "column {name:?} does not fit {field}: it reaches {} and has {} decimal places, at which the field holds up to {}",
                span.describe_widest(),
                span.scale,
                Decimal::new(largest_units(field).into(), span.scale)
            )
        };
        let fits = |field, places: fn(&Span) -> u32| {
            let units = |span: &Span| span.widest.units_at(places(span) as i32).0.unsigned_abs();
            self.spans().all(|span| units(span) <= largest_units(field).into())
        };
        let could_fit = fits(field, |_| 0);
        let wider_helps = field != Field::P61
            && fits(Field::P61, |_| 0)
            && (!could_fit || fits(Field::P61, |span| span.scale));
        let skips = misfits.iter().map(|(heading, _)| Flag::Skip(heading.handle.clone()));
        Err(Refusal::from(cause)
            .offer_if(could_fit, [self.rounding()], "to round the cells")
            .offer_if(wider_helps, [Flag::WidestField], "to store more digits")
            .offer_if(
                !could_fit && misfits.len() < self.columns.len(),
                skips,
                "to leave out such columns",
            ))
    }

    /// A warning, if the cells leave less than a third of the field's digits for weights. It is only about
    /// size: a sum that does not fit is refused.
    pub fn warning(&self) -> Option<Message> {
        let (Heading { name, .. }, span) =
            self.columns.iter().max_by_key(|(_, span)| span.scale)?;
        // A sum scales every column to the decimal places of the column that has the most.
        let left = digits(self.field) - self.whole_digits() - span.scale as i32;
        if left >= digits(self.field) / 3 {
            return None;
        }
        let advice = if places_for_cells(self.field, self.whole_digits()) < span.scale {
            message![
                format!(": column {name:?} has {} decimal places, so encode with ", span.scale),
                self.rounding().hint()
            ]
        } else if self.field != Field::P61 {
            message![": encode with ", Flag::WidestField.hint()]
        } else {
            Message::default()
        };
        let left = left.max(0);
        Some(message![
            format!("only {left} digits are left for weights, and many sums will not fit"),
            advice
        ])
    }
}
