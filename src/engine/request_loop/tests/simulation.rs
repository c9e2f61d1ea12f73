//! Stands in for the worker, the network and the servers, which speak RESP.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use crate::engine::recorder::{Backlog, Recorder};
use crate::engine::request_loop::{CloseReason, LoopSummary, RequestLoop, Wake};
use crate::engine::stage::{Stage, Work};
use crate::protocol::{Encoder, Protocol};
use crate::result::Traffic;
use crate::target::{ConnectError, Topology};
use crate::workload::{Op, Plan, Positions, Workload};

pub const SECOND_NS: u64 = 1_000_000_000;
pub const MILLISECOND_NS: u64 = 1_000_000;
/// How long a healthy server takes.
pub const SERVICE_NS: u64 = 100_000;
const TICK_NS: u64 = 10 * MILLISECOND_NS;

/// A command that has reached a server.
#[derive(Debug, Clone)]
pub struct Received {
    pub server: usize,
    pub connection: usize,
    pub at_ns: u64,
    pub words: Vec<Vec<u8>>,
}

impl Received {
    pub fn is(&self, verb: &str) -> bool {
        self.words[0] == verb.as_bytes()
    }

    pub fn key(&self) -> &[u8] {
        &self.words[1]
    }
}

/// What a server does with a command.
pub enum Response {
    /// Answers as a cache would, after the usual time.
    Normal,
    /// The same, at this time.
    At(u64),
    /// Sends this line instead.
    Line(&'static str),
    Close,
}

/// One connection, as the server has it.
#[derive(Default)]
struct Link {
    is_up: bool,
    input: Vec<u8>,
    /// Each with its time. `None` closes the connection.
    replies: VecDeque<(u64, Option<Vec<u8>>)>,
    is_write_blocked: bool,
}

pub struct Simulation {
    pub plan: Plan,
    pub work: Work,
    pub servers: usize,
    /// The most bytes that a socket takes, or gives, at once.
    pub piece_bytes: usize,
    pub stop_ns: u64,
    /// Whether a server takes new connections at a time.
    pub is_listening: fn(usize, u64) -> bool,
    /// Whether to keep the commands in [`Finished::received`].
    pub keeps_commands: bool,
}

pub struct Finished {
    pub summary: LoopSummary,
    pub recorder: Recorder,
    /// At the end of each whole second: the total, and then each server's.
    pub backlogs: Vec<Vec<Backlog>>,
    pub connects: u64,
    pub at_ns: u64,
    pub received: Vec<Received>,
    /// What the servers hold between them.
    pub stored: HashMap<Vec<u8>, Vec<u8>>,
}

impl Finished {
    pub fn traffic(&self) -> Traffic {
        self.recorder.total().traffic(1.0)
    }

    pub fn traffic_of(&self, op: Op) -> Traffic {
        self.recorder.ops[op.index()].tally.traffic(1.0)
    }

    pub fn commands(&self, verb: &str) -> Vec<&Received> {
        self.received.iter().filter(|command| command.is(verb)).collect()
    }
}

/// Takes one whole command from the start of `input`.
fn take_command(input: &mut &[u8]) -> Option<Vec<Vec<u8>>> {
    fn header(input: &mut &[u8], mark: u8) -> Option<usize> {
        let line = input.split_off(..=memchr::memchr(b'\n', input)?)?;
        assert_eq!(line[0], mark, "{}", line.escape_ascii());
        Some(std::str::from_utf8(&line[1..]).unwrap().trim_end().parse().unwrap())
    }
    let mut rest = *input;
    let mut words = Vec::new();
    for _ in 0..header(&mut rest, b'*')? {
        let len = header(&mut rest, b'$')?;
        words.push(rest.split_off(..len + 2)?.strip_suffix(b"\r\n").unwrap().to_vec());
    }
    *input = rest;
    Some(words)
}

fn execute(command: &Received, stored: &mut HashMap<Vec<u8>, Vec<u8>>) -> Vec<u8> {
    let value = |key: &Vec<u8>| match stored.get(key) {
        Some(value) => [format!("${}\r\n", value.len()).as_bytes(), value, b"\r\n"].concat(),
        None => b"$-1\r\n".to_vec(),
    };
    let (verb, arguments) = command.words.split_first().unwrap();
    match &verb[..] {
        b"GET" => value(&arguments[0]),
        b"MGET" => format!("*{}\r\n", arguments.len()).bytes().chain(arguments.iter().flat_map(value)).collect(),
        b"DEL" => format!(":{}\r\n", u8::from(stored.remove(&arguments[0]).is_some())).into(),
        b"SET" => {
            stored.insert(arguments[0].clone(), arguments[1].clone());
            b"+OK\r\n".to_vec()
        }
        _ => b"+OK\r\n".to_vec(),
    }
}

impl Simulation {
    /// A measured stage on one server. `settings` is a workload file with `; ` between its lines, and sends only GETs
    /// unless it has a mix.
    pub fn of(settings: &str) -> Self {
        let mix = if settings.contains("mix =") { "" } else { "mix = 'get'" };
        let workload: Workload = toml::from_str(&format!("seed = 1\n{mix}\n{}", settings.replace("; ", "\n"))).unwrap();
        Self {
            plan: Plan::new(&workload).unwrap(),
            work: Work::Measure,
            servers: 1,
            piece_bytes: usize::MAX,
            stop_ns: u64::MAX,
            is_listening: |_, _| true,
            keeps_commands: true,
        }
    }

    pub fn run(self, mut respond: impl FnMut(&Received) -> Response) -> Finished {
        let per_server = self.plan.workload.connections.0 as usize;
        let stage = Arc::new(Stage::new(&Arc::new(self.plan), self.work, 1, &Positions::default()));
        let topology = Arc::new(Topology::of_imaginary_pool(self.servers));
        let encoder = Encoder { protocol: Protocol::Resp2, unix_time_s: 0 };
        let mut requests = RequestLoop::new(&stage, 0, &topology, per_server, encoder);
        let mut links: Vec<Link> = Vec::new();
        let mut received = Vec::new();
        let mut stored = HashMap::new();
        let mut total = Recorder::new(&stage.plan);
        let mut backlogs = Vec::new();
        let mut connects = 0;
        let mut now_ns = 0;
        let mut next_tick_ns = 0;
        loop {
            assert!(now_ns < 100 * SECOND_NS, "the stage never ends");
            if now_ns == (backlogs.len() as u64 + 1) * SECOND_NS {
                let mut second = requests.close_interval(now_ns, None);
                backlogs
                    .push([second.backlog].into_iter().chain(second.servers.iter().map(|own| own.backlog)).collect());
                total.absorb(&mut second, u64::saturating_add);
            }
            for (index, link) in links.iter_mut().enumerate() {
                while let Some((_, reply)) = link.replies.pop_front_if(|(reply_ns, _)| *reply_ns <= now_ns) {
                    let outcome = reply.ok_or(CloseReason::ByPeer).and_then(|bytes| {
                        bytes.chunks(self.piece_bytes).try_for_each(|piece| requests.on_bytes(index, piece, now_ns))
                    });
                    if let Err(reason) = outcome {
                        requests.on_closed(index, reason, now_ns);
                        *link = Link::default();
                    }
                }
            }
            if now_ns >= next_tick_ns {
                next_tick_ns += TICK_NS;
                if now_ns >= self.stop_ns {
                    requests.stop(now_ns);
                }
                links.resize_with(requests.connection_count(), Link::default);
                for (index, link) in links.iter_mut().enumerate() {
                    if link.is_up {
                        continue;
                    }
                    if (self.is_listening)(index / per_server, now_ns) {
                        link.is_up = true;
                        connects += 1;
                        requests.on_connected(index, None, now_ns);
                    } else {
                        requests.on_connect_failed(index, ConnectError::refused(), now_ns);
                    }
                }
                for index in requests.tick(now_ns) {
                    links[index] = Link::default();
                }
            }

            requests.dispatch(now_ns);
            let mut to_write: Vec<usize> = (0..links.len()).filter(|index| links[*index].is_write_blocked).collect();
            to_write.extend(std::iter::from_fn(|| requests.next_with_output()));
            for index in to_write {
                let link = &mut links[index];
                let output = requests.output(index, now_ns);
                let len = output.len().min(self.piece_bytes);
                link.input.extend_from_slice(&output[..len]);
                link.is_write_blocked = requests.on_written(index, len, now_ns);
                let mut input = &link.input[..];
                while let Some(words) = take_command(&mut input) {
                    let command = Received { server: index / per_server, connection: index, at_ns: now_ns, words };
                    link.replies.push_back(match respond(&command) {
                        Response::Normal => (now_ns + SERVICE_NS, Some(execute(&command, &mut stored))),
                        Response::At(reply_ns) => (reply_ns, Some(execute(&command, &mut stored))),
                        Response::Line(line) => (now_ns + SERVICE_NS, Some(format!("{line}\r\n").into())),
                        Response::Close => (now_ns + SERVICE_NS, None),
                    });
                    received.extend(self.keeps_commands.then_some(command));
                }
                link.input.drain(..link.input.len() - input.len());
            }

            if requests.is_finished(now_ns) {
                let (summary, mut recorder) = requests.finish(now_ns);
                total.absorb(&mut recorder, u64::saturating_add);
                return Finished { summary, recorder: total, backlogs, connects, at_ns: now_ns, received, stored };
            }
            let wake_ns = match requests.next_wake(now_ns) {
                _ if links.iter().any(|link| link.is_write_blocked) => now_ns + 1000,
                Wake::Now => now_ns + 1000,
                Wake::Exactly(time_ns) | Wake::Around(time_ns) => time_ns.max(now_ns + 1),
            };
            let reply_times = links.iter().filter_map(|link| link.replies.front()).map(|(reply_ns, _)| *reply_ns);
            now_ns = reply_times.fold(wake_ns.min(next_tick_ns), u64::min);
        }
    }
}

pub fn healthy(_: &Received) -> Response {
    Response::Normal
}

pub fn silent(_: &Received) -> Response {
    Response::At(u64::MAX)
}
