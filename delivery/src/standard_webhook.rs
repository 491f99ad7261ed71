//! Signed posts, as the Standard Webhooks specification has them.

use std::time::Duration;

use aws_lc_rs::hmac;
use base64::prelude::*;
use rules::digest::same_secret;
use rules::history::Failure;
use rules::time::Timestamp;
use runtime::StartError;
use runtime::environment::Environment;
use runtime::settings::ServiceUrl;

use crate::https::{self, Answer};

const MIN_KEY_BYTES: usize = 24;
/// The least that the specification recommends. Failover gives up on the `http` provider sooner.
const TIMEOUT: Duration = Duration::from_secs(15);

/// How far a sender's clock may be from ours, in seconds.
const TOLERANCE: u64 = 300;

pub struct Endpoint {
    url: ServiceUrl,
    key: SigningKey,
}

pub struct SigningKey(hmac::Key);

impl SigningKey {
    /// `secret` names the variable that holds `whsec_` and the key in Base64. Supabase shows it after `v1,`.
    pub fn new(environment: &Environment, secret: &str) -> Result<Self, StartError> {
        let text = environment.require(secret)?.trim_start_matches("v1,");
        let key = BASE64_STANDARD
            .decode(text.strip_prefix("whsec_").unwrap_or(text))
            .ok()
            .filter(|key| key.len() >= MIN_KEY_BYTES);
        let reason = format!("must be whsec_ and at least {MIN_KEY_BYTES} random bytes in Base64");
        Ok(Self(hmac::Key::new(hmac::HMAC_SHA256, &key.ok_or_else(|| StartError::new(secret, reason))?)))
    }

    /// Whether a post that came with these three headers is recent, and signed with this key.
    pub fn has_signed(&self, [id, timestamp, signatures]: [&str; 3], body: &str, now: Timestamp) -> bool {
        let Ok(timestamp) = timestamp.parse::<i64>() else { return false };
        let expected = self.signature(id, timestamp, body);
        // Supabase puts a comma before each space.
        let mut offered = signatures.split(' ').map(|signature| signature.trim_end_matches(','));
        timestamp.abs_diff(now.epoch_seconds()) <= TOLERANCE && offered.any(|it| same_secret(it, &expected))
    }

    fn signature(&self, id: &str, timestamp: i64, body: &str) -> String {
        let tag = hmac::sign(&self.0, format!("{id}.{timestamp}.{body}").as_bytes());
        format!("v1,{}", BASE64_STANDARD.encode(tag))
    }
}

impl Endpoint {
    pub fn new(url: &ServiceUrl, environment: &Environment, secret: &str) -> Result<Self, StartError> {
        Ok(Self { url: url.clone(), key: SigningKey::new(environment, secret)? })
    }

    /// A retry keeps its `id`, and gets a new timestamp and signature.
    pub async fn post(&self, id: &str, body: &str, now: Timestamp) -> Result<Answer, Failure> {
        let timestamp = now.epoch_seconds();
        let request = https::post(self.url.as_str())?
            .timeout(TIMEOUT)
            .header("content-type", "application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", timestamp)
            .header("webhook-signature", self.key.signature(id, timestamp, body));
        https::exchange(request.body(body.to_owned())).await
    }
}
