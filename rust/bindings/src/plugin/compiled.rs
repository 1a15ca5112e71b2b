//! Calling a plugin's C functions.
//!
//! An exception cannot leave a numba cfunc or a ctypes function: Python hands it to
//! `sys.unraisablehook`, and the function returns. Our hook leaves it with the thread, where it is
//! looked for after each call.

use std::cell::Cell;
use std::sync::Arc;

use numpy::{PyArray1, PyUntypedArrayMethods};
use partita_core::failure::{Failure, raise};
use partita_core::likelihood::external::CompiledModel;
use partita_core::memory;
use partita_core::numeric::random::{self, Rng, stream};
use pyo3::prelude::*;

use crate::convert::{Matrix, guarded, to_vec};

thread_local! {
    static IS_CALLING: Cell<bool> = const { Cell::new(false) };
    static RAISED: Cell<Option<PyErr>> = const { Cell::new(None) };
}

/// Keeps an exception that a plugin's function has just dropped. False if it is someone else's.
#[pyfunction]
pub fn keep_raised(exception: Bound<'_, PyAny>) -> bool {
    let is_ours = IS_CALLING.replace(false);
    if is_ours {
        RAISED.set(Some(PyErr::from_value(exception)));
    }
    is_ours
}

/// A C function. Python has checked its signature, and the lengths of the buffers that it reads.
pub struct Function {
    /// As in "Plugin.method".
    name: String,
    address: usize,
    /// Keeps the compiled code alive.
    _owner: Py<PyAny>,
}

impl Function {
    /// Runs `calls`, which may stop early once [`IS_CALLING`] is off, and raises what they raised.
    #[inline]
    fn watched(&self, calls: impl FnOnce()) {
        IS_CALLING.set(true);
        calls();
        if !IS_CALLING.replace(false)
            && let Some(error) = RAISED.take()
        {
            let note = format!("It was raised in the compiled function {}.", self.name);
            Python::attach(|py| _ = error.value(py).call_method1("add_note", (note,)));
            raise(Failure::Plugin(Box::new(error)));
        }
    }

    /// Writes `value(row)` for each row. A function that failed has returned 0, if it is numba's.
    #[inline]
    fn for_rows(&self, rows: &[f64], out: &mut [f64], mut value: impl FnMut(&[f64]) -> f64) {
        let width = rows.len().checked_div(out.len()).unwrap_or(1).max(1);
        self.watched(|| {
            for (index, (row, out)) in rows.chunks_exact(width).zip(out).enumerate() {
                *out = value(row);
                if (*out == 0.0 || index % 64 == 0) && !IS_CALLING.get() {
                    break;
                }
            }
        });
    }

    pub fn refuse(&self, found: &str) -> ! {
        raise(Failure::Numerical(format!("{} gave {found}", self.name)))
    }

    pub fn transform(&self, normals: &[f64], parameters: &mut [f64]) {
        // SAFETY: see the struct.
        let function: unsafe extern "C" fn(*const f64, *mut f64) =
            unsafe { std::mem::transmute(self.address) };
        parameters.fill(f64::NAN);
        self.watched(|| unsafe { function(normals.as_ptr(), parameters.as_mut_ptr()) });
    }

    pub fn log_densities(&self, rows: &[f64], parameters: &[f64], out: &mut [f64]) {
        // SAFETY: see the struct.
        let function: unsafe extern "C" fn(*const f64, *const f64) -> f64 =
            unsafe { std::mem::transmute(self.address) };
        self.for_rows(rows, out, |row| unsafe {
            function(row.as_ptr(), parameters.as_ptr())
        });
    }

    pub fn log_marginals(&self, statistics: &[f64], out: &mut [f64]) {
        // SAFETY: see the struct.
        let function: unsafe extern "C" fn(*const f64) -> f64 =
            unsafe { std::mem::transmute(self.address) };
        self.for_rows(statistics, out, |row| unsafe { function(row.as_ptr()) });
    }

    pub fn sample(&self, statistics: &[f64], rng: &mut Rng, parameters: &mut [f64]) {
        // SAFETY: see the struct. The function only hands `rng` on to those below.
        let function: unsafe extern "C" fn(*const f64, *mut Rng, *mut f64) =
            unsafe { std::mem::transmute(self.address) };
        parameters.fill(f64::NAN);
        self.watched(|| unsafe { function(statistics.as_ptr(), rng, parameters.as_mut_ptr()) });
    }
}

extern "C" fn draw_uniform(rng: &mut Rng) -> f64 {
    random::uniform(rng)
}

extern "C" fn draw_normal(rng: &mut Rng) -> f64 {
    random::normal(rng)
}

/// A failure must not unwind through the plugin's code, so a bad shape gives NaN.
extern "C" fn draw_gamma(rng: &mut Rng, shape: f64) -> f64 {
    match shape > 0.0 && shape.is_finite() {
        true => random::gamma(shape, rng),
        false => f64::NAN,
    }
}

/// The addresses of the functions by which compiled code draws: uniform, normal and gamma.
#[pyfunction]
pub fn draw_addresses() -> [usize; 3] {
    [draw_uniform as *const (), draw_normal as _, draw_gamma as _].map(|address| address as usize)
}

/// The two functions of a likelihood that is not conjugate.
pub struct Functions {
    pub name: String,
    pub log_density: Arc<Function>,
    pub prior_transform: Arc<Function>,
    pub dimensions: (usize, usize),
}

impl CompiledModel for Functions {
    fn name(&self) -> &str {
        &self.name
    }

    fn dimensions(&self) -> (usize, usize) {
        self.dimensions
    }

    fn prior_transform(&self, normals: &[f64], parameters: &mut [f64]) {
        self.prior_transform.transform(normals, parameters);
    }

    fn log_densities(&self, rows: &[f64], parameters: &[f64], out: &mut [f64]) {
        self.log_density.log_densities(rows, parameters, out);
    }
}

#[derive(Clone)]
#[pyclass(frozen, from_py_object, name = "Compiled", module = "partita._core")]
pub struct NativeCompiled(pub Arc<Function>);

/// `width` numbers for each row of `matrix`, end to end.
fn by_row<'py>(
    matrix: &Matrix<'py>,
    width: usize,
    mut fill: impl FnMut(&[f64], &mut [f64]),
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let values = guarded(|| {
        let mut values = memory::filled(0.0, matrix.shape()[0] * width);
        let rows = to_vec(matrix);
        let pairs = rows
            .chunks_exact(matrix.shape()[1])
            .zip(values.chunks_exact_mut(width.max(1)));
        pairs.for_each(|(row, out)| fill(row, out));
        values
    })?;
    Ok(PyArray1::from_vec(matrix.py(), values))
}

/// Each method is for a function of one signature, and returns its rows end to end.
#[pymethods]
impl NativeCompiled {
    #[new]
    fn new(name: String, address: usize, owner: Py<PyAny>) -> Self {
        Self(Arc::new(Function {
            name,
            address,
            _owner: owner,
        }))
    }

    fn transform<'py>(
        &self,
        normals: Matrix<'py>,
        width: usize,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        by_row(&normals, width, |row, out| self.0.transform(row, out))
    }

    /// The log density of every row under each row of parameters in turn.
    fn log_densities<'py>(
        &self,
        rows: Matrix<'py>,
        parameters: Matrix<'py>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let values = guarded(|| to_vec(&rows))?;
        by_row(&parameters, rows.shape()[0], |own, out| {
            self.0.log_densities(&values, own, out)
        })
    }

    fn log_marginals<'py>(&self, statistics: Matrix<'py>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        by_row(&statistics, 1, |row, out| self.0.log_marginals(row, out))
    }

    fn sample<'py>(
        &self,
        statistics: Matrix<'py>,
        width: usize,
        key: u64,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let rng = &mut stream(key, 0);
        by_row(&statistics, width, |row, out| self.0.sample(row, rng, out))
    }
}
