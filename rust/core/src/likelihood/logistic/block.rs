//! Rows of binomial data, eight to a vector, and the sums over them that the samplers need.

use nalgebra::{DMatrix, DMatrixView};

use super::indicators::Indicators;
use crate::numeric::lanes::{Lanes, WIDTH, larger, vectorized};
use crate::numeric::polya_gamma::draw_sums_in_place;
use crate::numeric::random::Rng;

/// Tiles of eight rows, column by column. Indicators and small counts take a byte each, which
/// keeps a large design in the cache.
enum Design {
    Bytes(Vec<[u8; WIDTH]>),
    Reals(Vec<[f64; WIDTH]>),
}

#[inline(always)]
fn widen<T: Copy + Into<f64>>(entries: &[T; WIDTH]) -> Lanes {
    let mut lanes = Lanes::splat(0.0);
    for (lane, &entry) in lanes.0.iter_mut().zip(entries) {
        *lane = entry.into();
    }
    lanes
}

/// Evaluates `$body`, in vector code, with `$tiles` iterating over the design's tiles.
macro_rules! with_tiles {
    ($block:expr, $tiles:ident => $body:expr) => {
        vectorized(
            #[inline(always)]
            || match &$block.design {
                Design::Bytes(entries) => {
                    let $tiles = entries.chunks_exact($block.width);
                    $body
                }
                Design::Reals(entries) => {
                    let $tiles = entries.chunks_exact($block.width);
                    $body
                }
            },
        )
    };
}

/// The last tile is filled up with rows that have no trials.
pub struct Block {
    design: Design,
    /// The same design in a form that is quicker where it applies.
    indicators: Option<Indicators>,
    width: usize,
    successes: Vec<Lanes>,
    trials: Vec<Lanes>,
    is_binary: bool,
}

/// A block's linear predictor without any intercept, and its exponential.
#[derive(Clone, Default)]
pub struct Predictor {
    logits: Vec<Lanes>,
    odds: Vec<Lanes>,
    /// The largest logit in size.
    reach: f64,
}

/// Two odds within e^±MODERATE can be multiplied safely.
const MODERATE: f64 = 300.0;
/// Tiles that share a logarithm.
const RUN: usize = 16;

impl Predictor {
    /// The odds in one tile, with the logit cut off at 700.
    #[inline(always)]
    fn odds(&self, tile: usize, intercept: f64, factor: f64) -> Lanes {
        if self.reach < MODERATE && intercept.abs() < MODERATE {
            self.odds[tile] * factor
        } else {
            (self.logits[tile] + intercept)
                .map(|x| if x > 700.0 { 700.0 } else { x })
                .exp()
        }
    }
}

impl Block {
    /// Each row is (successes, trials, the design's `width` columns).
    pub fn new(rows: &[f64], width: usize) -> Self {
        let stride = width + 2;
        let tiles = rows.chunks(stride * WIDTH);
        let column = |tile: &[f64], j: usize| -> [f64; WIDTH] {
            std::array::from_fn(|lane| tile.get(lane * stride + j).copied().unwrap_or(0.0))
        };
        let entries = tiles
            .clone()
            .flat_map(|tile| (2..stride).map(move |j| column(tile, j)));
        let design = if entries.clone().flatten().all(|x| f64::from(x as u8) == x) {
            Design::Bytes(entries.map(|lanes| lanes.map(|x| x as u8)).collect())
        } else {
            Design::Reals(entries.collect())
        };
        let [successes, trials] =
            [0, 1].map(|j| tiles.clone().map(|tile| Lanes(column(tile, j))).collect());
        Self {
            design,
            indicators: Indicators::new(rows.len() / stride, width, |row, j| {
                rows[row * stride + 2 + j]
            }),
            width,
            successes,
            trials,
            is_binary: rows.chunks(stride).all(|row| row[1] <= 1.0),
        }
    }

    pub fn n_tiles(&self) -> usize {
        self.trials.len()
    }

    /// The numbers of successes and of trials.
    pub fn totals(&self) -> [f64; 2] {
        [&self.successes, &self.trials].map(|tiles| tiles.iter().map(|tile| tile.sum()).sum())
    }

    pub fn predictor(&self, coefficients: &[f64]) -> Predictor {
        let zeros = || vec![Lanes::splat(0.0); self.n_tiles()];
        let (mut logits, mut odds, mut reach) = (zeros(), zeros(), Lanes::splat(0.0));
        let (paired, unpaired) = coefficients.as_chunks::<2>();
        if let Some(indicators) = &self.indicators {
            indicators.add_product(coefficients, Lanes::flatten_mut(&mut logits));
        } else {
            with_tiles!(self, tiles => for (tile, logit) in tiles.zip(&mut logits) {
                let (mut even, mut odd) = (Lanes::splat(0.0), Lanes::splat(0.0));
                for (columns, slopes) in tile.as_chunks::<2>().0.iter().zip(paired) {
                    even = even + widen(&columns[0]) * slopes[0];
                    odd = odd + widen(&columns[1]) * slopes[1];
                }
                if let [slope] = unpaired {
                    even = even + widen(&tile[self.width - 1]) * *slope;
                }
                *logit = even + odd;
            });
        }
        vectorized(
            #[inline(always)]
            || {
                for (odds, logit) in odds.iter_mut().zip(&logits) {
                    *odds = logit.exp();
                    reach = reach.zip(logit.map(f64::abs), larger);
                }
            },
        );
        Predictor {
            logits,
            odds,
            reach: reach.largest(),
        }
    }

    /// The log likelihood, without binomial coefficients.
    pub fn log_likelihood(&self, predictor: &Predictor, intercept: f64) -> f64 {
        if self.is_binary && (predictor.reach + intercept.abs() + 1.0) * (RUN as f64) < 700.0 {
            return self.binary_log_likelihood(predictor, intercept);
        }
        let factor = intercept.exp();
        vectorized(
            #[inline(always)]
            || {
                let mut total = Lanes::splat(0.0);
                for (tile, (&successes, &trials)) in
                    self.successes.iter().zip(&self.trials).enumerate()
                {
                    let logits = predictor.logits[tile] + intercept;
                    let cut_off = (logits - 700.0).map(|x| larger(x, 0.0));
                    let softplus = (predictor.odds(tile, intercept, factor) + 1.0).ln() + cut_off;
                    total = total + (successes * logits - trials * softplus);
                }
                total.sum()
            },
        )
    }

    /// The same with one logarithm for a run of tiles, whose product must not overflow.
    fn binary_log_likelihood(&self, predictor: &Predictor, intercept: f64) -> f64 {
        let factor = intercept.exp();
        vectorized(
            #[inline(always)]
            || {
                let mut total = Lanes::splat(0.0);
                for (&successes, &logits) in self.successes.iter().zip(&predictor.logits) {
                    total = total + successes * (logits + intercept);
                }
                for (trials, odds) in self.trials.chunks(RUN).zip(predictor.odds.chunks(RUN)) {
                    let mut product = Lanes::splat(1.0);
                    for (&trials, &odds) in trials.iter().zip(odds) {
                        product = product * (trials * odds * factor + 1.0);
                    }
                    total = total - product.ln();
                }
                total.sum()
            },
        )
    }

    /// Gives `visit` each tile's residuals and weights, the first and minus the second derivative
    /// of the log likelihood in the logit, and returns their sums. Mark `visit` `#[inline(always)]`.
    #[inline(always)]
    pub fn derivatives(
        &self,
        predictor: &Predictor,
        intercept: f64,
        mut visit: impl FnMut(usize, Lanes, Lanes),
    ) -> [f64; 2] {
        let factor = intercept.exp();
        vectorized(
            #[inline(always)]
            || {
                let (mut slope, mut curvature) = (Lanes::splat(0.0), Lanes::splat(0.0));
                for (tile, (&successes, &trials)) in
                    self.successes.iter().zip(&self.trials).enumerate()
                {
                    let odds = predictor.odds(tile, intercept, factor);
                    let failure = Lanes::splat(1.0) / (odds + 1.0);
                    let expected = trials * (odds * failure);
                    let (residuals, weights) = (successes - expected, expected * failure);
                    visit(tile, residuals, weights);
                    (slope, curvature) = (slope + residuals, curvature + weights);
                }
                [slope.sum(), curvature.sum()]
            },
        )
    }

    /// The same for the Gaussian likelihood that fresh Pólya-gamma variables give.
    pub fn augmented_derivatives(
        &self,
        predictor: &Predictor,
        intercept: f64,
        mut visit: impl FnMut(usize, Lanes, Lanes),
        rng: &mut Rng,
    ) -> [f64; 2] {
        let logits = || predictor.logits.iter().map(|&tile| tile + intercept);
        let mut weights: Vec<Lanes> = logits().collect();
        draw_sums_in_place(
            Lanes::flatten_mut(&mut weights),
            Lanes::flatten(&self.trials),
            rng,
        );
        let (mut slope, mut curvature) = (Lanes::splat(0.0), Lanes::splat(0.0));
        for (tile, (logits, &weights)) in logits().zip(&weights).enumerate() {
            let residuals = self.successes[tile] - self.trials[tile] * 0.5 - weights * logits;
            visit(tile, residuals, weights);
            (slope, curvature) = (slope + residuals, curvature + weights);
        }
        [slope.sum(), curvature.sum()]
    }

    /// Adds Xᵀ `values` to `out`.
    pub fn add_transposed_product(&self, values: &[Lanes], out: &mut [f64]) {
        if let Some(indicators) = &self.indicators {
            return indicators.add_transposed_product(Lanes::flatten(values), out);
        }
        let mut sums = vec![Lanes::splat(0.0); self.width];
        with_tiles!(self, tiles => for (tile, &values) in tiles.zip(values) {
            for (sum, column) in sums.iter_mut().zip(tile) {
                *sum = *sum + widen(column) * values;
            }
        });
        out.iter_mut()
            .zip(sums)
            .for_each(|(out, sum)| *out += sum.sum());
    }

    /// Adds Xᵀ diag(`weights`) X to `out`, or at least its lower triangle.
    pub fn add_gram(&self, weights: &[Lanes], out: &mut DMatrix<f64>) {
        const TILES: usize = 32;
        if let Some(indicators) = &self.indicators {
            return indicators.add_gram(Lanes::flatten(weights), out);
        }
        let mut scaled = vec![[0.0; WIDTH]; TILES.min(weights.len()) * self.width];
        for (chunk, weights) in weights.chunks(TILES).enumerate() {
            with_tiles!(self, tiles => for (row, (tile, own)) in tiles.skip(chunk * TILES).zip(weights).enumerate() {
                let roots = own.map(f64::sqrt);
                for (j, column) in tile.iter().enumerate() {
                    scaled[j * weights.len() + row] = (widen(column) * roots).0;
                }
            });
            let n_rows = weights.len() * WIDTH;
            let entries = &scaled.as_flattened()[..n_rows * self.width];
            let rows = DMatrixView::from_slice(entries, n_rows, self.width);
            out.gemm(1.0, &rows.transpose(), &rows, 1.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::special::softplus;

    #[test]
    fn every_form_of_design_gives_the_plain_sums() {
        let width = 11;
        // Patterns, lists of ones, bytes and reals; then logits too large to multiply as odds.
        for (n_rows, one, trials, intercept) in [
            (1001, 1.0, 1.0, -2.0),
            (100, 1.0, 1.0, 0.5),
            (100, 2.0, 3.0, 0.5),
            (100, 0.7, 1.0, 0.5),
            (100, 1.0, 1.0, 200.0),
        ] {
            let entry = |i: usize, j: usize| one * f64::from((i * 31 + j * j * 7) % 13 < 2);
            let success = |i: usize| f64::from(i.is_multiple_of(3));
            let row = |i: usize| {
                [success(i), trials]
                    .into_iter()
                    .chain((0..width).map(move |j| entry(i, j)))
            };
            let block = Block::new(&(0..n_rows).flat_map(row).collect::<Vec<_>>(), width);
            let slopes: Vec<f64> = (0..width).map(|j| 0.3 * j as f64 - 1.0).collect();
            let logit = |i| intercept + (0..width).map(|j| entry(i, j) * slopes[j]).sum::<f64>();

            let term = |i| success(i) * logit(i) - trials * softplus(logit(i));
            let found = block.log_likelihood(&block.predictor(&slopes), intercept);
            assert!((found / (0..n_rows).map(term).sum::<f64>() - 1.0).abs() < 1e-11);

            let mut sums = vec![0.0; width];
            block.add_transposed_product(&block.successes, &mut sums);
            for (j, found) in sums.into_iter().enumerate() {
                let expected: f64 = (0..n_rows).map(|i| entry(i, j) * success(i)).sum();
                assert!((found - expected).abs() < 1e-11);
            }

            let mut gram = DMatrix::zeros(width, width);
            block.add_gram(&block.successes, &mut gram);
            let x = DMatrix::from_fn(n_rows, width, |i, j| entry(i, j) * success(i));
            assert!((gram - x.tr_mul(&x)).lower_triangle().amax() < 1e-10);
        }
    }
}
