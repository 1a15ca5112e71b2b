//! Labels, random regroupings and comparisons.

use partita_core::numeric::random::{Rng, below};
use partita_core::partition::{Clustering, Regrouping, UNLABELLED};
use partita_core::record::Record;

pub const IMPOSSIBLE: f64 = f64::NEG_INFINITY;

/// Two log weights agree to 1e-9, or both are −∞.
#[track_caller]
pub fn assert_close(found: f64, expected: f64, context: &str) {
    assert!(
        found == expected || (found - expected).abs() < 1e-9,
        "{context}: found {found}, expected {expected}"
    );
}

pub fn log_sum(logs: impl IntoIterator<Item = f64>) -> f64 {
    let logs: Vec<f64> = logs.into_iter().collect();
    match logs.iter().copied().fold(IMPOSSIBLE, f64::max) {
        IMPOSSIBLE => IMPOSSIBLE,
        top => top + logs.iter().map(|log| (log - top).exp()).sum::<f64>().ln(),
    }
}

/// Numbers the distinct values in order of appearance.
pub fn canonical<T: PartialEq>(values: impl IntoIterator<Item = T>) -> Vec<u32> {
    let mut seen = Vec::new();
    let number = |value| {
        let known = seen.iter().position(|other| *other == value);
        known.unwrap_or_else(|| {
            seen.push(value);
            seen.len() - 1
        }) as u32
    };
    values.into_iter().map(number).collect()
}

/// The clusters in order of appearance, without the unlabelled units.
pub fn blocks(labels: &[u32]) -> Vec<Vec<usize>> {
    let units = || (0..labels.len()).filter(|&unit| labels[unit] != UNLABELLED);
    let mut blocks = Vec::new();
    for (unit, label) in units().zip(canonical(units().map(|unit| labels[unit]))) {
        blocks.resize(blocks.len().max(label as usize + 1), Vec::new());
        blocks[label as usize].push(unit);
    }
    blocks
}

/// The partition of `units` alone.
pub fn restricted(labels: &[u32], units: &[usize]) -> Vec<u32> {
    canonical(units.iter().map(|&unit| labels[unit]))
}

pub fn labels_of(partitions: &[Clustering]) -> Vec<Vec<u32>> {
    partitions.iter().map(|c| c.labels().to_vec()).collect()
}

pub fn column<'a>(record: &'a Record, name: &str) -> Option<&'a [f64]> {
    let found = record.reals.iter().find(|(known, _)| known == name);
    found.map(|(_, values)| &values[..])
}

/// The saved value of a parameter that has a prior, and `fixed` for one that has none.
pub fn value_or(record: &Record, name: &str, fixed: f64) -> f64 {
    column(record, name).map_or(fixed, |values| values[0])
}

pub fn pick<T: Copy>(items: impl IntoIterator<Item = T>, rng: &mut Rng) -> T {
    let items: Vec<T> = items.into_iter().collect();
    items[below(items.len(), rng)]
}

pub fn empty_slot(partition: &Clustering) -> Option<usize> {
    partition.sizes().iter().position(|&size| size == 0)
}

/// A split, a merge, a transfer of one unit or a reshuffle of two clusters. A slot must be empty.
pub fn random_regrouping(partition: &Clustering, rng: &mut Rng) -> Regrouping {
    let first = pick(partition.occupied(), rng);
    let others = partition.occupied().filter(|&slot| slot != first);
    let second = match below(2, rng) {
        0 => pick(others.chain(empty_slot(partition)), rng),
        _ => empty_slot(partition).expect("an empty slot"),
    };
    let mut change = Regrouping {
        slots: [first, second],
        ..Regrouping::default()
    };
    for side in 0..2 {
        partition.list_members(change.slots[side], &mut change.old[side]);
    }
    let (kind, mover) = (below(3, rng), pick(change.old[0].iter().copied(), rng));
    change.gradual = kind == 0;
    for (was, block) in change.old.iter().enumerate() {
        for &unit in block {
            let side = match kind {
                0 if unit == mover => 1,
                0 => was,
                1 if !change.old[1].is_empty() => 0,
                _ => below(2, rng),
            };
            change.new[side].push(unit);
        }
    }
    change
}

pub fn regroup(partition: &mut Clustering, change: &Regrouping) {
    for (block, &slot) in change.new.iter().zip(&change.slots) {
        for &unit in block {
            partition.remove(unit as usize);
            partition.add(unit as usize, slot);
        }
    }
}
