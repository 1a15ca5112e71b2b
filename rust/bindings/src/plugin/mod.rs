//! Adapters from the engine's traits to plugin likelihoods. Python wraps each plugin first, and
//! checks what it returns.

mod compiled;
mod external;
mod summed;

pub use compiled::{NativeCompiled, draw_addresses, keep_raised};
pub use external::{compiled_likelihood, numpy_likelihood};
pub use summed::{NativeFormula, summed_likelihood};
