//! Makes keys and certificates, starts servers with them, and asks both skewer and redis-cli about those.

use std::process::{Command, Stdio};

use tempfile::TempDir;

use crate::support::*;

pub const SHORT: &str = "--keys 10 -n 20 -c 1 --verify";

// Extensions. A certificate without any is X.509 v1.
pub const V1: &str = "";
pub const CA: &str = "basicConstraints=critical,CA:TRUE";
pub const NOT_CA: &str = "basicConstraints=CA:FALSE";
pub const FOR_LOOPBACK: &str = "subjectAltName=IP:127.0.0.1";
pub const FOR_CACHE_TEST: &str = "subjectAltName=DNS:cache.test,IP:192.0.2.1";

// Commands that make a key.
pub const P256: &str = "genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256";
pub const P521: &str = "genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-521";
pub const RSA: &str = "genpkey -algorithm RSA";
pub const SMALL_RSA: &str = "genpkey -algorithm RSA -pkeyopt rsa_keygen_bits:1024";

/// A folder in which each name has a `NAME.key` and a `NAME.crt`. It starts with a root called `ca`.
pub struct Files(pub TempDir);

impl Files {
    pub fn new() -> Self {
        let files = Self(TempDir::new().unwrap());
        files.root("ca");
        files
    }

    pub fn read(&self, file: &str) -> String {
        std::fs::read_to_string(self.0.path().join(file)).unwrap()
    }

    pub fn write(&self, file: &str, text: &str) {
        std::fs::write(self.0.path().join(file), text).unwrap();
    }

    pub fn join(&self, file: &str, parts: &[&str]) {
        let text: String = parts.iter().map(|part| self.read(part)).collect();
        self.write(file, &text);
    }

    pub fn run(&self, line: &str) -> Finished {
        let words = shlex::split(line).unwrap();
        start(Command::new(&words[0]).args(&words[1..]).current_dir(&self.0).stdin(Stdio::null())).finish()
    }

    #[track_caller]
    pub fn openssl(&self, arguments: &str) -> String {
        self.run(&format!("openssl {arguments}")).exits(0).stdout
    }

    /// Gives `name` a key, unless it has one.
    pub fn key(&self, name: &str, command: &str) {
        let file = format!("{name}.key");
        if !self.0.path().join(&file).exists() {
            self.write(&file, &self.openssl(command));
        }
    }

    /// A self-signed certificate with CA:TRUE, which is what `openssl req -x509` makes.
    pub fn root(&self, name: &str) {
        self.key(name, P256);
        self.openssl(&format!("req -x509 -key {name}.key -subj /CN={name} -out {name}.crt"));
    }

    pub fn request(&self, name: &str, extensions: &str) -> &'static str {
        self.key(name, P256);
        self.openssl(&format!("req -new -key {name}.key -subj /CN={name} -out request"));
        self.write("extensions", extensions);
        if extensions == V1 { "-in request" } else { "-in request -extfile extensions" }
    }

    /// A certificate for `name`, which is self-signed if `issuer` is `name` too.
    pub fn issue(&self, name: &str, issuer: &str, extensions: &str) {
        self.issue_with(name, issuer, extensions, "");
    }

    pub fn issue_with(&self, name: &str, issuer: &str, extensions: &str, options: &str) {
        let request = self.request(name, extensions);
        let signer = if issuer == name {
            format!("-signkey {name}.key")
        } else {
            format!("-CA {issuer}.crt -CAkey {issuer}.key -CAcreateserial")
        };
        self.openssl(&format!("x509 -req {request} {signer} {options} -out {name}.crt"));
    }

    /// Like `issue`, but valid only during `year`. Only `openssl ca` can set both dates.
    pub fn issue_for_year(&self, name: &str, issuer: &str, extensions: &str, year: u32) {
        let request = self.request(name, extensions);
        self.write("index", "");
        self.write("ca.cnf", "[own]\ndatabase=index\nnew_certs_dir=.\nserial=serial\npolicy=any\n[any]\nCN=supplied\n");
        let signer = if issuer == name { "-selfsign".into() } else { format!("-cert {issuer}.crt") };
        self.openssl(&format!(
            "ca -batch -config ca.cnf -name own -rand_serial -md sha256 {request} {signer} -keyfile {issuer}.key \
             -startdate {year}0101000000Z -enddate {year}1231000000Z -out {name}.crt"
        ));
    }

    /// Makes a server or client called `name` send these certificates after its own.
    pub fn add_to_chain(&self, name: &str, others: &[&str]) {
        let own = format!("{name}.crt");
        self.join(&own, &[&[own.as_str()], others].concat());
    }

    /// A Redis that shows the certificate of `name`, and asks for none.
    pub fn redis(&self, name: &str) -> Redis<'_> {
        self.redis_with(name, "--tls-auth-clients no")
    }

    /// Unless `options` say otherwise, it asks for a client certificate from `ca`.
    pub fn redis_with(&self, name: &str, options: &str) -> Redis<'_> {
        // OpenSSL would otherwise not even load a weak certificate.
        let lax = "openssl_conf=a\n[a]\nssl_conf=b\n[b]\nsystem_default=c\n[c]\nCipherString=DEFAULT:@SECLEVEL=0\n";
        self.write("lax.cnf", lax);
        let line = format!(
            "redis-server --port 0 --tls-port {{port}} --bind 127.0.0.1 --save '' --tls-cert-file {name}.crt \
             --tls-key-file {name}.key --tls-ca-cert-file ca.crt {options}"
        );
        let server = Server::start("rediss", &line, |command, _, _| {
            command.current_dir(&self.0).env("OPENSSL_CONF", "lax.cnf").stderr(Stdio::null());
        });
        Redis { files: self, server }
    }

    pub fn memcached(&self, name: &str, options: &str) -> Server {
        let line = memcached_line(&format!("-Z -o ssl_chain_cert={name}.crt,ssl_key={name}.key {options}"));
        Server::start("memcached+tls", &line, |command, _, _| {
            command.current_dir(&self.0);
        })
    }

    /// `skewer run` in this folder, on a system whose only root is `ca`.
    pub fn skewer(&self, arguments: &str) -> Finished {
        let mut command = command(&format!("run {arguments} --json -"));
        start(command.current_dir(&self.0).env("SSL_CERT_FILE", "ca.crt").env_remove("SSL_CERT_DIR")).finish()
    }
}

pub struct Redis<'a> {
    files: &'a Files,
    pub server: Server,
}

impl Redis<'_> {
    pub fn skewer(&self, options: &str) -> Finished {
        self.files.skewer(&format!("{} {options} {SHORT}", self.server.url))
    }

    /// Whether redis-cli gets in with the equivalent of skewer's `options`.
    pub fn admits_redis_cli(&self, options: &str) -> bool {
        let options = options.replace("--tls-ca", "--cacert").replace("--tls-skip-verify", "--insecure");
        let options = options.replace("--tls-", "--");
        self.files.run(&format!("redis-cli --tls -p {} {options} PING", self.server.port)).stdout == "PONG\n"
    }

    #[track_caller]
    pub fn skewer_accepts(&self, options: &str) {
        assert_eq!(self.skewer(options).exits(0).result().count("requests.ok"), 20);
    }

    #[track_caller]
    pub fn both_accept(&self, options: &str) {
        assert!(self.admits_redis_cli(options), "redis-cli refuses {options}");
        self.skewer_accepts(options);
    }

    #[track_caller]
    pub fn both_refuse(&self, options: &str, words: &str) {
        assert!(!self.admits_redis_cli(options), "redis-cli accepts {options}");
        self.skewer(options).exits(1).says("failed the TLS handshake").says(words);
    }

    #[track_caller]
    pub fn only_skewer_refuses(&self, options: &str, words: &str) {
        assert!(self.admits_redis_cli(options), "redis-cli refuses {options}");
        self.skewer(options).exits(1).says(words);
    }
}
