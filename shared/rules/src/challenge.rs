//! A challenge: the codes sent to one target for one purpose, and the guesses made at them.

use serde::{Deserialize, Serialize};
use strum::EnumString;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::Error;
use crate::adaptive::SendPlaces;
use crate::code::Code;
use crate::digest::short_fingerprint;
use crate::history::{Route, Trial, TrialEnd};
use crate::keyring::Keyring;
pub use crate::owner::Lane;
use crate::owner::{Owner, Quota, slot_name};
use crate::tally::NetworkCount;
use crate::target::{Channel, Target};
use crate::time::Timestamp;

/// Bounds a challenge's size where the limits are turned off.
const EARLIER_SENDS_KEPT: usize = 6;

/// What a code is good for. All of it goes into the code's hash.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Purpose {
    pub id: Uuid,
    pub context: String,
    pub target: Target,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bind: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Challenge {
    #[serde(flatten)]
    pub purpose: Purpose,
    pub lane: Lane,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub owner: Option<Owner>,
    /// Closed to the two public routes.
    pub private: bool,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
    /// Newest first. Only the first `codes_kept` work; a later one waits there in case a send fails.
    pub codes: Vec<IssuedCode>,
    pub codes_kept: usize,
    /// Never goes down. A resend raises `guesses_allowed` instead, so undoing it cannot un-count a guess.
    pub guesses_used: u32,
    pub guesses_allowed: u32,
    /// `guesses_allowed` before the latest resend.
    pub guesses_allowed_before: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sent: Option<SentBy>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub verified_at: Option<Timestamp>,
    /// When the code that was accepted had been asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub accepted_code_at: Option<Timestamp>,
    /// The call that verified it, if that had an `Idempotency-Key`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub verified_with: Option<KeyedGuess>,
    /// The account that the verification was for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub verified_by: Option<Uuid>,
    /// When its proof bought something.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub spent_at: Option<Timestamp>,
    /// The mark of the call that spent it, if that had an `Idempotency-Key`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub spent_with: Option<String>,
    /// The challenge that replaced this one, or a word for who ended it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cancelled_by: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct IssuedCode {
    pub send_id: String,
    /// Absent while the send is queued, and for good if there is no one to send to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hash: Option<String>,
    pub ignore_case: bool,
    pub channel: Channel,
    /// Whether any of `auto`'s channels may take the place of `channel`.
    #[serde(default, rename = "auto", skip_serializing_if = "std::ops::Not::not")]
    pub is_auto: bool,
    pub wording: Wording,
    pub asked_at: Timestamp,
    pub expires_at: Timestamp,
    /// Whether a late "undelivered" has already moved it to another provider.
    pub rerouted: bool,
    /// Where its send was counted, so that verifying it can give the count back.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub counted: Option<NetworkCount>,
    #[serde(default, rename = "watched", skip_serializing_if = "Option::is_none")]
    pub places: Option<SendPlaces>,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyedGuess {
    pub key: String,
    pub mark: String,
}

/// How the caller wants the message put.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Wording {
    /// A language tag, or an `Accept-Language` value.
    pub locale: String,
    /// These two take the place of the settings' own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub app_name: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub app_hash: Option<String>,
    /// The number as the caller spelled it, where a reply must give it back so.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub spelled: Option<String>,
}

/// The latest send that went out.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SentBy {
    pub send_id: String,
    /// Who took it. The channel may be the fallback.
    pub route: Option<Route>,
    /// The message's id, if its provider expects to hear of its approval.
    pub verification: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trial: Option<Trial>,
    /// The sends before it, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub earlier: Vec<(String, Route)>,
}

impl SentBy {
    pub fn first(send_id: &str, route: Option<Route>, trial: Option<Trial>) -> Self {
        Self { send_id: send_id.to_owned(), route, verification: None, trial, earlier: Vec::new() }
    }

    /// With what `before` knew. A reroute takes the place of the message that did not arrive.
    pub fn following(self, before: Option<&Self>) -> Self {
        let Some(before) = before else { return self };
        let others = before.sends().filter(|(send_id, _)| *send_id != self.send_id);
        let mut earlier = Vec::from_iter(others.map(|(send_id, route)| (send_id.to_owned(), route.clone())));
        if earlier.len() > EARLIER_SENDS_KEPT {
            earlier.remove(1);
        }
        Self { trial: before.trial.clone(), earlier, ..self }
    }

    /// Each send's id and route, oldest first.
    pub fn sends(&self) -> impl Iterator<Item = (&str, &Route)> {
        let earlier = self.earlier.iter().map(|(send_id, route)| (send_id.as_str(), route));
        earlier.chain(self.route.iter().map(|route| (self.send_id.as_str(), route)))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema, EnumString)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Status {
    Pending,
    Sent,
    Verified,
    Expired,
    Cancelled,
}

impl Purpose {
    pub fn hash(&self, keyring: &Keyring, code: &Code, ignore_case: bool) -> String {
        let parts = self.hashed_parts(self.bind.as_deref(), code, ignore_case);
        keyring.hash(&parts.each_ref().map(String::as_str))
    }

    fn hashed_parts(&self, bind: Option<&str>, code: &Code, ignore_case: bool) -> [String; 5] {
        [
            self.id.to_string(),
            self.context.clone(),
            self.target.address().to_owned(),
            bind.unwrap_or_default().to_owned(),
            if ignore_case { code.reveal().to_ascii_uppercase() } else { code.reveal().to_owned() },
        ]
    }
}

impl Challenge {
    pub fn slot_name(&self) -> String {
        slot_name(&self.purpose.context, self.owner.as_ref())
    }

    pub fn quota(&self) -> Quota<'_> {
        Quota::of(self.lane, self.owner.as_ref())
    }

    /// The id of the device that verifies it: the one that asked, or a new one.
    pub fn device_id(&self) -> String {
        let own = self.owner.as_ref().and_then(Owner::device);
        own.map_or_else(|| short_fingerprint(&[&self.purpose.id.to_string()]), str::to_owned)
    }

    /// When its right code was asked for.
    pub fn asked_at(&self) -> Timestamp {
        self.accepted_code_at.or(self.codes.first().map(|code| code.asked_at)).unwrap_or(self.created_at)
    }

    /// The language that its latest code was asked for in.
    pub fn locale(&self) -> &str {
        self.codes.first().map_or("", |code| &code.wording.locale)
    }

    pub fn was_asked_before(&self, at: Timestamp) -> bool {
        self.asked_at() < at
    }

    pub fn status(&self, now: Timestamp) -> Status {
        match self {
            Self { verified_at: Some(_), .. } => Status::Verified,
            Self { cancelled_by: Some(_), .. } => Status::Cancelled,
            _ if self.expires_at <= now => Status::Expired,
            Self { sent: Some(_), .. } => Status::Sent,
            _ => Status::Pending,
        }
    }

    /// Why no code can be accepted any more, if that is so.
    pub fn ended(&self, now: Timestamp) -> Option<Error> {
        match self.status(now) {
            Status::Verified => Some(Error::AlreadyUsed),
            Status::Cancelled => Some(Error::NotFound),
            Status::Expired => Some(Error::Expired),
            Status::Pending | Status::Sent => None,
        }
    }

    pub fn attempts_remaining(&self) -> u32 {
        self.guesses_allowed.saturating_sub(self.guesses_used)
    }

    pub fn latest_send_id(&self) -> &str {
        self.codes.first().map_or("", |code| &code.send_id)
    }

    /// The route that carried `code`, if that is known.
    pub fn route_of(&self, code: &IssuedCode) -> Option<&Route> {
        self.sent.as_ref()?.sends().find(|(send_id, _)| *send_id == code.send_id).map(|(_, route)| route)
    }

    /// The channel that `code` really went by.
    pub fn channel_of(&self, code: &IssuedCode) -> Channel {
        self.route_of(code).map_or(code.channel, |route| route.channel)
    }

    /// What routing learns from `code` being the right one.
    pub fn trial_end(&self, code: &IssuedCode) -> Option<TrialEnd> {
        let sent = self.sent.as_ref()?;
        let (trial, first) = (sent.trial.clone()?, sent.sends().next()?.1.clone());
        let was_rescued = *self.route_of(code)? != first;
        Some(TrialEnd { trial, at: self.created_at, first, was_rescued })
    }

    /// The working code that `guess` matches, with the `bind` that the guesser gave.
    pub fn matching(
        &self,
        keyring: &Keyring,
        guess: &Code,
        bind: Option<&str>,
        now: Timestamp,
    ) -> Option<&IssuedCode> {
        self.codes.iter().take(self.codes_kept).filter(|issued| issued.expires_at > now).find(|issued| {
            let parts = self.purpose.hashed_parts(bind, guess, issued.ignore_case);
            // A code with no hash takes the same work, and matches nothing.
            keyring.hash_matches(
                &parts.each_ref().map(String::as_str),
                issued.hash.as_deref().unwrap_or_default(),
            )
        })
    }

    /// As if the send had never been asked for, except that guesses made meanwhile stay counted.
    pub fn without_send(mut self, send_id: &str) -> Self {
        if self.latest_send_id() == send_id {
            self.guesses_allowed = self.guesses_allowed_before;
        }
        self.codes.retain(|code| code.send_id != send_id);
        match self.codes.first() {
            Some(latest) => self.expires_at = latest.expires_at,
            None => self.cancelled_by = Some("failed delivery".to_owned()),
        }
        self
    }
}
