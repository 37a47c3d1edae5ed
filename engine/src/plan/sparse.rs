//! A map whose outputs each have a few terms, in patterns that repeat.
//!
//! A few *functions* each weigh the messages. A [`Template`] has some sums, whose terms each apply a function
//! to a numbered *slot*. An *instance* of it puts a signed row into every slot, and has an output for every
//! sum. So the map is never held as millions of terms.

use crate::{Field, field::FieldExt};

const NEGATIVE: u32 = 1 << 31;

/// One input row times a coefficient.
#[derive(Clone, Copy)]
pub struct Term {
    /// The message that the row is from.
    pub message: u32,
    /// The row's index in a window.
    pub row: u32,
    /// What the row is multiplied by.
    pub coefficient: u64,
}

/// A map whose outputs have few terms each.
pub(crate) trait Sparse: Send + Sync {
    /// The number of outputs. Unlike [`Sparse::instances`], it builds no template.
    fn outputs(&self) -> usize;

    /// The memory that the templates take, and the most sums in any of them.
    fn template_sizes(&self) -> [usize; 2];

    /// Each function's weights for these messages.
    fn weights(&self, messages: &[usize]) -> Vec<Vec<u64>>;

    /// Every instance, in the order of their outputs.
    fn instances(&self) -> Instances<'_>;
}

impl dyn Sparse + '_ {
    /// Every output's terms one by one, function by function, for a store of so many messages.
    pub fn terms(&self, field: Field, messages: usize) -> Vec<Vec<Term>> {
        let weights = self.weights(&(0..messages).collect::<Vec<_>>());
        let mut outputs = Vec::new();
        for (template, slots) in self.instances().each() {
            for (uses, _) in template.each_sum() {
                let terms = uses.iter().flat_map(|own| {
                    let Slot { row, negative } = Slot::from_bytes(slots[own.slot()]);
                    let signed = own.signed_function() ^ usize::from(negative);
                    let weights = weights[signed / 2].iter().zip(0..).filter(|pair| *pair.0 != 0);
                    weights.map(move |(&weight, message)| Term {
                        message,
                        row,
                        coefficient: field.signed(signed % 2 == 1, weight),
                    })
                });
                outputs.push(terms.collect());
            }
        }
        outputs
    }
}

/// A term of a template's sum: a function of the row in some slot, with a sign.
#[derive(Clone, Copy)]
pub(crate) struct Use(u32);

impl Use {
    const FUNCTION_BITS: u32 = 6;
    /// The most functions that a map may have.
    pub const MAX_FUNCTIONS: usize = 1 << (Self::FUNCTION_BITS - 1);

    pub fn new(slot: usize, function: usize, negative: bool) -> Self {
        Self((slot << Self::FUNCTION_BITS | function << 1 | usize::from(negative)) as u32)
    }

    #[inline(always)]
    pub fn slot(self) -> usize {
        (self.0 >> Self::FUNCTION_BITS) as usize
    }

    /// Twice the function's number, plus one if it is negated.
    #[inline(always)]
    pub fn signed_function(self) -> usize {
        self.0 as usize % (1 << Self::FUNCTION_BITS)
    }
}

/// Some sums over numbered slots.
pub(crate) struct Template {
    slots: usize,
    uses: Box<[Use]>,
    /// For each sum, the number of its uses, and its even share of the slots.
    sums: Box<[[u32; 2]]>,
    lead: usize,
}

impl Template {
    pub fn new(slots: usize, each_sum: impl Iterator<Item: Iterator<Item = Use>>) -> Self {
        let (mut uses, mut sums, mut reached) = (Vec::new(), Vec::new(), 0);
        for own in each_sum {
            let before = uses.len();
            uses.extend(own.inspect(|own| reached = reached.max(own.slot() + 1)));
            sums.push([uses.len() - before, reached].map(|count| count as u32));
        }
        let (count, mut shared, mut lead) = (sums.len() as u64, 0, 0);
        for ([_, own], ordinal) in sums.iter_mut().zip(1..) {
            let due = (ordinal * slots as u64 / count) as u32;
            lead = lead.max(own.saturating_sub(due) as usize);
            (*own, shared) = (due - shared, due);
        }
        Self { slots, uses: uses.into(), sums: sums.into(), lead }
    }

    /// The memory of a template with so many sums, and so many uses in them all.
    pub fn bytes(sums: usize, uses: usize) -> usize {
        sums * size_of::<[u32; 2]>() + uses * size_of::<Use>()
    }

    pub fn sums(&self) -> usize {
        self.sums.len()
    }

    /// The most slots by which a sum's uses reach past the shares up to its own.
    pub fn lead(&self) -> usize {
        self.lead
    }

    /// Each sum's uses, and its even share of the slots.
    #[inline(always)]
    pub fn each_sum(&self) -> impl Iterator<Item = (&[Use], usize)> {
        let mut rest = &self.uses[..];
        self.sums.iter().map(move |&[uses, slots]| {
            (rest.split_off(..uses as usize).expect("the uses add up"), slots as usize)
        })
    }
}

/// Instances whose outputs follow one another.
#[derive(Clone)]
pub(crate) struct Instances<'a> {
    /// Each template, and how many instances it has.
    pub templates: Vec<(&'a Template, usize)>,
    /// The rows in the slots of one instance after another.
    pub slots: &'a [[u8; Slot::BYTES]],
}

impl<'a> Instances<'a> {
    fn total(&self, each: impl Fn(&Template) -> usize) -> usize {
        self.templates.iter().map(|&(template, count)| count * each(template)).sum()
    }

    pub fn count(&self) -> usize {
        self.total(|_| 1)
    }

    pub fn outputs(&self) -> usize {
        self.total(Template::sums)
    }

    /// How many times a function is applied to a row.
    pub fn uses(&self) -> usize {
        self.total(|template| template.uses.len())
    }

    /// Each instance's template and slots.
    #[inline(always)]
    pub fn each(&self) -> impl Iterator<Item = (&'a Template, &'a [[u8; Slot::BYTES]])> {
        let mut rest = self.slots;
        let templates =
            self.templates.iter().flat_map(|&(own, count)| std::iter::repeat_n(own, count));
        templates.map(move |template| {
            (template, rest.split_off(..template.slots).expect("the slots add up"))
        })
    }

    /// Cuts two or more instances into two parts with about as many slots each.
    pub fn halves(&self) -> [Self; 2] {
        let [mut early, mut late] = [Vec::new(), Vec::new()];
        let (mut taken, mut left) = (0, self.count() - 1);
        for &(template, count) in &self.templates {
            let wanted = (self.slots.len() / 2).saturating_sub(taken).div_ceil(template.slots);
            let own = wanted.min(count).min(left);
            (taken, left) = (taken + own * template.slots, left - own);
            early.push((template, own));
            late.push((template, count - own));
        }
        let slots = self.slots.split_at(taken);
        [Self { templates: early, slots: slots.0 }, Self { templates: late, slots: slots.1 }]
    }
}

/// A row with a sign.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot {
    /// The row's index in a window.
    pub row: u32,
    /// Whether the row is negated.
    pub negative: bool,
}

impl Slot {
    /// The size of a slot in a query.
    pub const BYTES: usize = 4;

    /// The row's index, with the sign in the top bit.
    #[inline]
    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        (self.row | if self.negative { NEGATIVE } else { 0 }).to_le_bytes()
    }

    /// The reverse of [`Slot::to_bytes`].
    #[inline]
    pub fn from_bytes(bytes: [u8; Self::BYTES]) -> Self {
        let word = u32::from_le_bytes(bytes);
        Self { row: word & !NEGATIVE, negative: word & NEGATIVE != 0 }
    }
}
