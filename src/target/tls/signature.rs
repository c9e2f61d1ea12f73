//! Checking signatures. webpki does it with a bare public key, so the certificate's version does not matter.

use tokio_rustls::rustls::DigitallySignedStruct;
use tokio_rustls::rustls::crypto::WebPkiSupportedAlgorithms;
use tokio_rustls::rustls::pki_types::{SignatureVerificationAlgorithm, alg_id};
use webpki::RawPublicKeyEntity;

use super::certificate::{Certificate, PublicKey};
use super::refusal::Refusal;

/// Whether ring can check signatures by this key. It reports a small RSA key as a wrong signature, which misleads.
pub(super) fn is_supported(key: &PublicKey, algorithms: &WebPkiSupportedAlgorithms) -> bool {
    if key.algorithm == *alg_id::RSA_ENCRYPTION {
        return key.rsa_bits().is_ok_and(|bits| (2048..=8192).contains(&bits));
    }
    algorithms.all.iter().any(|algorithm| key.algorithm == *algorithm.public_key_alg_id())
}

/// Checks that `issuer` signed `certificate`.
pub(super) fn check_issued(
    certificate: &Certificate,
    issuer: &Certificate,
    algorithms: &WebPkiSupportedAlgorithms,
) -> Result<(), Refusal> {
    let mut candidates = algorithms.all.to_vec();
    candidates.retain(|algorithm| certificate.signature_algorithm == *algorithm.signature_alg_id());
    if !is_supported(&issuer.key, algorithms) {
        return Err(Refusal::UnsupportedIssuerKey(issuer.subject.shown.clone()));
    }
    if candidates.is_empty() {
        return Err(Refusal::UnsupportedSignature(certificate.subject.shown.clone()));
    }
    if !is_signed(&issuer.key, &candidates, &certificate.signed_part, &certificate.signature) {
        return Err(Refusal::BadSignature {
            subject: certificate.subject.shown.clone(),
            issuer: issuer.subject.shown.clone(),
        });
    }
    Ok(())
}

/// Whether `key` signed a TLS 1.2 handshake. rustls has this for a bare key only in TLS 1.3.
pub(super) fn signed_tls12_handshake(
    key: &PublicKey,
    message: &[u8],
    signed: &DigitallySignedStruct,
    algorithms: &WebPkiSupportedAlgorithms,
) -> bool {
    let offered = algorithms.mapping.iter().find(|(scheme, _)| *scheme == signed.scheme);
    offered.is_some_and(|(_, candidates)| is_signed(key, candidates, message, signed.signature()))
}

/// A kind of signature leaves the curve open, so there can be several candidates, of which one fits the key.
fn is_signed(
    key: &PublicKey,
    candidates: &[&dyn SignatureVerificationAlgorithm],
    message: &[u8],
    signature: &[u8],
) -> bool {
    let Ok(signer) = RawPublicKeyEntity::try_from(&key.der) else { return false };
    candidates.iter().any(|algorithm| signer.verify_signature(*algorithm, message, signature).is_ok())
}
