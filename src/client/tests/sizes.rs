//! Sizes far past 32 bits. Tests stop at any overflow, and `tools/other-cpus.sh` runs these on a 32-bit target.

use itertools::iproduct;

use crate::{
    Client, Code, ErrorKind, Field, Function, Scheme, Shape,
    client::{
        parameters::Parameters,
        schemes::Options,
        wanted::{Batch, Demand},
    },
    keyed::pages::Layout,
};

fn codes(field: Field) -> impl Iterator<Item = Code> + Clone {
    [(2, 1), (3, 2), (14, 10), (255, 3), (255, 199)]
        .into_iter()
        .map(move |(nodes, need)| Code::reed_solomon(field, nodes, need).unwrap())
}

#[test]
fn costs_are_whole_or_refused_at_any_size() {
    let codes = [Field::GF256, Field::prime((1 << 61) - 1).unwrap()].into_iter().flat_map(codes);
    let mut past_32_bits = 0;
    for (code, messages, message_bytes) in iproduct!(
        codes,
        [1, 2, 7, 20, 66_000, 1 << 22, 1 << 26],
        [1, 256, 1 << 16, 500 << 20, usize::MAX]
    ) {
        let client = match Client::without_store(&code, messages, message_bytes) {
            Ok(client) => client,
            Err(refusal) => {
                assert!(refusal.kind() == ErrorKind::Limit && message_bytes > 1 << 16);
                continue;
            }
        };
        let stored = messages as u128 * message_bytes as u128;
        for (scheme, function) in
            iproduct!(Scheme::ALL.iter().copied(), [Function::message(0), Function::sum([])])
        {
            let Ok(costs) = client.clone().scheme(scheme).costs(&function) else { continue };
            let least =
                if costs.scheme == Scheme::Everything { stored } else { message_bytes as u128 };
            assert!(
                costs.download_bytes > least,
                "{code}, {messages} of {message_bytes}: {costs:?}"
            );
            assert!(
                costs.scheme != Scheme::Star
                    || costs.upload_bytes * costs.group as u128 > messages as u128
            );
            past_32_bits += usize::from(stored >> 32 > 0);
        }
    }
    assert!(past_32_bits > 200);
}

#[test]
fn look_ups_are_planned_or_refused_at_any_size() {
    let mut past_32_bits = 0;
    for (code, pages, stripe_bytes, levels, keys, scheme) in iproduct!(
        codes(Field::GF256),
        [1, 1000, 1 << 24],
        [64, 4096, 128 << 10],
        1..4,
        [1, 2000, 1 << 30],
        Scheme::ALL.iter().copied()
    ) {
        let layout =
            Layout { halves: 2, run: 1, page_bytes: code.need() * stripe_bytes, pages, levels };
        let Ok(shape) = Shape::new([0; 16], code.field(), layout.messages(), stripe_bytes) else {
            continue;
        };
        let parameters = Parameters::new(shape, code);
        let options = Options {
            is_hashed: true,
            parameters: &parameters,
            demand: Demand::Keys(Batch { layout, count: keys }),
            scheme,
            catalogue: None,
            max_work: u32::MAX,
            is_basic: false,
            tree: None,
        };
        let Ok((_, plan)) = options.choose() else {
            continue;
        };
        assert!(plan.geometry().download(&parameters) > 2 * layout.page_bytes as u128);
        past_32_bits += usize::from(pages as u64 * layout.page_bytes as u64 > u32::MAX.into());
    }
    assert!(past_32_bits > 50);
}
