//! Nodes that have been contacted cannot tell a mistake from a request.

use std::sync::Arc;

use super::{
    code,
    network::{Held, Network},
    records,
};
use crate::{
    Client, Code, ErrorKind, Field, Function, Keyed, Result, Store, TextFile,
    client::{Privacy, Rounding},
    error::error,
    keyed::KeyKind,
};

/// Checks that the nodes see the same of each request as of the first, and that each fails with its own words.
fn check(store: &Arc<Held>, ask: impl Fn(&mut Network, usize) -> Result<()>, causes: &[&str]) {
    let observe = |case| {
        let mut network = Network::new(store, 1);
        let cause = ask(&mut network, case).err().map(|cause| cause.to_string());
        assert!(network.queries() > 0, "case {case}: {cause:?}");
        (network.seen, cause.unwrap_or_default())
    };
    let (right, cause) = observe(0);
    assert_eq!(cause, "");
    for (case, expected) in (1..).zip(causes) {
        let (seen, cause) = observe(case);
        assert!(cause.contains(expected) && seen == right, "case {case}: {cause}");
    }
}

fn check_functions(store: &Arc<Held>, right: Function, mistakes: Vec<(Function, &str)>) {
    let (mut functions, causes): (Vec<_>, Vec<_>) = mistakes.into_iter().unzip();
    functions.insert(0, right);
    let ask = |network: &mut Network, case: usize| {
        let cluster = network.by_url(&Network::url(0));
        network.fetch(&cluster, Privacy::default(), &functions[case]).map(drop)
    };
    check(store, ask, &causes);
}

fn table(folder: &std::path::Path) -> Arc<Held> {
    let rows: String = (0..400).map(|row| format!("r{row},{row},1.5,-7\n")).collect();
    std::fs::write(folder.join("t.csv"), format!("row,a,b,c\n{rows}")).unwrap();
    let code = Code::reed_solomon(Field::P61, 3, 2).unwrap();
    Held::of(&Store::encode(TextFile::new(folder.join("t.csv")), folder.join("t"), &code).unwrap())
}

fn weights(pairs: &[(&str, &str)]) -> Function {
    Function::weights(pairs.iter().copied(), Rounding::None).unwrap()
}

#[test]
fn an_unknown_record_is_asked_for_like_any_other() {
    let store = records(5000, 3, 2);
    let mistakes = vec![
        (Function::named("5000"), "there is no record"),
        (Function::named("x"), "there is no record"),
        (Function::message(9000), "past the store's"),
    ];
    check_functions(&store, Function::named("7"), mistakes);
    let mistakes = vec![(Function::all_named(["1", "x", "2"]), "there is no record \"x\"")];
    check_functions(&store, Function::all_named(["1", "4999", "2"]), mistakes);
    let mistakes =
        vec![(weights(&[("1", "256")]), "out of range"), (Function::sum([(1, 999)]), "not in")];
    check_functions(&store, weights(&[("1", "255")]), mistakes);
}

#[test]
fn weights_that_do_not_fit_are_asked_for_like_any_others() {
    let folder = tempfile::tempdir().unwrap();
    let store = table(folder.path());
    let file = |name: &str, text: &str| {
        std::fs::write(folder.path().join(name), text).unwrap();
        TextFile::new(folder.path().join(name))
    };
    let list = |text| Function::weight_list(text, Rounding::None);
    let mistakes = vec![
        (weights(&[("a", "1"), ("d", "1")]), "unknown name \"d\""),
        (weights(&[("a", "1"), ("A", "0")]), "is repeated"),
        (weights(&[("a", "1e17")]), "could overflow"),
        (list("a=1,e=2"), "unknown name \"e\""),
        (list("a"), "is not NAME=WEIGHT"),
        (file("1", "name,weight\na,1\nd,2\n").weights().unwrap(), "line 3: unknown name"),
        (file("2", "name,weight\na,1\nb,x\n").weights().unwrap(), "line 3"),
        (Function::mistaken(error!(Invalid, "no such function")), "no such function"),
    ];
    check_functions(&store, weights(&[("a", "1")]), mistakes);

    let sums =
        |name| Function::sums([("x", weights(&[("a", "1")])), ("y", weights(&[(name, "1")]))]);
    let mistakes = vec![
        (sums("d"), "the sum \"y\": unknown name"),
        (file("3", "function,a\nx,1\ny,1e17\n").sums().unwrap(), "the sum \"y\": the sum could"),
        (file("4", "function,a,d\nx,1,0\ny,1,2\n").sums().unwrap(), "line 1: unknown name"),
        (file("5", "function,a\nx,some\ny,1\n").sums().unwrap(), "line 2"),
        (file("6", "function,a\nx,1\nx,1\n").sums().unwrap(), "is repeated"),
    ];
    check_functions(&store, sums("b"), mistakes);
}

#[test]
fn a_function_outside_the_catalogue_is_asked_for_like_one_inside() {
    let folder = tempfile::tempdir().unwrap();
    let store = table(folder.path());
    let functions = [
        Function::sum([(0, 2)]),
        Function::sum([(2, 1)]),
        Function::named("c"),
        Function::named("d"),
    ];
    let ask = |network: &mut Network, case: usize| {
        let cluster = network.by_url(&Network::url(0));
        let manifest = network.open(&cluster, Privacy::default())?.manifest;
        let client = Client::new(&manifest).catalogue([[1, 0, 0], [1, 1, 0]]);
        network.run(cluster.fetch(&client, &functions[case], network.wall_time())?).map(drop)
    };
    check(&store, ask, &["catalogue", "catalogue", "unknown name"]);
}

#[test]
fn plain_keys_that_fail_a_look_up_do_so_after_their_queries() {
    let folder = tempfile::tempdir().unwrap();
    let list = Keyed::set(["a.example"]).kind(KeyKind::Domain);
    let store = Held::of(&Store::encode(list, folder.path(), &code(3, 2)).unwrap());
    let keys = [&["a.example"][..], &["a..b"], &[]];
    let ask = |network: &mut Network, case: usize| {
        network.lookup(&network.by_url(&Network::url(0)), Privacy::default(), keys[case]).map(drop)
    };
    check(&store, ask, &["a..b", "no keys"]);
}

#[test]
fn with_a_manifest_of_the_callers_own_a_mistake_reaches_no_node() {
    let mut network = Network::new(&records(9, 3, 2), 0);
    let cause = network.get(&network.by_file(), Privacy::default(), "9").unwrap_err();
    assert!(cause.kind() == ErrorKind::Invalid && network.seen.is_empty());
}

#[test]
fn a_file_that_was_read_early_gives_what_it_does_with_the_manifest() {
    let folder = tempfile::tempdir().unwrap();
    let (store, path) = (table(folder.path()), folder.path().join("weights"));
    let mut network = Network::new(&store, 0);
    for (text, is_sums) in [
        ("a,1\nB,-0.5\nc,0\n", false),
        ("My weights\n\nticker;share\nc;2,5\na;1\n", false),
        (",ticker,weight\n0,b,3\n1,a,4\n", false),
        // Only the store's names tell which column has them.
        ("p,q,r,ticker,weight\nd,e,f,b,3\ng,h,i,a,4\n", false),
        ("sector,ticker,weight\nmetal,b,3\nfood,a,4\n", false),
        ("function,c,remark,a\nx,1,old,0\ny,0.5,new,2\n", true),
        ("a,function\n1,x\n2,y\n", true),
    ] {
        std::fs::write(&path, text).unwrap();
        let file = TextFile::new(&path);
        let (early, (late, notes)) = if is_sums {
            let (catalogue, notes) = file.read_catalogue(&store.manifest).unwrap();
            (file.sums(), (catalogue.into_sums(), notes))
        } else {
            (file.weights(), file.read_weights(&store.manifest).unwrap())
        };
        let cluster = network.by_url(&Network::url(0));
        let early = network.fetch(&cluster, Privacy::default(), &early.unwrap()).unwrap();
        let late = network.fetch(&network.by_file(), Privacy::default(), &late).unwrap();
        let values = |fetched: &crate::Fetched| {
            let each = fetched.columns.iter().map(|own| own.values(&fetched.result).collect());
            each.collect::<Vec<Vec<_>>>()
        };
        assert!(!late.result.is_empty() && values(&early) == values(&late), "{text}");
        assert_eq!(Vec::from_iter(early.notes.iter().map(ToString::to_string)), notes, "{text}");
    }
}
