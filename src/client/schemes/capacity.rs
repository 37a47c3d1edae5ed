//! The rules that the two capacity schemes, `listed` and `mixed`, have in common.

use zeroize::Zeroizing;

use super::{
    everything,
    traits::{Fitted, Options},
};
use crate::{
    Result,
    client::parameters::{Parameters, Tolerance},
    error::{Context, ensure},
};

/// Gives what `fit_scheme` gives, if the code and the nodes suit a capacity scheme.
pub(super) fn fit<'a>(options: Options<'a>, fit_scheme: impl FnOnce() -> Fitted<'a>) -> Fitted<'a> {
    let Options { parameters, scheme, catalogue, .. } = options;
    ensure!(
        parameters.tolerance == Tolerance::default(),
        Invalid,
        "the scheme {scheme} needs every node to answer honestly and alone: for colluding, \
         lying or silent nodes use the scheme star, without a catalogue"
    );
    // With K = N the capacity is the rate of downloading everything.
    if parameters.code.need() == parameters.code.nodes() {
        return everything::fit(parameters, catalogue);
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
