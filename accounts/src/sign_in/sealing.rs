//! Seals an authenticator app's secret with AES-256-GCM, under a key that only the `auth` function can read.

use aws_lc_rs::aead::{AES_256_GCM, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use aws_lc_rs::hkdf;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use rules::Error;
use rules::keyring::MIN_SECRET_LENGTH;
use runtime::{Runtime, log};
use uuid::Uuid;

const KEY: &str = "OTP_TOTP_KEY";
const PREVIOUS_KEY: &str = "OTP_TOTP_KEY_PREVIOUS";

/// The account's id is sealed in too, so that a secret cannot be moved to another.
pub fn seal(runtime: &Runtime, user_id: Uuid, secret: &[u8]) -> Result<String, Error> {
    let mut sealed = secret.to_vec();
    let nonce =
        key(runtime, KEY).and_then(|key| key.seal_in_place_append_tag(Aad::from(user_id), &mut sealed).ok());
    let nonce = nonce.ok_or_else(|| fault("OTP_TOTP_KEY is not set, or is too short"))?;
    Ok(BASE64_URL_SAFE_NO_PAD.encode([nonce.as_ref(), &sealed[..]].concat()))
}

pub fn open(runtime: &Runtime, user_id: Uuid, sealed: &str) -> Result<Vec<u8>, Error> {
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(sealed).unwrap_or_default();
    let open_with = |name| {
        let (nonce, rest) = bytes.split_first_chunk::<NONCE_LEN>()?;
        Some(
            key(runtime, name)?
                .open_in_place(Nonce::from(nonce), Aad::from(user_id), &mut rest.to_vec())
                .ok()?
                .to_vec(),
        )
    };
    open_with(KEY)
        .or_else(|| open_with(PREVIOUS_KEY))
        .ok_or_else(|| fault("an app's secret opens under neither OTP_TOTP_KEY nor the previous one"))
}

fn key(runtime: &Runtime, name: &str) -> Option<RandomizedNonceKey> {
    let secret = runtime.environment.get(name).filter(|secret| secret.len() >= MIN_SECRET_LENGTH)?;
    let (seed, mut key) =
        (hkdf::Salt::new(hkdf::HKDF_SHA256, b"countersign").extract(secret.as_bytes()), [0; 32]);
    seed.expand(&[b"authenticator app"], hkdf::HKDF_SHA256).ok()?.fill(&mut key).ok()?;
    RandomizedNonceKey::new(&AES_256_GCM, &key).ok()
}

fn fault(cause: &str) -> Error {
    log::note_fault(cause);
    Error::Unavailable
}
