//! Which shard this process is, from flags or from its launcher.

use clap::Args;
use skewer::Result;
use skewer::workload::Shard;

use super::exit::usage;
use super::launcher::{self, Environment, Launch};

#[derive(Args, Default)]
pub(super) struct ShardArgs {
    /// Be generator I, from 0, of N; rates and counts stay totals, and {shard} in a file's name becomes I
    /// [default: from mpirun, srun or Kubernetes]
    #[arg(long, value_name = "I/N", help_heading = "Several machines")]
    shard: Option<Shard>,
    /// The speed of each shard [default: equal]
    #[arg(long, value_name = "W,…", value_delimiter = ',', help_heading = "Several machines")]
    weights: Vec<f64>,
    /// Let every shard draw from all keys
    #[arg(long, help_heading = "Several machines")]
    replicated: bool,
}

/// Who gave a shard its number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum ShardSource {
    /// The user, with `--shard`.
    Flag,
    /// A launcher such as `mpirun`, which gives every shard the same command line.
    Launcher,
}

/// Fails if a launcher has started several copies of a command that cannot be sharded. They would disturb each other.
pub(super) fn refuse_launcher(command: &str) -> Result<()> {
    match ShardArgs::default().shard() {
        Ok(Some(Shard { source, count, .. })) => {
            usage(format!("{source} has started {count} processes, but {command} cannot be sharded; start one"))
        }
        _ => Ok(()),
    }
}

impl ShardArgs {
    fn of_launcher(&self) -> Result<Option<Shard>> {
        let environment = Environment::of_process();
        let Some(Launch { launcher: name, index, count, count_variable, .. }) = launcher::launch(&environment) else {
            return Ok(None);
        };
        let count_of_weights = (!self.weights.is_empty()).then(|| self.weights.len().to_string());
        let count = count.or(count_of_weights.as_deref());
        let Some(count) = count else {
            return usage(format!(
                "{name} says that this is shard {index}, but not of how many; set {count_variable}, or give --shard"
            ));
        };
        let mut shard: Shard = format!("{index}/{count}")
            .parse()
            .or_else(|why| usage(format!("from {name}: {why}; override it with --shard")))?;
        shard.source = name.into();
        Ok(Some(shard))
    }

    pub(super) fn source(&self) -> ShardSource {
        if self.shard.is_some() { ShardSource::Flag } else { ShardSource::Launcher }
    }

    /// This process's shard, if it is one of several.
    pub(super) fn shard(&self) -> Result<Option<Shard>> {
        // Several weights for a single shard are kept, so that the library refuses them.
        Ok(self.shard_even_if_alone()?.filter(|shard| shard.count > 1 || shard.weights.len() > 1))
    }

    /// Also shard 0 of 1, which a rendezvous accepts.
    #[deny(unused_variables)]
    pub(super) fn shard_even_if_alone(&self) -> Result<Option<Shard>> {
        let Self { shard, weights, replicated } = self;
        let shard = if shard.is_some() { shard.clone() } else { self.of_launcher()? };
        let Some(mut shard) = shard else {
            return if weights.is_empty() && !replicated {
                Ok(None)
            } else {
                usage("--weights and --replicated are for shards; add --shard I/N")
            };
        };
        shard.weights = weights.clone();
        shard.replicated = *replicated;
        Ok(Some(shard))
    }
}
