//! Stopping a computation from deep inside it.
//!
//! A plugin can fail in the innermost loop. Unwinding carries its error out, through rayon too,
//! so that the traits need no `Result` on their hot paths.

use std::error::Error;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// Why a computation stopped.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The numbers left the range in which the computation means anything.
    #[error("{0}")]
    Numerical(String),
    /// A saved state does not belong to the model.
    #[error("the saved state of the sampler does not fit the model: see its {0:?}")]
    State(String),
    /// This many more bytes were needed.
    #[error(
        "the computation needs another {} MB of memory, which is not free. Use fewer units, \
         columns, times, chains or draws, or allow the process more memory.",
        .0.div_ceil(1_000_000)
    )]
    Memory(usize),
    /// The caller no longer waits for the result.
    #[error("the computation was interrupted")]
    Interrupted,
    /// A plugin's own error, to be handed back unchanged.
    #[error(transparent)]
    Plugin(Box<dyn Error + Send + Sync>),
}

/// Unwinds to the nearest [`catch`], without the panic message.
#[cold]
pub fn raise(failure: Failure) -> ! {
    resume_unwind(Box::new(failure))
}

/// Runs `work` and returns what it raised, if anything. Real panics pass through.
pub fn catch<T>(work: impl FnOnce() -> T) -> Result<T, Failure> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|payload| match payload.downcast::<Failure>() {
        Ok(failure) => *failure,
        Err(panic) => resume_unwind(panic),
    })
}
