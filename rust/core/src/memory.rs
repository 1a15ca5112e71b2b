//! Allocations that grow with the input, and raise [`Failure::Memory`] where `Vec` would abort.
//!
//! A container grants any allocation and kills the process later, and small allocations cannot
//! fail gracefully. So large ones also ask a gauge first, and leave some room.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::failure::{Failure, raise};

/// The gauge is read each time this much has been claimed, and this much more must be free.
const STEP: usize = 32 << 20;

static GAUGE: OnceLock<fn() -> usize> = OnceLock::new();
static CLAIMED: AtomicUsize = AtomicUsize::new(0);

/// Says how to learn the number of bytes that the process may still take.
pub fn set_gauge(free_bytes: fn() -> usize) {
    GAUGE.get_or_init(|| free_bytes);
}

/// Raises unless `bytes` are free. Call it before work that allocates about that much.
pub fn claim(bytes: usize) {
    let share = bytes.min(STEP);
    if CLAIMED.fetch_add(share, Ordering::Relaxed) + share >= STEP {
        CLAIMED.store(0, Ordering::Relaxed);
        let needed = bytes.saturating_add(2 * STEP);
        if GAUGE.get().is_some_and(|free_bytes| free_bytes() < needed) {
            raise(Failure::Memory(needed));
        }
    }
}

/// Makes room for `additional` more values.
#[inline]
pub fn reserve<T>(values: &mut Vec<T>, additional: usize) {
    if values.capacity() - values.len() < additional {
        grow(values, additional);
    }
}

#[cold]
fn grow<T>(values: &mut Vec<T>, additional: usize) {
    // Doubling a large vector would ask for much that is never used.
    let ahead = values.len() / 8 + STEP / size_of::<T>().max(1);
    let additional = additional.max(values.len().min(ahead));
    let bytes = additional.saturating_mul(size_of::<T>());
    claim(bytes);
    if values.try_reserve_exact(additional).is_err() {
        raise(Failure::Memory(bytes));
    }
}

/// As [`Vec::resize`].
#[inline]
pub fn resize<T: Clone>(values: &mut Vec<T>, len: usize, value: T) {
    reserve(values, len.saturating_sub(values.len()));
    values.resize(len, value);
}

/// As `vec![value; len]`.
pub fn filled<T: Clone>(value: T, len: usize) -> Vec<T> {
    let mut values = Vec::new();
    resize(&mut values, len, value);
    values
}

/// As [`Iterator::collect`].
pub fn collect<T>(items: impl ExactSizeIterator<Item = T>) -> Vec<T> {
    let mut values = Vec::new();
    reserve(&mut values, items.len());
    values.extend(items);
    values
}
