//! What keeps someone from getting a code or from signing in, as support sees it.

use serde::Serialize;
use utoipa::ToSchema;

use crate::challenge::Lane;
use crate::owner::Quota;
use crate::time::Timestamp;

#[derive(Clone, Copy)]
pub struct Hold {
    pub reason: HoldReason,
    pub scope: HoldScope,
    /// `None` if it does not end by itself.
    pub until: Option<Timestamp>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum HoldReason {
    Disabled,
    /// After wrong codes.
    Locked,
    /// After wrong codes from an authenticator app.
    AppLocked,
    PasswordTries,
    /// The target's own quota is spent.
    Quota,
    /// That of all the spellings of its inbox.
    InboxQuota,
    Suppressed,
    CountryNotAllowed,
    CountryBlocked,
    NumberType,
}

/// Whom or what a hold stops.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum HoldScope {
    All,
    /// Every device that has not proved the target before.
    NewDevices,
    /// One that has.
    KnownDevice,
    /// Adding the target to an account.
    Adding,
    SecondFactor,
}

impl Hold {
    pub fn until(reason: HoldReason, scope: HoldScope, until: Timestamp) -> Self {
        Self { reason, scope, until: Some(until) }
    }

    pub fn lasting(reason: HoldReason) -> Self {
        Self { reason, scope: HoldScope::All, until: None }
    }
}

impl From<Quota<'_>> for HoldScope {
    fn from(quota: Quota) -> Self {
        match quota {
            Quota::Lane(Lane::Public) => Self::NewDevices,
            Quota::Lane(Lane::Member) => Self::Adding,
            Quota::Lane(Lane::SecondFactor) => Self::SecondFactor,
            Quota::Device(_) => Self::KnownDevice,
        }
    }
}
