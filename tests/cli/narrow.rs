//! Tables whose shards have narrow cells, in all or only some of them.

use std::fs;

use itertools::{Itertools, iproduct};
use vsum::{Cells, Manifest, Shard};

use crate::{
    following::cluster,
    nodes::{start, urls},
    shell::Shell,
};

const MAX: i64 = i32::MAX as i64;
const MIN: i64 = i32::MIN as i64;

fn csv(columns: &[Vec<i64>]) -> String {
    let header = (0..columns.len()).map(|column| format!("c{column}")).join(",");
    let rows = (0..columns[0].len()).map(|row| columns.iter().map(|cells| cells[row]).join(","));
    [header].into_iter().chain(rows).map(|line| line + "\n").collect()
}

/// A letter for each shard: `n` if it is narrow, and `w` if it is wide. Its file must agree with the manifest.
fn widths(shell: &Shell, store: &str) -> String {
    let manifest = Manifest::open(shell.path(store)).unwrap();
    let letter = |node| {
        let shard = Shard::open(shell.path(&format!("{store}/shard-{node}"))).unwrap();
        let is_narrow = manifest.cells(node) == Cells::Narrow;
        assert_eq!(shard.stored_bytes() << u8::from(is_narrow), manifest.shape().shard_bytes());
        if is_narrow { 'n' } else { 'w' }
    };
    (0..manifest.code().nodes()).map(letter).collect()
}

/// Three columns of 5,000 rows, whose last shard alone is wide.
fn mixed_columns() -> Vec<Vec<i64>> {
    let column = |column: i64| {
        (0..5000).map(|row| (row * row * (column + 7919)) % 2_000_003 - 1_000_000).collect_vec()
    };
    let mut columns = (0..3).map(column).collect_vec();
    (columns[2][0], columns[2][4999]) = (MIN, MAX);
    columns
}

fn expected_sum(columns: &[Vec<i64>]) -> String {
    let rows =
        (0..columns[0].len()).map(|row| format!("{}\n", 3 * columns[0][row] - columns[2][row]));
    ["sum\n".to_owned()].into_iter().chain(rows).collect()
}

#[test]
fn each_shard_is_narrow_up_to_the_very_edge_of_its_own_coded_cells() {
    let shell = Shell::new();
    // The nodes hold a, b and 2b - a.
    for ([a, b], expected) in [
        ([MAX, MAX], "nnn"),
        ([MIN, MIN], "nnn"),
        ([MAX - 1, MAX], "nnw"),
        ([MIN + 1, MIN], "nnw"),
        ([MAX + 1, MAX], "wnn"),
        ([MIN - 1, MIN], "wnn"),
        ([MAX, MAX + 1], "nww"),
        ([-715_827_883, 715_827_882], "nnn"),
        ([-715_827_882, 715_827_883], "nnw"),
        ([1 << 40, 1 << 39], "wwn"),
    ] {
        shell.write("in.csv", csv(&[vec![1, -1], vec![a, b]]));
        shell.ok("encode in.csv --table -o store --force");
        assert_eq!(widths(&shell, "store"), expected, "{a}, {b}");
        let sum = shell.text("sum store -w c0=5,c1=-3 --scheme star");
        assert_eq!(sum, format!("sum\n{}\n{}\n", 5 - 3 * a, -5 - 3 * b));
    }
    shell.write("in.csv", csv(&[vec![1, -1]]));
    shell.ok("encode in.csv --table --field 2147483647 -o store --force");
    assert_eq!(widths(&shell, "store"), "www");
}

#[test]
fn every_scheme_gives_the_same_from_shards_of_either_width() {
    let (shell, columns) = (Shell::new(), mixed_columns());
    shell.write("in.csv", csv(&columns));
    shell.write("catalogue.csv", "name,c0,c1,c2\nf,3,0,-1\ng,1,1,1\nh,0,2,5\n");
    shell.ok("encode in.csv --table -o store");
    assert_eq!(widths(&shell, "store"), "nnw");
    let servers = start(&shell, 3, |node| if node == 0 { "--no-mmap" } else { "" }.to_owned());
    let remote = format!("--node {}", urls(&servers).join(" --node "));
    for nodes in ["", &remote] {
        for scheme in ["star", "mixed", "everything", "listed --catalogue catalogue.csv"] {
            let sum = shell.text(&format!("sum store -w c0=3,c2=-1 --scheme {scheme} {nodes}"));
            assert!(sum == expected_sum(&columns), "{scheme}");
        }
        for scheme in ["bits", "point", "listed"] {
            let column = shell.text(&format!("get store c0 --scheme {scheme} {nodes}"));
            assert!(column == csv(&columns[..1]), "{scheme}");
        }
    }
}

#[test]
fn any_damage_to_shards_of_either_width_is_found_and_undone() {
    let shell = Shell::new();
    shell.write("in.csv", csv(&mixed_columns()));
    shell.ok("encode in.csv --table -o store");
    let sound = shell.tree("store");
    let flip =
        |node: usize, at: usize| shell.edit(&format!("store/shard-{node}"), |bytes| bytes[at] ^= 1);
    let lose = |node: usize| shell.remove(&format!("store/shard-{node}"));
    let damages: [&dyn Fn(usize); 5] = [
        &lose,
        // This is the format's version, which says how wide the cells are.
        &|node| shell.edit(&format!("store/shard-{node}"), |bytes| bytes[8] ^= 3),
        &|node| shell.edit(&format!("store/shard-{node}"), |bytes| bytes.truncate(20_000)),
        // Each shard loses other symbols.
        &|node| {
            (0..3).for_each(|own| {
                flip((node + own) % 3, 8192 + ((8192 * own) << usize::from((node + own) % 3 == 2)))
            })
        },
        // The only copies of the manifest are then in shards whose headers are lost, and in one cut short.
        &|node| {
            shell.remove("store/manifest.json");
            shell.edit(&format!("store/shard-{node}"), |bytes| bytes.truncate(4096));
            [1, 2].into_iter().for_each(|later| flip((node + later) % 3, 20));
        },
    ];
    for (damage, node) in iproduct!(damages, 0..3) {
        damage(node);
        shell.fails("verify store", "shard-");
        shell.ok("restore store -o out");
        assert!(shell.read("out/in.csv") == shell.read("in.csv"));
        fs::remove_dir_all(shell.path("out")).unwrap();
        shell.ok("repair store");
        assert!(shell.tree("store") == sound);
    }
}

#[test]
fn nodes_follow_a_feed_whose_shards_differ_in_length() {
    let (shell, columns) = (Shell::new(), mixed_columns());
    shell.write("in.csv", csv(&columns));
    shell.ok("keygen -o key");
    shell.ok("publish feed in.csv --table --name blocked --sign key");
    let _servers = cluster(&shell, 3);
    assert!(shell.text("sum blocked.toml -w c0=3,c2=-1 --scheme star") == expected_sum(&columns));
    shell.ok("publish feed --sign key");
    shell.ok("verify feed");
}
