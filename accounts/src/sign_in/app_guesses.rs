//! Finishing a sign-in with an authenticator app's code, or a recovery code: count the guess, then compare it.

use std::collections::BTreeMap;

use account_rules::account::Account;
use rules::Error;
use rules::code::Code;
use rules::job::Task;
use rules::lock::Lock;
use rules::time::{DAY, Timestamp};
use runtime::random;
use serde::{Deserialize, Serialize};
use store::{Decision, Key, Write, jobs};

use super::authenticator_apps::{DIGITS, could_be_recovery_code, step_of};
use super::first_factor::SignInCall;
use super::sealing;
use super::ticket::{self, Ticket};
use super::tokens::{self, Tokens};
use crate::accounts::Accounts;
use crate::items::single_use::{SingleUse, Status};
use crate::items::{accounts, keys};

const ATTEMPTS_A_TICKET: u32 = 5;

pub enum AppCode {
    Current(Code),
    Recovery(Code),
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Guesses {
    revision: String,
    lock: Lock,
    /// A live ticket's nonce → its guesses, and when it was made.
    tickets: BTreeMap<String, (u32, Timestamp)>,
}

impl AppCode {
    fn could_be_right(&self) -> bool {
        match self {
            Self::Current(code) => {
                code.reveal().len() == DIGITS && code.reveal().bytes().all(|c| c.is_ascii_digit())
            }
            Self::Recovery(code) => could_be_recovery_code(code),
        }
    }
}

impl Guesses {
    /// Spends one of the attempts under `name`, and gives those that are left. `None` if there was none.
    fn take(&mut self, name: String, ticket: &Ticket, now: Timestamp) -> Option<u32> {
        self.tickets.retain(|_, (_, issued_at)| issued_at.plus(ticket::LIFETIME) > now);
        let (used, _) = self.tickets.entry(name).or_insert((0, ticket.issued_at()));
        *used += 1;
        ATTEMPTS_A_TICKET.checked_sub(*used)
    }

    fn save(mut self, key: Key, now: Timestamp) -> Write {
        let read = std::mem::replace(&mut self.revision, random::id());
        Write::put(key, &self).when_at_revision(&read).kept_until(now.plus(3 * DAY))
    }
}

pub(super) async fn sign_in(
    accounts: &Accounts,
    ticket: &Ticket,
    code: &AppCode,
    call: SignInCall<'_>,
) -> Result<Tokens, Error> {
    let Accounts { runtime, store } = accounts;
    let once = SingleUse::new(&ticket.nonce, call.mark(runtime), runtime.now());
    let account = Some(ticket.account(accounts).await?)
        .filter(|it| it.factors.app.is_some())
        .ok_or(Error::InvalidToken)?;
    let attempts_remaining = match once.status(store).await? {
        Status::Unused => count_guess(accounts, &account, ticket, code).await?,
        // A repeat is counted too, or a used ticket and its key would test codes for nothing.
        _ => count_repeat(accounts, &account, ticket).await?,
    };
    let signed_in = store.change(|_| async {
        match once.status(store).await? {
            Status::Unused => {}
            Status::UsedByThisCall(_) => {
                return Ok(Decision::done(tokens::again(accounts, &ticket.first, call.idempotency).await?));
            }
            Status::Used => return Err(Error::InvalidToken),
        }
        let before = ticket.account(accounts).await?;
        let mut account = before.clone();
        let method =
            use_code(accounts, &mut account, code)?.ok_or(Error::WrongCode { attempts_remaining })?;
        let mut new = tokens::start_session(
            accounts,
            &account,
            &ticket.first.and(Some(method)),
            call.idempotency,
            call.actor.caller,
        );
        new.writes.extend(accounts::save(Some(&before), &mut account));
        new.writes.extend([
            once.spend(ticket.issued_at().plus(ticket::LIFETIME)),
            clear_lock(&account, runtime.now()),
        ]);
        let told = account.contact().filter(|_| matches!(code, AppCode::Recovery(_)));
        new.writes.extend(accounts.notices(account.id, told, "recovery_code_used", call.actor.locale));
        Ok(Decision::new(new.writes, new.tokens))
    });
    signed_in.await
}

/// Counts it as wrong until it proves right. Gives the ticket's attempts that are left.
async fn count_guess(
    Accounts { runtime, store }: &Accounts,
    account: &Account,
    ticket: &Ticket,
    code: &AppCode,
) -> Result<u32, Error> {
    if ticket.issued_at().plus(ticket::APP_LIFETIME) <= runtime.now() {
        return Err(Error::TokenExpired);
    }
    let counted = store.change(|_| async {
        let (key, now) = (keys::app_guesses(account.id), runtime.now());
        let mut guesses: Guesses = store.get(&key).await?.unwrap_or_default();
        guesses.lock.check(now)?;
        let left = guesses.take(ticket.nonce.clone(), ticket, now).ok_or(Error::MaxAttempts)?;
        if !code.could_be_right() {
            return Err(Error::WrongCode { attempts_remaining: left + 1 });
        }
        guesses.lock = guesses.lock.after_failure(runtime.settings.limits.lock_after_failures, now);
        let told = account.contact().filter(|_| guesses.lock.check(now).is_err());
        let notice = told.map(|target| jobs::create(Task::Locked { target: target.clone() }, now));
        Ok(Decision::new([guesses.save(key, now)].into_iter().chain(notice).collect(), left))
    });
    counted.await
}

/// A used ticket has attempts of its own, apart from the lock, so that the last guess can be repeated too.
async fn count_repeat(
    Accounts { runtime, store }: &Accounts,
    account: &Account,
    ticket: &Ticket,
) -> Result<u32, Error> {
    let counted = store.change(|_| async {
        let (key, now) = (keys::app_guesses(account.id), runtime.now());
        let mut guesses: Guesses = store.get(&key).await?.unwrap_or_default();
        let left = guesses.take(format!("{} again", ticket.nonce), ticket, now).ok_or(Error::InvalidToken)?;
        Ok(Decision::new(vec![guesses.save(key, now)], left))
    });
    counted.await
}

fn clear_lock(account: &Account, now: Timestamp) -> Write {
    let write = Write::update(keys::app_guesses(account.id)).kept_until(now.plus(DAY));
    write.with("lock", Lock::default()).with("revision", random::id())
}

/// Marks a right code as used, and gives its name for `amr`.
fn use_code(
    Accounts { runtime, .. }: &Accounts,
    account: &mut Account,
    code: &AppCode,
) -> Result<Option<&'static str>, Error> {
    let (id, app) = (account.id, account.factors.app.as_mut().ok_or(Error::InvalidToken)?);
    let code = match code {
        AppCode::Recovery(code) => {
            return Ok(app.use_recovery_code(id, code.reveal()).then_some("recovery_code"));
        }
        AppCode::Current(code) => code,
    };
    let secret = sealing::open(runtime, id, &app.sealed_secret)?;
    let Some(step) = step_of(secret.clone(), code, runtime.now()).filter(|step| *step > app.last_step) else {
        return Ok(None);
    };
    // Sealed afresh, so that it moves to the current key.
    (app.last_step, app.sealed_secret) = (step, sealing::seal(runtime, id, &secret)?);
    Ok(Some("totp"))
}
