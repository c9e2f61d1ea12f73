//! When memcached moves a page from one slab class to another: its `slab_automove`.
//!
//! Once a second it looks back over a window. A class with pages to spare gives one back. Otherwise the class whose
//! oldest item is oldest gives one to the evicting class whose oldest item is youngest, if their ages are far apart.

use std::collections::VecDeque;

/// A class keeps at least this many pages.
const KEPT_PAGES: u64 = 2;
const MOST_SPARE_PAGES: f64 = 2.5;
/// A class that evicts only now and then still counts as evicting if it has this share of all evictions.
const LEAST_EVICTION_SHARE: f64 = 0.25;

/// One class in one second.
#[derive(Clone, Copy, Default)]
pub(super) struct ClassFigures {
    pub pages: u64,
    pub spare_pages: f64,
    /// That of the next item to be evicted.
    pub age_s: u32,
    pub evictions: u64,
    pub has_grown: bool,
}

/// Classes, by index.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct PageMove {
    pub from: usize,
    /// `None` if the page becomes free for any class.
    pub to: Option<usize>,
}

pub(super) struct PageMover {
    window_s: usize,
    age_ratio: f64,
    /// Every class's figures for each second, the latest last.
    history: VecDeque<Vec<ClassFigures>>,
}

impl PageMover {
    pub(super) fn new(window_s: u32, age_ratio: f64) -> Self {
        Self { window_s: window_s as usize, age_ratio, history: VecDeque::new() }
    }

    fn past(&self, class: usize) -> impl Iterator<Item = &ClassFigures> {
        self.history.iter().map(move |second| &second[class])
    }

    fn mean_age_s(&self, class: usize) -> usize {
        self.past(class).map(|figures| figures.age_s as usize).sum::<usize>() / self.window_s
    }

    fn keeps_evicting(&self, class: usize) -> bool {
        let share = |second: &Vec<ClassFigures>| {
            second[class].evictions as f64 / second.iter().map(|figures| figures.evictions).sum::<u64>().max(1) as f64
        };
        self.past(class).filter(|figures| figures.evictions > 0).count() > self.window_s / 2
            || self.history.iter().map(share).sum::<f64>() > LEAST_EVICTION_SHARE * self.window_s as f64
    }

    pub(super) fn after_second(&mut self, figures: Vec<ClassFigures>) -> Option<PageMove> {
        let is_window_full = self.history.len() == self.window_s;
        if is_window_full {
            self.history.pop_front();
        }
        self.history.push_back(figures);
        let now = self.history.back()?;
        let classes = (0..now.len()).filter(|class| now[*class].pages > 0);
        let is_at_rest = |class: usize| self.past(class).all(|figures| figures.evictions == 0 && !figures.has_grown);
        if let Some(from) =
            classes.clone().find(|class| now[*class].spare_pages > MOST_SPARE_PAGES && is_at_rest(*class))
        {
            return Some(PageMove { from, to: None });
        }
        let givers = classes.clone().filter(|class| now[*class].pages > KEPT_PAGES);
        // Of equals, the first is taken.
        let oldest = givers.rev().max_by_key(|class| self.mean_age_s(*class))?;
        let youngest =
            classes.filter(|class| self.keeps_evicting(*class)).min_by_key(|class| self.mean_age_s(*class))?;
        let are_apart = (self.mean_age_s(youngest) as f64) < self.age_ratio * self.mean_age_s(oldest) as f64;
        (is_window_full && are_apart && now[youngest].evictions > 0)
            .then_some(PageMove { from: oldest, to: Some(youngest) })
    }
}
