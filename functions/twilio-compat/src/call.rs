//! An authenticated call to one service, and finding the verification that it names.

use std::collections::HashMap;
use std::sync::Arc;

use accounts::CodeVerifications;
use api::header_text;
use axum::extract::{FromRequestParts, Path};
use axum::http::HeaderMap;
use axum::http::request::Parts;
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use delivery::Delivery;
use engine::{Challenges, Requests};
use rules::Error;
use rules::challenge::Challenge;
use rules::target::Target;
use runtime::Runtime;
use runtime::settings::{Context, is_sid};
use uuid::Uuid;

use crate::fault::Fault;

pub struct App {
    pub runtime: Arc<Runtime>,
    pub requests: Requests,
    pub verifications: CodeVerifications,
    pub challenges: Challenges,
}

impl App {
    pub fn new(runtime: &Arc<Runtime>, delivery: &Arc<Delivery>) -> Self {
        Self {
            runtime: runtime.clone(),
            requests: Requests::new(runtime, delivery.clone()),
            verifications: CodeVerifications::new(runtime),
            challenges: Challenges::new(runtime),
        }
    }
}

pub struct Call {
    pub app: Arc<App>,
    /// Also the context's name.
    pub service_sid: String,
    pub account_sid: String,
    pub policy: Context,
    /// The last part of a verification's path: its SID, or its `To`.
    pub which: String,
}

impl FromRequestParts<Arc<App>> for Call {
    type Rejection = Fault;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Fault> {
        let account_sid = account_sid(&app.runtime, &parts.headers)?;
        let Path(mut path) = Path::<HashMap<String, String>>::from_request_parts(parts, &())
            .await
            .map_err(|_| Error::NotFound)?;
        let service_sid = path.remove("service").filter(|sid| is_sid("VA", sid)).ok_or(Error::NotFound)?;
        Ok(Self {
            app: app.clone(),
            policy: app.runtime.context(&service_sid, true).map_err(|_| Error::NotFound)?.clone(),
            service_sid,
            account_sid,
            which: path.remove("which").unwrap_or_default(),
        })
    }
}

/// Checks the password, and gives the user's name if that is an account's SID.
pub fn account_sid(runtime: &Runtime, headers: &HeaderMap) -> Result<String, Error> {
    let credentials = header_text(headers, "authorization").and_then(basic).unwrap_or_default();
    let (user, password) = credentials.split_once(':').unwrap_or_default();
    if !runtime.environment.key_matches("OTP_TWILIO_COMPAT_KEY", Some(password)) {
        return Err(Error::InvalidToken);
    }
    Ok(if is_sid("AC", user) { user.to_owned() } else { format!("AC{}", Uuid::nil().simple()) })
}

fn basic(authorization: &str) -> Option<String> {
    let (_, encoded) =
        authorization.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"))?;
    String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()
}

impl Call {
    pub fn target(&self, to: &str) -> Result<Target, Error> {
        let to = to.strip_prefix("whatsapp:").unwrap_or(to);
        Target::either(to, self.app.runtime.settings.default_region.as_deref())
            .map_err(|problem| Error::InvalidTarget { field: "To", problem })
    }

    /// By SID or by `To`. To Twilio's callers, one that has ended is gone.
    pub async fn open_verification(&self, which: &str) -> Result<Challenge, Error> {
        let id = match which.strip_prefix("VE").filter(|_| !which.contains('@')) {
            Some(digits) => digits.parse().ok(),
            None => self.app.challenges.latest(&self.target(which)?, &self.service_sid).await?,
        };
        let challenge = self.verification(id.ok_or(Error::NotFound)?).await?;
        challenge.ended(self.app.runtime.now()).map_or(Ok(challenge), Err)
    }

    pub async fn verification(&self, id: Uuid) -> Result<Challenge, Error> {
        runtime::log::note_challenge(id);
        let challenge = self.app.challenges.get(id).await?;
        challenge.filter(|challenge| challenge.purpose.context == self.service_sid).ok_or(Error::NotFound)
    }
}
