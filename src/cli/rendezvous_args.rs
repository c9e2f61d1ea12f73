//! The options by which shards start together: through a rendezvous, or at a set time.

use std::time::{Duration, SystemTime};

use clap::Args;
use skewer::units::Span;
use skewer::{Error, RendezvousOptions, Result};

use super::launcher::{self, Environment};

#[derive(Args)]
pub(super) struct RendezvousArgs {
    /// A Redis through which shards agree, start together and report as one
    #[arg(long, value_name = "REDIS", help_heading = "Several machines")]
    rendezvous: Option<String>,
    /// How long to wait for a shard to arrive
    #[arg(long, value_name = "T", requires = "rendezvous", help_heading = "Several machines")]
    rendezvous_timeout: Option<Span>,
    /// Tells this job from others at the same rendezvous [default: from the launcher]
    #[arg(long, value_name = "NAME", requires = "rendezvous", help_heading = "Several machines")]
    job: Option<String>,
    /// Begin measuring at this Unix time, or at a time such as 2030-01-31T12:00:00Z
    #[arg(long, value_name = "TIME", value_parser = parse_time, conflicts_with = "rendezvous", help_heading = "Several machines")]
    pub start_at: Option<SystemTime>,
}

fn parse_time(text: &str) -> Result<SystemTime> {
    let unix = text
        .parse()
        .ok()
        .filter(|seconds| *seconds < 1e11)
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let time = unix.map(|unix| SystemTime::UNIX_EPOCH + unix).or_else(|| humantime::parse_rfc3339(text).ok());
    time.ok_or_else(|| Error::Usage("write seconds since 1970, or a UTC time such as 2030-01-31T12:00:00Z".into()))
}

impl RendezvousArgs {
    #[deny(unused_variables)]
    pub(super) fn options(&self) -> Result<Option<RendezvousOptions>> {
        let Self { rendezvous, rendezvous_timeout, job, start_at: _ } = self;
        let Some(redis) = rendezvous else { return Ok(None) };
        let mut options = RendezvousOptions::new(redis.parse()?);
        let environment = Environment::of_process();
        options.job = job.clone().or_else(|| launcher::job_name(&environment));
        options.password = environment.get("SKEWER_RENDEZVOUS_PASSWORD").map(|password| password.to_owned().into());
        options.timeout = rendezvous_timeout.map_or(options.timeout, |timeout| timeout.0);
        Ok(Some(options))
    }
}
