//! Asks the team's backend before a person makes an account. Anything but a clear yes makes none.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use engine::sender::SignUpHook;
use reqwest::StatusCode;
use rules::Error;
use rules::error::Forbidden;
use runtime::{Runtime, StartError, log, random};
use serde_json::{Value, json};

use crate::standard_webhook::Endpoint;

/// A person is waiting.
const TIMEOUT: Duration = Duration::from_secs(3);

pub struct Backend {
    runtime: Arc<Runtime>,
    endpoint: Endpoint,
}

impl Backend {
    pub fn of(runtime: &Arc<Runtime>) -> Result<Option<Self>, StartError> {
        let accounts = &runtime.settings.accounts;
        let Some(url) = accounts.signup_hook_url.as_ref().filter(|_| accounts.enabled) else {
            return Ok(None);
        };
        let endpoint = Endpoint::new(url, &runtime.environment, "OTP_WEBHOOK_SECRET")?;
        Ok(Some(Self { runtime: runtime.clone(), endpoint }))
    }
}

#[async_trait]
impl SignUpHook for Backend {
    async fn ask(&self, user: Value) -> Result<Value, Error> {
        let (id, now) = (format!("ask_{}", random::id()), self.runtime.now());
        let body =
            json!({"type": "user.creating", "timestamp": now.rfc3339(), "data": {"user": user}}).to_string();
        let fault = match tokio::time::timeout(TIMEOUT, self.endpoint.post(&id, &body, now)).await {
            Ok(Ok(answer)) if answer.status.is_success() => return Ok(answer.body),
            Ok(Ok(answer)) if answer.status == StatusCode::FORBIDDEN => {
                return Err(Error::Forbidden(Forbidden::SignupRefused));
            }
            Ok(Ok(answer)) => format!("HTTP {}", answer.status.as_u16()),
            Ok(Err(failure)) => failure.detail,
            Err(_) => "no reply in 3 seconds".to_owned(),
        };
        log::note_fault(format!("accounts.signup_hook_url: {fault}"));
        Err(Error::Unavailable)
    }
}
