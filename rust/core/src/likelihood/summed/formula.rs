//! A plugin's log marginal as a list of arithmetic steps, worked out for many rows at a time.

use crate::numeric::lanes::{Lanes, WIDTH, vectorized};
use crate::numeric::special::ln_gamma_lanes;

/// Vectors of rows that take each step together, so that one need not wait for another.
const BLOCKS: usize = 4;
const ROWS: usize = BLOCKS * WIDTH;

#[derive(Clone, Copy, Debug)]
pub enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Maximum,
    Log,
    Log1p,
    Exp,
    Sqrt,
    LogGamma,
}

/// The registers hold a row's statistics, then the constants, then the result of each step.
#[derive(Clone)]
pub struct Formula {
    width: usize,
    /// Each has the registers of its operands.
    steps: Vec<(Operation, usize, usize)>,
    result: usize,
    registers: Vec<[Lanes; BLOCKS]>,
}

/// `value` where `x` is positive and no larger than `most`, and NaN elsewhere.
#[inline(always)]
fn where_positive(value: Lanes, x: Lanes, most: f64) -> Lanes {
    value.zip(x, |value, x| {
        if (x > 1e-290) & (x < most) {
            value
        } else {
            f64::NAN
        }
    })
}

impl Operation {
    #[inline(always)]
    fn apply(self, a: Lanes, b: Lanes) -> Lanes {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power => a.zip(b, f64::powf),
            Self::Maximum => a.zip(b, |a, b| if a > b || a.is_nan() { a } else { b }),
            Self::Log => where_positive(a.ln(), a, f64::MAX),
            Self::Log1p => a.map(f64::ln_1p),
            Self::Exp => a.map(f64::exp),
            Self::Sqrt => a.map(f64::sqrt),
            Self::LogGamma => where_positive(ln_gamma_lanes(a), a, 1e29),
        }
    }
}

impl Formula {
    pub fn new(
        width: usize,
        constants: &[f64],
        steps: Vec<(Operation, usize, usize)>,
        result: usize,
    ) -> Self {
        let mut registers = vec![[Lanes::splat(1.0); BLOCKS]; width];
        registers.extend(
            constants
                .iter()
                .map(|&constant| [Lanes::splat(constant); BLOCKS]),
        );
        registers.resize(registers.len() + steps.len(), Default::default());
        Self {
            width,
            steps,
            result,
            registers,
        }
    }

    pub fn n_steps(&self) -> usize {
        self.steps.len()
    }

    /// Returns false if a value is not finite. Only the plugin knows what it should be then.
    pub fn evaluate(&mut self, rows: &[f64], out: &mut [f64]) -> bool {
        let Self {
            width,
            steps,
            result,
            registers,
        } = self;
        let first = registers.len() - steps.len();
        vectorized(
            #[inline(always)]
            || {
                for (rows, out) in rows.chunks(ROWS * *width).zip(out.chunks_mut(ROWS)) {
                    for (j, register) in registers[..*width].iter_mut().enumerate() {
                        // Lanes beyond the last row keep old numbers, and nobody reads them.
                        for (place, row) in rows.chunks_exact(*width).enumerate() {
                            register[place / WIDTH].0[place % WIDTH] = row[j];
                        }
                    }
                    for (place, &(operation, a, b)) in steps.iter().enumerate() {
                        let (known, rest) = registers.split_at_mut(first + place);
                        let results = &mut rest[0][..out.len().div_ceil(WIDTH)];
                        for ((result, &a), &b) in results.iter_mut().zip(&known[a]).zip(&known[b]) {
                            *result = operation.apply(a, b);
                        }
                    }
                    for (out, values) in out.chunks_mut(WIDTH).zip(&registers[*result]) {
                        out.iter_mut().zip(values.0).for_each(|(out, v)| *out = v);
                    }
                }
            },
        );
        out.iter().all(|value| value.is_finite())
    }
}
