//! Numerical building blocks that know nothing of partitions.

pub mod lanes;
pub mod packed;
pub mod polya_gamma;
pub mod random;
pub mod slice;
pub mod special;
