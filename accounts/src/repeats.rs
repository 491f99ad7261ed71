//! Knowing the repeat of a call that spends nothing of its own, such as a login.

use rules::Error;
use rules::idempotency::Idempotency;
use rules::time::Timestamp;
use store::Write;

use crate::accounts::Accounts;
use crate::items::single_use::{SingleUse, Status};

/// The keys in it name the time of the first call, so that one which is used again much later derives nothing twice.
pub enum Attempt {
    /// It has no key, or one whose time for repeats is over.
    Unkeyed,
    First {
        key: Idempotency,
        claim: Box<Write>,
    },
    Repeat {
        key: Idempotency,
    },
}

pub struct Repeats<'a>(Option<(&'a Idempotency, SingleUse)>);

impl<'a> Repeats<'a> {
    pub fn of(Accounts { runtime, .. }: &Accounts, call: Option<&'a Idempotency>) -> Self {
        Self(call.map(|call| {
            let mark = call.mark(&runtime.keyring);
            (call, SingleUse::new(&format!("call {mark}"), Some(mark), runtime.now()))
        }))
    }

    pub fn lasting(self, seconds: u32) -> Self {
        Self(self.0.map(|(call, once)| (call, once.repeating_for(seconds))))
    }

    pub async fn attempt(&self, Accounts { store, .. }: &Accounts) -> Result<Attempt, Error> {
        let Some((call, once)) = &self.0 else { return Ok(Attempt::Unkeyed) };
        let key = |first_at: Timestamp| call.by(&first_at.0.to_string());
        Ok(match once.status(store).await? {
            Status::Unused => Attempt::First { key: key(once.at()), claim: once.spend(once.at()).into() },
            Status::UsedByThisCall(at) => Attempt::Repeat { key: key(at) },
            Status::Used => Attempt::Unkeyed,
        })
    }

    pub fn give_back(&self) -> Option<Write> {
        self.0.as_ref().map(|(_, once)| once.give_back())
    }
}

impl Attempt {
    /// For doing the work: the key to derive secrets from, and the write that claims it.
    pub fn into_first(self) -> (Option<Idempotency>, Option<Write>) {
        match self {
            Self::First { key, claim } => (Some(key), Some(*claim)),
            Self::Unkeyed | Self::Repeat { .. } => (None, None),
        }
    }
}
