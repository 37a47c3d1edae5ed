//! A node's side: shards, servers, and the engine on bare arrays.

use std::{
    net::TcpListener,
    path::PathBuf,
    process,
    sync::{Mutex, PoisonError},
    time::Duration,
};

use numpy::{PyReadonlyArray1, PyReadwriteArray1};
use pyo3::{prelude::*, pybacked::PyBackedBytes, types::PyBytes};
use vsum::{Cells, Limits, Query, Running, ServerLimits, Shape};

use crate::{
    field,
    manifest::Manifest,
    work::{OrRaise, engine, run},
};

/// A [`Shape`] and a node: the store's id, the field's order, messages, stripe bytes, the node, and
/// whether its cells are narrow.
type Place = ([u8; 16], u64, usize, usize, usize, bool);

/// Limits that are `None` keep their defaults.
#[derive(FromPyObject)]
struct PyLimits {
    query_bytes: Option<u64>,
    work: Option<u64>,
    answer_ratio: Option<u64>,
    connections: Option<u32>,
    queries: Option<u32>,
    memory: Option<u64>,
    idle_timeout: Option<f64>,
    query_timeout: Option<f64>,
    drain_timeout: Option<f64>,
}

impl PyLimits {
    fn for_query(&self) -> Limits {
        let mut limits = Limits::default();
        limits.query_bytes = self.query_bytes.unwrap_or(limits.query_bytes);
        limits.work_ratio = self.work.unwrap_or(limits.work_ratio);
        limits.answer_ratio = self.answer_ratio.unwrap_or(limits.answer_ratio);
        limits
    }

    fn for_server(&self) -> ServerLimits {
        let time = |seconds: Option<f64>, default| {
            seconds.map_or(default, |seconds| {
                Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
            })
        };
        let mut limits = ServerLimits::default();
        limits.query = self.for_query();
        limits.connections = self.connections.unwrap_or(limits.connections);
        limits.queries = self.queries.unwrap_or(limits.queries);
        limits.memory_bytes = self.memory.unwrap_or(limits.memory_bytes);
        limits.idle_timeout = time(self.idle_timeout, limits.idle_timeout);
        limits.query_timeout = time(self.query_timeout, limits.query_timeout);
        limits.drain_timeout = time(self.drain_timeout, limits.drain_timeout);
        limits
    }
}

#[pyclass(frozen)]
pub struct Shard(Data);

enum Data {
    File(vsum::Shard<'static>),
    /// The stripes of some messages, in a Python object.
    Held {
        shape: Shape,
        node: usize,
        first: usize,
        cells: Cells,
        stripes: PyBackedBytes,
    },
}

impl Shard {
    fn with<T>(&self, work: impl FnOnce(&vsum::Shard) -> vsum::Result<T>) -> vsum::Result<T> {
        match &self.0 {
            Data::File(shard) => work(shard),
            Data::Held { shape, node, first, cells, stripes } => {
                work(&vsum::Shard::partial_cells(*shape, *node, *first, *cells, stripes)?)
            }
        }
    }
}

#[pymethods]
impl Shard {
    /// With a range of `messages`, its answers are partial.
    #[staticmethod]
    fn open(path: PathBuf, mapped: bool, messages: Option<(usize, usize)>) -> PyResult<Self> {
        let shard = if mapped { vsum::Shard::open(path) } else { vsum::Shard::open_unmapped(path) };
        let narrow = |shard: vsum::Shard<'static>| match messages {
            Some((start, end)) => shard.narrow(start..end),
            None => Ok(shard),
        };
        Ok(Self(Data::File(shard.and_then(narrow).or_raise()?)))
    }

    #[staticmethod]
    fn hold(place: Place, first: usize, stripes: PyBackedBytes) -> PyResult<Self> {
        let (store_id, order, messages, stripe_bytes, node, is_narrow) = place;
        let cells = if is_narrow { Cells::Narrow } else { Cells::Wide };
        let shape = Shape::new(store_id, field(order)?, messages, stripe_bytes).or_raise()?;
        Ok(Self(Data::Held { shape, node, first, cells, stripes }))
    }

    fn place(&self) -> PyResult<Place> {
        let (shape, node, cells) =
            self.with(|own| Ok((own.shape(), own.node(), own.cells()))).or_raise()?;
        let (id, order) = (shape.store_id(), shape.field().order());
        Ok((id, order, shape.messages(), shape.stripe_bytes(), node, cells == Cells::Narrow))
    }

    fn stored_bytes(&self) -> PyResult<usize> {
        self.with(|shard| Ok(shard.stored_bytes())).or_raise()
    }

    fn stripes(&self, py: Python) -> PyResult<Vec<u8>> {
        run(py, Some(1), |_| self.with(|shard| shard.to_cells()))
    }

    /// Answers all the queries, in one pass where they allow it.
    fn answer<'py>(
        &self,
        py: Python<'py>,
        queries: Vec<PyBackedBytes>,
        limits: PyLimits,
        threads: Option<usize>,
    ) -> PyResult<Vec<Bound<'py, PyBytes>>> {
        let limits = limits.for_query();
        let compile = |shard: &vsum::Shard| {
            queries
                .iter()
                .map(|query| Query::from_bytes(&query[..])?.compile(shard.shape(), &limits))
                .collect()
        };
        let plans: Vec<_> = py.detach(|| self.with(compile)).or_raise()?;
        if let [plan] = &plans[..] {
            let fill = |answer: &mut [u8]| {
                run(py, threads, |engine| {
                    self.with(|shard| engine.answer_into(plan, shard, answer))
                })
            };
            return Ok(vec![PyBytes::new_with(py, plan.answer_bytes(), fill)?]);
        }
        let mut answers: Vec<_> = plans.iter().map(|plan| vec![0; plan.answer_bytes()]).collect();
        let batch: Vec<_> = plans.iter().zip(answers.iter_mut().map(Vec::as_mut_slice)).collect();
        run(py, threads, |engine| self.with(|shard| engine.answer_batch(batch, shard)))?;
        Ok(answers.into_iter().map(|answer| PyBytes::new(py, &answer)).collect())
    }
}

#[pyfunction]
pub fn add_answers(py: Python, parts: Vec<PyBackedBytes>) -> PyResult<Vec<u8>> {
    run(py, Some(1), |engine| {
        let mut sum = Vec::with_capacity(parts.first().map_or(0, |part| part.len()));
        engine.add_answers(parts.iter().map(|part| &part[..]), &mut sum).map(|()| sum)
    })
}

#[pyfunction]
pub fn product(
    py: Python,
    order: u64,
    operands: [PyReadonlyArray1<u8>; 2],
    inner: usize,
    mut output: PyReadwriteArray1<u8>,
    threads: Option<usize>,
) -> PyResult<()> {
    let field = field(order)?;
    let (matrix, rows, output) =
        (operands[0].as_slice()?, operands[1].as_slice()?, output.as_slice_mut()?);
    run(py, threads, |engine| engine.product(field, matrix, rows, inner, output))
}

#[derive(FromPyObject)]
enum Source {
    Path(PathBuf),
    /// A manifest, a node, and a function from a query to its answer.
    Front(Py<Manifest>, usize, Py<PyAny>),
}

#[derive(FromPyObject)]
struct Listening {
    host: String,
    port: u16,
    token: Option<String>,
    tls: Option<(PathBuf, PathBuf)>,
    origins: Vec<String>,
    limits: PyLimits,
    threads: Option<usize>,
}

#[pyclass(frozen)]
pub struct Server {
    running: Mutex<Option<Running>>,
    #[pyo3(get)]
    url: String,
    /// The process that has the server's threads.
    process: u32,
}

#[pymethods]
impl Server {
    #[new]
    fn new(py: Python, source: Source, listening: Listening) -> PyResult<Self> {
        let mut server = match source {
            Source::Path(path) => vsum::Server::new(path),
            Source::Front(manifest, node, answer) => {
                let answer = move |query: &[u8]| {
                    let call = |py: Python| {
                        answer
                            .call1(py, (query,))?
                            .extract::<PyBackedBytes>(py)
                            .map_err(PyErr::from)
                    };
                    let outcome = Python::try_attach(|py| {
                        call(py).map_err(|cause| cause.value(py).to_string())
                    });
                    Ok(outcome.ok_or("the node is stopping")??.to_vec())
                };
                vsum::Server::front(&manifest.get().0, node, answer).or_raise()?
            }
        };
        server = server
            .limits(listening.limits.for_server())
            .with_engine(engine(py, listening.threads)?);
        if let Some(token) = &listening.token {
            server = server.token(token).or_raise()?;
        }
        if let Some((chain, key)) = listening.tls {
            server = server.tls(chain, key);
        }
        for origin in &listening.origins {
            server = server.allow_origin(origin).or_raise()?;
        }
        let listener = TcpListener::bind((listening.host, listening.port))?;
        let running = py.detach(|| server.start(listener)).or_raise()?;
        Ok(Self { url: running.url(), running: Mutex::new(Some(running)), process: process::id() })
    }

    fn close(&self, py: Python) {
        let running = self.running.lock().unwrap_or_else(PoisonError::into_inner).take();
        if process::id() == self.process {
            // The answers under way may need the GIL to finish.
            py.detach(|| drop(running));
        } else {
            // After a fork there is no thread to wait for, and the parent goes on serving.
            std::mem::forget(running);
        }
    }
}
