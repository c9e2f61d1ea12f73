//! Reads the servers' logs for a bounded time.

use std::cell::RefCell;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use futures_util::future::{join_all, select_all};

use super::options::CaptureOptions;
use super::writer::CaptureWriter;
use crate::engine::{Control, Event};
use crate::error::{Result, failed, require};
use crate::result::Warning;
use crate::target::{Admin, Deployment, LiveDeployment, LogStream, Server};
use crate::trace::LiveLog;
use crate::units::Count;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const STOP_POLL: Duration = Duration::from_millis(20);

const COST_OF_MONITOR: &str = "MONITOR can halve the requests that a busy Redis handles, and sends it every value once \
    more. Lines that skewer has yet to read take the server's memory, and can make a full one evict.";
const COST_OF_WATCH: &str = "`watch` takes some of memcached's processor time, and sends about 100 bytes for each \
    request. The server drops lines rather than wait for skewer.";

/// What was recorded.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Capture {
    /// The records of the trace.
    pub requests: u64,
    /// How long it listened.
    pub elapsed_s: f64,
    /// Lines of the servers' logs that never came, or could not be read.
    pub lost_lines: u64,
    /// Why it ended early, if a server ended it. What came before is in the trace.
    pub failure: Option<String>,
    /// What was left out or changed.
    pub warnings: Vec<Warning>,
}

struct Recorder<'a> {
    log: LiveLog,
    writer: CaptureWriter<'a>,
}

/// Why listening ended.
enum Ending {
    Enough,
    ServerGone(String),
    CannotWrite(io::Error),
}

async fn listen(index: usize, server: &Server, stream: &mut LogStream, recorder: &RefCell<Recorder<'_>>) -> Ending {
    let mut line = Vec::new();
    let mut requests = Vec::new();
    for lines in 1u64.. {
        line.clear();
        let outcome = stream.read_line(&mut line, LiveLog::LONGEST_LINE).await;
        {
            let Recorder { log, writer } = &mut *recorder.borrow_mut();
            match outcome {
                Ok(true) => log.parse(index, &line, &mut requests),
                Ok(false) => log.note_lost(1),
                Err(why) => return Ending::ServerGone(format!("the log of {} ended early: {why}", server.address)),
            }
            match writer.add(requests.drain(..)) {
                Ok(()) if writer.is_full() => break,
                Ok(()) => {}
                Err(why) => return Ending::CannotWrite(why),
            }
        }
        // A busy server must not keep the others and the clock from being looked at.
        if lines.is_multiple_of(256) {
            tokio::task::yield_now().await;
        }
    }
    Ending::Enough
}

async fn dropped_lines(servers: &[Server]) -> u64 {
    let of_memcached = servers.iter().filter(|server| !server.protocol.is_redis());
    join_all(of_memcached.map(|server| Admin::ask(server, Admin::dropped_log_lines))).await.into_iter().flatten().sum()
}

async fn record(
    deployment: &Deployment,
    options: &CaptureOptions,
    out: &mut dyn Write,
    control: &mut Control<'_>,
) -> Result<Capture> {
    let live = LiveDeployment::open(deployment, CONNECT_TIMEOUT, 1).await?;
    let servers: Vec<Server> = live.topology.primaries().into_iter().map(|(_, server)| server).collect();
    let is_redis = live.protocol.is_redis();
    let cost = if is_redis { COST_OF_MONITOR } else { COST_OF_WATCH };
    control.emit(Event::Status(&format!("{cost} Recording for up to {}; Ctrl-C stops sooner.", options.duration)));
    let dropped_before = dropped_lines(&servers).await;
    let mut streams = Vec::new();
    for server in &servers {
        let (command, remedy) = match is_redis {
            true => ("MONITOR", "use a user that may run it, or a replica that allows it"),
            false => ("watch", "it needs memcached 1.5 or later, started without -W"),
        };
        let stream = LogStream::open(server).await;
        streams.push(stream.map_err(|why| failed!("{} refuses {command}: {why}; {remedy}", server.address))?);
    }
    if !is_redis {
        let deletes = if streams.iter().all(|stream| stream.shows_deletes) { "" } else { "deletes, " };
        control.emit(Event::Status(&format!("This memcached logs {deletes}increments and touches as reads.")));
    }

    let log = LiveLog::new(if is_redis { 0 } else { servers.len() }, servers[0].database());
    let recorder = RefCell::new(Recorder { log, writer: CaptureWriter::new(out, options) });
    let started = Instant::now();
    let time_is_up = async {
        while started.elapsed() < options.duration.0 && !control.is_stopped() {
            tokio::time::sleep(STOP_POLL.min(options.duration.0.saturating_sub(started.elapsed()))).await;
        }
    };
    let listeners = streams
        .iter_mut()
        .enumerate()
        .map(|(index, stream)| Box::pin(listen(index, &servers[index], stream, &recorder)));
    let ending = tokio::select! {
        (ending, ..) = select_all(listeners) => ending,
        () = time_is_up => Ending::Enough,
    };
    let elapsed_s = started.elapsed().as_secs_f64();
    drop(streams);

    let Recorder { mut log, mut writer } = recorder.into_inner();
    log.note_lost(dropped_lines(&servers).await.saturating_sub(dropped_before));
    let cannot_write = |why: io::Error| failed!("cannot write the trace: {why}");
    let failure = match ending {
        Ending::Enough => None,
        Ending::ServerGone(why) => Some(why),
        Ending::CannotWrite(why) => return Err(cannot_write(why)),
    };
    let mut held_back = Vec::new();
    log.finish(&mut held_back);
    let requests = writer.add(held_back).and_then(|()| writer.finish()).map_err(cannot_write)?;
    Ok(Capture { requests, elapsed_s, lost_lines: log.lost_lines(), failure, warnings: log.warnings() })
}

/// Records the requests that the primaries get, and writes them to `out` in skewer's CSV. It keeps the sizes of values,
/// and never their bytes. What that costs the servers is said first, in an [`Event::Status`].
///
/// # Errors
/// If a server cannot be reached or refuses, or `out` fails.
pub fn capture(
    deployment: &Deployment,
    options: &CaptureOptions,
    out: &mut dyn Write,
    control: &mut Control<'_>,
) -> Result<Capture> {
    require!(!deployment.is_throwaway(), "a throwaway server has no traffic to record; name a target");
    require!(options.duration.ns() > 0, "--duration must be above 0");
    require!(options.requests != Some(Count(0)), "--requests must be above 0");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|why| failed!("cannot start: {why}"))?;
    if !options.compress {
        return runtime.block_on(record(deployment, options, out, control));
    }
    let cannot_write = |why: io::Error| failed!("cannot write the trace: {why}");
    let mut encoder = zstd::Encoder::new(out, 1).map_err(cannot_write)?;
    let capture = runtime.block_on(record(deployment, options, &mut encoder, control))?;
    encoder.finish().map_err(cannot_write).map(|_| capture)
}
