//! Which shard this process is, from flags or from its launcher, and how it meets the others.

use std::time::{Duration, SystemTime};

use clap::Args;
use skewer::units::Span;
use skewer::workload::Shard;
use skewer::{Error, RendezvousOptions, Result};

use super::launcher::{self, Environment, Launch};
use super::setup::usage;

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

/// For commands that cannot be sharded, whose copies would disturb each other.
pub(super) fn refuse_launcher(command: &str) -> Result<()> {
    match ShardArgs::default().shard(false) {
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

    /// A lone process is no shard, unless it is to meet others.
    pub(super) fn shard(&self, meets: bool) -> Result<Option<Shard>> {
        let Some(mut shard) = self.shard.clone().map_or_else(|| self.of_launcher(), |shard| Ok(Some(shard)))? else {
            return if self.weights.is_empty() && !self.replicated {
                Ok(None)
            } else {
                usage("--weights and --replicated are for shards; add --shard I/N")
            };
        };
        shard.weights = self.weights.clone();
        shard.replicated = self.replicated;
        Ok(Some(shard).filter(|shard| shard.count > 1 || shard.weights.len() > 1 || meets))
    }
}

#[derive(Args)]
pub(super) struct MeetingArgs {
    /// A Redis through which shards agree, start together and report as one
    #[arg(long, value_name = "REDIS", help_heading = "Several machines")]
    rendezvous: Option<String>,
    /// How long to wait for a shard to arrive [default: 1m]
    #[arg(long, value_name = "T", requires = "rendezvous", help_heading = "Several machines")]
    rendezvous_timeout: Option<Span>,
    /// Tells this job from others at the same rendezvous [default: from the launcher]
    #[arg(long, value_name = "NAME", requires = "rendezvous", help_heading = "Several machines")]
    job: Option<String>,
    /// Begin measuring at this Unix time, or at a time such as 2030-01-31T12:00:00Z
    #[arg(long, value_name = "TIME", value_parser = moment, conflicts_with = "rendezvous", help_heading = "Several machines")]
    pub start_at: Option<SystemTime>,
}

fn moment(text: &str) -> Result<SystemTime> {
    let unix = text
        .parse()
        .ok()
        .filter(|seconds| *seconds < 1e11)
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let time = unix.map(|unix| SystemTime::UNIX_EPOCH + unix).or_else(|| humantime::parse_rfc3339(text).ok());
    time.ok_or_else(|| Error::Usage("write seconds since 1970, or a UTC time such as 2030-01-31T12:00:00Z".into()))
}

impl MeetingArgs {
    pub(super) fn rendezvous(&self) -> Result<Option<RendezvousOptions>> {
        let Some(redis) = &self.rendezvous else { return Ok(None) };
        let mut options = RendezvousOptions::new(redis.parse()?);
        let environment = Environment::of_process();
        options.job = self.job.clone().or_else(|| launcher::job_name(&environment));
        options.password = environment.get("SKEWER_RENDEZVOUS_PASSWORD").map(|password| password.to_owned().into());
        options.timeout = self.rendezvous_timeout.map_or(options.timeout, |timeout| timeout.0);
        Ok(Some(options))
    }
}
