//! Bayesian clustering: any partition prior times any likelihood, run by one engine.

pub mod calibrate;
pub mod chain;
pub mod distance;
pub mod eppf;
pub mod failure;
pub mod interrupt;
pub mod lattice;
pub mod likelihood;
pub mod memory;
pub mod moves;
pub mod numeric;
pub mod partition;
pub mod predict;
pub mod prior;
pub mod record;
pub mod summary;
pub mod work;
