//! How many partitions there are.

use num_bigint::BigUint;

use crate::numeric::special::{ln_factorial, log_add_exp};
use crate::{interrupt, memory};

/// The number of partitions of `n` units, by the Bell triangle.
pub fn bell(n: usize) -> BigUint {
    let mut row = vec![BigUint::from(1u8)];
    for _ in 0..n {
        interrupt::check();
        let mut running = row[row.len() - 1].clone();
        for entry in &mut row {
            std::mem::swap(entry, &mut running);
            running += &*entry;
        }
        row.push(running);
    }
    row.swap_remove(0)
}

/// Runs S(n, k) = k S(n − 1, k) + S(n − 1, k − 1) over the entries that S(`n`, `k`) depends on.
fn stirling_recursion<T: Clone>(
    n: usize,
    k: usize,
    [zero, one]: [T; 2],
    step: impl Fn(usize, &T, &T) -> T,
) -> T {
    if k > n || (k == 0 && n > 0) {
        return zero;
    }
    // Entry e is S(blocks + e, blocks).
    let mut diagonal = memory::filled(one, n - k + 1);
    for blocks in 2..=k {
        interrupt::check();
        for excess in 1..diagonal.len() {
            diagonal[excess] = step(blocks, &diagonal[excess - 1], &diagonal[excess]);
        }
    }
    diagonal.swap_remove(n - k)
}

/// The number of partitions of `n` units into `k` clusters.
pub fn stirling2(n: usize, k: usize) -> BigUint {
    stirling_recursion(n, k, [0u8, 1].map(BigUint::from), |k, joined, alone| {
        joined * k + alone
    })
}

pub fn log_stirling2(n: usize, k: usize) -> f64 {
    stirling_recursion(n, k, [f64::NEG_INFINITY, 0.0], |k, joined, alone| {
        log_add_exp((k as f64).ln() + joined, *alone)
    })
}

/// The log of the number of partitions with these block sizes, which are sorted.
pub fn log_configuration_count(sizes: &[u32]) -> f64 {
    let run =
        |run: &[u32]| ln_factorial(run.len()) + run.len() as f64 * ln_factorial(run[0] as usize);
    ln_factorial(sizes.iter().sum::<u32>() as usize)
        - sizes.chunk_by(|a, b| a == b).map(run).sum::<f64>()
}
