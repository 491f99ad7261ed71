//! How someone signed in.

use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;
use utoipa::ToSchema;

use crate::factors::IdentityProvider;
use crate::ways_in::Kind;

const MULTI_FACTOR: &str = "mfa";

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum AuthProvider {
    Credentials,
    Otp,
    Telegram,
    Passkey,
    Google,
    Apple,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Method {
    pub provider: AuthProvider,
    /// The `amr` claim: how the first factor was passed, then any second one and `mfa`.
    pub amr: Vec<String>,
}

/// What may follow a first factor.
#[derive(Clone, Copy, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum SecondStep {
    Text,
    Totp,
    RecoveryCode,
    TrustedDevice,
}

impl From<IdentityProvider> for AuthProvider {
    fn from(provider: IdentityProvider) -> Self {
        match provider {
            IdentityProvider::Google => Self::Google,
            IdentityProvider::Apple => Self::Apple,
        }
    }
}

impl Method {
    pub fn new(provider: AuthProvider, amr: &[&str]) -> Self {
        Self { provider, amr: amr.iter().copied().map(str::to_owned).collect() }
    }

    pub fn add(&mut self, step: SecondStep) {
        let name = (step != SecondStep::Text).then(|| step.into());
        self.amr.extend(name.into_iter().chain([MULTI_FACTOR]).map(str::to_owned));
    }

    /// The kind of way in that was its first factor.
    pub fn kind(&self) -> Kind {
        match self.provider {
            AuthProvider::Credentials => Kind::Password,
            AuthProvider::Otp if self.has("email") => Kind::Email,
            AuthProvider::Otp => Kind::Phone,
            AuthProvider::Telegram => Kind::Telegram,
            AuthProvider::Passkey => Kind::Passkey,
            AuthProvider::Google => Kind::Google,
            AuthProvider::Apple => Kind::Apple,
        }
    }

    pub fn has_second_step(&self) -> bool {
        self.has(MULTI_FACTOR)
    }

    pub fn skipped_second_factor(&self) -> bool {
        self.has(SecondStep::TrustedDevice.into())
    }

    fn has(&self, name: &str) -> bool {
        self.amr.iter().any(|it| it == name)
    }
}
