//! The records that answer "what happened to my code?". None holds a code or a hash.

use std::net::{IpAddr, Ipv6Addr};

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::adaptive::{SendPlaces, ToCount};
use crate::digest::fingerprint;
use crate::tally::NetworkCount;
use crate::target::{Channel, Target};
use crate::time::{DAY, Timestamp};

pub const AUDIT_RETENTION: u32 = 90 * DAY;

/// Who is asking.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Caller {
    /// `None` where a trusted relay hides it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ip: Option<IpAddr>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user_agent: Option<String>,
    /// The relay's name for the person, which limits count by in place of an address.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub relayed_for: Option<String>,
}

impl Caller {
    /// What per-IP limits count by. One IPv6 subscriber holds a whole /64.
    pub fn network(&self) -> Option<String> {
        // A count outlives an erasure, or deleting an account would reset it. So it must not name the person.
        let Some(ip) = self.ip else { return self.relayed_for.as_deref().map(|name| fingerprint(&[name])) };
        Some(match ip.to_canonical() {
            IpAddr::V4(ip) => ip.to_string(),
            IpAddr::V6(ip) => format!("{}/64", Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64)),
        })
    }
}

/// Who is acting, and in which language they would hear of it.
#[derive(Clone, Copy)]
pub struct Actor<'a> {
    pub caller: &'a Caller,
    pub locale: &'a str,
}

/// Why a request may be taken to come from a person.
#[derive(Clone)]
pub enum Human {
    /// By the team's backend, or by an earlier step.
    Vouched,
    /// From a browser, perhaps with a Turnstile token.
    Claimed(Option<String>),
}

/// Someone from support, whose every action is audited.
pub struct Admin {
    /// Their address, or `admin key`.
    pub name: String,
    pub caller: Caller,
}

impl Admin {
    /// `subject` is an id or a masked target, so that the record does not undo an erasure.
    pub fn audit(&self, action: &str, subject: impl ToString, at: Timestamp) -> Audit {
        let subject = Some(subject.to_string()).filter(|subject| !subject.is_empty());
        Audit { actor: Some(self.name.clone()), subject, ..Audit::new(action, &self.caller, at) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum EventKind {
    /// A code was asked for.
    Request,
    /// A code was offered.
    Attempt,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Event {
    pub kind: EventKind,
    pub at: Timestamp,
    pub target: Target,
    pub context: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub challenge_id: Option<Uuid>,
    /// `sent`, `verified` and the like, or the reason of a refusal.
    pub result: String,
    #[serde(flatten)]
    pub caller: Caller,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub verification: Option<Verification>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to_count: Option<ToCount>,
}

impl Event {
    /// The start of a record, which [`Event::ending`] completes.
    pub fn of(
        kind: EventKind,
        target: &Target,
        context: &str,
        challenge_id: Option<Uuid>,
        caller: &Caller,
    ) -> Self {
        Self {
            kind,
            at: Timestamp::default(),
            target: target.clone(),
            context: context.to_owned(),
            challenge_id,
            result: String::new(),
            caller: caller.clone(),
            verification: None,
            to_count: None,
        }
    }

    pub fn ending(self, result: &str, at: Timestamp) -> Self {
        Self { result: result.to_owned(), at, ..self }
    }
}

/// What the worker counts of a right code.
#[derive(Clone, Serialize, Deserialize)]
pub struct Verification {
    pub route: Option<Route>,
    /// Since the code was asked for.
    pub seconds: u32,
    /// Whether it goes to its range of numbers' credit. Earlier releases count that themselves, and leave this out.
    #[serde(default, rename = "forRange")]
    pub for_range: bool,
    /// What goes back to the limits of the networks that asked and guessed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub credits: Vec<NetworkCount>,
    #[serde(default, rename = "watched", skip_serializing_if = "Option::is_none")]
    pub places: Option<SendPlaces>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trial: Option<TrialEnd>,
}

/// A challenge's first send, which routing learns from. Short names keep a challenge within one write unit.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trial {
    /// The channels that it could have gone by.
    #[serde(rename = "a")]
    pub among: String,
    /// The key of the route that was tried first.
    #[serde(rename = "l")]
    pub lead: String,
}

/// How a person who finished had fared with their first send.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TrialEnd {
    pub trial: Trial,
    /// When that was asked for, and which route took it.
    pub at: Timestamp,
    pub first: Route,
    /// Whether the right code came by another.
    pub was_rescued: bool,
}

/// One provider's try at carrying one code.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Dispatch {
    pub at: Timestamp,
    pub target: Target,
    pub challenge_id: Uuid,
    pub send_id: String,
    /// The routes that this code tried first.
    pub tried_before: Vec<Route>,
    /// Whether a late "undelivered" led to it.
    pub is_reroute: bool,
    /// On the try that was taken, the request's own record. That saves an item for each code.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub request: Option<Requested>,
    #[serde(flatten)]
    pub result: ProviderResult,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Requested {
    pub at: Timestamp,
    pub context: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to_count: Option<ToCount>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trial: Option<Trial>,
    #[serde(flatten)]
    pub caller: Caller,
}

impl Dispatch {
    /// The record of the request that this try answered.
    pub fn event(&self) -> Option<Event> {
        let Requested { at, context, caller, .. } = self.request.as_ref()?;
        Some(
            Event::of(EventKind::Request, &self.target, context, Some(self.challenge_id), caller)
                .ending("sent", *at),
        )
    }
}

/// What the provider later said of a dispatch. Receipts repeat and overtake each other, so each has its own field.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Receipts {
    pub in_transit_at: Option<Timestamp>,
    pub delivered_at: Option<Timestamp>,
    pub undelivered_at: Option<Timestamp>,
    pub complained_at: Option<Timestamp>,
    pub refunded_at: Option<Timestamp>,
    /// The provider's code for why it was not delivered.
    pub undelivered_because: Option<String>,
    /// Whether that reason rules out other providers too.
    pub is_final: bool,
}

pub enum Receipt {
    InTransit,
    Delivered,
    Undelivered(Failure),
    Complained,
    /// The provider has given its fee back.
    Refunded,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Route {
    pub provider: String,
    pub channel: Channel,
}

impl Route {
    /// A short name for counts, such as `s:sns`.
    pub fn key(&self) -> String {
        format!("{}:{}", self.channel.initial(), self.provider)
    }

    pub fn is_twilio_verify(&self) -> bool {
        self.provider == "twilio_verify"
    }

    /// Whether the provider wants to hear that a code which it carried was accepted.
    pub fn wants_approval(&self) -> bool {
        self.is_twilio_verify() || self.provider == "aws_sms"
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ProviderResult {
    #[serde(flatten)]
    pub route: Route,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub message_id: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failure: Option<Failure>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Failure {
    pub kind: FailureKind,
    /// A status or an error code. Never the provider's message, which may quote the target or the text.
    pub detail: String,
    #[serde(skip)]
    pub retry: Retry,
    /// The provider is sound, and cannot carry this one: the person is not on Telegram, say.
    #[serde(skip)]
    pub is_out_of_reach: bool,
}

/// Whether a provider that surely sent nothing may yet take the message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Retry {
    #[default]
    No,
    AfterOutage {
        asked_seconds: u32,
    },
    /// It said "slow down". `asked_seconds` is 0 if it did not say for how long.
    AfterThrottle {
        asked_seconds: u32,
    },
}

impl Retry {
    pub fn of_status(status: u16, asked_seconds: u32) -> Self {
        match status {
            429 => Self::AfterThrottle { asked_seconds },
            500.. => Self::AfterOutage { asked_seconds },
            _ => Self::No,
        }
    }

    /// The pause that the provider asked for, if it may be tried again at all.
    pub fn asked_seconds(self) -> Option<u32> {
        match self {
            Self::No => None,
            Self::AfterOutage { asked_seconds } | Self::AfterThrottle { asked_seconds } => {
                Some(asked_seconds)
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FailureKind {
    /// The provider surely did not take it. Try the next.
    Declined,
    /// No answer, so it may have gone. Try the next, with the same code.
    Unanswered,
    /// No provider could deliver there. Stop.
    BadTarget,
    /// Opted out, or blocked as fraud. Stop: another provider must not get round that.
    OptedOut,
}

impl Failure {
    pub fn new(kind: FailureKind, detail: impl ToString) -> Self {
        Self { kind, detail: detail.to_string(), retry: Retry::No, is_out_of_reach: false }
    }

    pub fn out_of_reach(detail: impl ToString) -> Self {
        Self { is_out_of_reach: true, ..Self::new(FailureKind::Declined, detail) }
    }

    pub fn passing(retry: Retry, detail: impl ToString) -> Self {
        Self { retry, ..Self::new(FailureKind::Declined, detail) }
    }

    pub fn of_outage(detail: impl ToString) -> Self {
        Self::passing(Retry::AfterOutage { asked_seconds: 0 }, detail)
    }

    pub fn is_throttle(&self) -> bool {
        self.kind == FailureKind::Declined && matches!(self.retry, Retry::AfterThrottle { .. })
    }

    /// Whether no other provider may be tried.
    pub fn is_final(&self) -> bool {
        matches!(self.kind, FailureKind::BadTarget | FailureKind::OptedOut)
    }
}

/// Whose history to erase. It holds no address, so it can wait in a job.
#[derive(Clone, Serialize, Deserialize)]
pub struct Erasure {
    pub targets: Vec<Past>,
    pub account: Option<(Uuid, Timestamp)>,
    #[serde(default)]
    pub telegram_ids: Vec<i64>,
}

/// A target's history up to a time. What is newer is spared: it may be someone else's, or a return's.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Past {
    pub fingerprint: String,
    pub until: Timestamp,
}

impl Past {
    pub fn of(target: &Target, until: Timestamp) -> Self {
        Self { fingerprint: fingerprint(&[target.address()]), until }
    }
}

/// Who did what to an account, when and from where.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Audit {
    pub at: Timestamp,
    pub action: String,
    /// `ok`, or the reason of a refusal.
    pub result: String,
    pub user_id: Option<Uuid>,
    /// What the caller named, if they named a target.
    pub target: Option<Target>,
    /// Who acted, if not the account's owner.
    pub actor: Option<String>,
    /// What an actor acted on: an id, or a masked target.
    pub subject: Option<String>,
    #[serde(flatten)]
    pub caller: Caller,
}

impl Audit {
    pub fn new(action: &str, caller: &Caller, at: Timestamp) -> Self {
        Self {
            at,
            action: action.to_owned(),
            result: "ok".to_owned(),
            user_id: None,
            target: None,
            actor: None,
            subject: None,
            caller: caller.clone(),
        }
    }
}
