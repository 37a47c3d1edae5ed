//! ISA-L, used as well as it can be: blocked for the cache, with its tables made only once.

use std::{
    ffi::{CStr, c_char, c_int},
    path::Path,
    sync::OnceLock,
};

use anyhow::{Context, Result};
use libloading::Library;
use measure::definition::Definition;
use vsum::Shape;

type Encode =
    unsafe extern "C" fn(c_int, c_int, c_int, *const u8, *const *const u8, *const *mut u8);
type Update =
    unsafe extern "C" fn(c_int, c_int, c_int, c_int, *const u8, *const u8, *const *mut u8);

static LIBRARY: OnceLock<Library> = OnceLock::new();

/// Loads the shared library for all that follows, and gives its version.
pub fn load(path: &Path) -> Result<String> {
    // SAFETY: the user names this file as ISA-L, whose initialisers do no harm.
    let library =
        unsafe { Library::new(path) }.context("ISA-L was not found: name it with --isal")?;
    LIBRARY.get_or_init(|| library);
    // SAFETY: that is the function's type, and it gives a constant string.
    let version = unsafe {
        CStr::from_ptr(function::<unsafe extern "C" fn() -> *const c_char>("isal_get_version_str")())
    };
    Ok(version.to_string_lossy().into_owned())
}

/// # Safety
/// `F` is the type of ISA-L's function of that name.
unsafe fn function<F: Copy>(name: &str) -> F {
    let library = LIBRARY.get().expect("ISA-L is loaded first");
    // SAFETY: the caller vouches for the type, and the library is never unloaded.
    *unsafe { library.get(name.as_bytes()) }.expect("ISA-L has had this function since 2.31")
}

/// How a block's sums join those of the blocks before.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Method {
    /// `ec_encode_data` into a scratch tile, and then xor.
    Xor,
    /// `ec_encode_data` with the sums so far as further inputs. In place, so for few outputs only.
    Chain,
    /// `ec_encode_data_update`, a row at a time.
    Update,
}

#[derive(Debug, Clone, Copy)]
pub struct Blocking {
    pub method: Method,
    pub rows: usize,
    pub tile: usize,
}

impl Blocking {
    pub fn candidates(rows: usize, width: usize, outputs: usize) -> Vec<Self> {
        let mut tiles: Vec<_> =
            [4 << 10, 16 << 10, 64 << 10, 1 << 20].map(|tile| width.min(tile)).into();
        tiles.dedup();
        let blocks = [4, 8, 16, 32, 64, 256]
            .into_iter()
            .filter(|&block| block <= rows && (block <= 32 || width <= 4096));
        let methods =
            [Method::Xor, Method::Chain].into_iter().take(if outputs <= 4 { 2 } else { 1 });
        let ways = blocks
            .flat_map(|block| methods.clone().map(move |method| (method, block)))
            .chain([(Method::Update, rows.min(64))]);
        ways.flat_map(|(method, rows)| tiles.iter().map(move |&tile| Self { method, rows, tile }))
            .collect()
    }
}

/// A matrix times rows.
#[derive(Clone, Copy)]
pub struct Product<'a> {
    pub data: &'a [u8],
    pub rows: usize,
    pub width: usize,
    /// From one row to the next.
    pub pitch: usize,
    pub weights: &'a [&'a [u8]],
}

pub struct Isal {
    encode: Encode,
    update: Update,
    /// The table of every coefficient, each of `entry` bytes.
    tables: Vec<u8>,
    entry: usize,
}

impl Isal {
    /// The functions that ISA-L picks for this CPU.
    pub fn best() -> Self {
        Self::new("ec_init_tables", "")
    }

    pub fn avx2() -> Option<Self> {
        is_x86_feature_detected!("avx2").then(|| Self::new("ec_init_tables_base", "_avx2"))
    }

    fn new(init: &str, suffix: &str) -> Self {
        type Init = unsafe extern "C" fn(c_int, c_int, *const u8, *mut u8);
        // SAFETY: these are the types in ISA-L's `erasure_code.h`.
        let (init, encode, update) = unsafe {
            let encode = function(&format!("ec_encode_data{suffix}"));
            (function::<Init>(init), encode, function(&format!("ec_encode_data_update{suffix}")))
        };
        let coefficients = (0..=255).collect::<Vec<u8>>();
        let mut tables = vec![0; 256 * 32];
        // SAFETY: there are 256 coefficients, and no table takes more than 32 bytes.
        unsafe { init(256, 1, coefficients.as_ptr(), tables.as_mut_ptr()) };
        let entry = if tables[256 * 8..].iter().all(|&byte| byte == 0) { 8 } else { 32 };
        Self { encode, update, tables, entry }
    }

    pub fn uses_gfni(&self) -> bool {
        // Any other table starts with the coefficient times zero, and the matrix for 1 has no zero byte.
        self.tables[self.entry] != 0
    }

    fn append_tables(&self, tables: &mut Vec<u8>, coefficients: &[u8]) {
        fn append<const N: usize>(tables: &mut Vec<u8>, all: &[u8], coefficients: &[u8]) {
            let start = tables.len();
            let all = all.as_chunks::<N>().0;
            tables.resize(start + N * coefficients.len(), 0);
            tables[start..]
                .as_chunks_mut()
                .0
                .iter_mut()
                .zip(coefficients)
                .for_each(|(table, &c)| *table = all[usize::from(c)]);
        }
        if self.entry == 8 {
            append::<8>(tables, &self.tables, coefficients)
        } else {
            append::<32>(tables, &self.tables, coefficients)
        }
    }

    /// Writes the sums one after another.
    pub fn multiply(&self, product: Product, blocking: Blocking, sums: &mut [u8]) {
        let Product { data, rows, width, pitch, weights } = product;
        let outputs = product.weights.len();
        assert!(data.len() >= (rows - 1) * pitch + width && sums.len() >= outputs * width);
        let mut tables = Vec::new();
        let mut sources = Vec::new();
        // Scratch rows are staggered, so that they do not share cache sets.
        let mut scratch = measure::memory(outputs * (blocking.tile + 64));
        let spare: Vec<_> =
            scratch.chunks_mut(blocking.tile + 64).map(<[u8]>::as_mut_ptr).collect();
        for start in (0..width).step_by(blocking.tile) {
            let length = blocking.tile.min(width - start);
            let targets: Vec<_> =
                sums.chunks_mut(width).take(outputs).map(|sum| sum[start..].as_mut_ptr()).collect();
            for first in (0..rows).step_by(blocking.rows) {
                let block = first..rows.min(first + blocking.rows);
                let chained =
                    if blocking.method == Method::Chain && first > 0 { outputs } else { 0 };
                sources.clear();
                sources.extend(block.clone().map(|row| data[row * pitch + start..].as_ptr()));
                sources.extend(targets[..chained].iter().map(|target| target.cast_const()));
                tables.clear();
                for (output, weights) in weights.iter().enumerate() {
                    self.append_tables(&mut tables, &weights[block.clone()]);
                    (0..chained).for_each(|other| {
                        self.append_tables(&mut tables, &[u8::from(other == output)])
                    });
                }
                let [len, k, count] = [length, sources.len(), outputs].map(|size| size as c_int);
                // SAFETY: every source and target has `length` bytes, as asserted above, there is a
                // table for each pair of them, and the CPU has the functions' instructions.
                unsafe {
                    match blocking.method {
                        Method::Update => {
                            targets
                                .iter()
                                .filter(|_| first == 0)
                                .for_each(|target| target.write_bytes(0, length));
                            for (index, &source) in (0..).zip(&sources) {
                                (self.update)(
                                    len,
                                    k,
                                    count,
                                    index,
                                    tables.as_ptr(),
                                    source,
                                    targets.as_ptr(),
                                );
                            }
                        }
                        Method::Xor if first > 0 => {
                            (self.encode)(
                                len,
                                k,
                                count,
                                tables.as_ptr(),
                                sources.as_ptr(),
                                spare.as_ptr(),
                            );
                            for (&target, &part) in targets.iter().zip(&spare) {
                                xor(
                                    std::slice::from_raw_parts_mut(target, length),
                                    std::slice::from_raw_parts(part, length),
                                );
                            }
                        }
                        _ => (self.encode)(
                            len,
                            k,
                            count,
                            tables.as_ptr(),
                            sources.as_ptr(),
                            targets.as_ptr(),
                        ),
                    }
                }
            }
        }
    }

    /// Evaluates a query's sums, one call for each sum and window, in the layout of an answer.
    pub fn evaluate(&self, query: &Definition, shape: Shape, shard: &[u8], mut answer: &mut [u8]) {
        let mut tables = Vec::new();
        let mut sources = Vec::new();
        query
            .sums
            .iter()
            .flatten()
            .for_each(|term| self.append_tables(&mut tables, &[term.coefficient as u8]));
        for (start, width) in query.windows(shape) {
            let span = query.rows * width;
            let mut stripes: Vec<_> = shard
                .chunks(shape.stripe_bytes())
                .map(|stripe| std::borrow::Cow::from(&stripe[start..]))
                .collect();
            stripes
                .iter_mut()
                .filter(|stripe| stripe.len() < span)
                .for_each(|stripe| stripe.to_mut().resize(span, 0));
            let mut tables = &tables[..];
            for terms in &query.sums {
                sources.clear();
                sources.extend(
                    terms
                        .iter()
                        .map(|term| stripes[term.message][term.row * width..][..width].as_ptr()),
                );
                let target =
                    answer.split_off_mut(..width).expect("room for the answer").as_mut_ptr();
                let own =
                    tables.split_off(..terms.len() * self.entry).expect("a table for each term");
                // SAFETY: the sources and the target were just cut to `width`, and each has a table.
                unsafe {
                    (self.encode)(
                        width as c_int,
                        terms.len() as c_int,
                        1,
                        own.as_ptr(),
                        sources.as_ptr(),
                        &target,
                    )
                };
            }
        }
    }
}

fn xor(sum: &mut [u8], part: &[u8]) {
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || sum.iter_mut().zip(part).for_each(|(sum, part)| *sum ^= part),
    );
}

/// What each node stores of a message under ISA-L's Cauchy code, as ISA-L computes it.
pub fn encode_cauchy(message: &[u8], nodes: usize, need: usize) -> Vec<Vec<u8>> {
    let mut matrix = vec![0; nodes * need];
    let width = message.len() / need;
    // SAFETY: that is the function's type, and the matrix has `nodes * need` bytes.
    unsafe {
        let generate: unsafe extern "C" fn(*mut u8, c_int, c_int) =
            function("gf_gen_cauchy1_matrix");
        generate(matrix.as_mut_ptr(), nodes as c_int, need as c_int);
    }
    let weights = matrix.chunks(need).collect::<Vec<_>>();
    let mut coded = vec![0; nodes * width];
    let product = Product { data: message, rows: need, width, pitch: width, weights: &weights };
    Isal::best().multiply(
        product,
        Blocking { method: Method::Xor, rows: need, tile: width },
        &mut coded,
    );
    coded.chunks(width).map(<[u8]>::to_vec).collect()
}
