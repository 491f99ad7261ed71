//! The names of an account's ways in, and where each one came from.

use rules::digest::short_fingerprint;
use rules::target::Target;
use rules::time::Timestamp;
use serde::{Deserialize, Serialize};
use strum::{EnumCount, EnumIter, IntoStaticStr};

use crate::factors::{Identity, IdentityProvider};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, EnumCount, EnumIter, IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Kind {
    Password,
    Email,
    Phone,
    Passkey,
    Google,
    Apple,
    Telegram,
}

/// Names one way in, without holding its address or its key.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct WayIn {
    pub kind: Kind,
    id: String,
}

/// What let a way in onto its account. It ends with that.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Source {
    /// When the password alone vouched for it, or for the way in that added it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_at: Option<Timestamp>,
    /// The address or the phone by which it joined.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<WayIn>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Origin {
    pub way_in: WayIn,
    /// For a target, when the code that proved it was asked for.
    pub since: Timestamp,
    #[serde(default)]
    pub source: Source,
}

impl Kind {
    pub fn is_identity(self) -> bool {
        matches!(self, Self::Google | Self::Apple)
    }
}

impl From<IdentityProvider> for Kind {
    fn from(provider: IdentityProvider) -> Self {
        match provider {
            IdentityProvider::Google => Self::Google,
            IdentityProvider::Apple => Self::Apple,
        }
    }
}

impl WayIn {
    pub fn password() -> Self {
        Self::new(Kind::Password, "")
    }

    pub fn target(target: &Target) -> Self {
        Self::new(if target.is_phone() { Kind::Phone } else { Kind::Email }, target.address())
    }

    pub fn passkey(credential_id: &str) -> Self {
        Self::new(Kind::Passkey, credential_id)
    }

    pub fn identity(identity: &Identity) -> Self {
        Self::new(identity.provider.into(), &identity.subject)
    }

    pub fn telegram(telegram_id: i64) -> Self {
        Self::new(Kind::Telegram, &telegram_id.to_string())
    }

    fn new(kind: Kind, name: &str) -> Self {
        Self { kind, id: short_fingerprint(&[name]) }
    }
}
