//! The demo's real table.

use crate::shell::Shell;

#[test]
fn the_demo_finds_the_el_nino_of_1997() {
    let said = Shell::new().text("demo");
    for line in [
        "1997 is proven present, 27.08 °C in December",
        "1897 is proven absent",
        "greatest in 1997, at 3.38 °C",
    ] {
        assert!(said.contains(line), "{said}");
    }
}
