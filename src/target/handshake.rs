//! Opening a connection that is ready for load: TLS, authentication, database, and a first reply.

use std::io;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_rustls::rustls::pki_types::ServerName;

use super::spec::{Address, Family};
use super::{Server, Socket, tls};
use crate::error::Error;
use crate::protocol::{
    Decoder, Encoder, Expect, Opcode, Protocol, Reply, ServerError, error_kind, write_binary, write_resp_command,
};

/// Why a connection could not be opened.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Cause {
    Unreachable,
    /// The server gave no answer in time.
    Silent,
    /// This machine had no port to connect from.
    NoLocalPort,
    HungUp,
    OtherProtocol,
    /// It answered NOAUTH.
    NeedsPassword,
    Rejected,
}

#[derive(Debug, Clone)]
pub(crate) struct ConnectError {
    pub(super) cause: Cause,
    pub message: String,
}

impl ConnectError {
    /// Whether trying again cannot help.
    pub(crate) fn is_final(&self) -> bool {
        matches!(self.cause, Cause::OtherProtocol | Cause::NeedsPassword | Cause::Rejected)
    }

    pub(crate) fn is_for_lack_of_ports(&self) -> bool {
        self.cause == Cause::NoLocalPort
    }

    /// The same error, for a server that has just answered on another connection. Silence then has a likelier cause.
    pub(crate) fn for_further_connection(self, server: &Server) -> Self {
        if self.cause != Cause::Silent {
            return self;
        }
        let problem = format!(
            "answered on some connections, but not on a further one within {:?}, so it is probably at its connection \
             limit; lower --connections, or raise maxclients (Redis) or -c (memcached)",
            server.timeout
        );
        server.error(Cause::Silent, &problem)
    }
}

/// What a server must show before a connection to it counts as open.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Readiness {
    Answers,
    /// It answers, and not that it is loading or busy.
    Serves,
}

/// How long it took to open a connection.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ConnectTimes {
    pub total: Duration,
    /// The part after the transport was up: TLS, authentication and the first reply.
    pub handshake: Duration,
}

impl From<ConnectError> for Error {
    fn from(error: ConnectError) -> Self {
        Self::Failed(error.message)
    }
}

/// A reply's payload, or the text of an error reply.
pub(super) type Answer = Result<Vec<u8>, String>;

fn resp(arguments: &[&[u8]]) -> BytesMut {
    let mut request = BytesMut::new();
    write_resp_command(&mut request, arguments);
    request
}

pub(super) fn binary(opcode: Opcode, key: &[u8], value: &[u8]) -> BytesMut {
    let mut request = BytesMut::new();
    write_binary(&mut request, opcode, &[], key, value.len());
    request.extend_from_slice(value);
    request
}

impl Server {
    /// Opens a connection and takes it through the whole handshake, within the timeout.
    pub(crate) async fn connect(&self) -> Result<Socket, ConnectError> {
        self.connect_timed(Readiness::Answers).await.map(|(socket, _)| socket)
    }

    pub(crate) async fn connect_timed(&self, readiness: Readiness) -> Result<(Socket, ConnectTimes), ConnectError> {
        self.with_timeout(async {
            let started = Instant::now();
            let socket = self.dial().await?;
            let dialled = Instant::now();
            let mut socket = self.secure(socket).await?;
            self.authenticate(&mut socket).await?;
            self.configure(&mut socket).await?;
            if !self.skips_probe || readiness != Readiness::Answers {
                self.probe(&mut socket, readiness).await?;
            }
            Ok((socket, ConnectTimes { total: started.elapsed(), handshake: dialled.elapsed() }))
        })
        .await
    }

    /// Finds out what answers at a bare `host:port`, without sending it the password.
    pub(super) async fn detect_family(&self) -> Result<Family, ConnectError> {
        let pinged = self
            .with_timeout(async { self.exchange(&mut self.open().await?, &resp(&[b"PING"]), Expect::Anything).await });
        match pinged.await {
            Ok(_) => Ok(Family::Redis),
            Err(ConnectError { cause: Cause::OtherProtocol | Cause::HungUp, .. }) => Ok(Family::Memcached),
            Err(error) => Err(error),
        }
    }

    async fn with_timeout<T>(&self, work: impl Future<Output = Result<T, ConnectError>>) -> Result<T, ConnectError> {
        tokio::time::timeout(self.timeout, work).await.unwrap_or_else(|_| {
            let problem = format!(
                "did not answer within {:?}; check that it is running, speaks {}, and whether it needs TLS",
                self.timeout, self.protocol
            );
            Err(self.error(Cause::Silent, &problem))
        })
    }

    fn error(&self, cause: Cause, problem: &str) -> ConnectError {
        ConnectError { cause, message: format!("{} {problem}", self.address) }
    }

    fn io_error(&self, error: &io::Error) -> ConnectError {
        use io::ErrorKind::{AddrNotAvailable, BrokenPipe, ConnectionReset, InvalidData, UnexpectedEof};
        let (cause, problem) = match error.kind() {
            InvalidData if self.tls.is_some() => {
                (Cause::Rejected, format!("failed the TLS handshake: {}", tls::explain(error)))
            }
            BrokenPipe | ConnectionReset | UnexpectedEof => (
                Cause::HungUp,
                format!(
                    "hung up during the handshake; check that it speaks {}, whether it needs TLS or a client \
                     certificate, and its connection limit",
                    self.protocol
                ),
            ),
            AddrNotAvailable if self.address.has_source_address() => (
                Cause::NoLocalPort,
                "cannot be reached, as this machine has run out of local ports; use fewer connections or replace them \
                 less often, or widen net.ipv4.ip_local_port_range"
                    .into(),
            ),
            _ => (
                Cause::Unreachable,
                format!("cannot be reached: {error}; check the address, and that the server is running"),
            ),
        };
        self.error(cause, &problem)
    }

    async fn open(&self) -> Result<Socket, ConnectError> {
        self.secure(self.dial().await?).await
    }

    async fn dial(&self) -> Result<Socket, ConnectError> {
        Socket::dial(&self.address).await.map_err(|error| self.io_error(&error))
    }

    /// Starts TLS, if the server has it.
    async fn secure(&self, socket: Socket) -> Result<Socket, ConnectError> {
        let Some(tls) = &self.tls else { return Ok(socket) };
        let name = match (&self.tls_name, &self.address) {
            (Some(name), _) | (None, Address::Tcp { host: name, .. }) => name.clone(),
            (None, Address::Unix(_)) => "localhost".into(),
        };
        let name = ServerName::try_from(name)
            .map_err(|_| self.error(Cause::Rejected, "has no valid name for TLS; give one with --tls-sni"))?;
        let stream = tls.connect(name, socket).await.map_err(|error| self.io_error(&error))?;
        Ok(Socket::Tls(Box::new(stream)))
    }

    /// Sends one request and waits for its reply.
    pub(super) async fn exchange(
        &self,
        socket: &mut Socket,
        request: &[u8],
        expect: Expect,
    ) -> Result<Answer, ConnectError> {
        // A server that is full says so and hangs up, so a failed write is ignored in order to read that reply.
        let _ = socket.write_all(request).await.and(socket.flush().await);
        let mut decoder = Decoder::new(self.protocol);
        let mut payload = Vec::new();
        let mut buffer = [0; 1024];
        loop {
            let len = socket.read(&mut buffer).await.map_err(|error| self.io_error(&error))?;
            if len == 0 {
                return Err(self.io_error(&io::ErrorKind::UnexpectedEof.into()));
            }
            // Checked before decoding, since this error is plain text whatever protocol the connection speaks.
            if ServerError::of(&buffer[..len]) == ServerError::TooManyConnections {
                let problem = "has reached its connection limit; lower --connections, or raise maxclients (Redis) or -c (memcached)";
                return Err(self.error(Cause::Unreachable, problem));
            }
            match decoder.decode(&mut &buffer[..len], expect, &mut payload) {
                Ok(None) => {}
                Ok(Some(Reply::Found(_))) => return Ok(Ok(payload)),
                Ok(Some(Reply::Error)) => return Ok(Err(String::from_utf8_lossy(decoder.error()).into_owned())),
                // The bytes stay out of the message: a confused server may echo the password.
                Err(_) => {
                    let other = if self.protocol.is_redis() { "memcached" } else { "redis" };
                    let problem = format!(
                        "does not speak the {} protocol; if it is {other}, use {other}://{}",
                        self.protocol, self.address
                    );
                    return Err(self.error(Cause::OtherProtocol, &problem));
                }
            }
        }
    }

    async fn authenticate(&self, socket: &mut Socket) -> Result<(), ConnectError> {
        if self.user.is_none() && self.password.is_none() {
            return Ok(());
        }
        let user = self.user.as_deref().unwrap_or_default().as_bytes();
        let password = self.password.as_ref().map_or(&[][..], |password| password.0.as_bytes());
        let request = match self.protocol {
            Protocol::Resp2 | Protocol::Resp3 if user.is_empty() => resp(&[b"AUTH", password]),
            Protocol::Resp2 | Protocol::Resp3 => resp(&[b"AUTH", user, password]),
            Protocol::Binary => binary(Opcode::SaslAuth, b"PLAIN", &[b"", user, password].join(&0)),
            Protocol::Text | Protocol::Meta => {
                // Authentication is a SET, which a server that does not expect it would store, password and all.
                if self.exchange(socket, b"version\r\n", Expect::Anything).await?.is_ok() {
                    return Err(self.error(Cause::Rejected, "takes no password; remove the credentials"));
                }
                let token = [user, password].join(&b' ');
                let mut request = BytesMut::new();
                let encoder = Encoder { protocol: Protocol::Text, unix_time_s: 0 };
                encoder.set(&mut request, b"auth", 0, token.len(), |value| value.copy_from_slice(&token));
                request
            }
        };
        // Only the kind of refusal is shown, since its text can quote the password.
        let Err(refusal) = self.exchange(socket, &request, Expect::Anything).await? else { return Ok(()) };
        self.check_available(&refusal)?;
        // The text after the code counts too: protected mode's DENIED can go on to say that no password is set.
        let after_code = refusal.split_once(' ').map_or("", |(_, rest)| rest);
        let takes_none =
            [&refusal, after_code].iter().any(|text| ServerError::of(text.as_bytes()) == ServerError::TakesNoPassword);
        let problem = if takes_none {
            "takes no password; remove the credentials"
        } else {
            "refused the user name or password (authentication failed); check the target and SKEWER_PASSWORD"
        };
        Err(self.error(Cause::Rejected, problem))
    }

    /// Switches the connection to the protocol version, database and replica reads that were asked for.
    async fn configure(&self, socket: &mut Socket) -> Result<(), ConnectError> {
        if self.protocol == Protocol::Resp3 {
            self.send_setting(socket, &[b"HELLO", b"3"], "use --protocol resp2").await?;
        }
        if self.database != 0 {
            let database = self.database.to_string();
            self.send_setting(socket, &[b"SELECT", database.as_bytes()], "use another database number").await?;
        }
        if self.read_only {
            self.send_setting(socket, &[b"READONLY"], "drop --read-from").await?;
        }
        Ok(())
    }

    /// Sends a command that must succeed. `remedy` is what to tell the user if it does not.
    async fn send_setting(&self, socket: &mut Socket, command: &[&[u8]], remedy: &str) -> Result<(), ConnectError> {
        let Err(refusal) = self.exchange(socket, &resp(command), Expect::Anything).await? else { return Ok(()) };
        self.check_available(&refusal)?;
        self.check_authenticated(&refusal)?;
        Err(self.error(Cause::Rejected, &format!("refused {} ({refusal}); {remedy}", command[0].escape_ascii())))
    }

    /// Turns a temporary refusal into an error that allows another try.
    fn check_available(&self, refusal: &str) -> Result<(), ConnectError> {
        match ServerError::of(refusal.as_bytes()) {
            ServerError::Unavailable | ServerError::TryAgain | ServerError::ClusterDown => {
                let kind = error_kind(refusal.as_bytes());
                Err(self.error(Cause::Unreachable, &format!("answers {kind}; try again later")))
            }
            _ => Ok(()),
        }
    }

    fn check_authenticated(&self, refusal: &str) -> Result<(), ConnectError> {
        if ServerError::of(refusal.as_bytes()) == ServerError::NeedsPassword {
            let problem = "needs a password (NOAUTH); set SKEWER_PASSWORD, and --user if it has users";
            return Err(self.error(Cause::NeedsPassword, problem));
        }
        Ok(())
    }

    /// Waits for one reply. A server at its connection limit accepts a connection before it refuses it.
    async fn probe(&self, socket: &mut Socket, readiness: Readiness) -> Result<(), ConnectError> {
        let mut request = BytesMut::new();
        let mut expect = Expect::Anything;
        match self.protocol {
            protocol if self.probe_with_get => {
                Encoder { protocol, unix_time_s: 0 }.get(&mut request, b"skewer-probe");
                expect = Expect::Get;
            }
            Protocol::Resp2 | Protocol::Resp3 => request = resp(&[b"PING"]),
            Protocol::Text => request.extend_from_slice(b"version\r\n"),
            Protocol::Meta => request.extend_from_slice(b"mn\r\n"),
            // NOOP needs authentication where the server has it, and VERSION does not.
            Protocol::Binary => request = binary(Opcode::Noop, b"", b""),
        }
        let Err(refusal) = self.exchange(socket, &request, expect).await? else { return Ok(()) };
        self.check_authenticated(&refusal)?;
        if readiness == Readiness::Serves {
            self.check_available(&refusal)?;
        }
        match self.protocol {
            Protocol::Meta => Err(self.error(Cause::Rejected, "has no meta commands; use --protocol text")),
            _ if ServerError::of(refusal.as_bytes()) == ServerError::ProtectedMode => {
                Err(self.error(Cause::Rejected, "is in protected mode; give it a password, or run skewer on its host"))
            }
            // NOPERM and LOADING are answers too: the server is there.
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
impl ConnectError {
    pub(crate) fn refused() -> Self {
        Self { cause: Cause::Unreachable, message: "refused".into() }
    }
}
