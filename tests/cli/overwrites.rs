//! A shard that is written to in place while a node serves it.

use std::{fs::File, thread, time::Duration};

use crate::{
    departures::{answer, query, slow_node, store},
    nodes::{eventually, refused, response},
    shell::succeeded,
};

#[test]
fn copying_over_a_shard_during_a_pass_fails_that_query_and_no_more() {
    let shell = store();
    let [long, short] = [8, 1].map(|sums| query(&shell, sums));
    let [long_answer, short_answer] = [&long, &short].map(|query| answer(&shell, query));
    let run = |script| succeeded(shell.script(script));
    for served in ["node/live", "node"] {
        run("mkdir -p node && cp -p store/shard-0 node/live");
        let log = File::create(shell.path("log")).unwrap();
        let mut server = slow_node(&shell, served, log);
        let overwrite_during_pass = |script| {
            let under_way = server.begin(&long);
            under_way.peek(&mut [0]).unwrap();
            // The checks hold whenever the change comes, but only one within the pass faults.
            thread::sleep(Duration::from_millis(20));
            run(script);
            let received = response(under_way).1;
            assert!(long_answer.starts_with(&received));
        };
        let is_served_again = || response(server.begin(&short)) == (200, short_answer.clone());

        // The file ends up with the length and time that it had, so only the fault shows the change.
        overwrite_during_pass(": > node/live && sleep 0.1 && cp -p store/shard-0 node/live");
        assert!(eventually(is_served_again));
        overwrite_during_pass("cp store/shard-0 node/live");
        assert!(eventually(is_served_again));
        overwrite_during_pass(": > node/live");
        refused(server.begin(&short), 503, "renaming");

        assert!(server.metric("vsum_abandoned_answers_total") > 0);
        let log = String::from_utf8(shell.read("log")).unwrap();
        assert!(log.lines().any(|line| line.contains("cut off") && line.contains("renaming")));
        assert!(server.child.try_wait().unwrap().is_none());
    }
}
