//! Over every secret, what nodes see of a request with bins is the same whichever groups are wanted.

use std::{cell::RefCell, collections::VecDeque, rc::Rc};

use itertools::Itertools;
use rand::SeedableRng;
use vsum_engine::unstable::wire::{CoefficientEncoding, Part};

use super::{
    parameters,
    privacy::{Draws, hidden, vectors},
};
use crate::{
    Code, Engine, ErrorKind, Field, Manifest, Scheme,
    client::{
        answers::WindowDecoder,
        parameters::{Parameters, Tolerance},
        schemes::{
            Draft,
            bits::Rounds,
            many::{Method, Section, Sections},
            star::Star,
            traits::{GroupFetcher, GroupSource},
        },
        secrecy::SecretRng,
    },
};

type Masks = Rc<RefCell<VecDeque<u64>>>;

/// A fetcher that takes its masks from a list, over and over, and not from the generator.
enum Scripted {
    Bits(Rounds, Masks),
    Star(Star, Box<Parameters>, Masks),
}

impl Scripted {
    fn real(&self) -> &dyn GroupFetcher {
        match self {
            Self::Bits(rounds, _) => rounds,
            Self::Star(star, ..) => star,
        }
    }
}

fn next(masks: &Masks) -> u8 {
    masks.borrow_mut().rotate_left(1);
    masks.borrow()[0] as u8
}

impl GroupFetcher for Scripted {
    fn asked(&self) -> usize {
        self.real().asked()
    }

    fn rounds(&self) -> usize {
        self.real().rounds()
    }

    fn groups_at_once(&self) -> usize {
        1
    }

    fn encoding(&self) -> CoefficientEncoding {
        self.real().encoding()
    }

    fn write(
        &self,
        part: &Part,
        groups: &[usize],
        Draft { engine, queries, .. }: &mut Draft,
    ) -> Vec<bool> {
        match self {
            Self::Bits(rounds, masks) => {
                rounds.write_bits(part.groups(), groups, queries, |mask| mask[0] = next(masks))
            }
            Self::Star(star, parameters, masks) => {
                let weights = groups.iter().map(|&group| (group, 1)).collect_vec();
                let draw = &mut |symbols: &mut [u8]| {
                    symbols.chunks_mut(4).for_each(|symbol| symbol[0] = next(masks))
                };
                star.write((engine, parameters), part.groups(), (&[&weights], &[]), queries, draw);
                Vec::new()
            }
        }
    }

    fn decoder(&self, parameters: &Parameters, negated: &[bool]) -> Box<dyn WindowDecoder> {
        self.real().decoder(parameters, negated)
    }
}

fn sections(fetcher: Scripted, groups: usize, wanted: usize, bins: usize) -> Sections {
    let section = Section { messages: 0..groups, lanes: 1, wanted, method: Method::Bins(bins) };
    Sections { source: GroupSource::Binned(Box::new(fetcher)), all: vec![section], is_dense: false }
}

/// For each list of wanted groups, every node's query under each of the secrets.
fn draws(
    (sections, masks): (&Sections, &Masks),
    all_wanted: &[Vec<usize>],
    secrets: impl Iterator<Item = Vec<u64>> + Clone,
) -> Vec<Draws> {
    let manifest =
        &Manifest::new(&Code::reed_solomon(Field::GF256, 2, 1).unwrap(), 1, [[]]).unwrap();
    let (engine, rng) = (&Engine::default(), &mut SecretRng::from_seed([0; 32]));
    let mut queries = |wanted: &Vec<usize>, secret: Vec<u64>| {
        masks.replace(secret.into());
        let mut all = vec![Vec::new(); sections.source.fetcher().unwrap().asked()];
        let draft = &mut Draft {
            manifest,
            parameters: &parameters(5, 2, 1, 4),
            engine,
            rng,
            tag_keys: &[],
            queries: &mut all,
        };
        sections.write(&vec![wanted.clone().into()], [7; 16], draft);
        all
    };
    all_wanted
        .iter()
        .map(|wanted| secrets.clone().map(|secret| queries(wanted, secret)).collect())
        .collect()
}

/// Every list of `count` wanted groups, with repeats, under every choice of `drawn` masks.
fn bits_draws([nodes, need]: [usize; 2], groups: usize, count: usize, drawn: usize) -> Vec<Draws> {
    let masks = Masks::default();
    let rounds = Rounds::new(&parameters(5, nodes, need, groups), Scheme::Bins).unwrap();
    let sections = sections(Scripted::Bits(rounds, masks.clone()), groups, count, 2);
    let all_wanted = (0..groups).combinations_with_replacement(count).collect_vec();
    draws((&sections, &masks), &all_wanted, vectors(1 << groups, drawn))
}

#[test]
fn bins_hide_the_groups_but_not_if_tables_or_rounds_share_a_mask() {
    // A mask for each of the three tables, and on a (3,2) code for each of two rounds too.
    for (code, groups, count, masks) in [([2, 1], 4, 3, 3), ([4, 2], 3, 2, 3), ([3, 2], 2, 2, 6)] {
        let draws = bits_draws(code, groups, count, masks);
        assert!(hidden(&draws, 1) && !hidden(&draws, 2), "{code:?}");
    }
    assert!(!hidden(&bits_draws([2, 1], 4, 3, 1), 1));
    assert!(!hidden(&bits_draws([3, 2], 2, 2, 2), 1));
    assert!(!hidden(&bits_draws([3, 2], 2, 2, 3), 1));
}

#[test]
fn bins_with_symbols_hide_the_groups_from_t_nodes_and_no_more() {
    let masks = Masks::default();
    let tolerance = Tolerance { colluding: 2, ..Tolerance::default() };
    let parameters = Parameters { tolerance, ..parameters(3, 3, 1, 2) };
    let star = Star::with_one_row(&parameters).unwrap();
    let sections = sections(Scripted::Star(star, parameters.into(), masks.clone()), 2, 2, 1);
    // Each table takes four masks, and all 3^12 together are too many. The tables draw theirs apart,
    // so this goes through each table's own while the others stay at zero, and looks at that table.
    for table in 0..3 {
        let secrets = vectors(3, 4).map(|own| {
            let mut all = [vec![0; 4 * table], own, vec![0; 8 - 4 * table]].concat();
            all.rotate_right(1);
            all
        });
        let mut draws = draws((&sections, &masks), &[vec![0, 0], vec![0, 1], vec![1, 1]], secrets);
        for query in draws.iter_mut().flatten().flatten() {
            *query = query.chunks(query.len() / 3).nth(table).unwrap().to_vec();
        }
        assert!(hidden(&draws, 2));
        // Nothing is seated in the last table, since there are only two groups.
        assert_eq!(hidden(&draws, 3), table == 2);
    }
}

#[test]
fn groups_that_cannot_be_seated_give_the_same_view_and_fail_afterwards() {
    let masks = Masks::default();
    let rounds = Rounds::new(&parameters(5, 2, 1, 4), Scheme::Bins).unwrap();
    // Four groups never fit three tables of one bin.
    let sections = sections(Scripted::Bits(rounds, masks.clone()), 4, 4, 1);
    let all_wanted = [vec![0, 1, 2, 3], vec![1, 1, 1, 1]];
    assert!(hidden(&draws((&sections, &masks), &all_wanted, vectors(16, 3)), 1));

    let manifest =
        &Manifest::new(&Code::reed_solomon(Field::GF256, 2, 1).unwrap(), 1, [[]]).unwrap();
    let (engine, rng) = (&Engine::default(), &mut SecretRng::from_seed([0; 32]));
    let wanted = vec![all_wanted[0].clone().into()];
    let draft = &mut Draft {
        manifest,
        parameters: &parameters(5, 2, 1, 4),
        engine,
        rng,
        tag_keys: &[],
        queries: &mut [Vec::new(), Vec::new()],
    };
    let seating = sections.write(&wanted, [7; 16], draft);
    let refusal = sections.locate(&wanted, seating.as_ref()).complete().err().unwrap();
    assert_eq!(refusal.kind(), ErrorKind::Limit);
}
