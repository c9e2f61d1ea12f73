//! TLS for a client. What redis-cli accepts works, and only what the user named is trusted.
//!
//! rustls and webpki follow the rules of the public web, which much of what the `openssl` command makes does not meet:
//! X.509 v1 certificates, self-signed ones, and those without a subjectAltName. This module fills that gap.
//!
//! | file | job |
//! |---|---|
//! | `files.rs` | reads PEM files |
//! | `certificate.rs` | reads the fields of a certificate of any version |
//! | `signature.rs` | checks signatures, and knows which keys ring can use |
//! | `chain.rs` | looks for a chain from a server's certificate to one in `--tls-ca` |
//! | `trust.rs` | decides whether to trust a server |
//! | `identity.rs` | loads the client's own certificate and key |
//! | `refusal.rs` | says why a handshake failed, and what to do |

mod certificate;
mod chain;
mod files;
mod identity;
mod refusal;
mod signature;
mod trust;

use std::sync::Arc;

use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::client::Resumption;
use tokio_rustls::rustls::sign::SingleCertAndKey;
use tokio_rustls::rustls::{ClientConfig, crypto};

use super::TlsOptions;
use crate::error::{Result, require, usage};
use trust::Verifier;

pub(super) use refusal::explain;

pub(super) fn connector(options: &TlsOptions) -> Result<TlsConnector> {
    require!(options.key.is_none() || options.cert.is_some(), "--tls-key needs its certificate; add --tls-cert");
    require!(!options.skip_verify || options.ca.is_none(), "--tls-skip-verify would ignore --tls-ca; give one of them");
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds in seconds and everywhere")]
    let provider = Arc::new(crypto::ring::default_provider());
    let verifier = Arc::new(Verifier::new(options, &provider)?);
    let builder = ClientConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .map_err(|why| usage!("cannot set up TLS: {why}"))?
        .dangerous()
        .with_custom_certificate_verifier(verifier.clone());
    let mut config = match &options.cert {
        None => builder.with_no_client_auth(),
        Some(cert_path) => {
            let key_path = options.key.as_ref().unwrap_or(cert_path);
            let identity = identity::load(cert_path, key_path, verifier.named(), &provider)?;
            builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)))
        }
    };
    // A memcached that asks for client certificates hands out sessions, but fails each handshake that resumes one.
    config.resumption = Resumption::disabled();
    Ok(Arc::new(config).into())
}
