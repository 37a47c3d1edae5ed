//! The rules that the two capacity schemes, `listed` and `mixed`, have in common.

use vsum_engine::unstable::algebra::{FieldExt, Matrix};
use zeroize::Zeroizing;

use super::{
    SavedState, everything,
    traits::{Fitted, Options, Written},
};
use crate::{
    Manifest, Result,
    client::{
        answers::Audit,
        parameters::{Parameters, Tolerance},
    },
    error::{Context, ensure},
};

/// Gives what `fit_scheme` gives, if the code and the nodes suit a capacity scheme.
pub(super) fn fit<'a>(options: Options<'a>, fit_scheme: impl FnOnce() -> Fitted<'a>) -> Fitted<'a> {
    let Options { parameters, scheme, .. } = options;
    ensure!(
        parameters.tolerance == Tolerance::default(),
        Invalid,
        "the scheme {scheme} needs every node to answer honestly and alone: for colluding, \
         lying or silent nodes use the scheme star, without a catalogue"
    );
    // With K = N the capacity is the rate of downloading everything.
    if parameters.code.need() == parameters.code.nodes() {
        return everything::fit(options);
    }
    fit_scheme().about(format_args!("the scheme {scheme} cannot be used (star can)"))
}

/// Refuses a secret that allows for faults, which these schemes cannot do.
pub(super) fn check_secret(parameters: &Parameters) -> Result<()> {
    ensure!(
        parameters.tolerance.spare() == 0,
        Malformed,
        "the secret describes no possible request"
    );
    Ok(())
}

/// These schemes cannot ask for the zero function. They fetch another, and weigh it by 0.
pub(super) fn zero_weight(parameters: &Parameters, scale: u64) -> Option<Zeroizing<Vec<u8>>> {
    (scale == 0).then(|| parameters.field().pack(&[0]).into())
}

/// `stand_in` is that other function, as a matrix of one row. It is checked as the wanted one would have been.
pub(super) fn written(
    (manifest, parameters): (&Manifest, &Parameters),
    state: SavedState,
    stand_in: Option<Matrix>,
) -> Written {
    let audit = stand_in.as_ref().and_then(|own| Audit::of_functions(manifest, parameters, own));
    let stand_in = stand_in.map(|own| own[0].iter().copied().enumerate().collect());
    Written { state, audit, stand_in }
}
