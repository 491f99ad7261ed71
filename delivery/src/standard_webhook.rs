//! Signed posts, as the Standard Webhooks specification has them.

use std::time::Duration;

use aws_lc_rs::hmac;
use base64::prelude::*;
use rules::history::Failure;
use rules::time::Timestamp;
use runtime::StartError;
use runtime::environment::Environment;
use runtime::settings::ServiceUrl;

use crate::https::{self, Answer};

const MIN_KEY_BYTES: usize = 24;
/// The least that the specification recommends. Failover gives up on the `http` provider sooner.
const TIMEOUT: Duration = Duration::from_secs(15);

pub struct Endpoint {
    url: ServiceUrl,
    key: hmac::Key,
}

impl Endpoint {
    /// `secret` names the variable that holds `whsec_` and the key in Base64.
    pub fn new(url: &ServiceUrl, environment: &Environment, secret: &str) -> Result<Self, StartError> {
        let text = environment.require(secret)?;
        let key = BASE64_STANDARD
            .decode(text.strip_prefix("whsec_").unwrap_or(text))
            .ok()
            .filter(|key| key.len() >= MIN_KEY_BYTES);
        let key = key.ok_or_else(|| {
            StartError::new(
                secret,
                format!("must be whsec_ and at least {MIN_KEY_BYTES} random bytes in Base64"),
            )
        })?;
        Ok(Self { url: url.clone(), key: hmac::Key::new(hmac::HMAC_SHA256, &key) })
    }

    /// A retry keeps its `id`, and gets a new timestamp and signature.
    pub async fn post(&self, id: &str, body: &str, now: Timestamp) -> Result<Answer, Failure> {
        let timestamp = now.epoch_seconds();
        let signature =
            BASE64_STANDARD.encode(hmac::sign(&self.key, format!("{id}.{timestamp}.{body}").as_bytes()));
        let request = https::post(self.url.as_str())?
            .timeout(TIMEOUT)
            .header("content-type", "application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", timestamp)
            .header("webhook-signature", format!("v1,{signature}"));
        https::exchange(request.body(body.to_owned())).await
    }
}
