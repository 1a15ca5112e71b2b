//! Long computations with the GIL released.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use numpy::{PyArray1, PyArray2, PyArrayMethods};
use partita_core::numeric::random::{Rng, stream};
use partita_core::{interrupt, memory};
use pyo3::exceptions::{PyMemoryError, PyRuntimeError};
use pyo3::prelude::*;
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::convert::guarded;

/// A pool for one call: rayon's global pool hangs in a forked child.
pub fn thread_pool(threads: usize) -> PyResult<ThreadPool> {
    start_threads(ThreadPoolBuilder::new(), threads)
}

fn start_threads(builder: ThreadPoolBuilder, threads: usize) -> PyResult<ThreadPool> {
    builder
        .num_threads(threads.max(1))
        .build()
        .map_err(|error| {
            PyMemoryError::new_err(format!(
                "{threads} threads could not be started ({error}). Lower threads, or allow the \
             process more memory."
            ))
        })
}

/// Runs `work` on a pool of its own while this thread watches for Ctrl-C.
///
/// On a signal the flag is set; `work` should then return soon or meet an [`interrupt::check`],
/// and its result is dropped.
pub fn interruptible<T: Send>(
    py: Python<'_>,
    threads: usize,
    work: impl FnOnce(&AtomicBool) -> T + Send,
) -> PyResult<T> {
    WatchedPool::new(threads)?.run(py, |py| py.check_signals(), work)
}

/// Threads that heed a flag at each [`interrupt::check`]. Once it is set they are of no more use.
pub struct WatchedPool {
    pub pool: ThreadPool,
    stop: Arc<AtomicBool>,
}

impl WatchedPool {
    pub fn new(threads: usize) -> PyResult<Self> {
        let stop = Arc::new(AtomicBool::new(false));
        let watched = stop.clone();
        let watch = move |_| interrupt::watch(watched.clone());
        let pool = start_threads(ThreadPoolBuilder::new().start_handler(watch), threads)?;
        Ok(Self { pool, stop })
    }

    /// Calls `poll` ten times a second while `work` runs. An error from it sets the flag.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        poll: impl Fn(Python<'_>) -> PyResult<()> + Sync,
        work: impl FnOnce(&AtomicBool) -> T + Send,
    ) -> PyResult<T> {
        let stop = &self.stop;
        py.detach(|| {
            let (sender, receiver) = mpsc::channel();
            self.pool.in_place_scope(|scope| {
                // The receiver outlives the scope, so sending cannot fail.
                scope.spawn(move |_| drop(sender.send(guarded(|| work(stop)))));
                loop {
                    match receiver.recv_timeout(Duration::from_millis(100)) {
                        Ok(result) => return result,
                        Err(RecvTimeoutError::Disconnected) => {
                            return Err(PyRuntimeError::new_err("the computation died"));
                        }
                        Err(RecvTimeoutError::Timeout) => {
                            Python::attach(&poll)
                                .inspect_err(|_| stop.store(true, Ordering::Relaxed))?;
                        }
                    }
                }
            })
        })
    }
}

/// Rows of labels from `draw`, each with its own random stream; threads get copies of `worker`.
pub fn sample_rows<W: Clone + Send>(
    py: Python<'_>,
    shape: [usize; 2],
    key: u64,
    threads: usize,
    worker: W,
    draw: impl Fn(&mut W, &mut [u32], &mut Rng) + Send + Sync,
) -> PyResult<Bound<'_, PyArray2<u32>>> {
    let mut labels = guarded(|| memory::filled(0, shape[0].saturating_mul(shape[1])))?;
    interruptible(py, threads, |stop| {
        // Each thread copies the worker's tables, which have an entry or two a unit.
        memory::claim(64 * shape[1] * threads.min(shape[0]));
        let rows = labels
            .par_chunks_mut(shape[1])
            .enumerate()
            .filter(|_| !stop.load(Ordering::Relaxed));
        rows.for_each_with(worker, |worker, (row, labels)| {
            draw(worker, labels, &mut stream(key, row as u64))
        });
    })?;
    PyArray1::from_vec(py, labels).reshape(shape)
}
