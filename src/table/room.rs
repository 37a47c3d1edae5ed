//! Whether a table's numbers fit its field, and how many digits they leave for weights.

use super::remedy::{Attempt, Flag, Refusal};
use crate::{
    Decimal, Field, Result,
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
}

impl Span {
    pub fn describe(&self, name: String) -> Column {
        Column { name, scale: self.scale, largest: self.largest as u64, rounded: self.is_rounded }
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

/// Checks columns in memory, and gives the [warning](Room::warning) if there is one.
pub(super) fn check_room(
    field: Field,
    round: Option<u32>,
    names: &[&str],
    spans: &[Span],
) -> Result<Option<Message>> {
    let columns = names.iter().map(|&name| (name, name)).collect();
    let room = Room { field, round, columns, spans };
    room.check().map_err(Refusal::with_first_remedy)?;
    Ok(room.warning())
}

pub(super) struct Room<'a> {
    pub field: Field,
    pub round: Option<u32>,
    /// Each column's name, and the text that names it in a flag.
    pub columns: Vec<(&'a str, &'a str)>,
    pub spans: &'a [Span],
}

impl Room<'_> {
    fn whole_digits(&self) -> i32 {
        self.spans.iter().filter_map(|span| span.widest.whole_digits()).max().unwrap_or(0)
    }

    /// The decimal places to round to, if the cells leave too few digits for weights and rounding would
    /// help. Those places leave half of the field's digits.
    pub fn better_places(&self) -> Option<u32> {
        let places = places_for_cells(self.field, self.whole_digits());
        let is_cramped = self.check().is_err() || self.warning().is_some();
        (is_cramped && self.spans.iter().any(|span| span.scale > places)).then_some(places)
    }

    pub fn check(&self) -> Attempt<()> {
        let Self { field, round, spans, .. } = *self;
        let is_too_fine = |span: &Span| span.is_rounded && round.is_none();
        let misfits = spans.iter().zip(&self.columns);
        let misfits: Vec<_> = misfits
            .filter(|(span, _)| span.largest > largest_units(field).into() || is_too_fine(span))
            .collect();
        let Some(&(span, (name, _))) = misfits.first() else { return Ok(()) };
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
        let could_fit = |field| {
            let whole = |span: &Span| span.widest.rounded(Some(0)).value.units.unsigned_abs();
            spans.iter().all(|span| whole(span) <= largest_units(field).into())
        };
        let mut refusal = Refusal::from(cause);
        if could_fit(field) {
            refusal = refusal.offer(
                [Flag::Round(places_for_cells(field, self.whole_digits()))],
                "to round the cells",
            );
        }
        if field != Field::P61 && could_fit(Field::P61) {
            refusal = refusal.offer([Flag::WidestField], "to store more digits");
        }
        let skips = misfits.iter().map(|(_, (_, handle))| Flag::Skip((*handle).to_owned()));
        Err(if could_fit(field) {
            refusal
        } else {
            refusal.offer(skips, "to leave out such columns")
        })
    }

    /// A warning, if the cells leave less than a third of the field's digits for weights.
    pub fn warning(&self) -> Option<Message> {
        let (span, (name, _)) =
            self.spans.iter().zip(&self.columns).max_by_key(|(span, _)| span.scale)?;
        // A sum scales every column to the decimal places of the column that has the most.
        let left = digits(self.field) - self.whole_digits() - span.scale as i32;
        if left >= digits(self.field) / 3 {
            return None;
        }
        let places = places_for_cells(self.field, self.whole_digits());
        let advice = if places < span.scale {
            message![
                format!(": column {name:?} has {} decimal places, so encode with ", span.scale),
                Flag::Round(places).hint()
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

/// A warning, if these columns were all rounded to the `places` that suit the largest, and that left another
/// with few digits. Columns cannot each have their own places, since a sum has those of the finest.
pub(super) fn lost_precision(
    field: Field,
    places: u32,
    columns: &[(&str, &Span)],
) -> Option<Message> {
    let whole_digits = |span: &Span| span.widest.whole_digits().unwrap_or(-(places as i32));
    let &(largest, span) = columns.iter().max_by_key(|(_, span)| whole_digits(span))?;
    let room = digits(field) - digits(field) / 3 - whole_digits(span);

    let kept = |span: &Span| (whole_digits(span) + places as i32).max(0);
    let own_places = |span: &Span| places_for_cells(field, whole_digits(span));
    // Ordinary columns differ in size by a few digits, and losing those matters only if hardly any are left.
    let enough = |own: &Span| if whole_digits(span) - whole_digits(own) > 3 { 8 } else { 3 };
    let is_cut = |own: &Span| own.is_rounded && kept(own) < enough(own) && own_places(own) > places;
    let cut: Vec<_> =
        columns.iter().filter(|&&(name, span)| name != largest && is_cut(span)).collect();
    let &&(name, span) = cut.iter().min_by_key(|(_, span)| kept(span))?;

    let others = match cut.len() - 1 {
        0 => String::new(),
        count => format!(", and cuts {count} more"),
    };
    let finer = own_places(span).min(room.max(0) as u32);
    let round = (finer > places)
        .then(|| message![", or keep more places with ", Flag::Round(finer).hint()]);
    Some(message![
        format!(
            "rounding to {places} places leaves column {name:?} with {} digits of precision{others}, since \
             column {largest:?} is much larger: scale that down, or leave it out with ",
            kept(span)
        ),
        Flag::Skip(largest.to_owned()).hint(),
        round.unwrap_or_default(),
    ])
}
