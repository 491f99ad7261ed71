//! Whose a challenge is, when it is not just anyone's. A stranger cannot replace it, or find it by its target.

use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

use crate::digest::short_fingerprint;

/// Whose quota and failure lock a challenge draws on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, IntoStaticStr)]
#[serde(rename_all = "camelCase")]
#[strum(serialize_all = "camelCase")]
pub enum Lane {
    /// Anyone who knows the target.
    Public,
    /// Someone with an access token, adding a target to their account.
    Member,
    /// Someone who passed the first factor of the account that has this phone.
    SecondFactor,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Owner {
    /// A browser that has proved the target. It has a quota and a lock of its own.
    Device(String),
    /// A member or a Telegram user. Anyone can become one, so they share their lane's quota and lock.
    Person(String),
}

/// Which of a target's quotas and locks applies.
#[derive(Clone, Copy)]
pub enum Quota<'a> {
    Lane(Lane),
    Device(&'a str),
}

impl Owner {
    pub fn person(id: &str) -> Self {
        Self::Person(short_fingerprint(&[id]))
    }

    pub fn id(&self) -> &str {
        let (Self::Device(id) | Self::Person(id)) = self;
        id
    }

    pub fn telegram_user(id: i64) -> Self {
        Self::person(&format!("telegram:{id}"))
    }

    pub fn device(&self) -> Option<&str> {
        match self {
            Self::Device(id) => Some(id),
            Self::Person(_) => None,
        }
    }
}

impl<'a> Quota<'a> {
    pub fn of(lane: Lane, owner: Option<&'a Owner>) -> Self {
        owner.and_then(Owner::device).map_or(Self::Lane(lane), Self::Device)
    }
}

/// A target has one live challenge under each of these names.
pub fn slot_name(context: &str, owner: Option<&Owner>) -> String {
    match owner {
        Some(Owner::Device(id) | Owner::Person(id)) => format!("{context}@{id}"),
        None => context.to_owned(),
    }
}
