//! One send of a code, and its place in its target's state.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::adaptive::{SendPlaces, ToCount};
use crate::challenge::{Purpose, SentBy};
use crate::history::{Caller, Trial};
use crate::owner::{Lane, Owner, Quota, slot_name};
use crate::target::Channel;
use crate::time::Timestamp;

/// A target's latest challenge for one context and owner.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Slot {
    pub challenge_id: Uuid,
    pub send_id: String,
    /// A fingerprint of the `bind` and the lane. Only a request with the same terms is a resend.
    pub terms: String,
    pub expires_at: Timestamp,
    pub resend_at: Timestamp,
    /// How many codes this challenge has had.
    pub sends: u32,
    /// Nothing really went, so its cooldown holds back only other sends of that kind.
    pub withheld: bool,
}

/// One send of a code, from its reservation on: what to send, and what it takes to undo it. It holds no code.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Sending {
    pub purpose: Purpose,
    pub send_id: String,
    pub at: Timestamp,
    pub lane: Lane,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub owner: Option<Owner>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub account: Option<Owner>,
    pub channel: Channel,
    pub caller: Caller,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub limit_keys: Vec<LimitKey>,
    pub idempotency: Option<String>,
    pub slot_before: Option<Slot>,
    /// The live challenge that was cancelled, because its `bind` was another.
    pub replaced: Option<Uuid>,
    /// Any shard can take a refund, but earlier releases refund no budget unless this names one.
    pub shard: Option<usize>,
    /// When the shared limits counted it, if that was before `at`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub counted_at: Option<Timestamp>,
    /// Those that the request counted it in.
    #[serde(default, rename = "watched", skip_serializing_if = "Option::is_none")]
    pub places: Option<SendPlaces>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to_count: Option<ToCount>,
    /// These two are known only once its routes are chosen: one for a first send, and the other for a resend.
    #[serde(skip)]
    pub trial: Option<Trial>,
    #[serde(skip)]
    pub sent_before: Option<SentBy>,
}

/// Whom a trusted caller counts a send for, under one of the context's own `rate_limits`.
#[derive(Clone, Serialize, Deserialize)]
pub struct LimitKey {
    pub context: String,
    pub name: String,
    /// Of the caller's value, which may be a person's id.
    pub fingerprint: String,
}

impl Sending {
    pub fn slot_name(&self) -> String {
        slot_name(&self.purpose.context, self.owner.as_ref())
    }

    pub fn quota(&self) -> Quota<'_> {
        Quota::of(self.lane, self.owner.as_ref())
    }
}
