//! TLS: what redis-cli accepts works, and nothing else is trusted.
//!
//! The certificates come from the `openssl` command, and redis-cli is asked about the same server and files.

mod files;

use std::net::TcpListener;
use std::sync::Arc;

use files::*;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio_rustls::rustls::{self, ServerConfig, ServerConnection, SupportedProtocolVersion};

use crate::support::*;

const VERSIONS: [&str; 2] = ["--tls-protocols TLSv1.2", "--tls-protocols TLSv1.3"];

#[test]
fn large_pipelined_values_arrive_whole() {
    let files = Files::new();
    files.issue("server", "ca", FOR_LOOPBACK);

    let plain_port = free_port();
    let mut redis = files.redis_with("server", &format!("--tls-auth-clients no --port {plain_port}")).server;
    let load = "--keys 20 --value-size 1..1MiB --mix get=1,set=1 -n 300 -c 2 -P 50 --verify";
    let result = files.skewer(&format!("{} --tls-ca ca.crt {load}", redis.url)).exits(0).result();
    redis.url = format!("redis://127.0.0.1:{plain_port}");
    assert_eq!(result.count("server.hits"), redis.counter("get_hits"));
    assert_eq!(result.count("requests.ok"), 300);
    skewer(&format!("run redis://127.0.0.1:{}", redis.port)).exits(1).says("TLS");

    let memcached = files.memcached("server", "");
    let load = "--keys 5000 --value-size 100=9,40KiB=1 --mix get=1,set=1 -n 20k -c 2 -P 200";
    let result = files.skewer(&format!("{} --tls-ca ca.crt {load}", memcached.url)).exits(0).result();
    assert_eq!(result.count("server.hits"), result.count("ops.get.count"));
}

#[test]
fn memcached_that_checks_clients_takes_many_connections_and_gives_statistics() {
    let files = Files::new();
    files.issue("server", "ca", FOR_LOOPBACK);
    files.issue("client", "ca", NOT_CA);
    let options = "--tls-ca ca.crt --tls-cert client.crt --tls-key client.key --keys 100 -n 1000";
    for checks in ["ssl_verify_mode=1", "ssl_verify_mode=2", "ssl_verify_mode=2,ssl_session_cache"] {
        let memcached = files.memcached("server", &format!("-o ssl_ca_cert=ca.crt,{checks}"));
        for connections in [2, 100] {
            let result = files.skewer(&format!("{} {options} -c {connections}", memcached.url)).exits(0).result();
            assert_eq!(result.count("requests.ok"), 1000);
            assert_eq!(result.count("server.hits"), result.count("ops.get.count"));
        }
    }
}

#[test]
fn v1_certificates_work_for_servers_clients_and_roots() {
    let files = Files::new();
    files.issue("ca", "ca", V1);
    files.issue("server", "ca", V1);
    files.issue("client", "ca", V1);
    files.issue("modern", "ca", FOR_LOOPBACK);
    assert!(files.openssl("x509 -in server.crt -text").contains("Version: 1"), "this openssl makes no v1 certificates");
    let client = "--tls-cert client.crt --tls-key client.key";
    for version in VERSIONS {
        let redis = files.redis_with("server", version);
        redis.both_accept(&format!("{client} --tls-ca ca.crt"));
        redis.both_accept(&format!("{client} --tls-skip-verify"));
    }
    files.redis("modern").both_accept("--tls-ca ca.crt");

    let memcached = files.memcached("server", "-o ssl_ca_cert=ca.crt,ssl_verify_mode=2");
    files.skewer(&format!("{} {client} --tls-ca ca.crt {SHORT}", memcached.url)).exits(0);
}

/// These are the certificates of Redis's utils/gen-test-certs.sh, with a smaller key for the CA.
#[test]
fn the_test_certificates_of_redis_work() {
    let files = Files::new();
    std::fs::remove_file(files.0.path().join("ca.key")).unwrap();
    for name in ["ca", "server", "client", "redis"] {
        files.key(name, "genrsa 2048");
    }
    files.root("ca");
    files.issue("server", "ca", "keyUsage=digitalSignature,keyEncipherment\nnsCertType=server");
    files.issue("client", "ca", "keyUsage=digitalSignature,keyEncipherment\nnsCertType=client");
    files.issue("redis", "ca", V1);
    files.redis_with("server", "").both_accept("--tls-ca ca.crt --tls-cert client.crt --tls-key client.key");
    files.redis_with("redis", "").both_accept("--tls-ca ca.crt --tls-cert redis.crt --tls-key redis.key");
}

#[test]
fn a_self_signed_certificate_is_trusted_when_named_and_its_namesake_is_not() {
    for extensions in [CA, NOT_CA, V1, FOR_CACHE_TEST] {
        let files = Files::new();
        files.issue("self", "self", extensions);
        files.join("namesake.crt", &["self.crt"]);
        std::fs::remove_file(files.0.path().join("self.key")).unwrap();
        files.issue("self", "self", extensions);
        let redis = files.redis("self");
        redis.both_accept("--tls-ca self.crt");
        redis.both_refuse("--tls-ca namesake.crt", "another of the same name");
        redis.both_refuse("--tls-ca ca.crt", "the issuer 'self', which is not in --tls-ca");
        redis.skewer("").exits(1).says("the system's roots do not vouch").says("--tls-ca");
    }
    // One certificate for everything.
    Files::new().redis_with("ca", "").both_accept("--tls-ca ca.crt --tls-cert ca.crt --tls-key ca.key");
}

#[test]
fn chains_lead_through_intermediates_to_any_named_certificate() {
    let files = Files::new();
    files.root("other");
    files.issue("upper", "ca", CA);
    files.issue("lower", "upper", CA);
    files.join("bundle.crt", &["other.crt", "lower.crt", "ca.crt", "upper.crt"]);
    for extensions in [V1, NOT_CA, CA, FOR_LOOPBACK] {
        files.issue("server", "lower", extensions);
        let alone = files.redis_with("server", "--tls-auth-clients no --tls-ca-cert-file other.crt");
        alone.both_accept("--tls-ca bundle.crt");
        alone.both_refuse("--tls-ca ca.crt", "the issuer 'lower'");
        // redis-cli insists on a root, but the user did name these.
        alone.skewer_accepts("--tls-ca lower.crt");
        alone.skewer_accepts("--tls-ca server.crt");

        files.add_to_chain("server", &["ca.crt", "upper.crt", "lower.crt"]);
        let with_chain = files.redis("server");
        with_chain.both_accept("--tls-ca ca.crt");
        with_chain.both_refuse("--tls-ca other.crt", "the issuer 'ca'");
    }
}

#[test]
fn only_a_ca_can_issue() {
    let files = Files::new();
    let no_signing = "basicConstraints=CA:TRUE\nkeyUsage=digitalSignature";
    for issuer_extensions in [V1, NOT_CA, FOR_LOOPBACK, no_signing] {
        files.issue("leaf", "ca", issuer_extensions);
        for extensions in [V1, FOR_LOOPBACK] {
            files.issue("server", "leaf", extensions);
            files.add_to_chain("server", &["leaf.crt"]);
            let redis = files.redis("server");
            redis.both_refuse("--tls-ca ca.crt", "'leaf' signed a certificate but is not a CA");
            redis.both_refuse("--tls-ca leaf.crt", "'leaf' signed a certificate but is not a CA");
        }
    }
    for root_extensions in [NOT_CA, FOR_LOOPBACK] {
        files.issue("self", "self", root_extensions);
        files.issue("server", "self", FOR_LOOPBACK);
        files.redis("server").both_refuse("--tls-ca self.crt", "is not a CA");
    }
    files.issue("self", "self", "keyUsage=keyCertSign");
    files.issue("server", "self", FOR_LOOPBACK);
    files.redis("server").both_accept("--tls-ca self.crt");
}

#[test]
fn the_limits_that_a_ca_sets_hold() {
    let files = Files::new();
    files.issue("last", "ca", "basicConstraints=CA:TRUE,pathlen:0");
    files.issue("extra", "last", CA);
    files.issue("narrow", "ca", &format!("{CA}\nnameConstraints=critical,permitted;DNS:cache.test"));
    files.issue("odd", "ca", &format!("{CA}\n1.2.3.4=critical,ASN1:NULL"));
    let serve = |name, issuer, extensions| {
        files.issue(name, issuer, extensions);
        files.add_to_chain(name, &["extra.crt", "last.crt", "narrow.crt", "odd.crt"]);
        files.redis(name)
    };
    let trust = "--tls-ca ca.crt";
    serve("server", "last", V1).both_accept(trust);
    serve("server", "extra", V1).both_refuse(trust, "pathlen");
    serve("server", "odd", V1).both_refuse(trust, "UnsupportedCriticalExtension");
    serve("server", "ca", "basicConstraints=CA:TRUE\n1.2.3.4=critical,ASN1:NULL").both_refuse(trust, "Critical");
    serve("server", "ca", "extendedKeyUsage=clientAuth").both_refuse(trust, "not for servers");
    serve("server", "narrow", "subjectAltName=DNS:cache.test").both_accept("--tls-ca ca.crt --tls-sni cache.test");
    serve("server", "narrow", "subjectAltName=DNS:other.test")
        .both_refuse("--tls-ca ca.crt --tls-sni other.test", "NameConstraintViolation");
    serve("other.test", "narrow", V1).both_refuse(trust, "name constraints");
    serve("other.test", "narrow", NOT_CA).both_refuse(trust, "name constraints");
}

#[test]
fn dates_hold_for_every_certificate_in_a_chain() {
    let files = Files::new();
    for (year, words) in [(2001, "expired on 2001-12-31"), (2201, "is not valid until 2201-01-01")] {
        files.issue_for_year("self", "self", CA, year);
        files.issue_for_year("middle", "ca", CA, year);
        files.redis("self").both_refuse("--tls-ca self.crt", words);
        for extensions in [V1, FOR_LOOPBACK] {
            files.issue_for_year("server", "ca", extensions, year);
            let redis = files.redis("server");
            redis.both_refuse("--tls-ca ca.crt", &format!("'server' {words}"));
            redis.both_accept("--tls-skip-verify");

            files.issue("server", "self", extensions);
            files.redis("server").both_refuse("--tls-ca self.crt", &format!("'self' {words}"));

            files.issue("server", "middle", extensions);
            files.add_to_chain("server", &["middle.crt"]);
            files.redis("server").both_refuse("--tls-ca ca.crt", &format!("'middle' {words}"));
        }
    }
    // A root that was renewed, beside its old self.
    files.issue_for_year("self", "self", CA, 2001);
    files.join("old.crt", &["self.crt"]);
    files.root("self");
    files.join("both.crt", &["old.crt", "self.crt"]);
    files.issue("server", "self", V1);
    files.redis("server").both_accept("--tls-ca both.crt");
}

#[test]
fn a_bad_signature_is_refused() {
    let files = Files::new();
    for extensions in [V1, CA, FOR_LOOPBACK] {
        files.issue("server", "ca", extensions);
        files.openssl("x509 -in server.crt -badsig -out spoilt.crt");
        files.join("spoilt.key", &["server.key"]);
        files.redis("spoilt").both_refuse("--tls-ca ca.crt", "was not made by the key of 'ca'");
    }
}

/// Shakes hands with the certificate of `server` and the key of `ca`, which no real server would load together.
fn server_with_the_wrong_key(files: &Files, version: &'static SupportedProtocolVersion) -> String {
    let certificate = CertificateDer::from_pem_slice(files.read("server.crt").as_bytes()).unwrap();
    let key = PrivateKeyDer::from_pem_slice(files.read("ca.key").as_bytes()).unwrap();
    let key = rustls::crypto::ring::sign::any_supported_type(&key).unwrap();
    let identity = SingleCertAndKey::from(CertifiedKey::new(vec![certificate], key));
    #[allow(deprecated, reason = "ring is the provider that skewer builds with")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder = ServerConfig::builder_with_provider(provider).with_protocol_versions(&[version]).unwrap();
    let config = Arc::new(builder.with_no_client_auth().with_cert_resolver(Arc::new(identity)));
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("rediss://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let _ = ServerConnection::new(config.clone()).unwrap().complete_io(&mut stream);
        }
    });
    url
}

#[test]
fn a_server_must_hold_its_key() {
    let files = Files::new();
    for extensions in [V1, FOR_LOOPBACK] {
        files.issue("server", "ca", extensions);
        for version in rustls::ALL_VERSIONS {
            let url = server_with_the_wrong_key(&files, version);
            for trust in ["--tls-ca ca.crt", "--tls-ca server.crt", "--tls-skip-verify"] {
                files.skewer(&format!("{url} {trust} {SHORT}")).exits(1).says("does not hold the key");
            }
        }
    }
}

#[test]
fn names_are_checked_where_a_certificate_has_them() {
    let files = Files::new();
    for extensions in [FOR_CACHE_TEST, &format!("{CA}\n{FOR_CACHE_TEST}")] {
        files.issue("server", "ca", extensions);
        let redis = files.redis("server");
        redis.both_accept("--tls-ca ca.crt --tls-sni cache.test");
        redis.only_skewer_refuses("--tls-ca ca.crt", "is for cache.test, 192.0.2.1, and not for 127.0.0.1");
        redis.only_skewer_refuses("--tls-ca ca.crt --tls-sni other.test", "one of its names with --tls-sni");
    }
    files.issue("server", "ca", "subjectAltName=URI:spiffe://cache.test/redis");
    let redis = files.redis("server");
    redis.only_skewer_refuses("--tls-ca ca.crt", "no host in a subjectAltName");
    redis.skewer_accepts("--tls-ca server.crt");
}

#[test]
fn the_roots_of_the_system_stay_strict() {
    let files = Files::new();
    files.issue("cache.test", "ca", FOR_CACHE_TEST);
    let redis = files.redis("cache.test");
    redis.skewer_accepts("--tls-sni cache.test");
    redis.skewer("").exits(1).says("is for cache.test").says("--tls-sni");
    for extensions in [V1, NOT_CA, &format!("{CA}\n{FOR_CACHE_TEST}")] {
        files.issue("cache.test", "ca", extensions);
        files.redis("cache.test").skewer("--tls-sni cache.test").exits(1).says("with --tls-ca");
    }
    files.redis("ca").skewer("").exits(1).says("with --tls-ca");
}

#[test]
fn keys_of_every_usual_kind_and_format_work() {
    let files = Files::new();
    for (name, command) in [
        ("pkcs1", "genrsa -traditional 2048"),
        ("pkcs8", RSA),
        ("sec1", "ecparam -genkey -name prime256v1"),
        ("p384", "ecparam -genkey -name secp384r1 -noout"),
        ("ed25519", "genpkey -algorithm ED25519"),
    ] {
        // The key plays every part: the CA's, the server's and the client's.
        files.key(name, command);
        files.join("ca.key", &[&format!("{name}.key")]);
        files.root("ca");
        files.issue(name, "ca", V1);
        for version in VERSIONS {
            let options = format!("--tls-ca ca.crt --tls-cert {name}.crt --tls-key {name}.key");
            files.redis_with(name, version).both_accept(&options);
        }
    }
}

#[test]
fn pem_files_are_read_as_openssl_reads_them() {
    let files = Files::new();
    files.root("other");
    files.issue("server", "ca", V1);
    files.issue("client", "ca", V1);
    let redis = files.redis_with("server", "");

    for parts in [["client.key", "client.crt"], ["client.crt", "client.key"]] {
        files.join("client.pem", &parts);
        redis.both_accept("--tls-ca ca.crt --tls-cert client.pem --tls-key client.pem");
        redis.skewer_accepts("--tls-ca ca.crt --tls-cert client.pem");
    }
    for file in ["ca.crt", "other.crt", "client.crt", "client.key"] {
        files.write(&format!("windows-{file}"), &format!("\u{feff}{}", files.read(file).replace('\n', "\r\n")));
    }
    files.join("joined.crt", &["windows-other.crt", "windows-ca.crt"]);
    files.openssl("x509 -in ca.crt -text -out with-text.crt");
    files.openssl("x509 -in ca.crt -trustout -out trusted.crt");
    for ca in ["windows-ca.crt", "joined.crt", "with-text.crt", "trusted.crt"] {
        redis.both_accept(&format!("--tls-ca {ca} --tls-cert windows-client.crt --tls-key windows-client.key"));
    }

    files.openssl("x509 -in ca.crt -addreject serverAuth -out rejected.crt");
    redis.skewer("--tls-ca rejected.crt").exits(2).says("holds no usable certificate");
    redis.skewer("--tls-ca ca.key").exits(2).says("holds no certificate");
    redis.skewer("--tls-ca missing.crt").exits(2).says("cannot read --tls-ca missing.crt");
}

#[test]
fn a_client_sends_its_intermediates_from_either_file() {
    let files = Files::new();
    files.issue("server", "ca", FOR_LOOPBACK);
    files.issue("upper", "ca", CA);
    files.issue("lower", "upper", CA);
    files.issue("client", "lower", V1);
    files.join("chain.crt", &["client.crt", "lower.crt", "upper.crt"]);
    files.join("bundle.crt", &["ca.crt", "upper.crt", "lower.crt"]);
    let redis = files.redis_with("server", "");
    redis.both_accept("--tls-ca ca.crt --tls-cert chain.crt --tls-key client.key");
    redis.both_accept("--tls-ca bundle.crt --tls-cert client.crt --tls-key client.key");
}

#[test]
fn what_is_wrong_with_a_client_certificate_is_named() {
    let files = Files::new();
    files.issue("server", "ca", FOR_LOOPBACK);
    files.root("stranger");
    // The server's reset can overtake its alert, so these words are all that both messages share.
    for version in VERSIONS {
        let redis = files.redis_with("server", version);
        for options in ["--tls-ca ca.crt", "--tls-ca ca.crt --tls-cert stranger.crt --tls-key stranger.key"] {
            assert!(!redis.admits_redis_cli(options));
            redis.skewer(options).exits(1).says("client certificate");
        }
    }

    let redis = files.redis("server");
    let with_key = |key: &str| redis.skewer(&format!("--tls-ca ca.crt --tls-cert client.crt --tls-key {key}")).exits(2);
    for extensions in [V1, NOT_CA] {
        files.issue("client", "ca", extensions);
        with_key("stranger.key").says("the key in stranger.key does not belong to the first certificate in client.crt");
    }
    for format in ["", "-traditional"] {
        files.openssl(&format!("pkey -in client.key {format} -aes128 -passout pass:secret -out locked.key"));
        with_key("locked.key").says("is encrypted");
    }
    with_key("client.crt").says("cannot read a private key");
}

#[test]
fn what_ring_cannot_do_is_named() {
    let files = Files::new();
    for (name, command) in [("p521", P521), ("small", SMALL_RSA)] {
        files.key(name, command);
        files.root(name);
        for version in VERSIONS {
            let redis = files.redis_with(name, &format!("--tls-auth-clients no {version}"));
            redis.skewer("--tls-skip-verify").exits(1).says("RSA of 2048 to 8192 bits, P-256, P-384 or Ed25519");
        }
        files.issue("server", name, FOR_LOOPBACK);
        let redis = files.redis("server");
        redis.skewer(&format!("--tls-ca {name}.crt")).exits(1).says(&format!("the CA '{name}' has a kind of key"));
        redis.skewer_accepts("--tls-ca server.crt");
        redis.skewer(&format!("--tls-cert {name}.crt --tls-key {name}.key")).exits(2).says("cannot sign with");
    }
    for digest in ["-sha1", "-sha512"] {
        files.issue_with("server", "ca", FOR_LOOPBACK, digest);
        let redis = files.redis("server");
        redis.skewer("--tls-ca ca.crt").exits(1).says("sign it with SHA-256");
        redis.skewer_accepts("--tls-ca server.crt");
    }
}

#[test]
fn the_other_tools_options_for_tls_work() {
    let files = Files::new();
    files.issue("server", "ca", FOR_CACHE_TEST);
    files.issue("client", "ca", NOT_CA);
    let redis = files.redis_with("server", "");
    for (tool, skip_verifying) in [("memtier -t 1", "--tls-skip-verify"), ("redis-benchmark -t set", "--insecure")] {
        let line = format!("{SKEWER} {tool} -h 127.0.0.1 -p {} -c 1 -n 5 --tls", redis.server.port);
        let identified = format!("{line} --cert client.crt --key client.key");
        files.run(&format!("{identified} --cacert ca.crt --sni cache.test")).exits(0);
        files.run(&format!("{identified} {skip_verifying}")).exits(0);
        files.run(&identified).exits(1);
        files.run(&format!("{line} {skip_verifying}")).exits(1);
    }
}
