//! `vsum status`

use std::{io::Write, path::PathBuf, time::SystemTime};

use serde_json::{Value, json};
use vsum::{
    Engine,
    feed::Release,
    remote::{Cache, Driver},
    session::{Cluster, Profile},
};

use super::{
    failure::{Context, Result, ensure},
    network::Reach,
    options::Privacy,
    output::{note, print, print_json, printable},
    summary::JsonRelease,
};

/// Show each node's release of a published list and its age; exit 1 unless requests would work
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vsum status blocked.toml")]
pub(super) struct Status {
    /// The list's profile, whose name ends in .toml
    profile: PathBuf,
    /// Report in JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reach: Reach,
    #[command(flatten)]
    privacy: Privacy,
}

fn to_json(release: &vsum::Result<Release>) -> Value {
    json!({
        "release": release.as_ref().ok().map(JsonRelease::from),
        "error": release.as_ref().err().map(ToString::to_string),
    })
}

impl Status {
    pub fn run(mut self, engine: &Engine) -> Result<()> {
        let path = self.profile.display();
        ensure!(
            Profile::is_at(&self.profile),
            "{path} is no profile, which is a file named *.toml"
        );
        let profile = self.reach.read_profile(&self.profile, &mut self.privacy)?;
        let cluster = Cluster::with_profile(&profile, Cache::default()).at(&self.profile)?;
        let session = cluster.status(&self.privacy.settings(), engine, SystemTime::now());
        let status = Driver::default().run(session)?;
        let nodes = profile.nodes.iter().zip(&status.nodes).enumerate();
        if self.json {
            let mut report = to_json(&status.release);
            report["works"] = status.release.is_ok().into();
            report["nodes"] = Value::from_iter(nodes.map(|(node, (url, release))| {
                let mut entry = to_json(release);
                (entry["node"], entry["url"]) = (node.into(), url.to_string().into());
                entry
            }));
            print_json(&report)?;
        } else {
            print(|out| {
                for (node, (url, release)) in nodes {
                    let state =
                        release.as_ref().map_or_else(ToString::to_string, ToString::to_string);
                    writeln!(out, "node {node}\t{url}\t{}", printable(&state))?;
                }
                Ok(())
            })?;
        }
        status.notes.iter().for_each(note);
        let release = status.release?;
        let expires = humantime::format_rfc3339_seconds(release.expires);
        note(format_args!("requests would use {release}, which expires at {expires}"));
        Ok(())
    }
}
