//! Looking for a chain from a server's certificate to one that `--tls-ca` names.
//!
//! webpki verifies every chain that it can, and that leaves two gaps. It cannot start from a v1 certificate or from
//! one marked as a CA. And it takes whatever is named for a valid CA, even a leaf or one that has expired. So every
//! chain is also followed here, by OpenSSL's rules.

use std::collections::VecDeque;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tokio_rustls::rustls::crypto::WebPkiSupportedAlgorithms;
use tokio_rustls::rustls::pki_types::{CertificateDer, UnixTime};
use webpki::{EndEntityCert, KeyUsage};

use super::certificate::Certificate;
use super::refusal::Refusal;
use super::signature;

/// Bounds the work that a server can ask for. Real ones send two or three.
const MAX_INTERMEDIATES: usize = 16;

pub(super) struct Search<'a> {
    /// The certificates in `--tls-ca`.
    pub named: &'a [Certificate],
    /// The server's own certificate.
    pub leaf: &'a Certificate,
    /// The other certificates that the server sent, in any order.
    pub intermediates: &'a [CertificateDer<'a>],
    pub now: UnixTime,
    pub algorithms: &'a WebPkiSupportedAlgorithms,
}

impl Search<'_> {
    pub(super) fn verify(&self) -> Result<(), Refusal> {
        check_usable(self.leaf, self.now)?;
        self.follow_issuers()?;
        if self.suits_webpki() {
            self.ask_webpki().map_err(Refusal::BreaksRule)?;
        }
        Ok(())
    }

    fn suits_webpki(&self) -> bool {
        !self.leaf.is_v1 && self.leaf.extensions.is_ca != Some(true)
    }

    fn ask_webpki(&self) -> Result<(), webpki::Error> {
        let cas = self.named.iter().filter(|named| check_named_ca(named).and(check_usable(named, self.now)).is_ok());
        let anchors: Vec<_> = cas.filter_map(|ca| webpki::anchor_from_trusted_cert(&ca.der).ok()).collect();
        let leaf = EndEntityCert::try_from(&self.leaf.der)?;
        let purpose = KeyUsage::server_auth();
        leaf.verify_for_usage(self.algorithms.all, &anchors, self.intermediates, self.now, purpose, None, None)?;
        Ok(())
    }

    /// Goes breadth first, since several certificates can have the issuer's name and only some lead anywhere.
    fn follow_issuers(&self) -> Result<(), Refusal> {
        let sent: Vec<_> =
            self.intermediates.iter().take(MAX_INTERMEDIATES).filter_map(|der| Certificate::parse(der).ok()).collect();
        let mut unused: Vec<_> = sent.iter().collect();
        // Each certificate that has been reached, and the number of CAs from the leaf up to it.
        let mut reached = VecDeque::from([(self.leaf, 0)]);
        let mut missing_issuer = &self.leaf.issuer;
        let mut first_refusal = None;

        while let Some((certificate, cas)) = reached.pop_front() {
            missing_issuer = &certificate.issuer;
            for issuer in self.named.iter().filter(|named| named.subject == certificate.issuer) {
                match self.check_link(certificate, issuer, cas).and_then(|()| check_named_ca(issuer)) {
                    Ok(()) => return Ok(()),
                    Err(refusal) => first_refusal = first_refusal.or(Some(refusal)),
                }
            }
            for issuer in unused.clone().into_iter().filter(|sent| sent.subject == certificate.issuer) {
                match self.check_link(certificate, issuer, cas).and_then(|()| check_sent_ca(issuer)) {
                    Ok(()) => {
                        unused.retain(|other| other.der != issuer.der);
                        reached.push_back((issuer, cas + 1));
                    }
                    Err(refusal) => first_refusal = first_refusal.or(Some(refusal)),
                }
            }
        }
        Err(first_refusal.unwrap_or_else(|| Refusal::UnknownIssuer(missing_issuer.shown.clone())))
    }

    fn check_link(&self, certificate: &Certificate, issuer: &Certificate, cas_below: u32) -> Result<(), Refusal> {
        signature::check_issued(certificate, issuer, self.algorithms)?;
        check_usable(issuer, self.now)?;
        if issuer.extensions.max_cas_below.is_some_and(|most| cas_below > most) {
            return Err(Refusal::ChainTooLong(issuer.subject.shown.clone()));
        }
        // Only webpki applies name constraints, and a leaf without names would slip past them.
        let can_apply_constraints = self.suits_webpki() && self.leaf.extensions.hosts.is_some();
        if issuer.extensions.has_name_constraints && !can_apply_constraints {
            return Err(Refusal::NameConstraints(issuer.subject.shown.clone()));
        }
        Ok(())
    }
}

/// Checks what must hold of every certificate in a chain: its dates and its purpose.
pub(super) fn check_usable(certificate: &Certificate, now: UnixTime) -> Result<(), Refusal> {
    let now: SystemTime = UNIX_EPOCH + Duration::from_secs(now.as_secs());
    let subject = certificate.subject.shown.clone();
    if now < certificate.not_before {
        return Err(Refusal::NotYetValid { subject, from: certificate.not_before.into() });
    }
    if now > certificate.not_after {
        return Err(Refusal::Expired { subject, on: certificate.not_after.into() });
    }
    if certificate.extensions.is_for_servers == Some(false) {
        return Err(Refusal::NotForServers(subject));
    }
    Ok(())
}

/// A certificate that only the server vouches for must say that it is a CA.
fn check_sent_ca(issuer: &Certificate) -> Result<(), Refusal> {
    if issuer.extensions.is_ca != Some(true) || issuer.extensions.signs_certificates == Some(false) {
        return Err(Refusal::NotCa(issuer.subject.shown.clone()));
    }
    // webpki refuses here what it does not understand, such as a critical extension.
    EndEntityCert::try_from(&issuer.der).map_err(Refusal::BreaksRule)?;
    Ok(())
}

/// Naming a leaf trusts that leaf, and not what it signs.
fn check_named_ca(issuer: &Certificate) -> Result<(), Refusal> {
    let is_ca = match (issuer.extensions.is_ca, issuer.extensions.signs_certificates) {
        (Some(false), _) | (_, Some(false)) => false,
        (Some(true), _) => true,
        // A root may say so by its keyUsage alone, and a v1 root has no way to say so.
        (None, Some(true)) => issuer.is_self_issued(),
        (None, None) => issuer.is_self_issued() && issuer.is_v1,
    };
    if is_ca { Ok(()) } else { Err(Refusal::NotCa(issuer.subject.shown.clone())) }
}
