//! A distribution of any shape, as groups of equally likely keys.

pub(super) struct Table {
    /// Where each group starts, and where the last one ends: in keys, and in probability.
    ranks: Vec<u64>,
    masses: Vec<f64>,
}

impl Table {
    /// Each group is its number of keys and their weight together. Some weight is above 0.
    pub(super) fn new(groups: &[(u64, f64)]) -> Self {
        let total: f64 = groups.iter().map(|(_, weight)| weight).sum();
        let mut table = Self { ranks: vec![0], masses: vec![0.0] };
        let mut rank = 0;
        let mut sum = 0.0;
        for (keys, weight) in groups {
            rank += keys;
            sum += weight;
            table.ranks.push(rank);
            table.masses.push(sum / total);
        }
        table
    }

    fn group_of(&self, rank: u64) -> usize {
        self.ranks.partition_point(|start| *start <= rank).min(self.ranks.len() - 1) - 1
    }

    fn probability_in(&self, group: usize) -> f64 {
        (self.masses[group + 1] - self.masses[group]) / (self.ranks[group + 1] - self.ranks[group]) as f64
    }

    pub(super) fn probability(&self, rank: u64) -> f64 {
        self.probability_in(self.group_of(rank))
    }

    /// The probability of the `count` hottest keys.
    pub(super) fn cdf(&self, count: u64) -> f64 {
        let group = self.group_of(count);
        self.masses[group] + (count - self.ranks[group]) as f64 * self.probability_in(group)
    }

    #[inline(never)]
    pub(super) fn quantile(&self, u: f64) -> u64 {
        let group = self.masses.partition_point(|start| *start <= u).min(self.masses.len() - 1) - 1;
        let within = ((u - self.masses[group]) / self.probability_in(group)) as u64;
        self.ranks[group].saturating_add(within).min(self.ranks[group + 1] - 1)
    }
}
