//! Exact draws from the informed prior, and its density with the indicators summed out.

use std::collections::BTreeMap;

use super::{Autologistic, References};
use crate::eppf::{Eppf, Seating};
use crate::numeric::random::{Rng, uniform};
use crate::numeric::special::{log_add_exp, log_sum_exp};
use crate::partition::{UNLABELLED, n_labels, sizes};

const IMPOSSIBLE: f64 = f64::NEG_INFINITY;

/// Draws who stays, and unlabels the others in `labels`, which holds the reference.
pub(super) fn keep_stayers(
    labels: &mut [u32],
    stay: &[f64],
    law: Option<&Autologistic>,
    stayed: &mut [bool],
    rng: &mut Rng,
) {
    if let Some(law) = law {
        law.draw(labels, stayed, rng);
    }
    for ((label, stayed), &stay) in labels.iter_mut().zip(stayed).zip(stay) {
        if law.is_none() {
            *stayed = uniform(rng) < stay && *label != UNLABELLED;
        }
        if !*stayed {
            *label = UNLABELLED;
        }
    }
}

/// Fills `labels`, by time and unit, with one draw given the chances of staying, or their `law`.
pub fn sample_sequence(
    seating: &mut Seating,
    references: &References,
    stay: &[f64],
    law: Option<&Autologistic>,
    labels: &mut [u32],
    rng: &mut Rng,
) {
    let n_units = references.center.len();
    let (cells, mut stayed) = (
        |time| time * n_units..(time + 1) * n_units,
        vec![false; n_units],
    );
    for &time in references.order() {
        match references.parent(time) {
            Some(parent) => labels.copy_within(cells(parent), time * n_units),
            None => labels[cells(time)].copy_from_slice(&references.center),
        }
        keep_stayers(
            &mut labels[cells(time)],
            &stay[cells(time)],
            law,
            &mut stayed,
            rng,
        );
        seating.complete(&mut labels[cells(time)], rng);
    }
}

/// The product of two polynomials whose coefficients are logs, added to `sum`.
fn add_product(a: &[f64], b: &[f64], sum: &mut Vec<f64>) {
    sum.resize(sum.len().max(a.len() + b.len() - 1), IMPOSSIBLE);
    for (i, x) in a.iter().enumerate().filter(|(_, x)| x.is_finite()) {
        for (j, y) in b.iter().enumerate() {
            sum[i + j] = log_add_exp(sum[i + j], x + y);
        }
    }
}

fn product(a: &[f64], b: &[f64]) -> Vec<f64> {
    let mut sum = Vec::new();
    add_product(a, b, &mut sum);
    sum
}

/// Proposition 1 of the informed-partition paper: ln p(`labels`, n stayers | `reference`) for each
/// n, and whether that is exact.
///
/// The stayers of a cluster all come from one cell of the contingency table, and no two clusters
/// use the same reference cluster. So the sum runs over matchings, built cluster by cluster.
/// Should the partial matchings outgrow `max_states`, they are thinned at random without bias.
pub fn log_transition_by_stayers(
    eppf: &dyn Eppf,
    reference: &[u32],
    labels: &[u32],
    stay: &[f64],
    mut law: Option<&mut Autologistic>,
    max_states: usize,
    rng: &mut Rng,
) -> (Vec<f64>, bool) {
    // For each cell, the log probability of each number of stayers.
    let mut rows = vec![BTreeMap::<u32, Vec<f64>>::new(); n_labels(labels)];
    let mut last_row = BTreeMap::new();
    for unit in (0..labels.len()).filter(|&unit| reference[unit] != UNLABELLED) {
        let cell = rows[labels[unit] as usize]
            .entry(reference[unit])
            .or_insert_with(|| vec![0.0]);
        *cell = match law {
            Some(_) => product(cell, &[0.0, 0.0]),
            None => product(cell, &[(-stay[unit]).ln_1p(), stay[unit].ln()]),
        };
        let last = last_row.entry(reference[unit]).or_insert(0);
        *last = labels[unit].max(*last);
    }
    // Under a joint law the cells hold numbers of sets so far. All the stayers of a reference
    // cluster are in one cell, which is weighed against nobody staying.
    let mut log_nobody = 0.0;
    if let Some(law) = &mut law {
        let labelled: Vec<u32> = reference
            .iter()
            .copied()
            .filter(|&g| g != UNLABELLED)
            .collect();
        let members = sizes(&labelled);
        log_nobody = members.iter().map(|&n| law.log_prob(n as usize, 0)).sum();
        for (&column, cell) in rows.iter_mut().flatten() {
            for (stayers, term) in cell.iter_mut().enumerate() {
                *term += law.energy(members[column as usize] as usize, stayers);
            }
        }
    }
    // A state is the reference clusters that are taken and still matter, and the stayers' cluster
    // sizes, of which a product form needs only the number.
    type States = BTreeMap<(Vec<u32>, Vec<u32>), Vec<f64>>;
    let mut states = States::from([((Vec::new(), Vec::new()), vec![0.0])]);
    let mut exact = true;
    for (row, cells) in rows.iter().enumerate() {
        let none_outside = |column: u32| -> f64 {
            cells
                .iter()
                .filter(|(other, _)| **other != column)
                .map(|(_, cell)| cell[0])
                .sum()
        };
        let mut options = vec![(UNLABELLED, 0, vec![none_outside(UNLABELLED)])];
        for (&column, cell) in cells {
            let mut terms: Vec<f64> = cell
                .iter()
                .map(|term| term + none_outside(column))
                .collect();
            terms[0] = IMPOSSIBLE;
            if eppf.is_product() {
                (1..terms.len()).for_each(|size| terms[size] -= eppf.log_cohesion(size));
                options.push((column, 1, terms));
            } else {
                options.extend((1..terms.len()).map(|size| {
                    (
                        column,
                        size as u32,
                        [vec![IMPOSSIBLE; size], vec![terms[size]]].concat(),
                    )
                }));
            }
        }
        let mut next = States::new();
        for ((taken, blocks), terms) in &states {
            for (column, size, factor) in options.iter().filter(|option| !taken.contains(&option.0))
            {
                let (mut taken, mut blocks) = (taken.clone(), blocks.clone());
                if *column != UNLABELLED {
                    taken.insert(taken.partition_point(|c| c < column), *column);
                    blocks.insert(blocks.partition_point(|s| s < size), *size);
                }
                taken.retain(|column| last_row[column] > row as u32);
                add_product(terms, factor, next.entry((taken, blocks)).or_default());
            }
        }
        if next.len() > max_states {
            exact = false;
            thin(eppf, &mut next, max_states, rng);
        }
        states = next;
    }
    let whole = eppf.log_prob(&sizes(labels)) + log_nobody;
    let mut by_stayers = vec![IMPOSSIBLE; labels.len() + 1];
    for ((_, blocks), terms) in states.iter().filter(|_| whole.is_finite()) {
        for (n, term) in finished(eppf, blocks, terms).into_iter().enumerate() {
            by_stayers[n] = log_add_exp(by_stayers[n], whole + term);
        }
    }
    (by_stayers, exact)
}

/// A state's terms divided by the rest of the base's probability of the stayers' partition.
fn finished(eppf: &dyn Eppf, blocks: &[u32], terms: &[f64]) -> Vec<f64> {
    let divided = |(n, &term): (usize, &f64)| match term {
        IMPOSSIBLE => IMPOSSIBLE,
        _ if n == 0 => term,
        _ if eppf.is_product() => term - eppf.log_v(n, blocks.len()),
        _ => term - eppf.log_prob(blocks),
    };
    terms.iter().enumerate().map(divided).collect()
}

/// Keeps about `target` states, each with a chance that grows with its mass, and reweights them.
fn thin(
    eppf: &dyn Eppf,
    states: &mut BTreeMap<(Vec<u32>, Vec<u32>), Vec<f64>>,
    target: usize,
    rng: &mut Rng,
) {
    let mass = |((_, blocks), terms): (&(_, Vec<u32>), &Vec<f64>)| {
        0.5 * log_sum_exp(&finished(eppf, blocks, terms))
    };
    let masses: Vec<f64> = states.iter().map(mass).collect();
    let threshold = log_sum_exp(&masses) - (target as f64).ln();
    let mut masses = masses.into_iter();
    states.retain(|_, terms| {
        let log_chance = masses
            .next()
            .map_or(0.0, |mass| (mass - threshold).min(0.0));
        terms.iter_mut().for_each(|term| *term -= log_chance);
        uniform(rng) < log_chance.exp()
    });
}
