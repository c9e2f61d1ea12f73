//! Deciding whether to trust a server.

use std::path::Path;
use std::sync::Arc;

use tokio_rustls::rustls::client::WebPkiServerVerifier;
use tokio_rustls::rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use tokio_rustls::rustls::crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::{self, CertificateError, DigitallySignedStruct, RootCertStore, SignatureScheme};
use webpki::EndEntityCert;

use super::certificate::{Certificate, PublicKey};
use super::refusal::Refusal;
use super::{chain, files, signature};
use crate::error::{Result, require, usage};
use crate::target::TlsOptions;

/// Checks a server's certificate, and that the server holds its key.
#[derive(Debug)]
pub(super) struct Verifier {
    trust: Trust,
    algorithms: WebPkiSupportedAlgorithms,
}

#[derive(Debug)]
enum Trust {
    /// `--tls-skip-verify`.
    Anything,
    /// `--tls-ca`.
    Named(Vec<Certificate>),
    /// The system's roots, by the rules of the public web.
    System(Arc<WebPkiServerVerifier>),
}

impl Verifier {
    pub(super) fn new(options: &TlsOptions, provider: &Arc<CryptoProvider>) -> Result<Self> {
        let trust = match &options.ca {
            Some(path) => Trust::Named(read_named(path)?),
            None if options.skip_verify => Trust::Anything,
            None => Trust::System(system_verifier(provider)?),
        };
        Ok(Self { trust, algorithms: provider.signature_verification_algorithms })
    }

    /// The certificates in `--tls-ca`.
    pub(super) fn named(&self) -> &[Certificate] {
        match &self.trust {
            Trust::Named(named) => named,
            Trust::Anything | Trust::System(_) => &[],
        }
    }

    fn check_against_named(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        now: UnixTime,
    ) -> Result<(), Refusal> {
        let leaf = Certificate::parse(leaf)?;
        let named = self.named();
        // The user named this very certificate, so neither its issuer nor its names add anything.
        if named.iter().any(|named| named.der == leaf.der) {
            return chain::check_usable(&leaf, now);
        }
        chain::Search { named, leaf: &leaf, intermediates, now, algorithms: &self.algorithms }.verify()?;
        if leaf.is_v1 {
            return Ok(());
        }
        let strict_leaf = EndEntityCert::try_from(&leaf.der).map_err(Refusal::BreaksRule)?;
        // Like redis-cli, take the CA's word for a certificate that names no hosts.
        if leaf.extensions.hosts.is_some() && strict_leaf.verify_is_valid_for_subject_name(host).is_err() {
            return Err(wrong_name(leaf, host));
        }
        Ok(())
    }

    fn server_key(&self, certificate: &CertificateDer<'_>) -> Result<PublicKey, Refusal> {
        let key = PublicKey::of(certificate)?;
        if !signature::is_supported(&key, &self.algorithms) {
            return Err(Refusal::UnsupportedServerKey);
        }
        Ok(key)
    }
}

fn read_named(path: &Path) -> Result<Vec<Certificate>> {
    // One odd certificate should not spoil a bundle of many.
    let named: Vec<_> =
        files::certificates("--tls-ca", path)?.iter().filter_map(|der| Certificate::parse(der).ok()).collect();
    let path = path.display();
    require!(
        !named.is_empty(),
        "--tls-ca {path} holds no usable certificate; rewrite it with `openssl x509 -in {path}`"
    );
    Ok(named)
}

fn system_verifier(provider: &Arc<CryptoProvider>) -> Result<Arc<WebPkiServerVerifier>> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    require!(!roots.is_empty(), "there is no usable CA certificate to trust; give one with --tls-ca");
    WebPkiServerVerifier::builder_with_provider(Arc::new(roots), provider.clone())
        .build()
        .map_err(|why| usage!("cannot set up TLS: {why}"))
}

fn wrong_name(leaf: Certificate, host: &ServerName<'_>) -> Refusal {
    let expected = host.to_str().into_owned();
    let hosts = leaf.extensions.hosts.unwrap_or_default();
    if hosts.is_empty() {
        return Refusal::NoHosts { expected };
    }
    Refusal::WrongName { expected, hosts: hosts.join(", ") }
}

/// Puts a refusal by the system's roots in our words.
fn system_refusal(error: rustls::Error, leaf: &CertificateDer<'_>, host: &ServerName<'_>) -> Refusal {
    use CertificateError::{NotValidForName, NotValidForNameContext, Other, UnknownIssuer};
    let leaf = match Certificate::parse(leaf) {
        Ok(leaf) => leaf,
        Err(why) => return why.into(),
    };
    match error {
        rustls::Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. }) => wrong_name(leaf, host),
        // `Other` covers v1 certificates and CAs used as leaves, which no public CA issues.
        rustls::Error::InvalidCertificate(UnknownIssuer | Other(_)) => Refusal::NotPublic(leaf.issuer.shown),
        other => Refusal::BySystem(other),
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match &self.trust {
            Trust::Anything => {}
            Trust::Named(_) => self.check_against_named(leaf, intermediates, host, now)?,
            Trust::System(system) => {
                system
                    .verify_server_cert(leaf, intermediates, host, ocsp_response, now)
                    .map_err(|error| system_refusal(error, leaf, host))?;
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let key = self.server_key(certificate)?;
        if !signature::signed_tls12_handshake(&key, message, signed, &self.algorithms) {
            return Err(Refusal::KeyNotHeld.into());
        }
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let key = self.server_key(certificate)?;
        crypto::verify_tls13_signature_with_raw_key(message, &key.der, signed, &self.algorithms)
            .map_err(|_| Refusal::KeyNotHeld.into())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
