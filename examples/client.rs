//! A client with a transport of its own: here, a `vsum answer` process for each node.
//!
//! `cargo run --example client -- store NAME > result`

use std::{
    error::Error,
    fs,
    io::{self, Write},
    process::{Command, Stdio},
};

use vsum::{Client, Function, Manifest, Query};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args().collect();
    let [_, store, name] = &arguments[..] else { return Err("give a store and a name".into()) };
    let manifest = Manifest::from_json(&fs::read(format!("{store}/manifest.json"))?)?;
    let (queries, decoder) = Client::new(&manifest).request(&Function::named(name))?;

    // Each query goes to its own node alone, and every answer is in before decoding starts.
    let answers = queries.iter().map(|query| ask(store, query)).collect::<io::Result<Vec<_>>>()?;

    // This fails unless the result matches the manifest. `decode_into` streams large ones.
    io::stdout().write_all(&decoder.decode(answers)?)?;
    Ok(())
}

fn ask(store: &str, query: &Query) -> io::Result<Vec<u8>> {
    let mut node = Command::new("vsum")
        .args(["answer", &format!("{store}/shard-{}", query.node()), "/dev/stdin"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    node.stdin.take().expect("it was piped").write_all(query.as_bytes())?;
    Ok(node.wait_with_output()?.stdout)
}
