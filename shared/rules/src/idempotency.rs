//! A call's `Idempotency-Key`, by which its repeat is known after a lost reply.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use uuid::Uuid;

use crate::digest::{fingerprint, short_fingerprint};
use crate::keyring::Keyring;

/// It has no `Debug` and is not stored, since a body may hold a code.
#[derive(Clone)]
pub struct Idempotency {
    key: String,
    body: String,
}

impl Idempotency {
    pub fn new(key: &str, body: &str) -> Self {
        Self { key: key.to_owned(), body: fingerprint(&[body]) }
    }

    /// For a call whose outcome also depends on who makes it.
    pub fn by(&self, who: &str) -> Self {
        Self { key: self.key.clone(), body: fingerprint(&[&self.body, who]) }
    }

    /// The same for every call with this key, whatever its body.
    pub fn key_mark(&self) -> String {
        short_fingerprint(&[&self.key])
    }

    /// The same for this key and body, and safe to store.
    pub fn mark(&self, keyring: &Keyring) -> String {
        self.secret(keyring, "mark").chars().take(22).collect()
    }

    /// An id that a repeat derives again.
    pub fn id(&self, keyring: &Keyring, purpose: &str) -> Uuid {
        let seed = BASE64_URL_SAFE_NO_PAD.decode(self.secret(keyring, purpose)).unwrap_or_default();
        uuid::Builder::from_random_bytes(seed.first_chunk().copied().unwrap_or_default()).into_uuid()
    }

    /// 256 bits that a repeat derives again, so that a token needs no storing to be given twice.
    pub fn secret(&self, keyring: &Keyring, purpose: &str) -> String {
        keyring.hash(&["idempotency", purpose, &self.key, &self.body])
    }
}
