//! The scheme `bins`: any number of keys or messages, for three additions of each stored row.
//!
//! A public seed puts each group into one bin in each of three *tables*, and the client *seats* each
//! wanted group in a bin of its own. For each table it sends what `bits` would send for one group,
//! but with all of that table's seated groups flipped. A node gives a sum for each bin, so each bin
//! decodes to the group that is seated in it, or to zeros. Against colluding nodes, and for tags,
//! the coefficients are those of `star`.

use super::{
    bits::Rounds,
    several,
    star::Star,
    traits::{Definition, Fitted, GroupSource, Options},
};
use crate::{
    Result, Scheme,
    client::{parameters::Parameters, wanted::Several},
    error::error,
};

pub(super) struct Binned;

impl Definition for Binned {
    fn preference(&self) -> Option<u8> {
        Some(5)
    }

    fn for_sum<'a>(&self, _: Options<'a>) -> Fitted<'a> {
        Err(error!(Invalid, "the scheme bins gets messages, and no sum: use the scheme star"))
    }

    fn for_message<'a>(&self, options: Options<'a>) -> Fitted<'a> {
        several::fit(options, Several { count: 1, is_hashed: true })
    }

    fn for_groups(&self, parameters: &Parameters, scheme: Scheme) -> Result<GroupSource> {
        let needs_star = parameters.tolerance.colluding > 1 || parameters.round_tags > 0;
        Ok(GroupSource::Binned(if needs_star {
            Box::new(Star::with_one_row(parameters)?.with_round_tags(parameters))
        } else {
            Box::new(Rounds::new(parameters, scheme)?)
        }))
    }
}
