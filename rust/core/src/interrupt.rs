//! Stopping long loops on Ctrl-C, without passing a flag down to each of them.

use std::cell::OnceCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::failure::{Failure, raise};

thread_local! {
    static STOP: OnceCell<Arc<AtomicBool>> = const { OnceCell::new() };
}

/// Makes [`check`] heed `stop` for the rest of this thread's life.
pub fn watch(stop: Arc<AtomicBool>) {
    STOP.with(|watched| _ = watched.set(stop));
}

/// Raises [`Failure::Interrupted`] if this thread's flag is set.
#[inline]
pub fn check() {
    if STOP.with(|stop| stop.get().is_some_and(|stop| stop.load(Ordering::Relaxed))) {
        raise(Failure::Interrupted);
    }
}

/// [`check`] for the turns of a loop that are each too short to pay for one.
#[inline]
pub fn check_at(turn: usize) {
    if turn.is_multiple_of(1024) {
        check();
    }
}
