//! Variables and secrets, held as a value so that the dev server and tests can supply their own.

use std::collections::BTreeMap;

use rules::digest::same_secret;
use rules::keyring::{Keyring, MIN_SECRET_LENGTH, Root};
use rules::rsa_key::RsaKey;

use crate::StartError;

/// Has no `Debug`, because it holds secrets.
#[derive(Clone, Default)]
pub struct Environment(BTreeMap<String, String>);

impl Environment {
    pub fn from_process() -> Self {
        let readable = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        };
        Self(std::env::vars_os().filter_map(readable).collect())
    }

    /// An empty variable counts as unset, since a template cannot easily leave one out.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(|value| value.trim()).filter(|value| !value.is_empty())
    }

    pub fn require(&self, name: &str) -> Result<&str, StartError> {
        self.get(name).ok_or_else(|| StartError::new(name, "is not set"))
    }

    pub fn set(&mut self, name: &str, value: impl Into<String>) {
        self.0.insert(name.to_owned(), value.into());
    }

    pub fn set_if_absent(&mut self, name: &str, value: impl Into<String>) {
        if self.get(name).is_none() {
            self.set(name, value);
        }
    }

    pub fn variables(&self) -> &BTreeMap<String, String> {
        &self.0
    }

    /// Whether `offered` is the key in variable `name`. Where no key is set, nothing gets in by it.
    pub fn key_matches(&self, name: &str, offered: Option<&str>) -> bool {
        self.get(name).zip(offered).is_some_and(|(key, offered)| same_secret(offered, key))
    }

    pub fn keyring(&self) -> Result<Keyring, StartError> {
        let root = |name: &str| {
            let too_short = format!("must be at least {MIN_SECRET_LENGTH} random characters");
            Root::new(self.require(name)?).ok_or_else(|| StartError::new(name, too_short))
        };
        let previous = self.get("OTP_SECRET_PREVIOUS").map(|_| root("OTP_SECRET_PREVIOUS"));
        let rsa = |name| self.get(name).map(RsaKey::new);
        Ok(Keyring::new(root("OTP_SECRET")?, previous.transpose()?)
            .with_rsa(rsa("OTP_RSA_KEY"), rsa("OTP_RSA_KEY_PREVIOUS")))
    }

    /// For a process that seals authenticator apps' secrets. Outside a stack, which makes the key, it may go without.
    pub fn check_sealing_keys(&self) -> Result<(), StartError> {
        const KEYS: [&str; 2] = ["OTP_TOTP_KEY", "OTP_TOTP_KEY_PREVIOUS"];
        if let Some(name) =
            KEYS.iter().find(|it| self.get(it).is_some_and(|key| key.len() < MIN_SECRET_LENGTH))
        {
            return Err(StartError::new(
                *name,
                format!("must be at least {MIN_SECRET_LENGTH} random characters"),
            ));
        }
        match self.get("OTP_STACK").or(self.get("OTP_TOTP_KEY_PREVIOUS")) {
            Some(_) => self.require("OTP_TOTP_KEY").map(drop),
            None => Ok(()),
        }
    }

    /// Anything but a known lesser stage, so that a typing mistake fails safe.
    pub fn is_production(&self) -> bool {
        !matches!(self.get("OTP_ENV"), Some("development" | "staging"))
    }

    /// Whether a reply may hold a code that could not be sent.
    pub fn fallback_enabled(&self) -> Result<bool, StartError> {
        const NAME: &str = "OTP_FALLBACK_ENABLED";
        match self.get(NAME) {
            None | Some("false") => Ok(false),
            Some("true") if self.is_production() => Err(StartError::new(
                NAME,
                "would put codes in replies, so production refuses it; unset it, or set OTP_ENV to development or staging",
            )),
            Some("true") => Ok(true),
            Some(_) => Err(StartError::new(NAME, "must be true or false")),
        }
    }
}
