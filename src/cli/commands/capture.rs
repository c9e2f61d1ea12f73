//! `capture`: records a live server's requests as a trace.

use std::path::PathBuf;

use clap::Args;
use skewer::units::{Count, Span};
use skewer::{CaptureOptions, Result};

use crate::cli::exit::{Exit, usage};
use crate::cli::output::{Console, Output};
use crate::cli::server_args::AccessArgs;

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer capture redis://cache --out capture.csv.zst --duration 1m --hash-keys
  skewer capture memcached://a memcached://b --out capture.csv")]
#[command(mut_arg("targets", |targets| targets.required(true).help("The servers to record, named as for run")))]
#[command(mut_arg("allow_data_loss", |option| option.hide(true)), mut_arg("hash", |option| option.hide(true)))]
pub(crate) struct CaptureArgs {
    #[command(flatten)]
    servers: AccessArgs,
    /// Where to write the trace; - is standard output. A name that ends in .zst is compressed
    #[arg(short, long, value_name = "FILE", help_heading = "Capture")]
    out: PathBuf,
    /// How long to record
    #[arg(short, long, value_name = "T", help_heading = "Capture")]
    duration: Option<Span>,
    /// Stop sooner, after this many requests
    #[arg(short = 'n', long, value_name = "N", help_heading = "Capture")]
    requests: Option<Count>,
    /// Replace each key by a hash of the same length, from which it cannot be told
    #[arg(long, help_heading = "Capture")]
    hash_keys: bool,
}

impl CaptureArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        let deployment = self.servers.deployment()?;
        if deployment.hash.is_some() || deployment.allow_data_loss {
            return usage(
                "a capture sends no keys, so --hash and --allow-data-loss do nothing; to hide keys, give --hash-keys",
            );
        }
        let name = self.out.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        if name.ends_with(".gz") {
            return usage("traces are compressed with zstd; end the name with .zst");
        }
        let mut options = CaptureOptions::default();
        options.duration = self.duration.unwrap_or(options.duration);
        options.requests = self.requests;
        options.hash_keys = self.hash_keys;
        options.compress = name.ends_with(".zst");

        let mut outcome = None;
        let written = Output::open("--out", &self.out, console)?.write_with(console, |file| {
            let mut control = console.control(|event| console.show_progress(event));
            let captured = outcome.insert(skewer::capture(&deployment, &options, file, &mut control));
            // An earlier file of that name stays, unless there is a trace to replace it.
            let has_trace = captured.as_ref().is_ok_and(|capture| capture.requests > 0);
            if has_trace { Ok(()) } else { Err(std::io::ErrorKind::Other.into()) }
        });
        let Some(capture) = outcome.transpose()? else { return written.map(|()| Exit::Failed) };
        capture.warnings.iter().for_each(|warning| console.note(&format!("warning: {}", warning.message)));
        if capture.requests == 0 {
            let why =
                capture.failure.unwrap_or("no request for a key came; record while the server has traffic".into());
            return Err(skewer::Error::Failed(why));
        }
        written?;
        console.note(&format!(
            "Wrote {} requests from {:.1} s, with {} lines lost",
            capture.requests, capture.elapsed_s, capture.lost_lines
        ));
        match capture.failure {
            Some(why) => Err(skewer::Error::Failed(why)),
            None => Ok(if console.is_stopped() { Exit::Interrupted } else { Exit::Done }),
        }
    }
}
