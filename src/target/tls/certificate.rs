//! Reading the fields of an X.509 certificate of any version. The layout is in RFC 5280, section 4.

use std::net::IpAddr;
use std::time::{SystemTime, UNIX_EPOCH};

use der::asn1::{AnyRef, BitStringRef, GeneralizedTime, UtcTime};
use der::{Decode, ErrorKind, Reader, SliceReader, Tag, Tagged};
use tokio_rustls::rustls::pki_types::{CertificateDer, SubjectPublicKeyInfoDer};

// Object identifiers, as DER encodes them.
const COMMON_NAME: &[u8] = &[0x55, 4, 3];
const KEY_USAGE: &[u8] = &[0x55, 29, 15];
const SUBJECT_ALT_NAME: &[u8] = &[0x55, 29, 17];
const BASIC_CONSTRAINTS: &[u8] = &[0x55, 29, 19];
const NAME_CONSTRAINTS: &[u8] = &[0x55, 29, 30];
const EXTENDED_KEY_USAGE: &[u8] = &[0x55, 29, 37];
const SERVER_AUTH: &[u8] = &[0x2b, 6, 1, 5, 5, 7, 3, 1];

// The first bytes of fields that are told apart by their tags.
const VERSION_TAG: u8 = 0xa0;
const EXTENSIONS_TAG: u8 = 0xa3;
const DNS_NAME_TAG: u8 = 0x82;
const IP_ADDRESS_TAG: u8 = 0x87;

/// The bit for signing certificates, in the first byte of a keyUsage.
const KEY_CERT_SIGN: u8 = 0x04;

#[derive(Debug)]
pub(super) struct Certificate {
    pub der: CertificateDer<'static>,
    pub is_v1: bool,
    pub subject: Name,
    pub issuer: Name,
    pub not_before: SystemTime,
    pub not_after: SystemTime,
    pub key: PublicKey,
    pub extensions: Extensions,
    /// The bytes that `signature` covers.
    pub signed_part: Vec<u8>,
    pub signature_algorithm: Vec<u8>,
    pub signature: Vec<u8>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Name {
    der: Vec<u8>,
    /// The common name, for messages.
    pub shown: String,
}

#[derive(Debug)]
pub(super) struct PublicKey {
    pub der: SubjectPublicKeyInfoDer<'static>,
    pub algorithm: Vec<u8>,
    bits: Vec<u8>,
}

/// What the extensions say. `None` means that the extension is absent.
#[derive(Debug, Default)]
pub(super) struct Extensions {
    /// From basicConstraints.
    pub is_ca: Option<bool>,
    /// From basicConstraints: how many CAs may stand between this one and a server.
    pub max_cas_below: Option<u32>,
    /// From keyUsage.
    pub signs_certificates: Option<bool>,
    /// From extendedKeyUsage.
    pub is_for_servers: Option<bool>,
    /// The DNS names and IP addresses in subjectAltName.
    pub hosts: Option<Vec<String>>,
    pub has_name_constraints: bool,
}

impl Certificate {
    pub(super) fn parse(der: &CertificateDer<'_>) -> der::Result<Self> {
        let [signed_part, signature_algorithm, signature] = first_items(der)?;
        let fields = Fields::of(signed_part)?;
        let [not_before, not_after] = first_items(fields.validity)?;
        Ok(Self {
            der: der.clone().into_owned(),
            is_v1: fields.is_v1,
            subject: Name::parse(fields.subject)?,
            issuer: Name::parse(fields.issuer)?,
            not_before: time(not_before)?,
            not_after: time(not_after)?,
            key: PublicKey::parse(fields.key)?,
            extensions: fields.extensions.map(Extensions::parse).transpose()?.unwrap_or_default(),
            signed_part: signed_part.to_vec(),
            signature_algorithm: content(signature_algorithm)?.to_vec(),
            signature: bits(signature)?.to_vec(),
        })
    }

    pub(super) fn is_self_issued(&self) -> bool {
        self.subject == self.issuer
    }
}

/// The fields of a certificate's signed part, still encoded.
struct Fields<'a> {
    is_v1: bool,
    issuer: &'a [u8],
    validity: &'a [u8],
    subject: &'a [u8],
    key: &'a [u8],
    extensions: Option<&'a [u8]>,
}

impl<'a> Fields<'a> {
    fn of(signed_part: &'a [u8]) -> der::Result<Self> {
        let all = items(signed_part)?;
        // Version 1 is the default, and so is left out.
        let is_v1 = !all.first().is_some_and(|field| field.starts_with(&[VERSION_TAG]));
        let after_version = if is_v1 { &all[..] } else { &all[1..] };
        let [_serial, _algorithm, issuer, validity, subject, key, optional @ ..] = after_version else {
            return Err(malformed());
        };
        if is_v1 && !optional.is_empty() {
            return Err(malformed());
        }
        let extensions = optional.iter().copied().find(|field| field.starts_with(&[EXTENSIONS_TAG]));
        Ok(Self { is_v1, issuer, validity, subject, key, extensions })
    }
}

impl Name {
    fn parse(der: &[u8]) -> der::Result<Self> {
        let mut shown = "(no common name)".to_owned();
        for group in items(der)? {
            for attribute in items(group)? {
                let [id, value] = first_items(attribute)?;
                if content(id)? == COMMON_NAME {
                    shown = printable(content(value)?);
                }
            }
        }
        Ok(Self { der: der.to_vec(), shown })
    }
}

impl PublicKey {
    /// Reads only the key, so that it does not matter how odd the rest of the certificate is.
    pub(super) fn of(certificate: &CertificateDer<'_>) -> der::Result<Self> {
        let [signed_part] = first_items(certificate)?;
        Self::parse(Fields::of(signed_part)?.key)
    }

    fn parse(der: &[u8]) -> der::Result<Self> {
        let [algorithm, key] = first_items(der)?;
        Ok(Self { der: der.to_vec().into(), algorithm: content(algorithm)?.to_vec(), bits: bits(key)?.to_vec() })
    }

    /// The size of the modulus, taking this for an RSA key.
    pub(super) fn rsa_bits(&self) -> der::Result<usize> {
        let [modulus] = first_items(&self.bits)?;
        let bytes = content(modulus)?;
        // A leading zero only keeps the number positive.
        Ok(8 * bytes.strip_prefix(&[0]).unwrap_or(bytes).len())
    }
}

impl Extensions {
    fn parse(field: &[u8]) -> der::Result<Self> {
        let mut extensions = Self::default();
        for extension in items(content(field)?)? {
            let ([id, value] | [id, _, value]) = items(extension)?[..] else { return Err(malformed()) };
            let value = content(value)?;
            match content(id)? {
                BASIC_CONSTRAINTS => extensions.read_basic_constraints(value)?,
                KEY_USAGE => {
                    let usages = bits(value)?.first().copied().unwrap_or(0);
                    extensions.signs_certificates = Some(usages & KEY_CERT_SIGN != 0);
                }
                EXTENDED_KEY_USAGE => {
                    let is_for_servers = items(value)?.iter().any(|purpose| content(purpose) == Ok(SERVER_AUTH));
                    extensions.is_for_servers = Some(is_for_servers);
                }
                SUBJECT_ALT_NAME => extensions.hosts = Some(items(value)?.into_iter().filter_map(host).collect()),
                NAME_CONSTRAINTS => extensions.has_name_constraints = true,
                _ => {}
            }
        }
        Ok(extensions)
    }

    fn read_basic_constraints(&mut self, value: &[u8]) -> der::Result<()> {
        self.is_ca = Some(false);
        for item in items(value)? {
            match AnyRef::from_der(item)?.tag() {
                Tag::Boolean => self.is_ca = Some(bool::from_der(item)?),
                _ => self.max_cas_below = Some(u32::from_der(item)?),
            }
        }
        Ok(())
    }
}

/// One subjectAltName as text, if it is a DNS name or an IP address.
fn host(name: &[u8]) -> Option<String> {
    let bytes = content(name).ok()?;
    match (*name.first()?, bytes.len()) {
        (DNS_NAME_TAG, _) => Some(printable(bytes)),
        (IP_ADDRESS_TAG, 4) => Some(IpAddr::from(<[u8; 4]>::try_from(bytes).ok()?).to_string()),
        (IP_ADDRESS_TAG, 16) => Some(IpAddr::from(<[u8; 16]>::try_from(bytes).ok()?).to_string()),
        _ => None,
    }
}

/// A server chooses these bytes, and they end up on a terminal.
fn printable(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).replace(char::is_control, "")
}

fn time(der: &[u8]) -> der::Result<SystemTime> {
    let time = AnyRef::from_der(der)?;
    // The `der` crate reads no date before 1970, and all of them are equally past.
    let since_1970 = match (time.tag(), time.value()) {
        (Tag::UtcTime, [b'5' | b'6', ..]) => return Ok(UNIX_EPOCH),
        (Tag::UtcTime, _) => UtcTime::from_der(der)?.to_unix_duration(),
        (Tag::GeneralizedTime, digits) if digits < b"1970".as_slice() => return Ok(UNIX_EPOCH),
        _ => GeneralizedTime::from_der(der)?.to_unix_duration(),
    };
    Ok(UNIX_EPOCH + since_1970)
}

/// A value without its tag and length.
fn content(der: &[u8]) -> der::Result<&[u8]> {
    Ok(AnyRef::from_der(der)?.value())
}

fn bits(der: &[u8]) -> der::Result<&[u8]> {
    Ok(BitStringRef::from_der(der)?.raw_bytes())
}

/// The values in a sequence or set, each with its tag and length.
fn items(der: &[u8]) -> der::Result<Vec<&[u8]>> {
    let mut reader = SliceReader::new(content(der)?)?;
    let mut items = Vec::new();
    while !reader.is_finished() {
        items.push(reader.tlv_bytes()?);
    }
    Ok(items)
}

fn first_items<const COUNT: usize>(der: &[u8]) -> der::Result<[&[u8]; COUNT]> {
    items(der)?.first_chunk().copied().ok_or_else(malformed)
}

fn malformed() -> der::Error {
    ErrorKind::Failed.into()
}
