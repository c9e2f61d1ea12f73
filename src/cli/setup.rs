//! A workload with its deployment, and the variants of that which repeated options make.

use skewer::target::Deployment;
use skewer::workload::{Dist, KeySpace};
use skewer::{Error, Result, Workload};

pub(super) fn usage<T>(message: impl Into<String>) -> Result<T> {
    Err(Error::Usage(message.into()))
}

/// A workload and where it goes. `label` names the options in which it differs from its siblings.
#[derive(Clone, Default)]
pub(super) struct Setup {
    pub label: Vec<String>,
    pub workload: Workload,
    pub deployment: Deployment,
}

/// The setups that the options describe: one for each combination of the options that were repeated.
pub(super) struct Setups {
    pub all: Vec<Setup>,
    repeated: Option<&'static str>,
}

impl Setups {
    pub(super) fn of(workload: Workload) -> Self {
        Self { all: vec![Setup { workload, ..Setup::default() }], repeated: None }
    }

    pub(super) fn vary<T: ToString>(&mut self, flag: &'static str, values: &[T], apply: impl Fn(&mut Setup, &T)) {
        if values.len() > 1 {
            self.repeated = Some(flag);
        }
        let variant = |setup: &Setup, value: &T| {
            let mut setup = setup.clone();
            apply(&mut setup, value);
            let speaks_for_itself = matches!(flag, "dist" | "workload" | "eviction" | "protocol" | "target" | "mix");
            let label = if speaks_for_itself { value.to_string() } else { format!("{flag} {}", value.to_string()) };
            setup.label.extend((values.len() > 1).then_some(label));
            setup
        };
        if !values.is_empty() {
            self.all = self.all.iter().flat_map(|setup| values.iter().map(|value| variant(setup, value))).collect();
        }
    }

    pub(super) fn vary_dist(&mut self, dists: &[Dist]) {
        self.vary("dist", dists, |Setup { workload, .. }, dist| {
            workload.dist = *dist;
            in_every_space(workload, |space| space.dist = None);
        });
    }

    pub(super) fn only(mut self) -> Result<Setup> {
        match self.repeated {
            Some(flag) => usage(format!("--{flag} is given more than once; keep one, or use `skewer compare`")),
            None => Ok(self.all.remove(0)),
        }
    }
}

/// A flag outranks what a key space says for itself.
pub(super) fn in_every_space(workload: &mut Workload, forget: impl Fn(&mut KeySpace)) {
    workload.spaces.iter_mut().for_each(forget);
}
