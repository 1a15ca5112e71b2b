//! An estimate of ln Z as a function of ψ alone.

/// Values and slopes at increasing ψ from 0, joined by cubics and continued by a line.
pub struct Curve {
    pub psis: Vec<f64>,
    pub values: Vec<f64>,
    pub slopes: Vec<f64>,
}

impl Curve {
    pub fn at(&self, psi: f64) -> f64 {
        let low = self.psis.partition_point(|&node| node <= psi).max(1) - 1;
        let past = psi - self.psis[low];
        let line = self.values[low] + self.slopes[low] * past;
        let Some(next) = self.psis.get(low + 1) else {
            return line;
        };
        let width = next - self.psis[low];
        let chord = (self.values[low + 1] - self.values[low]) / width;
        let (before, after) = (chord - self.slopes[low], self.slopes[low + 1] - chord);
        let share = past / width;
        line + past * share * (2.0 * before - after + share * (after - before))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cubic_is_reproduced() {
        let psis = vec![0.0, 1.0, 3.0];
        let curve = Curve {
            values: psis.iter().map(|x| x * x * x - 2.0 * x).collect(),
            slopes: psis.iter().map(|x| 3.0 * x * x - 2.0).collect(),
            psis,
        };
        for x in [0.0, 0.3, 1.0, 2.2] {
            assert!((curve.at(x) - (x * x * x - 2.0 * x)).abs() < 1e-12);
        }
        assert_eq!(curve.at(4.0), 46.0);
    }
}
