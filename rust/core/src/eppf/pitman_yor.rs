use super::Eppf;
use crate::numeric::special::ln_rising;

/// The Pitman-Yor process; a discount of 0 is the Dirichlet process.
///
/// Parameter 0 is the concentration and parameter 1 the discount.
#[derive(Clone, Debug)]
pub struct PitmanYor {
    pub concentration: f64,
    pub discount: f64,
}

impl Eppf for PitmanYor {
    fn log_v(&self, n: usize, k: usize) -> f64 {
        let opened = (k - 1) as f64;
        let ratio = self.concentration / self.discount;
        let openings = if ratio < 1e100 {
            opened * self.discount.ln() + ln_rising(ratio + 1.0, opened)
        } else {
            opened * self.concentration.ln()
        };
        openings - ln_rising(self.concentration + 1.0, (n - 1) as f64)
    }

    fn log_cohesion(&self, size: usize) -> f64 {
        ln_rising(1.0 - self.discount, (size - 1) as f64)
    }

    fn log_join(&self, size: usize) -> f64 {
        (size as f64 - self.discount).ln()
    }

    fn log_open(&self, _n: usize, k: usize) -> f64 {
        if k == 0 {
            return 0.0;
        }
        (self.concentration + k as f64 * self.discount).ln()
    }

    fn pitman_yor(&self) -> Option<&PitmanYor> {
        Some(self)
    }

    fn set_parameter(&mut self, index: usize, value: f64) {
        match index {
            0 => self.concentration = value,
            _ => self.discount = value,
        }
    }

    fn boxed(&self) -> Box<dyn Eppf> {
        Box::new(self.clone())
    }
}
