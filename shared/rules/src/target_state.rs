//! What is remembered about one target across its challenges: which are live, its quota and its lock.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::Error;
use crate::challenge::Lane;
use crate::error::Limit;
use crate::job::Sending;
use crate::lock::Lock;
use crate::tally::{Tally, Window};
use crate::target::Channel;
use crate::time::{DAY, Timestamp};

/// Bounds the item's size where the limits are turned off.
const MAX_REPLAYS: usize = 50;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TargetState {
    /// Changes with every write, so that a write can depend on what was read. Empty if nothing is stored.
    pub revision: String,
    /// Context → its latest challenge.
    pub slots: BTreeMap<String, Slot>,
    /// Context → the send whose challenge was verified or ran out of attempts.
    /// It lets a request tell a resend from a fresh start without reading the challenge.
    pub finished: BTreeMap<String, String>,
    pub sends: BTreeMap<Lane, Tally>,
    pub locks: BTreeMap<Lane, Lock>,
    pub replays: Vec<Replay>,
}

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

/// What a successful request is told.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Issued {
    pub challenge_id: Uuid,
    pub expires_in: u32,
    pub resend_at: Timestamp,
    pub resend_in: u32,
    pub code_length: usize,
    pub channel: Channel,
    /// Why the development fallback was used.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fallback_reason: Option<String>,
}

/// The reply to a request that had an `Idempotency-Key`.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Replay {
    pub fingerprint: String,
    pub issued: Issued,
    /// Set while the first request is sending. If it is still set after this time, that request never succeeded.
    pub sending_until: Option<Timestamp>,
    pub expires_at: Timestamp,
}

impl TargetState {
    pub fn lock(&self, lane: Lane) -> Lock {
        self.locks.get(&lane).copied().unwrap_or_default()
    }

    /// The context's challenge, if it can still be verified.
    pub fn live_slot(&self, context: &str, now: Timestamp) -> Option<&Slot> {
        let slot = self.slots.get(context)?;
        (slot.expires_at > now && self.finished.get(context) != Some(&slot.send_id)).then_some(slot)
    }

    pub fn replay(&self, fingerprint: &str, now: Timestamp) -> Option<&Replay> {
        let is_live = |replay: &&Replay| {
            replay.expires_at > now && replay.sending_until.is_none_or(|until| until > now)
        };
        self.replays.iter().filter(is_live).find(|replay| replay.fingerprint == fingerprint)
    }

    /// The limits that stand between this target and another code, each with its wait.
    pub fn waits(
        &self,
        context: &str,
        lane: Lane,
        withheld: bool,
        windows: &[Window],
        now: Timestamp,
    ) -> Vec<(Limit, u32)> {
        // Expiry does not end a cooldown, or a lifetime shorter than the cooldown would void it.
        let unfinished =
            self.slots.get(context).filter(|slot| self.finished.get(context) != Some(&slot.send_id));
        let cooldown = unfinished
            .filter(|slot| withheld || !slot.withheld)
            .map(|slot| now.seconds_until(slot.resend_at))
            .filter(|wait| *wait > 0);
        let quota = self.sends.get(&lane).and_then(|tally| tally.room(windows, now).err());
        [(Limit::Cooldown, cooldown), (Limit::PerTarget, quota)]
            .into_iter()
            .filter_map(|(limit, wait)| Some((limit, wait?)))
            .collect()
    }

    /// Spends quota on a send, and makes its challenge the context's live one.
    pub fn start_send(&mut self, context: &str, lane: Lane, slot: Slot, windows: &[Window], now: Timestamp) {
        if !windows.is_empty() {
            self.sends.entry(lane).or_default().add(windows, now);
        }
        self.locks.insert(lane, self.lock(lane).at(now));
        for replay in self.replays.iter_mut().filter(|replay| replay.issued.challenge_id == slot.challenge_id)
        {
            replay.expires_at = slot.expires_at;
        }
        self.replays.retain(|replay| replay.expires_at > now);
        self.replays.truncate(MAX_REPLAYS);
        self.slots.insert(context.to_owned(), slot);
        self.slots.retain(|_, slot| slot.expires_at.plus(DAY) > now);
        self.finished.retain(|context, _| self.slots.contains_key(context));
    }

    pub fn finish(&mut self, context: &str, send_id: &str) {
        self.finished.insert(context.to_owned(), send_id.to_owned());
    }

    /// Lifts a failed send's cooldown, and forgets its reply. False if a later send has the slot.
    pub fn end_failed_send(&mut self, sending: &Sending, now: Timestamp) -> bool {
        self.replays.retain(|replay| Some(&replay.fingerprint) != sending.idempotency.as_ref());
        self.slot_of_send(sending).map(|slot| slot.resend_at = now).is_some()
    }

    /// Undoes `start_send`, for a message that surely did not go.
    pub fn undo_send(&mut self, sending: &Sending, windows: &[Window]) {
        if !windows.is_empty() {
            self.sends.entry(sending.lane).or_default().refund(windows, sending.at);
        }
        if self.slot_of_send(sending).is_some() {
            let context = &sending.purpose.context;
            self.slots.remove(context);
            self.slots.extend(sending.slot_before.clone().map(|slot| (context.clone(), slot)));
        }
    }

    fn slot_of_send(&mut self, sending: &Sending) -> Option<&mut Slot> {
        self.slots.get_mut(&sending.purpose.context).filter(|slot| slot.send_id == sending.send_id)
    }
}

/// Refuses with the longest wait, since a shorter one would only lead to another refusal.
pub fn refuse_if_waiting(waits: impl IntoIterator<Item = (Limit, u32)>) -> Result<(), Error> {
    match waits.into_iter().max_by_key(|(_, wait)| *wait) {
        Some((limit, retry_after)) => Err(Error::RateLimit { limit, retry_after }),
        None => Ok(()),
    }
}
