//! Stops a replacement after each of its steps, and then stops its recovery after each of those.

use std::{collections::BTreeMap, os::unix::fs::PermissionsExt};

use super::*;
use crate::{
    Code, Engine, Field, Store,
    store::{Survey, read_manifest},
};

type Files = BTreeMap<OsString, Vec<u8>>;

/// The files in a folder, without those in its subfolders.
fn visible(folder: &Path) -> Files {
    let read = |name: OsString| Some((name.clone(), fs::read(folder.join(name)).ok()?));
    names_in(folder).unwrap().into_iter().filter_map(read).collect()
}

fn write(folder: &Path, files: &Files) {
    fs::create_dir_all(folder).unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(folder.join(name), bytes).unwrap());
}

fn store(nodes: usize, need: usize) -> Files {
    let folder = tempfile::tempdir().unwrap();
    let input = folder.path().join("input");
    let store = folder.path().join("store");
    fs::write(&input, "some data").unwrap();
    let code = Code::reed_solomon(Field::GF256, nodes, need).unwrap();
    Store::encode(crate::Files::new([input]), &store, &code).unwrap();
    visible(&store)
}

fn request(names: &[&str], content: &str) -> Files {
    names.iter().map(|name| (name.into(), content.into())).collect()
}

/// The remaining steps without the syncs, which make no difference to a killed process.
fn changes(folder: &Path) -> Vec<Step> {
    let mut steps = remaining_steps(folder).unwrap();
    steps.retain(|step| !matches!(step, Step::Sync(_)));
    steps
}

/// Runs `check` on the folder after a kill at each step, and after a second kill at each step of
/// the recovery.
fn kill_everywhere(old: &Files, new: &Files, check: impl Fn(&Path)) {
    let decided = || {
        let folder = tempfile::tempdir().unwrap();
        write(folder.path(), old);
        write(&folder.path().join(READY), new);
        folder
    };
    let total = changes(decided().path()).len();
    assert!(total >= new.len() + 2);
    for first_kill in 0..=total {
        for second_kill in 0..=total - first_kill {
            let folder = decided();
            let folder = folder.path();
            for steps_taken in [first_kill, second_kill] {
                changes(folder)[..steps_taken].iter().try_for_each(Step::take).unwrap();
            }
            check(folder);
            changes(folder).iter().try_for_each(Step::take).unwrap();
            assert!(visible(folder) == *new);
            assert_eq!(names_in(folder).unwrap().len(), new.len());
        }
    }
}

#[test]
fn every_step_leaves_the_whole_new_store_for_a_reader_that_cannot_write() {
    let small = store(2, 1);
    let large = store(5, 3);
    let empty = Files::new();
    for (old, new) in [(&small, &large), (&large, &small), (&small, &store(2, 2)), (&empty, &small)]
    {
        kill_everywhere(old, new, |folder| {
            let _keeps_readers_from_finishing = lock(folder).unwrap();
            let mut json = Vec::new();
            read_manifest(folder).unwrap().write_json(&mut json).unwrap();
            assert!(json == new[&OsString::from(MANIFEST)]);
            for (name, bytes) in new {
                assert!(fs::read(locate(&folder.join(name))).unwrap() == *bytes);
                assert!(folder.join(name).exists() || !old.contains_key(name), "{name:?} vanished");
            }
            assert!(Survey::new(folder).unwrap().problems(&Engine::default()).unwrap().is_empty());
        });
    }
}

#[test]
fn no_step_shows_parts_of_two_requests_or_a_secret_without_its_queries() {
    let short = ["query-0", "query-1", SECRET];
    let long = ["query-0", "query-1", "query-2", SECRET];
    let answered = ["answer-0", "query-0", "query-1", "query-2", SECRET];
    for (old, new) in [(&answered[..], &short[..]), (&short, &long)] {
        let old = request(old, "old");
        let new = request(new, "new");
        kill_everywhere(&old, &new, |folder| {
            let shown = visible(folder);
            assert!(shown.values().collect::<BTreeSet<_>>().len() <= 1);
            assert!(!folder.join(SECRET).exists() || shown == old || shown == new);
        });
    }
}

#[test]
fn a_link_or_a_strangers_subfolder_is_not_taken_for_a_replacement() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path().join("shared");
    let old = request(&[SECRET], "old");
    write(&folder, &old);
    write(&scratch.path().join("elsewhere"), &request(&[SECRET], "planted"));
    let is_ignored = || {
        try_finish(&folder);
        visible(&folder) == old && locate(&folder.join(SECRET)) == folder.join(SECRET)
    };
    std::os::unix::fs::symlink("../elsewhere", folder.join(READY)).unwrap();
    assert!(is_ignored());

    // Only root can make a folder that is somebody else's.
    if geteuid().is_root() {
        fs::remove_file(folder.join(READY)).unwrap();
        fs::rename(scratch.path().join("elsewhere"), folder.join(READY)).unwrap();
        std::os::unix::fs::chown(folder.join(READY), Some(65534), None).unwrap();
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o1777)).unwrap();
        assert!(is_ignored());
    }
}
