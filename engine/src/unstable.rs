//! What the crate `vsum` needs to make queries, decode answers and keep stores. **None of it is stable.**
//!
//! Any of this may change or go in any version, which is why `vsum` depends on one exact version of the
//! engine. It trusts its caller: wrong sizes panic, and elements outside the field give wrong results.

pub mod algebra {
    //! Single elements, small matrices, and the generators of codes.

    pub use crate::{
        code::{CodeExt, Evaluation, Family, check_size},
        field::{FieldExt, Matrix},
    };
}

pub mod bulk {
    //! The kernels and threads, on rows that the caller brings.

    pub use crate::{
        cells::narrow,
        field::transpose,
        kernel::{Gather, Rows, Source, Targets, Write},
        plan::{Circuit, Combination, Operand, Stage},
        run::{BATCH_BYTES, Buffer, CACHE_BYTES, Cancelling, EngineExt, PADDING, Progress, extend},
    };
}

pub mod wire {
    //! Writing queries and reading answers, in the formats that the compiler and a node use.

    pub use crate::{
        plan::{
            BinHasher, Bins, CoefficientEncoding, Cut, Part, Slot, TagPiece, TagShape, Term, point,
        },
        query::{
            AnswerHeader, Envelope, Kind, LimitsExt, MAX_ROWS, PlanExt, QueryExt, RawShape,
            ShapeExt, WIDEST_DENSE_ROW, dense_width, expect_end,
            frame::{CHECKSUM_BYTES, Format, Signature},
            parts, read_body, row_width,
            subsets::{Subset, binomial},
            tags, vsums,
        },
    };
}

pub mod hosting {
    //! Ways to answer for a host that reads, schedules or allocates by itself.

    pub use crate::node::{AnswerStream, SteppedAnswer, answer_batch_uninit};
}

#[cfg(feature = "files")]
pub mod files {
    //! Shard files, for what writes, checks and watches them.

    pub use crate::node::{
        file::{ShardFile, Stamp, open_regular, read_header},
        format::{BLOCK, BlockKey, MAX_MANIFEST_BYTES, ShardHeader, ShardLayout},
    };
}

pub mod errors {
    //! Making errors, so that the layers above need no error type of their own.

    pub use crate::error::{Context, ErrorExt, Hinted, ensure, error};
}

pub mod testing {
    //! For tests, benchmarks and fuzz targets.

    pub use crate::{
        kernel::{ceiling, check::Case},
        reference::{arithmetic as reference, definition},
        run::warm_up,
    };
}
