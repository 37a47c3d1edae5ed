//! nginx with a feed, and nodes that follow one. All listen on loopback.

use std::{
    fs,
    net::{TcpListener, TcpStream},
    process::{Child, Command},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use measure::{bench::Bench, node::Node};

fn wait_until(mut is_done: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !is_done()? {
        ensure!(start.elapsed().as_secs() < 120, "the wait is too long");
        thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}

/// It serves the folder `feed` under `/0`, `/1` and `/2`, so its log shows what each node has fetched.
pub struct WebServer {
    child: Child,
    address: String,
}

impl Drop for WebServer {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

impl WebServer {
    pub fn start(bench: &Bench) -> Result<Self> {
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?.to_string();
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path temp;"))
            .concat();
        let settings = format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}
             http {{
               {temporary} sendfile on; log_format sent '$uri $bytes_sent'; access_log sent.log sent;
               server {{ listen {address}; location ~ ^/[012]/(.*) {{ alias feed/$1; }} }}
             }}"
        );
        fs::write(bench.path("nginx.conf"), settings)?;
        let mut nginx = Command::new("nginx");
        nginx.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH")?));
        nginx.args(["-c", "nginx.conf", "-e", "stderr", "-p"]).arg(bench.path(""));
        let server = Self { child: nginx.spawn().context("nginx")?, address };
        wait_until(|| Ok(TcpStream::connect(&server.address).is_ok()))?;
        Ok(server)
    }

    pub fn url(&self, node: usize) -> String {
        format!("http://{}/{node}", self.address)
    }

    /// The most bytes that any one node has fetched since the last call, with polls and headers.
    pub fn take_bytes(&self, bench: &Bench) -> Result<f64> {
        let mut totals = [0.0; 3];
        for line in fs::read_to_string(bench.path("sent.log"))?.lines() {
            let (path, bytes) = line.split_once(' ').context("a line of the log")?;
            totals[path[1..2].parse::<usize>()?] += bytes.parse::<f64>()?;
        }
        fs::write(bench.path("sent.log"), "")?;
        Ok(totals.into_iter().fold(0.0, f64::max))
    }
}

pub struct Followers(pub Vec<Node>);

impl Followers {
    /// Starts three nodes, and writes the profile `NAME.toml` for them.
    pub fn start(bench: &Bench, name: &str, feed: impl Fn(usize) -> String) -> Result<Self> {
        let key = fs::read_to_string(bench.path("key.pub"))?;
        let mut profile = format!("name = 'list'\npublisher = {key:?}\n");
        let mut nodes = Vec::new();
        for shard in 0..3 {
            let flags = format!("--publisher key.pub --shard {shard} --poll 1s");
            let node = Node::serve(
                bench,
                &format!("nodes/{name}-{shard} --follow {} {flags}", feed(shard)),
            )?;
            profile += &format!("[[node]]\nurl = 'http://{}'\n", node.address);
            nodes.push(node);
            // Operators do not start at the same moment, so their polls are spread over the second.
            thread::sleep(Duration::from_millis(333));
        }
        fs::write(bench.path(&format!("{name}.toml")), profile)?;
        let followers = Self(nodes);
        followers.reach(1)?;
        Ok(followers)
    }

    /// Waits until every node has this release or a later one.
    pub fn reach(&self, release: usize) -> Result<()> {
        let has = |node: &Node| Ok(node.metric("vsum_release_number")? >= release as u64);
        self.0.iter().try_for_each(|node| wait_until(|| has(node)))
    }
}
