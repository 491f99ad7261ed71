//! The token that links a Telegram user to an account.
//!
//! It is the account's id and 192 random bits, in the 64 characters that Telegram's `start` parameter allows.

use rules::digest::fingerprint;
use rules::time::{DAY, Timestamp};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::ways_in::Source;

const HALF: usize = 32;

/// An account has one at a time.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Link {
    pub fingerprint: String,
    pub expires_at: Timestamp,
    /// That of the sign-in which asked for it.
    #[serde(default)]
    pub source: Source,
}

impl Link {
    /// Gives the token too. `secret` is at least 32 random URL-safe characters.
    pub fn new(user_id: Uuid, secret: &str, source: Source, now: Timestamp) -> (Self, String) {
        let token = format!("{}{}", user_id.simple(), &secret[..HALF]);
        (Self { fingerprint: fingerprint(&[&token]), expires_at: now.plus(DAY), source }, token)
    }

    /// The account that a token names, and the token's fingerprint.
    pub fn read(token: &str) -> Option<(Uuid, String)> {
        Some((token.get(..HALF).filter(|_| token.len() == 2 * HALF)?.parse().ok()?, fingerprint(&[token])))
    }
}
