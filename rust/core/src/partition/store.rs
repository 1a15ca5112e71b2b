//! Many labels in little memory.

use crate::memory;

/// A growing list of labels, held in the narrowest type that also holds their count.
#[derive(Clone, Debug)]
pub enum LabelStore {
    Narrow(Vec<u8>),
    Medium(Vec<u16>),
    Wide(Vec<u32>),
}

/// Evaluates `$body` with `$labels` bound to the store's vector, whatever its type.
#[macro_export]
macro_rules! with_labels {
    ($store:expr, $labels:ident => $body:expr) => {
        match $store {
            $crate::partition::LabelStore::Narrow($labels) => $body,
            $crate::partition::LabelStore::Medium($labels) => $body,
            $crate::partition::LabelStore::Wide($labels) => $body,
        }
    };
}

impl Default for LabelStore {
    fn default() -> Self {
        Self::Narrow(Vec::new())
    }
}

impl LabelStore {
    /// Appends `labels`, all of which are below `n_labels`.
    pub fn extend(&mut self, labels: &[u32], n_labels: usize) {
        if let (Self::Narrow(held), true) = (&*self, n_labels > u8::MAX as usize) {
            *self = Self::Medium(memory::collect(held.iter().map(|&label| label.into())));
        }
        if let (Self::Medium(held), true) = (&*self, n_labels > u16::MAX as usize) {
            *self = Self::Wide(memory::collect(held.iter().map(|&label| label.into())));
        }
        with_labels!(self, held => memory::reserve(held, labels.len()));
        match self {
            Self::Narrow(held) => held.extend(labels.iter().map(|&label| label as u8)),
            Self::Medium(held) => held.extend(labels.iter().map(|&label| label as u16)),
            Self::Wide(held) => held.extend_from_slice(labels),
        }
    }

    /// Fills `out` with the labels from position `start`.
    #[inline]
    pub fn read(&self, start: usize, out: &mut [u32]) {
        fn widen<T: Copy + Into<u32>>(held: &[T], out: &mut [u32]) {
            for (out, &label) in out.iter_mut().zip(held) {
                *out = label.into();
            }
        }
        with_labels!(self, held => widen(&held[start..], out))
    }
}
