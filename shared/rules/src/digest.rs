//! Unkeyed fingerprints, and comparison in constant time.

use base64::Engine as _;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use sha2::{Digest, Sha256};

/// Joins `parts` so that no two lists give the same bytes.
pub fn framed(parts: &[&str]) -> Vec<u8> {
    parts.iter().flat_map(|part| (part.len() as u64).to_be_bytes().into_iter().chain(part.bytes())).collect()
}

/// SHA-256 as URL-safe text. Not for codes, which are few enough to try one by one.
pub fn fingerprint(parts: &[&str]) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(framed(parts)))
}

/// 72 bits of it, for telling things apart in an item that must stay small.
pub fn short_fingerprint(parts: &[&str]) -> String {
    fingerprint(parts).chars().take(12).collect()
}

/// Hashes both sides first, so that the time taken does not tell the secret's length either.
pub fn same_secret(offered: &str, expected: &str) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(&Sha256::digest(offered), &Sha256::digest(expected))
        .is_ok()
}
