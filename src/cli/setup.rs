//! A workload with its deployment, and the variants of that which repeated options make.

use skewer::target::Deployment;
use skewer::workload::{Dist, KeySpace};
use skewer::{Result, Workload};

use super::exit::usage;

/// A workload and where it goes. `label` has its value of each option that was repeated.
#[derive(Clone, Default)]
pub(super) struct Setup {
    pub label: Vec<String>,
    pub workload: Workload,
    pub deployment: Deployment,
}

/// The setups that the options describe: one for each combination of the options that were repeated.
pub(super) struct Setups {
    pub all: Vec<Setup>,
    /// The last flag that was given more than once.
    repeated: Option<&'static str>,
}

/// How the value of a repeated option appears in a setup's label.
#[derive(Clone, Copy)]
pub(super) enum Label {
    /// As in `zipf:0.99`, for a value that is clear without its flag.
    Value,
    /// As in `keys 100k`.
    FlagAndValue,
}

impl Setups {
    pub(super) fn of(workload: Workload) -> Self {
        Self { all: vec![Setup { workload, ..Setup::default() }], repeated: None }
    }

    /// Replaces each setup by one for each of the values that `flag` was given. With no values, nothing changes.
    pub(super) fn vary<T: ToString>(
        &mut self,
        flag: &'static str,
        label: Label,
        values: &[T],
        apply: impl Fn(&mut Setup, &T),
    ) {
        if values.len() > 1 {
            self.repeated = Some(flag);
        }
        let variant = |setup: &Setup, value: &T| {
            let mut setup = setup.clone();
            apply(&mut setup, value);
            if values.len() > 1 {
                setup.label.push(match label {
                    Label::Value => value.to_string(),
                    Label::FlagAndValue => format!("{flag} {}", value.to_string()),
                });
            }
            setup
        };
        if !values.is_empty() {
            self.all = self.all.iter().flat_map(|setup| values.iter().map(|value| variant(setup, value))).collect();
        }
    }

    pub(super) fn vary_dist(&mut self, dists: &[Dist]) {
        self.vary("dist", Label::Value, dists, |Setup { workload, .. }, dist| {
            workload.dist = *dist;
            workload.classes.clear();
            workload.set_given("dist", true);
            in_every_space(workload, |space| space.dist = None);
        });
    }

    /// The one setup, for commands that take no repeated options.
    pub(super) fn only(mut self) -> Result<Setup> {
        match self.repeated {
            Some(flag) => usage(format!("--{flag} is given more than once; keep one, or use `skewer compare`")),
            None => Ok(self.all.remove(0)),
        }
    }
}

/// A flag overrides a key space's own setting, so `clear` removes that setting from each space.
pub(super) fn in_every_space(workload: &mut Workload, clear: impl Fn(&mut KeySpace)) {
    workload.spaces.iter_mut().chain(&mut workload.classes).for_each(clear);
}
