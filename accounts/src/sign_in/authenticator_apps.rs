//! Setting an authenticator app (RFC 6238) up as a second factor, and removing it.

use std::sync::Arc;

use account_rules::account::Account;
use account_rules::factors::{App, Pending};
use rules::Error;
use rules::code::Code;
use rules::error::Conflict;
use rules::history::{Actor, Caller};
use rules::time::{MINUTE, Timestamp};
use runtime::{Runtime, random};
use serde::Serialize;
use store::Write;
use totp_rs::Builder;
use utoipa::ToSchema;

use super::sealing;
use crate::accounts::Accounts;
use crate::items::keys;
use crate::members::Member;

pub const DIGITS: usize = 6;
const PENDING_FOR: u32 = 15 * MINUTE;
const RECOVERY_CODES: usize = 10;
/// 32 characters, with none that is easily taken for another.
const RECOVERY_ALPHABET: &str = "0123456789abcdefghjkmnpqrstvwxyz";
const RECOVERY_GROUPS: usize = 4;
const RECOVERY_GROUP_LENGTH: usize = 6;

#[derive(Serialize, ToSchema)]
pub struct NewApp {
    /// In Base32, for typing in.
    secret: String,
    /// An `otpauth://` address, for a QR code.
    uri: String,
}

pub struct AuthenticatorApps(Accounts);

/// The time step that `code` is right for, with one step of drift either way.
pub(super) fn step_of(secret: Vec<u8>, code: &Code, now: Timestamp) -> Option<u64> {
    Builder::new()
        .with_secret(secret)
        .with_skew(1)
        .build_noncompliant()
        .check(code.reveal(), now.epoch_seconds().try_into().ok()?)
}

pub(super) fn could_be_recovery_code(code: &Code) -> bool {
    let plain = code.reveal().replace('-', "").to_ascii_lowercase();
    plain.len() == RECOVERY_GROUPS * RECOVERY_GROUP_LENGTH
        && plain.chars().all(|c| RECOVERY_ALPHABET.contains(c))
}

impl AuthenticatorApps {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self(Accounts::new(runtime))
    }

    /// Nothing changes for a sign-in until the app is confirmed.
    pub async fn start(&self, token: Option<&str>, caller: &Caller) -> Result<NewApp, Error> {
        let (runtime, member) =
            (&self.0.runtime, Member::fresh(&self.0, token, "totp_started", caller).await?);
        let (id, secret) = (member.account.id, random::bytes::<20>());
        let pending = Pending {
            sealed_secret: sealing::seal(runtime, id, &secret)?,
            session_id: member.session.id,
            expires_at: runtime.now().plus(PENDING_FOR),
        };
        let started = member.change(&self.0, |account| {
            if account.factors.app.is_some() {
                return Err(Error::Conflict(Conflict::AppIsOn));
            }
            account.factors.pending_app = Some(pending.clone());
            Ok(vec![self.0.audit("totp_started", id, caller)])
        });
        // A colon parts the two names in the address.
        let name = started.await?.contact().map_or(id.to_string(), |target| target.address().to_owned());
        let app = Builder::new()
            .with_secret(secret.to_vec())
            .with_account_name(name)
            .with_issuer(Some(runtime.settings.app_name.replace(':', " ")))
            .build();
        let shown = app.and_then(|app| Ok(NewApp { secret: app.secret().to_base32(), uri: app.to_url()? }));
        shown.map_err(|_| Error::Unavailable)
    }

    /// Gives the recovery codes, and ends the other sign-ins. Guesses are not counted: the caller was shown the secret.
    pub async fn confirm(
        &self,
        token: Option<&str>,
        code: &Code,
        actor: Actor<'_>,
    ) -> Result<Vec<String>, Error> {
        let (runtime, member) = (&self.0.runtime, Member::authenticate(&self.0, token).await?);
        let draw = |_| {
            [(); RECOVERY_GROUPS].map(|()| random::code(RECOVERY_ALPHABET, RECOVERY_GROUP_LENGTH)).join("-")
        };
        let codes: Vec<String> = (0..RECOVERY_CODES).map(draw).collect();
        let confirmed = member.change(&self.0, |account| {
            let (id, now) = (account.id, runtime.now());
            let pending = account
                .factors
                .pending_app
                .take()
                .filter(|it| it.session_id == member.session.id && it.expires_at > now);
            let Pending { sealed_secret, .. } = pending.ok_or(Error::Conflict(Conflict::NothingToConfirm))?;
            let last_step =
                step_of(sealing::open(runtime, id, &sealed_secret)?, code, now).ok_or(Error::CodeRefused)?;
            let recovery_codes = codes.iter().map(|code| App::hash_recovery_code(id, code)).collect();
            account.change_factors(now, |factors| {
                factors.app = Some(App { sealed_secret, last_step, recovery_codes })
            });
            account.void_sign_ins(now);
            Ok(self.records(account, "totp_on", "app_added", actor))
        });
        confirmed.await.map(|_| codes.clone())
    }

    pub async fn remove(&self, token: Option<&str>, actor: Actor<'_>) -> Result<(), Error> {
        let member = Member::fresh(&self.0, token, "totp_off", actor.caller).await?;
        let removed = member.change(&self.0, |account| {
            account.factors.pending_app = None;
            if account.factors.app.is_none() {
                return Ok(Vec::new());
            }
            account.change_factors(self.0.runtime.now(), |factors| factors.app = None);
            Ok(self.records(account, "totp_off", "two_factor_off", actor))
        });
        removed.await.map(drop)
    }

    fn records(&self, account: &Account, action: &str, notice: &str, actor: Actor<'_>) -> Vec<Write> {
        let mut writes = self.0.notices(account.id, account.contact(), notice, actor.locale);
        writes.extend([
            self.0.audit(action, account.id, actor.caller),
            Write::delete(keys::app_guesses(account.id)),
        ]);
        writes
    }
}
