//! Setting an authenticator app (RFC 6238) up as a second factor, renewing its recovery codes, and removing it.

use std::sync::Arc;

use account_rules::account::Account;
use account_rules::endings::Event;
use account_rules::factors::{App, Pending};
use qrcodegen::{QrCode, QrCodeEcc};
use rules::Error;
use rules::code::Code;
use rules::error::Conflict;
use rules::history::{Actor, Caller};
use rules::idempotency::Idempotency;
use rules::time::{MINUTE, Timestamp};
use runtime::{Runtime, random};
use serde::Serialize;
use store::{Decision, Write};
use totp_rs::Builder;
use utoipa::ToSchema;

use super::recovery_codes::RecoveryCodes;
use super::sealing;
use crate::accounts::Accounts;
use crate::items::keys;
use crate::members::Member;
use crate::repeats::{Attempt, Repeats};

pub const DIGITS: usize = 6;
const PENDING_FOR: u32 = 15 * MINUTE;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct NewApp {
    /// In Base32, for typing in.
    secret: String,
    /// An `otpauth://` address, for a QR code.
    uri: String,
    /// That QR code with its margin, row by row. `1` is a dark square, and `0` a light one.
    qr_code: Vec<String>,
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

/// Drawn here, so that the form's script need not carry an encoder. Empty for a text too long for one.
fn qr_code(text: &str) -> Vec<String> {
    const MARGIN: i32 = 4;
    let Ok(code) = QrCode::encode_text(text, QrCodeEcc::Medium) else { return Vec::new() };
    let side = || -MARGIN..code.size() + MARGIN;
    side().map(|y| side().map(|x| if code.get_module(x, y) { '1' } else { '0' }).collect()).collect()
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
        let shown = app.and_then(|app| Ok((app.secret().to_base32(), app.to_url()?)));
        let (secret, uri) = shown.map_err(|_| Error::Unavailable)?;
        Ok(NewApp { secret, qr_code: qr_code(&uri), uri })
    }

    /// Gives the recovery codes, and ends the other sign-ins. Guesses are not counted: the caller was shown the secret.
    pub async fn confirm(
        &self,
        token: Option<&str>,
        code: &Code,
        idempotency: Option<&Idempotency>,
        actor: Actor<'_>,
    ) -> Result<Vec<String>, Error> {
        let (runtime, member) = (&self.0.runtime, Member::authenticate(&self.0, token).await?);
        let confirmed = self.give_codes(&member, idempotency, |account, recovery_codes| {
            let (id, now) = (account.id, runtime.now());
            let is_its_own = |it: &Pending| it.session_id == member.session.id && it.expires_at > now;
            let pending = account.factors.pending_app.take().filter(is_its_own);
            let Pending { sealed_secret, .. } = pending.ok_or(Error::Conflict(Conflict::NothingToConfirm))?;
            let last_step =
                step_of(sealing::open(runtime, id, &sealed_secret)?, code, now).ok_or(Error::CodeRefused)?;
            account.factors.app = Some(App { sealed_secret, last_step, recovery_codes });
            account.undergo(Event::SecondFactorOn, now);
            Ok(self.records(account, "totp_on", "app_added", actor))
        });
        confirmed.await
    }

    pub async fn renew_recovery_codes(
        &self,
        token: Option<&str>,
        idempotency: Option<&Idempotency>,
        actor: Actor<'_>,
    ) -> Result<Vec<String>, Error> {
        const ACTION: &str = "recovery_codes_renewed";
        let (member, audit) =
            (Member::authenticate(&self.0, token).await?, self.0.pending_audit(ACTION, actor.caller));
        audit.note_user(member.account.id);
        let renewed = self.give_codes(&member, idempotency, |account, recovery_codes| {
            // Checked here, so that the repeat of a call made in the last fresh moment still gets its codes.
            member.check_fresh(self.0.runtime.now())?;
            account.factors.app.as_mut().ok_or(Error::Conflict(Conflict::NoApp))?.recovery_codes =
                recovery_codes;
            account.undergo(Event::NewRecoveryCodes, self.0.runtime.now());
            Ok(self.0.records(account, ACTION, ACTION, actor))
        });
        let outcome = renewed.await;
        audit.record_failure(outcome).await
    }

    /// Makes new codes, whose hashes `change` stores. A repeat from the same sign-in gets the same ones.
    async fn give_codes(
        &self,
        member: &Member,
        idempotency: Option<&Idempotency>,
        change: impl Fn(&mut Account, Vec<String>) -> Result<Vec<Write>, Error>,
    ) -> Result<Vec<String>, Error> {
        let (runtime, call) =
            (&self.0.runtime, idempotency.map(|call| call.by(&member.session.id.to_string())));
        let repeats = Repeats::of(&self.0, call.as_ref());
        let given = self.0.store.change(|_| async {
            let before = member.read_again(&self.0).await?;
            let attempt = repeats.attempt(&self.0).await?;
            if let Attempt::Repeat { key } = &attempt {
                let codes = RecoveryCodes::new(runtime, Some(key));
                // The first call may have finished since `before` was read.
                if codes.are_those_of(&member.read_again(&self.0).await?) {
                    return Ok(Decision::done(codes.0));
                }
            }
            let ((key, claim), mut account) = (attempt.into_first(), before.clone());
            let codes = RecoveryCodes::new(runtime, key.as_ref());
            let mut writes = change(&mut account, codes.hashes(before.id))?;
            writes.extend(claim.into_iter().chain(member.save(&self.0, &before, &mut account)));
            Ok(Decision::new(writes, codes.0))
        });
        given.await
    }

    pub async fn remove(&self, token: Option<&str>, actor: Actor<'_>) -> Result<(), Error> {
        let member = Member::fresh(&self.0, token, "totp_off", actor.caller).await?;
        let removed = member.change(&self.0, |account| {
            account.factors.pending_app = None;
            if account.factors.app.is_none() {
                return Ok(Vec::new());
            }
            account.factors.app = None;
            account.undergo(Event::SecondFactorOff, self.0.runtime.now());
            Ok(self.records(account, "totp_off", "two_factor_off", actor))
        });
        removed.await.map(drop)
    }

    fn records(&self, account: &Account, action: &str, notice: &str, actor: Actor<'_>) -> Vec<Write> {
        [self.0.records(account, action, notice, actor), vec![Write::delete(keys::app_guesses(account.id))]]
            .concat()
    }
}
