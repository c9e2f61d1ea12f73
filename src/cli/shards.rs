//! Which shard this process is, from flags or from its launcher, and how it meets the others.

use std::time::{Duration, SystemTime};

use clap::Args;
use skewer::units::Span;
use skewer::workload::Shard;
use skewer::{Error, RendezvousOptions, Result};

use super::setup::usage;

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// Its name, the variable with the shard's number, and those that may hold their count.
const LAUNCHERS: [(&str, &str, &[&str]); 4] = [
    ("Open MPI", "OMPI_COMM_WORLD_RANK", &["OMPI_COMM_WORLD_SIZE"]),
    ("PMI", "PMI_RANK", &["PMI_SIZE"]),
    ("Slurm", "SLURM_PROCID", &["SLURM_STEP_NUM_TASKS", "SLURM_NTASKS"]),
    // Kubernetes tells a pod only its index.
    ("Kubernetes", "JOB_COMPLETION_INDEX", &["SKEWER_SHARDS", "JOB_COMPLETIONS"]),
];

/// What a launcher gives all processes of one job, and no other job.
const JOB_VARIABLES: [&str; 6] = [
    "OMPI_MCA_orte_precondition_transports",
    "PMIX_NAMESPACE",
    "PMI_KVSNAME",
    "PMI_JOBID",
    "SLURM_JOB_ID",
    "SLURM_STEP_ID",
];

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
        // A batch script sees Slurm's variables too, but is one process.
        let is_batch_script =
            variable("ENVIRONMENT").as_deref() == Some("BATCH") && variable("SLURM_STEP_ID").is_none();
        let mut launchers = LAUNCHERS.into_iter().filter(|(name, ..)| *name != "Slurm" || !is_batch_script);
        let Some((name, index, counts)) =
            launchers.find_map(|(name, index, counts)| Some((name, variable(index)?, counts)))
        else {
            return Ok(None);
        };
        let count = counts
            .iter()
            .find_map(|count| variable(count))
            .or((!self.weights.is_empty()).then(|| self.weights.len().to_string()));
        let Some(count) = count else {
            return usage(format!(
                "{name} says that this is shard {index}, but not of how many; set {}, or give --shard",
                counts[0]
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
        (shard.weights, shard.replicated) = (self.weights.clone(), self.replicated);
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
        // The pods of an Indexed Job are named after it and their index.
        let of_kubernetes =
            || Some(variable("HOSTNAME")?.strip_suffix(&format!("-{}", variable("JOB_COMPLETION_INDEX")?))?.to_owned());
        let of_launcher: Vec<String> = JOB_VARIABLES.into_iter().filter_map(variable).chain(of_kubernetes()).collect();
        // Under mpirun, Slurm's step differs between the nodes.
        let telling = if of_launcher.len() > 2 { &of_launcher[..1] } else { &of_launcher };
        options.job = self.job.clone().or((!telling.is_empty()).then(|| telling.join(" ")));
        options.password = variable("SKEWER_RENDEZVOUS_PASSWORD").map(Into::into);
        options.timeout = self.rendezvous_timeout.map_or(options.timeout, |timeout| timeout.0);
        Ok(Some(options))
    }
}
