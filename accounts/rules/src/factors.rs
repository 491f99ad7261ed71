//! An account's authenticator app, passkeys and outside identities.
//!
//! They are stored beside the account and not in it, since a release that does not know them would drop them.

use rules::digest::{fingerprint, same_secret};
use rules::stored::AsRead;
use rules::time::Timestamp;
use serde::{Deserialize, Serialize};
use strum::{EnumString, IntoStaticStr, VariantNames};
use utoipa::ToSchema;
use uuid::Uuid;

/// Of each kind, so that deleting an account fits in one transaction.
pub const MOST: usize = 20;

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Factors {
    pub revision: String,
    #[serde(default, skip_serializing)]
    pub as_read: AsRead,
    /// Goes up with every change of credentials.
    pub changes: u32,
    pub app: Option<App>,
    /// A sealed secret that has been shown, and not yet confirmed.
    pub pending_app: Option<Pending>,
    pub passkeys: Vec<Passkey>,
    pub identities: Vec<Identity>,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct App {
    pub sealed_secret: String,
    /// The time step of the last code that was accepted. None up to it works again.
    pub last_step: u64,
    /// Hashes of those that are unused.
    pub recovery_codes: Vec<String>,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Pending {
    pub sealed_secret: String,
    pub session_id: Uuid,
    pub expires_at: Timestamp,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Passkey {
    /// The credential's id, in Base64url.
    pub id: String,
    /// A COSE key, in Base64url.
    pub public_key: String,
    pub counter: u32,
    pub name: String,
    pub created_at: Timestamp,
    pub last_used_at: Option<Timestamp>,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    pub provider: IdentityProvider,
    /// The provider's `sub`.
    pub subject: String,
}

#[derive(
    Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema, EnumString, IntoStaticStr, VariantNames,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum IdentityProvider {
    Google,
    Apple,
}

impl Factors {
    /// Whether one of these can start a sign-in.
    pub fn has_way_in(&self) -> bool {
        !(self.passkeys.is_empty() && self.identities.is_empty())
    }
}

impl App {
    /// A code has 120 random bits, so its hash needs no key.
    pub fn hash_recovery_code(user_id: Uuid, code: &str) -> String {
        fingerprint(&[&user_id.to_string(), &code.replace('-', "").to_ascii_lowercase()])
    }

    /// Strikes the code off, and says whether it was there.
    pub fn use_recovery_code(&mut self, user_id: Uuid, code: &str) -> bool {
        let (offered, before) = (Self::hash_recovery_code(user_id, code), self.recovery_codes.len());
        self.recovery_codes.retain(|hash| !same_secret(&offered, hash));
        self.recovery_codes.len() < before
    }
}

impl Passkey {
    /// A counter that has not risen shows a copied key. Synced passkeys leave theirs at 0.
    pub fn accepts_counter(&self, counter: u32) -> bool {
        counter > self.counter || (counter, self.counter) == (0, 0)
    }
}

impl IdentityProvider {
    /// Whether the provider runs the inbox, and so knows who has it today and not just who once had it.
    pub fn is_authority_for(self, domain: &str, hosted_domain: Option<&str>) -> bool {
        match self {
            Self::Google => {
                ["gmail.com", "googlemail.com"].contains(&domain)
                    || hosted_domain.is_some_and(|it| it.eq_ignore_ascii_case(domain))
            }
            Self::Apple => {
                ["icloud.com", "me.com", "mac.com", "privaterelay.appleid.com", "private.icloud.com"]
                    .contains(&domain)
            }
        }
    }
}
