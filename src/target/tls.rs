//! TLS client configuration.

use std::path::Path;
use std::sync::Arc;

use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use tokio_rustls::rustls::crypto::{self, WebPkiSupportedAlgorithms};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use tokio_rustls::rustls::{self, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};

use super::TlsOptions;
use crate::error::{Result, require, usage};

fn certificates(flag: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let certificates = CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
        .map_err(|why| usage!("cannot read {flag} {}: {why}; give a PEM file", path.display()))?;
    require!(!certificates.is_empty(), "{flag} {} holds no certificate; give a PEM file", path.display());
    Ok(certificates)
}

fn roots(options: &TlsOptions) -> Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match &options.ca {
        Some(path) => certificates("--tls-ca", path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    require!(!roots.is_empty(), "there is no usable CA certificate to trust; give one with --tls-ca");
    Ok(roots)
}

pub(super) fn connector(options: &TlsOptions) -> Result<TlsConnector> {
    require!(options.key.is_none() || options.cert.is_some(), "--tls-key needs its certificate; add --tls-cert");
    require!(!options.skip_verify || options.ca.is_none(), "--tls-skip-verify would ignore --tls-ca; give one of them");
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds in seconds and everywhere")]
    let provider = Arc::new(crypto::ring::default_provider());
    let algorithms = provider.signature_verification_algorithms;
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|why| usage!("cannot set up TLS: {why}"))?;
    let builder = if options.skip_verify {
        builder.dangerous().with_custom_certificate_verifier(Arc::new(AnyCertificate(algorithms)))
    } else {
        builder.with_root_certificates(roots(options)?)
    };
    let config = match &options.cert {
        None => builder.with_no_client_auth(),
        Some(cert) => {
            let chain = certificates("--tls-cert", cert)?;
            let key_path = options.key.as_ref().unwrap_or(cert);
            let key = PrivateKeyDer::from_pem_file(key_path).map_err(|why| {
                usage!(
                    "cannot read a private key from {}: {why}; give an unencrypted PEM key with --tls-key",
                    key_path.display()
                )
            })?;
            builder
                .with_client_auth_cert(chain, key)
                .map_err(|why| usage!("--tls-cert and --tls-key do not work together: {why}"))?
        }
    };
    Ok(Arc::new(config).into())
}

/// Trusts every certificate, but still checks that the peer holds its key.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
