//! What every verb has in common.

use crate::shell::Shell;

#[test]
fn every_verb_has_sound_flags_and_an_example() {
    let shell = Shell::new();
    let help = shell.text("--help");
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    // A description that runs over its line is indented further.
    let verbs = listed.take_while(|line| !line.is_empty()).filter(|line| !line.starts_with("   "));
    let verbs: Vec<_> = verbs.filter_map(|line| line.split_whitespace().next()).collect();
    assert!(verbs.contains(&"demo") && verbs.contains(&"completions"), "{help}");
    // In a debug build, clap checks a verb's flags against one another before it prints their help.
    for verb in verbs.into_iter().filter(|&verb| verb != "help") {
        let help = shell.text(&format!("{verb} --help"));
        let examples = help.split_once("Example").map_or("", |(_, examples)| examples);
        assert!(examples.contains(&format!("vsum {verb}")), "{help}");
    }
}

#[test]
fn only_the_verbs_that_can_use_a_catalogue_offer_one() {
    let shell = Shell::new();
    let offers = |verb: &&str| shell.text(&format!("{verb} --help")).contains("--catalogue");
    let verbs = ["get", "sum", "lookup", "query", "explain", "status"];
    assert!(verbs.into_iter().filter(offers).eq(["get", "sum", "query", "explain"]));
}

#[test]
fn control_characters_are_spelt_out() {
    let shell = Shell::new();
    shell.write("in/a\x1b[2J\n", "text");
    shell.ok("encode in -o store");
    let listed = shell.text("list store");
    assert!(listed.contains("a\\u{1b}[2J\\n") && !listed.contains('\x1b'), "{listed:?}");
}
