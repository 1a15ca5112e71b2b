//! The extension module `partita._core`: conversion, waiting, and adapters for Python plugins.

mod agreement;
mod arguments;
mod calibrate;
mod convert;
mod distance;
mod eppf;
mod family;
mod guided;
mod hills;
mod informed;
mod lattice;
mod learnt;
mod likelihood;
mod mixed;
mod moves;
mod persistent;
mod plugin;
mod population;
mod predict;
mod prior;
mod sampler;
mod sequential;
mod summary;
mod tallies;
mod wait;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::agreement::worst_pairs;
    #[pymodule_export]
    use crate::calibrate::{NativeCenter, NativeExactSum};
    #[pymodule_export]
    use crate::distance::{NativeDistance, join, meet};
    #[pymodule_export]
    use crate::eppf::{NativeEppf, NativeHyperprior};
    #[pymodule_export]
    use crate::family::NativeFamily;
    #[pymodule_export]
    use crate::hills::hill_joins;
    #[pymodule_export]
    use crate::informed::{NativeInformed, NativeStay};
    #[pymodule_export]
    use crate::lattice::{Listing, bell, local_search, log_stirling2, random_walk, stirling2};
    #[pymodule_export]
    use crate::learnt::{joint, multinomial, negative_binomial, ordinal, robust, von_mises};
    #[pymodule_export]
    use crate::likelihood::{NativeLikelihood, polya_gamma};
    #[pymodule_export]
    use crate::mixed::mixed;
    #[pymodule_export]
    use crate::moves::{NativeCatalogue, NativeMix};
    #[pymodule_export]
    use crate::persistent::persistent;
    #[pymodule_export]
    use crate::plugin::{
        NativeCompiled, NativeFormula, compiled_likelihood, draw_addresses, keep_raised,
        numpy_likelihood, summed_likelihood,
    };
    #[pymodule_export]
    use crate::population::Population;
    #[pymodule_export]
    use crate::predict::{cluster_parameters, seating_probabilities, summarize_mixtures};
    #[pymodule_export]
    use crate::prior::NativePrior;
    #[pymodule_export]
    use crate::sampler::Sampler;
    #[pymodule_export]
    use crate::sequential::{NativeLocationScale, NativeShrinkage};
    #[pymodule_export]
    use crate::summary::NativeSample;
    #[pymodule_export]
    use crate::tallies::{overlaps, visits};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_init]
    fn init(_module: &Bound<'_, PyModule>) -> PyResult<()> {
        partita_core::memory::set_gauge(crate::convert::free_bytes);
        Ok(())
    }
}
