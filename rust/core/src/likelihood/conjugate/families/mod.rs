//! The families whose columns are independent within a cluster.

mod binomial;
mod categorical;
mod gaussian;
mod known_variance;
mod poisson;
mod selective;

pub use binomial::Binomial;
pub use categorical::Categorical;
pub use gaussian::Gaussian;
pub use known_variance::KnownVariance;
pub use poisson::Poisson;
pub use selective::Selective;
