//! An access token by OAuth's client credentials grant, kept until it is about to expire.

use rules::history::{Failure, FailureKind};
use rules::time::{DAY, Timestamp};
use runtime::clock::{Clock, SystemClock};
use runtime::settings::OauthSettings;
use tokio::sync::Mutex;

use crate::https;

const MICROSOFT_365: &str = "https://outlook.office365.com/.default";
const MARGIN_SECONDS: u32 = 60;

pub struct Oauth {
    settings: OauthSettings,
    secret: String,
    /// By the wall clock, which goes on while Lambda has the process frozen.
    kept: Mutex<Option<(String, Timestamp)>>,
}

impl Oauth {
    pub fn new(settings: &OauthSettings, secret: &str) -> Self {
        Self { settings: settings.clone(), secret: secret.to_owned(), kept: Mutex::default() }
    }

    pub async fn token(&self) -> Result<String, Failure> {
        let mut kept = self.kept.lock().await;
        if let Some((token, _)) = kept.as_ref().filter(|(_, until)| *until > SystemClock.now()) {
            return Ok(token.clone());
        }
        let form = [
            ("grant_type", "client_credentials"),
            ("client_id", &self.settings.client_id),
            ("client_secret", &self.secret),
            ("scope", self.settings.scope.as_deref().unwrap_or(MICROSOFT_365)),
        ];
        // However this fails, no mail has gone.
        let answer = https::exchange(https::post(self.settings.token_url.as_str())?.form(&form)).await;
        let granted = answer
            .map_err(|failure| Failure::of_outage(failure.detail))?
            .accepted("/error_codes/0", |_| FailureKind::Declined);
        let granted = granted
            .map_err(|failure| Failure::passing(failure.retry, format!("OAuth: {}", failure.detail)))?;
        let token =
            granted["access_token"].as_str().ok_or(Failure::new(FailureKind::Declined, "OAuth: no token"))?;
        let lifetime = (granted["expires_in"].as_u64().unwrap_or(0).min(DAY.into()) as u32)
            .saturating_sub(MARGIN_SECONDS);
        *kept = Some((token.to_owned(), SystemClock.now().plus(lifetime)));
        Ok(token.to_owned())
    }

    /// After the server has refused it.
    pub async fn forget(&self) {
        *self.kept.lock().await = None;
    }
}
