//! Numerical building blocks that know nothing of partitions.

pub mod lanes;
pub mod log_prior;
pub mod matrix;
pub mod packed;
pub mod polya_gamma;
pub mod random;
pub mod registers;
pub mod singles;
pub mod slice;
pub mod special;

/// How many units a sweep weighs at once.
pub const CHUNK: usize = 128;

/// One unit's likelihood in each slot: entry `row` of each column.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub columns: &'a [[f64; CHUNK]],
    pub row: usize,
}
