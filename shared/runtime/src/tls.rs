//! How this process connects to AWS and to HTTP providers.
//!
//! The libraries' defaults read every file in the system's certificate folders, which is most of a cold start.
//! This reads the one bundle that holds the same roots. Certificates are checked as usual.

use std::sync::{Arc, LazyLock};

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use rustls::crypto::CryptoProvider;
use rustls::crypto::aws_lc_rs::{default_provider, kx_group};
use rustls::pki_types::CertificateDer;
use rustls::{ClientConfig, RootCertStore};

/// Amazon Linux's, Debian's, and that of macOS and Alpine.
const BUNDLES: [&str; 3] =
    ["/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/certs/ca-certificates.crt", "/etc/ssl/cert.pem"];

pub fn config() -> ClientConfig {
    static CONFIG: LazyLock<ClientConfig> = LazyLock::new(|| {
        // The default's groups, with X25519 moved up: it shares its key with the first, and P-384 is far slower.
        let kx_groups =
            vec![kx_group::X25519MLKEM768, kx_group::X25519, kx_group::SECP256R1, kx_group::SECP384R1];
        ClientConfig::builder_with_provider(Arc::new(CryptoProvider { kx_groups, ..default_provider() }))
            .with_safe_default_protocol_versions()
            .expect("AWS-LC has TLS 1.2 and 1.3")
            .with_root_certificates(roots())
            .with_no_client_auth()
    });
    CONFIG.clone()
}

/// A bundle that cannot be read gives no roots, and then no server is trusted.
fn roots() -> RootCertStore {
    let bundle = match ["SSL_CERT_FILE", "SSL_CERT_DIR"].map(std::env::var_os) {
        [Some(file), None] => Some(std::fs::read(file).unwrap_or_default()),
        [None, None] => BUNDLES.iter().find_map(|path| std::fs::read(path).ok()),
        [_, Some(_)] => None,
    };
    let mut roots = RootCertStore::empty();
    match bundle {
        Some(bundle) => roots.add_parsable_certificates(certificates(&String::from_utf8_lossy(&bundle))),
        None => roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs),
    };
    roots
}

/// rustls's own reader decodes a byte at a time, which takes a quarter of a cold start's instructions.
fn certificates(bundle: &str) -> impl Iterator<Item = CertificateDer<'static>> {
    bundle.split("-----BEGIN CERTIFICATE-----").skip(1).filter_map(|section| {
        let (lines, _) = section.split_once('-')?;
        BASE64_STANDARD.decode(lines.lines().map(str::trim).collect::<String>()).ok().map(Into::into)
    })
}
