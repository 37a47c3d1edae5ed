//! Codes, and rebuilding from any K nodes.

use itertools::Itertools;
use vsum_engine::{Code, ErrorKind, Field, unstable::testing::reference};

fn rebuilds_from(code: &Code, nodes: &[usize]) {
    let field = code.field();
    let message =
        reference::pack(field, (0..67 * code.need() as u64).map(|x| x * x % 251 % field.order()));
    let coded = code.encode(&message).unwrap();
    let parts: Vec<_> = nodes.iter().map(|&node| (node, &coded[node])).collect();
    assert!(code.rebuild(&parts).unwrap() == message, "{code:?} from {nodes:?}");
}

#[test]
fn any_k_nodes_rebuild_the_message() {
    for field in reference::fields() {
        for (nodes, need) in
            (1..=field.order().min(7) as usize).flat_map(|n| (1..=n).map(move |k| (n, k)))
        {
            for set in (0..nodes).combinations(need) {
                rebuilds_from(&Code::reed_solomon(field, nodes, need).unwrap(), &set);
                rebuilds_from(&Code::cauchy(nodes, need).unwrap(), &set);
            }
        }
    }
}

#[test]
fn a_code_has_at_most_as_many_nodes_as_its_field_has_points() {
    for nodes in [255, 256] {
        let code = Code::reed_solomon(Field::GF256, nodes, 100).unwrap();
        rebuilds_from(&code, &(nodes - 100..nodes).collect::<Vec<_>>());
    }
    let error = Code::reed_solomon(Field::GF256, 257, 100).unwrap_err();
    assert_eq!(error.to_string(), "GF(2^8) has room for 256 nodes, not 257");
    rebuilds_from(&Code::reed_solomon(Field::prime(257).unwrap(), 257, 2).unwrap(), &[256, 255]);
    assert!(Code::reed_solomon(Field::P31, 2, 3).is_err());
    assert!(Code::reed_solomon(Field::P31, 2, 0).is_err());
}

#[test]
fn a_callers_generator_must_be_mds() {
    let gf2 = Field::prime(2).unwrap();
    rebuilds_from(&Code::from_generator(gf2, &[[1, 0], [0, 1], [1, 1]]).unwrap(), &[2, 0]);
    let error = Code::from_generator(gf2, &[[1, 0], [0, 1], [1, 1], [1, 1]]).unwrap_err();
    assert!(error.to_string().contains("nodes [2, 3]"), "{error}");
    let huge = vec![vec![1; 100]; 200];
    assert_eq!(Code::from_generator(gf2, &huge).unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn a_repeated_or_unknown_node_cannot_rebuild() {
    let code = Code::reed_solomon(Field::GF256, 3, 2).unwrap();
    assert!(code.rebuild(&[(1, b"a"), (1, b"a")]).is_err());
    assert!(code.rebuild(&[(1, b"a"), (3, b"a")]).is_err());
}
