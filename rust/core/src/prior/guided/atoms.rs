//! The leads as parameters of a Dirichlet process's atoms, given which the units are independent.

use super::Guided;
use crate::likelihood::{Blocks, Column, Scratch, Units};
use crate::numeric::random::{Rng, weighted_index};
use crate::partition::Clustering;

impl Guided {
    fn keep_lead(&mut self, slot: usize, chances: &[f64], rng: &mut Rng) {
        self.atom_leads
            .resize(self.atom_leads.len().max(slot + 1), 0);
        self.atom_leads[slot] = weighted_index(chances, chances.iter().sum(), rng);
    }
}

impl Blocks for Guided {
    fn draw_occupied(&mut self, partition: &Clustering, rng: &mut Rng) {
        for slot in partition.occupied() {
            let chances = self.chances(slot).to_vec();
            self.keep_lead(slot, &chances, rng);
        }
    }

    fn draw_empty(&mut self, slot: usize, rng: &mut Rng) {
        let shares: Vec<f64> = self.log_shares.iter().map(|log| log.exp()).collect();
        self.keep_lead(slot, &shares, rng);
    }

    fn add_logs(&self, slots: &[usize], units: Units, out: &mut [Column], _scratch: &mut Scratch) {
        for (&slot, out) in slots.iter().zip(out.iter_mut()) {
            let usual = self.usual_term(self.atom_leads[slot]);
            if usual != 0.0 {
                out.iter_mut().for_each(|out| *out += usual);
            }
        }
        for row in (0..units.count()).filter(|&row| self.given.statements.is_stated[units.at(row)])
        {
            let terms = &self.terms[self.row(units.at(row))];
            for (&slot, out) in slots.iter().zip(out.iter_mut()) {
                let lead = self.atom_leads[slot];
                out[row] += terms[lead] - self.usual_term(lead);
            }
        }
    }
}
