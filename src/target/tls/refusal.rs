//! Saying why a handshake failed, and what to do. Each text follows "ADDRESS failed the TLS handshake:".

use std::io;
use std::sync::Arc;

use humantime::Timestamp;
use tokio_rustls::rustls::{self, AlertDescription, CertificateError, OtherError};

const SUPPORTED_KEYS: &str = "RSA of 2048 to 8192 bits, P-256, P-384 or Ed25519";
const GENERAL_REMEDY: &str = "check --tls-ca, --tls-sni and --tls-cert, and that the port speaks TLS";

/// Why skewer does not trust a server. A lone string is the common name of the certificate at fault.
#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("its certificate is malformed; issue it again")]
    Malformed(#[from] der::Error),
    #[error(
        "its chain ends at the issuer '{0}', which is not in --tls-ca; add that CA, or the server's own certificate"
    )]
    UnknownIssuer(String),
    #[error(
        "the system's roots do not vouch for its certificate, issued by '{0}'; give that CA, or the server's own \
         certificate, with --tls-ca"
    )]
    NotPublic(String),
    #[error("the system's roots refuse its certificate ({0}); issue it again, or give its CA with --tls-ca")]
    BySystem(rustls::Error),
    #[error(
        "the signature on '{subject}' was not made by the key of '{issuer}'; check that --tls-ca holds the CA that \
         signed it, and not another of the same name"
    )]
    BadSignature { subject: String, issuer: String },
    #[error("the certificate '{subject}' expired on {on}; renew it, or check this machine's clock")]
    Expired { subject: String, on: Timestamp },
    #[error("the certificate '{subject}' is not valid until {from}; check this machine's clock")]
    NotYetValid { subject: String, from: Timestamp },
    #[error("the certificate '{0}' is not for servers; issue it with serverAuth in its extendedKeyUsage")]
    NotForServers(String),
    #[error(
        "'{0}' signed a certificate but is not a CA; issue it with basicConstraints=CA:TRUE, and keyCertSign in any \
         keyUsage"
    )]
    NotCa(String),
    #[error("the CA '{0}' has more CAs below it than its pathlen allows; issue the certificate from a higher CA")]
    ChainTooLong(String),
    #[error(
        "the CA '{0}' has name constraints, which need a server certificate with a subjectAltName and without \
         CA:TRUE; issue one, or give the server's own certificate with --tls-ca"
    )]
    NameConstraints(String),
    #[error(
        "its chain breaks a rule of X.509 ({0}); issue it again, or give the server's own certificate with --tls-ca"
    )]
    BreaksRule(webpki::Error),
    #[error("its certificate is for {hosts}, and not for {expected}; give one of its names with --tls-sni")]
    WrongName { expected: String, hosts: String },
    #[error(
        "its certificate has no host in a subjectAltName, so neither {expected} nor any --tls-sni can match; give the \
         server's own certificate with --tls-ca"
    )]
    NoHosts { expected: String },
    #[error(
        "the certificate '{0}' has a kind of signature that skewer cannot check, such as SHA-1, RSA-PSS with a long salt, or ECDSA with \
         SHA-512; sign it with SHA-256, or give the server's own certificate with --tls-ca"
    )]
    UnsupportedSignature(String),
    #[error(
        "the CA '{0}' has a kind of key that skewer cannot check; use {SUPPORTED_KEYS}, or give the server's own \
         certificate with --tls-ca"
    )]
    UnsupportedIssuerKey(String),
    #[error("it has a kind of key that skewer cannot check; give the server a key that is {SUPPORTED_KEYS}")]
    UnsupportedServerKey,
    #[error("it does not hold the key of the certificate that it sent; check the address, and the server's key")]
    KeyNotHeld,
}

/// A refusal travels through rustls whole, for [`explain`] to find.
impl From<Refusal> for rustls::Error {
    fn from(refusal: Refusal) -> Self {
        CertificateError::Other(OtherError(Arc::new(refusal))).into()
    }
}

/// The cause and the remedy of an error from a TLS stream.
pub(in crate::target) fn explain(error: &io::Error) -> String {
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(CertificateError::Other(OtherError(why)))) if why.is::<Refusal>() => {
            why.to_string()
        }
        Some(rustls::Error::AlertReceived(alert)) => explain_alert(*alert),
        Some(rustls::Error::InvalidMessage(_)) => {
            "its answer is not TLS; use its TLS port, or a target and options without TLS".into()
        }
        _ => format!("{error}; {GENERAL_REMEDY}"),
    }
}

/// An alert is the server refusing us.
fn explain_alert(alert: AlertDescription) -> String {
    use AlertDescription as Alert;
    match alert {
        Alert::CertificateRequired => "it needs a client certificate; give one with --tls-cert and --tls-key".into(),
        Alert::CertificateExpired => "it finds that the client certificate has expired; renew --tls-cert".into(),
        Alert::UnknownCA
        | Alert::BadCertificate
        | Alert::UnsupportedCertificate
        | Alert::CertificateRevoked
        | Alert::CertificateUnknown
        | Alert::DecryptError => format!(
            "it refused the client certificate ({alert:?}); give --tls-cert a valid one for clients from a CA that \
             the server trusts, followed by any intermediates"
        ),
        Alert::ProtocolVersion => "it speaks neither TLS 1.2 nor 1.3; enable one of them on the server".into(),
        // TLS 1.2 has this one alert for all of these.
        Alert::HandshakeFailure | Alert::InsufficientSecurity => format!(
            "it needs a client certificate, or shares no kind of key or cipher with skewer; give --tls-cert, or check \
             that the server's key is {SUPPORTED_KEYS}, and that it allows ECDHE with AES-GCM or ChaCha20"
        ),
        _ => format!("it sent the alert {alert:?}; {GENERAL_REMEDY}"),
    }
}
