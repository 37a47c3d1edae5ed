//! The queries that benchmarks time.

use rand::{Rng, RngExt, SeedableRng, rngs::StdRng};

use crate::{
    Client, Code, Field, Function, Manifest, Query, Result, Scheme, Shape,
    keyed::pages::{Layout, cuckoo::HALVES, rows::RowFormat},
    manifest::{Contents, Digests, Pages, json::HexBytes},
};

/// The bytes before the sums in an answer.
pub const ANSWER_HEADER: usize = 128;

/// Fills `bytes` with symbols that are the same on every run.
pub fn fill(field: Field, bytes: &mut [u8], seed: u64) {
    let rng = &mut StdRng::seed_from_u64(seed);
    if field == Field::GF256 {
        return rng.fill_bytes(bytes);
    }
    for symbol in bytes.chunks_exact_mut(field.symbol_bytes()) {
        let element = rng.random_range(0..field.order()).to_le_bytes();
        symbol.copy_from_slice(&element[..symbol.len()]);
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    /// This many sums over all of this many rows, as `star` asks for.
    Dense { rows: usize, outputs: usize },
    /// A catalogue of `functions`, of which the first `rank` are the single messages.
    Listed { nodes: usize, need: usize, rank: usize, functions: usize },
    /// Two messages on a (3,2) code.
    Mixed,
    /// A look-up of this many keys with their proofs, in pages of 1 KiB on a (3,2) code.
    Keys(usize),
}

/// From about this many keys on, `auto` picks bins in a large store.
const KEYS_FOR_BINS: usize = 32;
const PAGE_STRIPE: usize = 512;

pub const PAPER: Kind = Kind::Listed { nodes: 3, need: 2, rank: 2, functions: 3 };

/// A query to node 0. Any symbols of the field will do as its shard, if there are enough.
#[derive(Debug)]
pub struct Workload {
    pub shape: Shape,
    pub query: Query<'static>,
    /// The distinct bytes of the shard that the answer reads.
    pub read_bytes: usize,
}

impl Kind {
    /// N, K and M. A keyed store's M depends on its size, and is not this one.
    pub fn store(self) -> (usize, usize, usize) {
        match self {
            Self::Dense { rows, .. } => (3, 2, rows),
            Self::Listed { nodes, need, rank, .. } => (nodes, need, rank),
            Self::Mixed | Self::Keys(_) => (3, 2, 2),
        }
    }

    pub fn workload(self, field: Field, shard_bytes: usize) -> Result<Workload> {
        if let Self::Keys(count) = self {
            return look_up(count, shard_bytes);
        }
        let (nodes, need, messages) = self.store();
        let stripe = shard_bytes / messages / 64 * 64;
        if let Self::Dense { rows, outputs } = self {
            let shape = Shape::new([0; 16], field, rows, stripe)?;
            let row_bytes = rows * field.symbol_bytes();
            let mut weights = vec![0; outputs * row_bytes];
            fill(field, &mut weights, 1);
            let query = Query::dense(shape, 0, &weights.chunks(row_bytes).collect::<Vec<_>>())?;
            return Ok(Workload { shape, query, read_bytes: rows * stripe });
        }
        // Only the manifest's shape matters to a node, so its messages are left empty.
        let manifest =
            Manifest::new(&Code::reed_solomon(field, nodes, need)?, stripe, vec![[]; messages])?;
        let (client, function) = self.request(&manifest);
        let query = client.request(&function)?.0.remove(0);
        let unread = match self {
            // Of n^V rows, a node never reads the (n - k)^V that are in the bundles of no instance.
            Self::Listed { functions, .. } => {
                (1.0 - need as f64 / nodes as f64).powi(functions as i32)
            }
            _ => 0.0,
        };
        Ok(Workload {
            shape: manifest.shape(),
            query,
            read_bytes: ((messages * stripe) as f64 * (1.0 - unread)) as usize,
        })
    }

    /// The client and function that make such queries. They have no tags, so that each scheme is timed by itself.
    pub fn request(self, manifest: &Manifest) -> (Client<'_>, Function) {
        let client = Client::new(manifest).unauthenticated();
        let field = manifest.shape().field();
        let Self::Listed { rank, functions, .. } = self else {
            let weights = (0..manifest.shape().messages())
                .map(|message| (message, message as u64 % 200 + 17));
            return (
                client.scheme(if self == Self::Mixed { Scheme::Mixed } else { Scheme::Star }),
                Function::sum(weights),
            );
        };
        let rng = &mut StdRng::seed_from_u64(2);
        let mut weight = |function: usize, message: usize| match function {
            _ if function < rank => u64::from(function == message),
            // The first sum is the plain one, as in the paper's example.
            _ if function == rank => 1,
            _ => rng.random_range(2..field.order() - 1),
        };
        let rows: Vec<Vec<_>> = (0..functions)
            .map(|function| (0..rank).map(|message| weight(function, message)).collect())
            .collect();
        (client.catalogue(&rows), Function::sum(rows[functions - 1].iter().copied().enumerate()))
    }
}

/// Only the layout of the pages matters to a node, so the manifest's hashes are left as zeros.
fn look_up(keys: usize, shard_bytes: usize) -> Result<Workload> {
    // The pages of hashes take a 31st as much as the entries, and up to a page more at each level.
    let pages = shard_bytes / PAGE_STRIPE / HALVES * 31 / 32 - 4;
    let layout = Layout::new(HALVES, 2 * PAGE_STRIPE, pages);
    let shape = Shape::new([0; 16], Field::GF256, layout.messages(), PAGE_STRIPE)?;
    let contents = Pages {
        name: "keys".into(),
        rows: RowFormat::Set,
        keys: 0,
        entry_bytes: 0,
        key_kind: Default::default(),
        salt: Some(HexBytes([0; 32])),
        fences: None,
        pages,
        levels: layout.levels,
        previous: None,
        list_keys: None,
        key_lengths: None,
        reading: None,
    };
    let digests = Digests { fingerprints: Vec::new(), hashes: vec![0; layout.top_bytes()] };
    let code = Code::reed_solomon(Field::GF256, 3, 2)?;
    let manifest = Manifest::assemble(shape, code, Contents::Keyed(contents), digests)?;
    let scheme = if keys < KEYS_FOR_BINS { Scheme::Bits } else { Scheme::Bins };
    let wanted = Function::keys((0..keys).map(usize::to_le_bytes));
    let query = Client::new(&manifest).scheme(scheme).request(&wanted)?.0.remove(0);
    Ok(Workload { shape, query, read_bytes: shape.shard_bytes() })
}

impl std::fmt::Display for Kind {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.pad(&match self {
            Self::Dense { rows, outputs } => format!("dense {rows} rows, {outputs} out"),
            Self::Listed { nodes, need, rank, functions } => {
                format!("listed ({nodes},{need}) r={rank} V={functions}")
            }
            Self::Mixed => "mixed (3,2) M=2".to_owned(),
            Self::Keys(1) => "look-up of 1 key".to_owned(),
            Self::Keys(count) => format!("look-up of {count} keys"),
        })
    }
}
