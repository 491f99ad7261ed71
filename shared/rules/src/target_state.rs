//! What is remembered about one target across its challenges: which are live, its quota and its lock.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::Error;
use crate::error::Limit;
use crate::history::Route;
use crate::hold::{Hold, HoldReason};
use crate::lock::Lock;
use crate::owner::{Lane, Quota};
use crate::sending::{Sending, Slot};
use crate::stored::AsRead;
use crate::tally::{Tally, Window};
use crate::target::Channel;
use crate::time::{DAY, Timestamp};

/// Bounds the item's size where the limits are turned off.
const MAX_REPLAYS: usize = 50;
/// Each has a quota, so this bounds what someone who controls a target can have sent to it.
const MAX_DEVICES: usize = 8;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TargetState {
    /// Changes with every write, so that a write can depend on what was read. Empty if nothing is stored.
    pub revision: String,
    /// A slot's name, which is a context and any owner → its latest challenge.
    pub slots: BTreeMap<String, Slot>,
    /// A slot's name → the send whose challenge was verified or ran out of attempts.
    /// It lets a request tell a resend from a fresh start without reading the challenge.
    pub finished: BTreeMap<String, String>,
    pub sends: BTreeMap<Lane, Tally>,
    pub locks: BTreeMap<Lane, Lock>,
    #[serde(default)]
    pub device_sends: BTreeMap<String, Tally>,
    #[serde(default)]
    pub device_locks: BTreeMap<String, Lock>,
    pub replays: Vec<Replay>,
    /// The route that last refused this target for good, as for an opt-out, and until when that is remembered.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub barred_by: Option<(Route, Timestamp)>,
    #[serde(default, skip_serializing)]
    pub as_read: AsRead,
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
    pub fn lock(&self, quota: Quota) -> Lock {
        match quota {
            Quota::Lane(lane) => self.locks.get(&lane),
            Quota::Device(id) => self.device_locks.get(id),
        }
        .copied()
        .unwrap_or_default()
    }

    pub fn barring_route(&self, now: Timestamp) -> Option<&Route> {
        self.barred_by.as_ref().filter(|(_, until)| *until > now).map(|(route, _)| route)
    }

    pub fn set_lock(&mut self, quota: Quota, lock: Lock) {
        match quota {
            Quota::Lane(lane) => self.locks.insert(lane, lock),
            Quota::Device(id) => self.device_locks.insert(id.to_owned(), lock),
        };
    }

    fn sends_of(&mut self, quota: Quota) -> &mut Tally {
        match quota {
            Quota::Lane(lane) => self.sends.entry(lane).or_default(),
            Quota::Device(id) => self.device_sends.entry(id.to_owned()).or_default(),
        }
    }

    /// Every lock that is on, and every quota that is spent.
    pub fn holds(&self, windows: &[Window], now: Timestamp) -> Vec<Hold> {
        let locks = by_quota(&self.locks, &self.device_locks)
            .filter(|(_, lock)| lock.locked_until > now)
            .map(|(quota, lock)| Hold::until(HoldReason::Locked, quota.into(), lock.locked_until));
        let quotas = by_quota(&self.sends, &self.device_sends).filter_map(|(quota, sends)| {
            Some(Hold::until(HoldReason::Quota, quota.into(), now.plus(sends.room(windows, now).err()?)))
        });
        locks.chain(quotas).collect()
    }

    /// Lifts every lock, and forgets every send.
    pub fn unlock(&mut self) {
        self.locks
            .values_mut()
            .chain(self.device_locks.values_mut())
            .for_each(|lock| *lock = Lock::default());
        self.sends.clear();
        self.device_sends.clear();
    }

    /// Forgets the devices that have nothing left to remember, and says whether there is a place for `id`.
    pub fn admit_device(&mut self, id: &str, windows: &[Window], now: Timestamp) -> bool {
        let unused = Tally::default().room(windows, now);
        self.device_sends.retain(|_, sends| sends.room(windows, now) != unused);
        self.device_locks.retain(|id, lock| {
            let is_open = |(name, slot): (&String, &Slot)| name.ends_with(id) && slot.expires_at > now;
            lock.at(now).failures > 0 || self.device_sends.contains_key(id) || self.slots.iter().any(is_open)
        });
        self.device_locks.contains_key(id) || self.device_locks.len() < MAX_DEVICES
    }

    /// The challenge that a guess by target is for: the guesser's own while that lasts, or else the public one.
    pub fn challenge_for(&self, own_slot: &str, context: &str, now: Timestamp) -> Option<Uuid> {
        let own = self.slots.get(own_slot);
        Some(own.filter(|slot| slot.expires_at > now).or(self.slots.get(context)).or(own)?.challenge_id)
    }

    /// The slot's challenge, if it can still be verified.
    pub fn live_slot(&self, name: &str, now: Timestamp) -> Option<&Slot> {
        let slot = self.slots.get(name)?;
        (slot.expires_at > now && self.finished.get(name) != Some(&slot.send_id)).then_some(slot)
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
        name: &str,
        quota: Quota,
        withheld: bool,
        windows: &[Window],
        now: Timestamp,
    ) -> Vec<(Limit, u32)> {
        // Expiry does not end a cooldown, or a lifetime shorter than the cooldown would void it.
        let unfinished = self.slots.get(name).filter(|slot| self.finished.get(name) != Some(&slot.send_id));
        let cooldown = unfinished
            .filter(|slot| withheld || !slot.withheld)
            .map(|slot| now.seconds_until(slot.resend_at))
            .filter(|wait| *wait > 0);
        let sends = match quota {
            Quota::Lane(lane) => self.sends.get(&lane),
            Quota::Device(id) => self.device_sends.get(id),
        };
        let quota = sends.and_then(|tally| tally.room(windows, now).err());
        [(Limit::Cooldown, cooldown), (Limit::PerTarget, quota)]
            .into_iter()
            .filter_map(|(limit, wait)| Some((limit, wait?)))
            .collect()
    }

    /// Spends quota on a send, and makes its challenge the slot's live one.
    pub fn start_send(&mut self, name: &str, quota: Quota, slot: Slot, windows: &[Window], now: Timestamp) {
        if !windows.is_empty() {
            self.sends_of(quota).add(windows, now);
        }
        self.set_lock(quota, self.lock(quota).at(now));
        for replay in self.replays.iter_mut().filter(|replay| replay.issued.challenge_id == slot.challenge_id)
        {
            replay.expires_at = slot.expires_at;
        }
        self.replays.retain(|replay| replay.expires_at > now);
        self.replays.truncate(MAX_REPLAYS);
        self.slots.insert(name.to_owned(), slot);
        self.slots.retain(|_, slot| slot.expires_at.plus(DAY) > now);
        self.finished.retain(|name, _| self.slots.contains_key(name));
    }

    pub fn finish(&mut self, name: &str, send_id: &str) {
        self.finished.insert(name.to_owned(), send_id.to_owned());
    }

    /// Lifts a failed send's cooldown, and forgets its reply. False if a later send has the slot.
    pub fn end_failed_send(&mut self, sending: &Sending, now: Timestamp) -> bool {
        self.replays.retain(|replay| Some(&replay.fingerprint) != sending.idempotency.as_ref());
        self.slot_of_send(sending).map(|slot| slot.resend_at = now).is_some()
    }

    /// Gives back the quota that a send took `at` that time.
    pub fn refund_send(&mut self, quota: Quota, windows: &[Window], at: Timestamp) {
        if !windows.is_empty() {
            self.sends_of(quota).refund(windows, at);
        }
    }

    /// Undoes `start_send`, for a message that surely did not go.
    pub fn undo_send(&mut self, sending: &Sending, windows: &[Window]) {
        self.refund_send(sending.quota(), windows, sending.at);
        if self.slot_of_send(sending).is_some() {
            let name = &sending.slot_name();
            self.slots.remove(name);
            self.slots.extend(sending.slot_before.clone().map(|slot| (name.clone(), slot)));
        }
    }

    fn slot_of_send(&mut self, sending: &Sending) -> Option<&mut Slot> {
        self.slots.get_mut(&sending.slot_name()).filter(|slot| slot.send_id == sending.send_id)
    }
}

fn by_quota<'a, T>(
    lanes: &'a BTreeMap<Lane, T>,
    devices: &'a BTreeMap<String, T>,
) -> impl Iterator<Item = (Quota<'a>, &'a T)> {
    let lanes = lanes.iter().map(|(lane, it)| (Quota::Lane(*lane), it));
    lanes.chain(devices.iter().map(|(id, it)| (Quota::Device(id), it)))
}

/// Refuses with the longest wait, since a shorter one would only lead to another refusal.
pub fn refuse_if_waiting(waits: impl IntoIterator<Item = (Limit, u32)>) -> Result<(), Error> {
    match waits.into_iter().max_by_key(|(_, wait)| *wait) {
        Some((limit, retry_after)) => Err(Error::RateLimit { limit, retry_after }),
        None => Ok(()),
    }
}
