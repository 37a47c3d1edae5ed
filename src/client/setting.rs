//! The public parameters of a request, and the sizes that follow from them alone.

use serde::{Deserialize, Serialize};

use crate::{
    Code, Field, Limits, Result, Shape,
    error::ensure,
    plan::Cut,
    query::{AnswerHeader, Envelope, Kind},
};

/// All of a request's queries are in memory at once.
const MAX_UPLOAD: u128 = 4 << 30;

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
    /// The answers that faults use up.
    pub fn spare(self) -> usize {
        self.lying.saturating_mul(2).saturating_add(self.silent)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Setting {
    pub shape: Shape,
    pub code: Code,
    pub tolerance: Tolerance,
}

impl Setting {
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
    /// The bytes of a query beside its envelope.
    pub body_bytes: usize,
    /// The terms of a window, as a node's limits count them.
    pub terms: u128,
    /// Multiplies for each stored symbol.
    pub work: f64,
}

impl Geometry {
    /// A dense query of `outputs` sums over every message.
    pub fn dense(setting: &Setting, rows: usize, width: usize, outputs: usize) -> Self {
        let terms = outputs * setting.shape.messages() * rows;
        Self {
            kind: Kind::Dense,
            rows,
            width,
            asked: setting.code.nodes(),
            outputs,
            body_bytes: terms * setting.field().symbol_bytes(),
            terms: terms as u128,
            work: outputs as f64,
        }
    }

    /// Refuses sizes that a node with the default limits would refuse, before anything is built.
    pub fn admitted(self, setting: &Setting) -> Result<Self> {
        let limits = Limits::default();
        limits.check_query((Envelope::BYTES + self.body_bytes) as u64)?;
        limits.check_plan(setting.shape, self.cut(setting), self.outputs, self.terms)?;
        let upload = self.upload(setting);
        ensure!(
            upload <= MAX_UPLOAD,
            Limit,
            "the queries would take {upload} bytes, past the limit of {MAX_UPLOAD}"
        );
        Ok(self)
    }

    pub fn cut(self, setting: &Setting) -> Cut {
        setting.shape.cut(self.rows, self.width)
    }

    pub fn outputs_of(self, node: usize) -> usize {
        if node < self.asked { self.outputs } else { 0 }
    }

    pub fn upload(self, setting: &Setting) -> u128 {
        (setting.code.nodes() * Envelope::BYTES) as u128
            + self.asked as u128 * self.body_bytes as u128
    }

    pub fn download(self, setting: &Setting) -> u128 {
        let sums = (self.asked * self.outputs) as u128 * self.cut(setting).columns() as u128;
        (setting.code.nodes() * AnswerHeader::BYTES) as u128 + sums
    }
}
