//! Cloudflare Turnstile's check that a person, and not a script, is asking.

use async_trait::async_trait;
use base64::Engine as _;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use engine::sender::{BotCheck, BotToken};
use rules::Error;
use rules::digest::fingerprint;
use rules::error::Block;
use runtime::settings::ServiceUrl;
use runtime::{Runtime, StartError, log};
use serde_json::{Value, json};

use crate::https;

const MAX_TOKEN_LENGTH: usize = 2048;

pub struct Turnstile {
    url: String,
    secret: String,
    action: Option<String>,
    hostnames: Vec<String>,
}

impl Turnstile {
    pub fn new(runtime: &Runtime) -> Result<Option<Self>, StartError> {
        let settings = &runtime.settings.turnstile;
        if !settings.enabled {
            return Ok(None);
        }
        let url = format!(
            "{}/turnstile/v0/siteverify",
            ServiceUrl::base(&settings.base_url, "https://challenges.cloudflare.com")
        );
        Ok(Some(Self {
            url,
            secret: runtime.environment.require("TURNSTILE_SECRET")?.to_owned(),
            action: settings.action.clone(),
            hostnames: settings.hostnames.clone(),
        }))
    }

    /// One site key can serve many forms and hosts, and a token from any of them is a success.
    fn check_form(&self, verdict: &Value) -> Result<(), Error> {
        let shown_on = verdict["hostname"].as_str().unwrap_or_default();
        let is_our_host = self.hostnames.is_empty()
            || self.hostnames.iter().any(|host| host.eq_ignore_ascii_case(shown_on));
        if is_our_host && self.action.as_ref().is_none_or(|action| verdict["action"] == *action) {
            return Ok(());
        }
        log::note_fault("turnstile: the token does not fit turnstile.action or turnstile.hostnames");
        Err(Error::Blocked(Block::BotCheck))
    }
}

#[async_trait]
impl BotCheck for Turnstile {
    /// Fails closed: with no answer from Cloudflare, nothing is sent.
    async fn check(&self, claim: &BotToken<'_>) -> Result<(), Error> {
        let token = claim
            .token
            .filter(|token| token.len() <= MAX_TOKEN_LENGTH)
            .ok_or(Error::Blocked(Block::BotCheck))?;
        let mut body = json!({"secret": self.secret, "response": token, "remoteip": claim.ip});
        // A token passes once, except under the same key. The key holds the target, so one token serves one.
        if let Some(repeat) = claim.repeat {
            let digest = fingerprint(&[repeat, claim.target.address(), token]);
            let bytes =
                BASE64_URL_SAFE_NO_PAD.decode(digest).ok().and_then(|bytes| bytes.first_chunk().copied());
            body["idempotency_key"] =
                json!(bytes.map(|bytes| uuid::Builder::from_random_bytes(bytes).into_uuid()));
        }
        let answer = async { https::exchange(https::post(&self.url)?.json(&body)).await }.await;
        let is_our_fault = |answer: &https::Answer| {
            let code = answer.body["error-codes"][0].as_str().unwrap_or_default();
            answer.status.is_server_error()
                || code.ends_with("-secret")
                || ["internal-error", "bad-request"].contains(&code)
        };
        match answer {
            Ok(answer) if answer.body["success"] == true => self.check_form(&answer.body),
            Ok(answer) if answer.body["success"] == false && !is_our_fault(&answer) => {
                Err(Error::Blocked(Block::BotCheck))
            }
            _ => {
                log::note_fault("turnstile: no answer, or it refused our request or TURNSTILE_SECRET");
                Err(Error::Unavailable)
            }
        }
    }
}
