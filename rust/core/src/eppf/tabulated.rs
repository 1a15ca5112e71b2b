//! EPPFs that a plugin defines.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::Eppf;

/// Remembers what a slow function returned. The lock is not held during the call, so a function
/// that waits for the GIL cannot deadlock.
struct Memo<K>(Mutex<HashMap<K, f64>>);

impl<K: std::hash::Hash + Eq> Memo<K> {
    const CAPACITY: usize = 1 << 18;

    fn get(&self, key: K, compute: impl FnOnce(&K) -> f64) -> f64 {
        let table = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = table().get(&key).copied();
        known.unwrap_or_else(|| {
            let value = compute(&key);
            let mut table = table();
            if table.len() >= Self::CAPACITY {
                table.clear();
            }
            table.insert(key, value);
            value
        })
    }
}

/// A product-form EPPF whose two functions are each called once per argument.
#[derive(Clone)]
pub struct Tabulated {
    log_cohesions: Arc<[f64]>,
    log_v: Arc<dyn Fn(usize, usize) -> f64 + Send + Sync>,
    known: Arc<Memo<(usize, usize)>>,
}

impl Tabulated {
    /// `log_cohesions` starts at size 1 and must reach one past the number of units.
    pub fn new(
        log_cohesions: Vec<f64>,
        log_v: impl Fn(usize, usize) -> f64 + Send + Sync + 'static,
    ) -> Self {
        let known = Arc::new(Memo(Mutex::default()));
        Self {
            log_cohesions: log_cohesions.into(),
            log_v: Arc::new(log_v),
            known,
        }
    }
}

impl Eppf for Tabulated {
    fn log_v(&self, n: usize, k: usize) -> f64 {
        self.known.get((n, k), |_| (self.log_v)(n, k))
    }

    fn log_cohesion(&self, size: usize) -> f64 {
        self.log_cohesions[size - 1]
    }

    fn boxed(&self) -> Box<dyn Eppf> {
        Box::new(self.clone())
    }
}

type SizesFunction = dyn Fn(&[u32]) -> f64 + Send + Sync;

/// Any symmetric function of the block sizes, which it receives in decreasing order.
#[derive(Clone)]
pub struct General {
    log_prob: Arc<SizesFunction>,
    known: Arc<Memo<Vec<u32>>>,
}

impl General {
    pub fn new(log_prob: impl Fn(&[u32]) -> f64 + Send + Sync + 'static) -> Self {
        Self {
            log_prob: Arc::new(log_prob),
            known: Arc::new(Memo(Mutex::default())),
        }
    }
}

impl Eppf for General {
    fn is_product(&self) -> bool {
        false
    }

    fn log_v(&self, _n: usize, _k: usize) -> f64 {
        f64::NAN
    }

    fn log_cohesion(&self, _size: usize) -> f64 {
        f64::NAN
    }

    fn log_prob(&self, sizes: &[u32]) -> f64 {
        let mut sorted: Vec<u32> = sizes.iter().copied().filter(|&size| size > 0).collect();
        if sorted.is_empty() {
            return 0.0;
        }
        sorted.sort_unstable_by(|a, b| b.cmp(a));
        self.known.get(sorted, |sorted| (self.log_prob)(sorted))
    }

    fn boxed(&self) -> Box<dyn Eppf> {
        Box::new(self.clone())
    }
}
