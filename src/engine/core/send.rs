//! From the feed to a connection's output.

use super::Core;
use super::job::{Job, NOT_SENT, Role, part_range};
use super::lane::Lane;
use super::output::Output;
use crate::engine::recorder::Outcome;
use crate::operation::{Piece, StepCommand};
use crate::protocol::{write_resp_command, write_resp_header};
use crate::target::Routes;
use crate::workload::{Op, Request, Value, hash};

/// After this many, replies get their turn.
const MOST_REQUESTS_PER_DISPATCH: usize = 4096;
/// How many requests may wait for one server while others are served.
const MOST_WAITING_OPEN_LOOP: usize = 32_768;
const MOST_WAITING_CLOSED_LOOP: usize = 1024;
/// Beyond this, a miss penalty does hold back other requests.
const MOST_WAITING_FILLS: usize = 1_000_000;

impl Core {
    /// Encodes whatever is due and has a connection with room.
    pub(in crate::engine) fn dispatch(&mut self, now_ns: u64) {
        if now_ns >= self.last_call_ns {
            self.close_intake(now_ns);
        }
        while let Some(fill) = self.fills.pop_front_if(|fill| fill.request.due_ns <= now_ns) {
            let (lane, _) = self.route(&fill.request);
            self.lanes[lane].urgent.push_back(fill);
        }
        while let Some((_, job)) = self.retries.pop_front_if(|(retry_ns, _)| *retry_ns <= now_ns) {
            let (lane, _) = self.route(&job.request);
            self.lanes[lane].urgent.push_back(job);
        }
        self.is_held = self.fills.len() >= MOST_WAITING_FILLS || self.retries.len() >= self.most_waiting();
        self.has_more = false;
        for lane in 0..self.lanes.len() {
            if self.lanes[lane].queued() > 0 {
                self.send_queued(lane, now_ns);
                self.bound_queue(lane, now_ns);
            }
        }
        if self.closed_ns.is_none() {
            let mut taken = 0;
            while taken < MOST_REQUESTS_PER_DISPATCH && self.take_request(now_ns) {
                taken += 1 + self.top_up_with_gets();
            }
            self.has_more = taken >= MOST_REQUESTS_PER_DISPATCH;
        }
    }

    #[inline]
    pub(super) fn can_take(&self) -> bool {
        !self.is_held && self.lanes.iter().any(Lane::has_room)
    }

    #[inline]
    fn take_request(&mut self, now_ns: u64) -> bool {
        if !self.can_take() {
            return false;
        }
        let Some(request) = self.feed.peek() else { return false };
        if request.due_ns > now_ns || !self.allowance.is_open(self.stage.limiter.as_ref(), now_ns) {
            return false;
        }
        if request.op == Op::MultiGet {
            self.take_multi_get(now_ns);
            return true;
        }
        self.feed.take(request.op);
        self.jobs_alive += 1;
        let (lane, _) = self.route(&request);
        let job = Job::new(request, Role::Whole);
        match self.connection_for(lane, &job).filter(|_| self.lanes[lane].queued() == 0) {
            Some(index) => self.send(job, index),
            None => self.enqueue(job, lane, now_ns),
        }
        true
    }

    /// Fills the pipeline that is being filled with the GETs that come next. It does what `take_request` would,
    /// for the case that needs no clock, route or ceiling and in which the time per request matters most.
    #[inline]
    fn top_up_with_gets(&mut self) -> usize {
        let [lane] = &self.lanes[..] else { return 0 };
        let (Some(&index), Some((requests, data)), false) = (lane.ready.front(), self.feed.plain_batch(), self.rotates)
        else {
            return 0;
        };
        let connection = &mut self.connections[index];
        if connection.unstamped == 0 || lane.queued() > 0 {
            return 0;
        }
        let room = connection.depth - connection.in_flight.len();
        let before = connection.in_flight.len();
        for request in requests.iter().take(room).take_while(|request| request.op == Op::Get) {
            data.write_key(request.key, &mut self.key);
            self.encoder.get(&mut connection.output.ready, &self.key);
            connection.in_flight.push_back(Job::new(*request, Role::Whole));
            if connection.output.ready.len() >= connection.batch_bytes {
                break;
            }
        }
        let count = connection.in_flight.len() - before;
        connection.unstamped += count;
        self.jobs_alive += count as u64;
        self.feed.pass(count);
        self.relist(index);
        count
    }

    /// Splits a multi-get into one part for each server, and in a cluster for each slot.
    #[inline(never)]
    fn take_multi_get(&mut self, now_ns: u64) {
        let group = self.groups.open(self.feed.take(Op::MultiGet));
        let mut keys = std::mem::take(&mut self.groups[group].keys);
        let turn = self.turn;
        for key in &mut keys {
            self.turn = turn;
            key.route = self.route(&key.request);
        }
        keys.sort_unstable_by_key(|key| key.route);
        self.groups[group].parts_left = keys.chunk_by(|a, b| a.route == b.route).count();
        self.groups[group].keys = keys;

        let mut start = 0;
        let key_count = self.groups[group].keys.len();
        while start < key_count {
            let rest = &self.groups[group].keys[start..];
            let first = rest[0];
            let len = rest.iter().take_while(|key| key.route == rest[0].route).count();
            self.jobs_alive += 1;
            self.enqueue(
                Job::new(first.request, Role::Part { group, start: start as u16, len: len as u16 }),
                first.route.0,
                now_ns,
            );
            start += len;
        }
    }

    #[inline]
    pub(super) fn route(&mut self, request: &Request) -> (usize, u16) {
        if matches!(*self.routes, Routes::Single) { (0, 0) } else { self.route_by_key(request) }
    }

    #[inline(never)]
    fn route_by_key(&mut self, request: &Request) -> (usize, u16) {
        self.feed.write_key(request, &mut self.key);
        // Scrambled, since a plain count would fall into step with the stream.
        self.turn = self.turn.wrapping_mul(0x2c92_77b5).wrapping_add(1);
        let Some(pieces) = self.stage.plan.operation(request.op).routing_argument() else {
            return self.routes.route(&self.key, request.op.is_read(), self.turn >> 16);
        };
        render(pieces, &self.key, self.feed.value(request), &mut self.argument);
        self.routes.route(&self.argument, false, 0)
    }

    #[inline]
    fn connection_for(&self, lane: usize, job: &Job) -> Option<usize> {
        let Some(slot) = self.feed.traced(&job.request) else { return self.lanes[lane].ready.front().copied() };
        // One connection for each key keeps its requests in order.
        let used = self.connections_per_lane.min(self.stage.connections_per_worker);
        let index = lane * self.connections_per_lane + hash::below(slot.item.key_hash, used as u64) as usize;
        self.connections[index].is_listed.then_some(index)
    }

    #[inline(never)]
    fn enqueue(&mut self, mut job: Job, lane: usize, now_ns: u64) {
        if !self.is_open_loop {
            job.request.due_ns = now_ns;
        }
        let Lane { waiting, urgent, .. } = &mut self.lanes[lane];
        // In a closed loop a multi-get's clock runs once any part is sent, so its other parts must not queue.
        if self.is_open_loop || job.role == Role::Whole { waiting } else { urgent }.push_back(job);
        self.send_queued(lane, now_ns);
        self.bound_queue(lane, now_ns);
    }

    fn send_queued(&mut self, lane: usize, now_ns: u64) {
        while let Some(job) = self.lanes[lane].urgent.front().or(self.lanes[lane].waiting.front()).copied()
            && let Some(index) = self.connection_for(lane, &job)
            && self.allowance.is_open(self.stage.limiter.as_ref(), now_ns)
        {
            let Lane { waiting, urgent, .. } = &mut self.lanes[lane];
            urgent.pop_front().or_else(|| waiting.pop_front());
            self.send(job, index);
        }
    }

    fn most_waiting(&self) -> usize {
        let most_keys = if self.is_open_loop { MOST_WAITING_OPEN_LOOP } else { MOST_WAITING_CLOSED_LOOP };
        (most_keys / self.stage.keys_per_request).max(16)
    }

    /// A full queue either holds back new requests, which keeps the mix of keys exact, or gives up its oldest
    /// as unsent, which keeps one server from slowing the others.
    fn bound_queue(&mut self, lane: usize, now_ns: u64) {
        let own = &self.lanes[lane];
        let most = self.most_waiting();
        if own.queued() < most && (self.is_open_loop || own.urgent.is_empty()) {
            return;
        }
        let others_have_room = self.lanes.iter().enumerate().any(|(index, other)| index != lane && other.has_room());
        // A request count is a promise, which only a slow server in an open loop breaks.
        let may_pass_over = match self.stage.duration_ns() {
            Some(_) => self.is_open_loop || own.pace.is_slow,
            None => self.is_open_loop && own.pace.is_slow,
        };
        if !(may_pass_over && others_have_room) {
            self.is_held = true;
            return;
        }
        while self.lanes[lane].queued() > most {
            let Lane { waiting, urgent, .. } = &mut self.lanes[lane];
            let Some(oldest) = waiting.pop_front().or_else(|| urgent.pop_front()) else { break };
            self.recorder.server(lane).passed_over += 1;
            self.end_job(&oldest, Some(lane), Outcome::Unsent, 0, now_ns);
        }
    }

    #[inline]
    fn send(&mut self, job: Job, index: usize) {
        self.allowance.spend();
        if self.connections[index].unstamped == 0 {
            self.dirty.push(index);
        }
        if job.request.op == Op::Get && !job.needs_asking {
            self.feed.write_key(&job.request, &mut self.key);
            self.encoder.get(&mut self.connections[index].output.ready, &self.key);
        } else {
            self.encode(&job, index);
        }
        let connection = &mut self.connections[index];
        connection.in_flight.push_back(job);
        connection.unstamped += 1;
        if self.rotates && connection.has_room() {
            self.lanes[connection.lane].ready.rotate_left(1);
        }
        self.relist(index);
    }

    #[inline(never)]
    fn encode(&mut self, job: &Job, index: usize) {
        let Self { feed, encoder, key, connections, .. } = self;
        let connection = &mut connections[index];
        let request = &job.request;
        if job.needs_asking {
            write_resp_command(connection.output.end(), &[b"ASKING"]);
            connection.in_flight.push_back(Job { role: Role::Asking, ..*job });
            connection.unstamped += 1;
        }
        if let Role::Part { group, start, len } = job.role {
            for (position, part_key) in self.groups[group].keys[part_range(start, len)].iter().enumerate() {
                feed.write_key(&part_key.request, key);
                encoder.multi_get(connection.output.end(), key, position, len.into());
            }
            return;
        }
        feed.write_key(request, key);
        match request.op {
            Op::Get | Op::MultiGet => encoder.get(connection.output.end(), key),
            Op::Delete | Op::Retire => encoder.delete(connection.output.end(), key),
            Op::Set | Op::Fill => {
                let value = feed.value(request);
                let ttl_s = feed.ttl_s(request);
                encoder.set_before_value(connection.output.end(), key, ttl_s, value.len as usize);
                connection.output.put_value(value);
                encoder.set_after_value(connection.output.end(), ttl_s);
            }
            Op::Custom(_) => {
                let StepCommand::Template(arguments) = &self.stage.plan.operation(request.op).steps[0].command else {
                    return;
                };
                write_resp_header(connection.output.end(), b'*', arguments.len());
                for pieces in arguments {
                    write_argument(pieces, key, feed.value(request), &mut connection.output);
                }
            }
        }
    }

    /// The next connection with new output.
    #[inline]
    pub(in crate::engine) fn next_dirty(&mut self) -> Option<usize> {
        self.dirty.pop()
    }

    /// The bytes to write. Requests that are new among them count as sent now.
    #[inline]
    pub(in crate::engine) fn output(&mut self, index: usize, now_ns: u64) -> &[u8] {
        let connection = &mut self.connections[index];
        let older = connection.in_flight.len() - std::mem::take(&mut connection.unstamped);
        if older == 0 && !connection.is_write_blocked {
            connection.progress_ns = now_ns;
        }
        for job in connection.in_flight.range_mut(older..).filter(|job| job.sent_ns == NOT_SENT) {
            job.sent_ns = now_ns;
            if !self.is_open_loop {
                job.request.due_ns = now_ns;
            }
        }
        &connection.output.ready
    }

    /// The socket took `len` bytes. Says whether there are more to write.
    #[inline]
    pub(in crate::engine) fn on_written(&mut self, index: usize, len: usize, now_ns: u64) -> bool {
        let connection = &mut self.connections[index];
        // A socket with room takes bytes even if the server is frozen; a full one, only if it is reading.
        if connection.is_write_blocked && len > 0 {
            connection.progress_ns = now_ns;
        }
        let has_more = connection.output.consume(len);
        connection.is_write_blocked = has_more;
        self.relist(index);
        has_more
    }
}

/// Writes one argument of a custom command.
fn write_argument(pieces: &[Piece], key: &[u8], value: Value, out: &mut Output) {
    let len = |piece: &Piece| match piece {
        Piece::Text(text) => text.len(),
        Piece::Key => key.len(),
        Piece::Value => value.len as usize,
    };
    write_resp_header(out.end(), b'$', pieces.iter().map(len).sum());
    for piece in pieces {
        match piece {
            Piece::Text(text) => out.end().extend_from_slice(text),
            Piece::Key => out.end().extend_from_slice(key),
            Piece::Value => out.put_value(value),
        }
    }
    out.end().extend_from_slice(b"\r\n");
}

/// The argument of a custom command that it is routed by.
fn render(pieces: &[Piece], key: &[u8], value: Value, out: &mut Vec<u8>) {
    out.clear();
    for piece in pieces {
        match piece {
            Piece::Text(text) => out.extend_from_slice(text),
            Piece::Key => out.extend_from_slice(key),
            Piece::Value => {
                let start = out.len();
                out.resize(start + value.len as usize, 0);
                value.fill(0, &mut out[start..]);
            }
        }
    }
}
