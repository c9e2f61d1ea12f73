//! Reading PEM files.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::error::{Result, require, usage};

const LARGEST_FILE_BYTES: u64 = 16 << 20;

/// The file's text, without the variations that OpenSSL reads and rustls does not.
fn read(flag: &str, path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(LARGEST_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|why| usage!("cannot read {flag} {}: {why}; give a PEM file", path.display()))?;
    require!(
        bytes.len() as u64 <= LARGEST_FILE_BYTES,
        "{flag} {} is beyond the limit of 16MiB; give a PEM file",
        path.display()
    );
    // Files that were joined together can have a byte order mark in the middle.
    let text = String::from_utf8_lossy(&bytes)
        .replace('\u{feff}', "")
        .replace(" TRUSTED CERTIFICATE-----", " CERTIFICATE-----")
        .replace(" X509 CERTIFICATE-----", " CERTIFICATE-----");
    Ok(text)
}

/// Every certificate in the file. There is at least one.
pub(super) fn certificates(flag: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let text = read(flag, path)?;
    let certificates = CertificateDer::pem_slice_iter(text.as_bytes())
        .collect::<Result<Vec<_>, _>>()
        .map_err(|why| usage!("cannot read {flag} {}: {why}; give a PEM file", path.display()))?;
    require!(!certificates.is_empty(), "{flag} {} holds no certificate; give a PEM file", path.display());
    Ok(certificates)
}

/// The first private key in the file.
pub(super) fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    let text = read("--tls-key", path)?;
    let path = path.display();
    // PKCS#8 says so in the label, and the older formats in a header.
    let is_encrypted = text.contains("BEGIN ENCRYPTED PRIVATE KEY") || text.contains("Proc-Type: 4,ENCRYPTED");
    require!(!is_encrypted, "the key in {path} is encrypted; decrypt it with `openssl pkey -in {path} -out plain.key`");
    PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(|why| {
        usage!("cannot read a private key from {path}: {why}; give an unencrypted PEM key with --tls-key")
    })
}
