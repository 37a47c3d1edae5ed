//! The public parameters of a request, and the sizes that follow from them alone.

use serde::{Deserialize, Serialize};
use vsum_engine::unstable::{
    algebra::CodeExt,
    wire::{self, AnswerHeader, Cut, Envelope, Kind, LimitsExt, ShapeExt, TagShape, dense_width},
};

use crate::{Code, Field, Limits, Result, Shape, error::ensure};

/// All of a request's queries are in memory at once.
const MAX_UPLOAD: u128 = if usize::BITS < 64 { 1 << 30 } else { 4 << 30 };
/// A request's tags have at least two to this power values between them.
const TAG_BITS: u32 = 40;
/// The most sums in one request.
pub(crate) const MAX_SUMS: usize = 4096;
/// The most weights that a catalogue or several sums may have, with their zeros. All are held in memory.
pub(super) const MAX_WEIGHTS: usize = 1 << 26;

/// How many nodes may misbehave.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tolerance {
    /// T: this many may pool their queries.
    pub colluding: usize,
    /// B: this many may answer wrongly.
    pub lying: usize,
    /// U: this many more may not answer.
    pub silent: usize,
}

impl Default for Tolerance {
    fn default() -> Self {
        Self { colluding: 1, lying: 0, silent: 0 }
    }
}

impl Tolerance {
    /// The extra answers needed: two for each liar and one for each silent node.
    pub fn spare(self) -> usize {
        self.lying.saturating_mul(2).saturating_add(self.silent)
    }

    /// How many nodes may fail in any way. The allowance for lying nodes covers silent ones too.
    pub fn failures(self) -> usize {
        self.lying.saturating_add(self.silent)
    }
}

/// The store and the client's settings, which every node may know.
#[derive(Debug, Clone)]
pub(crate) struct Parameters {
    pub shape: Shape,
    pub code: Code,
    pub tolerance: Tolerance,
    /// What decoding may take, in bytes. It decides the width of rows.
    pub memory: usize,
    /// How many sums the request is for. It is 1 for anything but [several sums](crate::Function::sums).
    pub sums: usize,
    /// How many folded tags a result gets if it needs them. It is 0 unless the request is to be authenticated.
    pub tags: usize,
    /// How many tags `star` adds to the rounds that fetch a group. It is also 0 if hashes prove the group.
    pub round_tags: usize,
}

impl Parameters {
    pub const DEFAULT_MEMORY: usize = 256 << 20;
    /// Less memory than this leaves no room for rows.
    const LEAST_MEMORY: usize = 16 << 20;
    /// More memory than this would make no row wider.
    const MOST_MEMORY: usize = 2 << 30;

    pub fn new(shape: Shape, code: Code) -> Self {
        let (tolerance, memory) = (Tolerance::default(), Self::DEFAULT_MEMORY);
        Self { shape, code, tolerance, memory, sums: 1, tags: 0, round_tags: 0 }
    }

    pub fn for_request(&self, sums: usize, [has_tags, has_round_tags]: [bool; 2]) -> Self {
        let count = |is_on: bool| if is_on { tags_needed(self.field()) } else { 0 };
        Self { sums, tags: count(has_tags), round_tags: count(has_round_tags), ..self.clone() }
    }

    pub fn with_memory(self, bytes: usize) -> Self {
        Self { memory: bytes.clamp(Self::LEAST_MEMORY, Self::MOST_MEMORY), ..self }
    }

    /// For checking a secret, which does not record the client's limit on memory.
    pub fn with_most_memory(&self) -> Self {
        self.clone().with_memory(Self::MOST_MEMORY)
    }

    /// The width for a dense query whose decoder holds this many rows.
    pub fn dense_width(&self, rows: usize) -> usize {
        dense_width(self.shape, rows, self.memory / 4)
    }

    /// The length of a padded message.
    pub fn message_bytes(&self) -> usize {
        self.code.need() * self.shape.stripe_bytes()
    }

    pub fn field(&self) -> Field {
        self.shape.field()
    }
}

/// The sizes of a request's queries and answers. Nothing here depends on the function.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Geometry {
    pub kind: Kind,
    pub rows: usize,
    pub width: usize,
    /// The first `asked` nodes each return `outputs` sums. The others get an empty query.
    pub asked: usize,
    pub outputs: usize,
    /// The bytes of a query beside its envelope and any folded tags.
    pub body_bytes: u64,
    /// The terms of a window, as a node's limits count them.
    pub terms: u128,
    /// Multiplies, or where there are none adds, for each stored symbol.
    pub work: f64,
    /// How many neighbouring messages a look-up fetches, or else 1.
    pub group: usize,
    pub tags: Tagging,
}

impl Geometry {
    /// A dense query of `outputs` sums over every message.
    pub fn dense(parameters: &Parameters, rows: usize, width: usize, outputs: usize) -> Self {
        let terms = outputs as u64 * parameters.shape.messages() as u64 * rows as u64;
        Self {
            kind: Kind::Dense,
            rows,
            width,
            asked: parameters.code.nodes(),
            outputs,
            body_bytes: terms * parameters.field().symbol_bytes() as u64,
            terms: terms.into(),
            work: outputs as f64,
            group: 1,
            tags: Tagging::None,
        }
    }

    /// The same sizes, with folded tags of this width.
    pub fn with_folded_tags(self, parameters: &Parameters, width: usize) -> Result<Self> {
        let Parameters { shape, code, tolerance, .. } = parameters;
        ensure!(
            self.kind.tagged().is_some()
                && (self.outputs > 0 && tolerance.colluding > 0)
                && checked_nodes(parameters) <= self.asked
                && (tolerance.colluding == 1 || code.evaluations().is_some()),
            Invalid,
            "such a request cannot carry tags"
        );
        let folded = wire::tags::checked_shape(*shape, parameters.tags, width)?;
        let work = self.work + folded.count as f64;
        Self { tags: Tagging::Folded(folded), work, ..self }.admitted(parameters)
    }

    /// The folded tags in a node's query and answer.
    pub fn tags_of(self, parameters: &Parameters, node: usize) -> Option<TagShape> {
        self.tags.folded().filter(|_| node < checked_nodes(parameters))
    }

    pub fn query_bytes(self, parameters: &Parameters, node: usize) -> u128 {
        let tags = self.tags_of(parameters, node);
        let for_tags = tags.map_or(0, |tags| wire::tags::bytes(parameters.shape, tags));
        let body = if node < self.asked { self.body_bytes } else { 0 };
        Envelope::BYTES as u128 + u128::from(body) + for_tags
    }

    pub fn answer_bytes(self, parameters: &Parameters, node: usize) -> u128 {
        let sums = self.outputs_of(node) as u128 * self.cut(parameters).columns() as u128;
        let for_tags = self.tags_of(parameters, node).map_or(0, TagShape::answer_bytes);
        (AnswerHeader::BYTES + for_tags) as u128 + sums
    }

    /// Refuses sizes that a node with the default limits would refuse, before anything is built.
    pub fn admitted(self, parameters: &Parameters) -> Result<Self> {
        let limits = Limits::default();
        limits.check_query(self.query_bytes(parameters, 0).try_into().unwrap_or(u64::MAX))?;
        if self.kind.is_look_up() {
            limits.check_dense_outputs(self.outputs)?;
        }
        limits.check_plan(
            (parameters.shape, self.cut(parameters)),
            self.outputs,
            self.terms,
            self.tags.folded(),
        )?;
        let upload = self.upload(parameters);
        ensure!(
            upload <= MAX_UPLOAD,
            Limit,
            "the queries would take {upload} bytes, past the limit of {MAX_UPLOAD}"
        );
        Ok(self)
    }

    pub fn cut(self, parameters: &Parameters) -> Cut {
        parameters.shape.cut(self.rows, self.width)
    }

    pub fn outputs_of(self, node: usize) -> usize {
        if node < self.asked { self.outputs } else { 0 }
    }

    pub fn upload(self, parameters: &Parameters) -> u128 {
        (0..parameters.code.nodes()).map(|node| self.query_bytes(parameters, node)).sum()
    }

    pub fn traffic(self, parameters: &Parameters) -> u128 {
        self.upload(parameters) + self.download(parameters)
    }

    pub fn download(self, parameters: &Parameters) -> u128 {
        (0..parameters.code.nodes()).map(|node| self.answer_bytes(parameters, node)).sum()
    }
}

/// The fewest tags that a forgery passes with a chance of 2^-40 at most.
pub(super) fn tags_needed(field: Field) -> usize {
    ((1u64 << TAG_BITS) - 1).ilog(field.order()) as usize + 1
}

/// The tags that a request carries.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Tagging {
    None,
    /// So many of `star`'s outputs.
    InRounds(usize),
    /// They end the query and the answer of each node that is [checked](checked_nodes).
    Folded(TagShape),
}

impl Tagging {
    pub fn in_rounds(count: usize) -> Self {
        if count > 0 { Self::InRounds(count) } else { Self::None }
    }

    pub fn count(self) -> usize {
        match self {
            Self::None => 0,
            Self::InRounds(count) | Self::Folded(TagShape { count, .. }) => count,
        }
    }

    pub fn folded(self) -> Option<TagShape> {
        if let Self::Folded(shape) = self { Some(shape) } else { None }
    }
}

/// How many of the first nodes' tags are checked: K + T, and enough more for the nodes that may fail.
pub(super) fn checked_nodes(Parameters { code, tolerance, .. }: &Parameters) -> usize {
    code.need().saturating_add(tolerance.colluding).saturating_add(tolerance.spare())
}
