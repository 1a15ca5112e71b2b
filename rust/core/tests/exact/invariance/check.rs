//! Whether a move takes exact posterior draws to exact posterior draws.

use partita_core::moves::Move;
use partita_core::numeric::random::stream;

use super::posterior::{Point, Posterior};
use crate::support::blocks;

/// The normal tail beyond it is 6e-7, so a thousand right statistics pass 999 times in 1,000.
const Z_LIMIT: f64 = 5.0;

/// Named statistics of a point, each of which a plausible error would shift.
fn statistics(point: &Point) -> Vec<(String, f64)> {
    let (n_units, mut found) = (point.labels[0].len(), Vec::new());
    let count = |labels: &Vec<u32>| blocks(labels).len() as f64;
    found.push(("clusters".into(), point.labels.iter().map(count).sum()));
    found.push((
        "stayers".into(),
        point.stayed.iter().copied().map(f64::from).sum(),
    ));
    for (time, labels) in point.labels.iter().enumerate() {
        found.push((format!("clusters at time {time}"), count(labels)));
        let repeats = time > 0 && *labels == point.labels[time - 1];
        found.push((format!("time {time} repeats"), repeats.into()));
        for unit in 0..n_units {
            let stays = point.stayed[time * n_units + unit];
            found.push((format!("{unit} stays at time {time}"), stays.into()));
            for other in 0..unit {
                let together = labels[unit] == labels[other];
                found.push((
                    format!("{other} is with {unit} at time {time}"),
                    together.into(),
                ));
            }
        }
    }
    found
}

/// Pearson's statistic as a normal deviate, by Wilson and Hilferty's cube root. Neighbouring
/// points, which mostly share their partitions, are pooled until each cell expects 20 draws.
fn pearson(counts: &[f64], probabilities: &[f64]) -> f64 {
    let (n_draws, mut cells) = (counts.iter().sum::<f64>(), vec![(0.0, 0.0)]);
    let mut left = n_draws;
    for (count, probability) in counts.iter().zip(probabilities) {
        if cells[cells.len() - 1].1 >= 20.0 && left >= 20.0 {
            cells.push((0.0, 0.0));
        }
        let last = cells.len() - 1;
        cells[last].0 += count;
        cells[last].1 += n_draws * probability;
        left -= n_draws * probability;
    }
    let statistic: f64 = cells
        .iter()
        .map(|(seen, due)| (seen - due).powi(2) / due)
        .sum();
    let dof = cells.len() as f64 - 1.0;
    let variance = 2.0 / (9.0 * dof);
    ((statistic / dof).cbrt() - 1.0 + variance) / variance.sqrt()
}

/// Applies `step`, and nothing else, `repeats` times to each of `n_draws` exact draws.
///
/// The results are independent and must follow the posterior, whether or not the move can reach
/// every state. Each statistic is compared with its own value before the move, so the error
/// shrinks with the share of draws that moved and a move that is seldom accepted is still tested.
pub fn assert_invariant(
    posterior: &Posterior,
    name: &str,
    step: &mut dyn Move,
    repeats: usize,
    n_draws: usize,
) {
    let (context, rng) = (format!("{name} on {}", posterior.name), &mut stream(1, 0));
    let names: Vec<String> = statistics(&posterior.points[0])
        .into_iter()
        .map(|(name, _)| name)
        .collect();
    let mut values = vec![Vec::<f64>::new(); posterior.points.len()];
    let (mut counts, mut shifts) = (vec![0.0; values.len()], vec![(0.0, 0.0); names.len()]);
    let (mut state, mut n_moved) = (posterior.state(), 0);
    for _ in 0..n_draws {
        let start = posterior.draw(&mut state, rng);
        (0..repeats).for_each(|_| step.apply(&mut state, rng));
        let point = Point::of(&state);
        let Ok(end) = posterior.points.binary_search(&point) else {
            panic!(
                "{context}: {:?} led to the impossible {point:?}",
                posterior.points[start]
            );
        };
        counts[end] += 1.0;
        n_moved += usize::from(point.labels != posterior.points[start].labels);
        for index in [start, end] {
            if values[index].is_empty() {
                values[index].extend(
                    statistics(&posterior.points[index])
                        .iter()
                        .map(|(_, value)| value),
                );
            }
        }
        for ((sum, squares), (after, before)) in shifts
            .iter_mut()
            .zip(values[end].iter().zip(&values[start]))
        {
            let shift: f64 = after - before;
            *sum += shift;
            *squares += shift * shift;
        }
    }
    // Doing nothing leaves any law invariant.
    assert!(
        n_moved >= n_draws / 10,
        "{context}: only {n_moved} draws moved; repeat it more often"
    );
    for (name, (sum, squares)) in names.iter().zip(shifts) {
        let z = sum / f64::sqrt(squares).max(1.0);
        assert!(
            z.abs() < Z_LIMIT,
            "{context}: \"{name}\" shifts by {z:.1} standard errors"
        );
    }
    let z = pearson(&counts, &posterior.probabilities);
    assert!(
        z < Z_LIMIT,
        "{context}: Pearson's statistic is {z:.1} standard errors too high"
    );
}
