//! Loading the client's own certificate and key.

use std::path::Path;

use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::sign::CertifiedKey;

use super::certificate::{Certificate, PublicKey};
use super::{files, signature};
use crate::error::{Result, require, usage};

/// `named` holds the certificates in `--tls-ca`.
pub(super) fn load(
    cert_path: &Path,
    key_path: &Path,
    named: &[Certificate],
    provider: &CryptoProvider,
) -> Result<CertifiedKey> {
    let mut chain = files::certificates("--tls-cert", cert_path)?;
    let key = provider.key_provider.load_private_key(files::private_key(key_path)?).map_err(|_| {
        usage!(
            "the key in {} is damaged or of a kind that skewer cannot sign with; use RSA of 2048, 3072 or 4096 bits, \
             P-256, P-384 or Ed25519",
            key_path.display()
        )
    })?;
    // rustls would compare the keys itself, but it cannot read a v1 certificate.
    let certified = PublicKey::of(&chain[0])
        .map_err(|_| usage!("--tls-cert {} holds a damaged certificate; issue it again", cert_path.display()))?;
    require!(
        key.public_key().is_none_or(|public| public == certified.der),
        "the key in {} does not belong to the first certificate in {}; give that certificate's key with --tls-key, and \
         put the client's certificate before its CAs",
        key_path.display(),
        cert_path.display()
    );
    if let [only] = &chain[..] {
        let issuers = issuers_of(only, named, provider);
        chain.extend(issuers);
    }
    Ok(CertifiedKey::new(chain, key))
}

/// The intermediates above `leaf`. OpenSSL adds them from its CA file, so a server may rely on getting them.
fn issuers_of(
    leaf: &CertificateDer<'_>,
    named: &[Certificate],
    provider: &CryptoProvider,
) -> Vec<CertificateDer<'static>> {
    let Ok(leaf) = Certificate::parse(leaf) else { return Vec::new() };
    let has_issued = |issuer: &Certificate, certificate: &Certificate| {
        issuer.subject == certificate.issuer
            && signature::check_issued(certificate, issuer, &provider.signature_verification_algorithms).is_ok()
    };
    let mut unused: Vec<_> = named.iter().filter(|named| !named.is_self_issued()).collect();
    let mut issuers = Vec::new();
    let mut top = &leaf;
    while let Some(index) = unused.iter().position(|issuer| has_issued(issuer, top)) {
        top = unused.remove(index);
        issuers.push(top.der.clone());
    }
    issuers
}
