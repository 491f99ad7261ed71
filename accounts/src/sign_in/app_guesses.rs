//! Finishing a sign-in with an authenticator app's code, or a recovery code: count the guess, then compare it.

use std::collections::BTreeMap;

use account_rules::account::Account;
use account_rules::method::SecondStep;
use rules::Error;
use rules::code::Code;
use rules::lock::Lock;
use rules::stored::AsRead;
use rules::time::{DAY, Timestamp};
use runtime::random;
use serde::{Deserialize, Serialize};
use store::{Decision, Key, Write};

use super::authenticator_apps::{DIGITS, step_of};
use super::call::SignInCall;
use super::entrance::{self, Arrival, SignedIn};
use super::ticket::{self, Ticket};
use super::{recovery_codes, sealing};
use crate::accounts::Accounts;
use crate::items::keys;
use crate::items::single_use::{SingleUse, Status};

const ATTEMPTS_A_TICKET: u32 = 5;
/// Past this the oldest ticket's count is forgotten. The lock still bounds its guesses.
const MOST_TICKETS: usize = 100;

pub enum AppCode {
    Current(Code),
    Recovery(Code),
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Guesses {
    revision: String,
    #[serde(default, skip_serializing, rename = "asRead")]
    as_read: AsRead,
    lock: Lock,
    /// A live ticket's nonce → its guesses, and when it was made.
    tickets: BTreeMap<String, (u32, Timestamp)>,
}

struct Counted {
    attempts_remaining: u32,
    /// Whether this guess locks the app, if it is wrong.
    would_lock: bool,
}

impl AppCode {
    fn could_be_right(&self) -> bool {
        match self {
            Self::Current(code) => {
                code.reveal().len() == DIGITS && code.reveal().bytes().all(|c| c.is_ascii_digit())
            }
            Self::Recovery(code) => recovery_codes::could_be_one(code),
        }
    }
}

impl Guesses {
    /// Spends one of the attempts under `name`, and gives those that are left. `None` if there was none.
    fn take(&mut self, name: String, ticket: &Ticket, now: Timestamp) -> Option<u32> {
        self.tickets.retain(|_, (_, issued_at)| issued_at.plus(ticket::LIFETIME) > now);
        if self.tickets.len() >= MOST_TICKETS && !self.tickets.contains_key(&name) {
            let oldest = self.tickets.iter().min_by_key(|(_, (_, issued_at))| *issued_at)?.0.clone();
            self.tickets.remove(&oldest);
        }
        let (used, _) = self.tickets.entry(name).or_insert((0, ticket.issued_at()));
        *used += 1;
        ATTEMPTS_A_TICKET.checked_sub(*used)
    }

    fn save(mut self, key: Key, now: Timestamp) -> Write {
        let read = std::mem::replace(&mut self.revision, random::id());
        Write::replace(key, &self, &self.as_read, &[]).when_at_revision(&read).kept_until(now.plus(3 * DAY))
    }
}

pub(super) async fn sign_in(
    accounts: &Accounts,
    ticket: &Ticket,
    code: &AppCode,
    call: SignInCall<'_>,
) -> Result<SignedIn, Error> {
    let Accounts { runtime, store } = accounts;
    let once = SingleUse::new(&ticket.nonce, call.mark(runtime), runtime.now());
    let account = Some(ticket.account(accounts).await?)
        .filter(|it| it.factors.app.is_some())
        .ok_or(Error::InvalidToken)?;
    let Counted { attempts_remaining, would_lock } = match once.status(store).await? {
        Status::Unused => count_guess(accounts, &account, ticket, code).await?,
        // A repeat is counted too, or a used ticket and its key would test codes for nothing.
        _ => count_repeat(accounts, &account, ticket).await?,
    };
    let signed_in = store.change(|_| async {
        match once.status(store).await? {
            Status::Unused => {}
            Status::UsedByThisCall(_) => {
                return Ok(Decision::done(
                    entrance::again(accounts, &ticket.evidence, call.idempotency).await?,
                ));
            }
            Status::Used => return Err(Error::InvalidToken),
        }
        let before = ticket.account(accounts).await?;
        let mut account = before.clone();
        let step = use_code(accounts, &mut account, code, attempts_remaining)?;
        let mut writes = vec![once.spend(ticket.issued_at().plus(ticket::LIFETIME))];
        writes.extend(match code {
            AppCode::Current(_) => vec![clear_lock(&account, runtime.now())],
            AppCode::Recovery(_) => {
                accounts.notices(&account, account.contact(), "recovery_code_used", call.actor.locale)
            }
        });
        let arrival = Arrival { before: Some(before), account, evidence: ticket.evidence.and(step), writes };
        let (writes, signed_in) = arrival.enter(accounts, call).await?;
        Ok(Decision::new(writes, signed_in))
    });
    let outcome = signed_in.await;
    if would_lock && matches!(outcome, Err(Error::WrongCode { .. } | Error::UsedAppCode { .. })) {
        let notices = accounts.notices(&account, account.contact(), "second_step_locked", "");
        store.change(|_| async { Ok(Decision::new(notices.clone(), ())) }).await?;
    }
    outcome
}

/// Counts it as wrong until it proves right. A recovery code is too long to guess, so it stands outside the
/// lock, and whoever has the password cannot keep the owner out.
async fn count_guess(
    Accounts { runtime, store }: &Accounts,
    account: &Account,
    ticket: &Ticket,
    code: &AppCode,
) -> Result<Counted, Error> {
    if ticket.issued_at().plus(ticket::APP_LIFETIME) <= runtime.now() {
        return Err(Error::TokenExpired);
    }
    let counted = store.change(|_| async {
        let (key, now) = (keys::app_guesses(account.id), runtime.now());
        let mut guesses: Guesses = store.get(&key).await?.unwrap_or_default();
        let is_apps = matches!(code, AppCode::Current(_));
        if is_apps {
            guesses.lock.check(now)?;
        }
        let left = guesses.take(ticket.nonce.clone(), ticket, now).ok_or(Error::MaxAttempts)?;
        if !code.could_be_right() {
            return Err(Error::WrongCode { attempts_remaining: left + 1 });
        }
        if is_apps {
            guesses.lock = guesses.lock.after_failure(runtime.settings.limits.lock_after_failures, now);
        }
        let counted =
            Counted { attempts_remaining: left, would_lock: is_apps && guesses.lock.check(now).is_err() };
        Ok(Decision::new(vec![guesses.save(key, now)], counted))
    });
    counted.await
}

/// A used ticket has attempts of its own, apart from the lock, so that the last guess can be repeated too.
async fn count_repeat(
    Accounts { runtime, store }: &Accounts,
    account: &Account,
    ticket: &Ticket,
) -> Result<Counted, Error> {
    let counted = store.change(|_| async {
        let (key, now) = (keys::app_guesses(account.id), runtime.now());
        let mut guesses: Guesses = store.get(&key).await?.unwrap_or_default();
        let left = guesses.take(format!("{} again", ticket.nonce), ticket, now).ok_or(Error::InvalidToken)?;
        Ok(Decision::new(
            vec![guesses.save(key, now)],
            Counted { attempts_remaining: left, would_lock: false },
        ))
    });
    counted.await
}

fn clear_lock(account: &Account, now: Timestamp) -> Write {
    let write = Write::update(keys::app_guesses(account.id)).kept_until(now.plus(DAY));
    write.with("lock", Lock::default()).with("revision", random::id())
}

/// Marks a right code as used.
fn use_code(
    Accounts { runtime, .. }: &Accounts,
    account: &mut Account,
    code: &AppCode,
    attempts_remaining: u32,
) -> Result<SecondStep, Error> {
    let wrong = Error::WrongCode { attempts_remaining };
    let (id, app) = (account.id, account.factors.app.as_mut().ok_or(Error::InvalidToken)?);
    let code = match code {
        AppCode::Recovery(code) => {
            return app.use_recovery_code(id, code.reveal()).then_some(SecondStep::RecoveryCode).ok_or(wrong);
        }
        AppCode::Current(code) => code,
    };
    let secret = sealing::open(runtime, id, &app.sealed_secret)?;
    let step = step_of(secret.clone(), code, runtime.now()).ok_or(wrong)?;
    if step <= app.last_step {
        return Err(Error::UsedAppCode { attempts_remaining });
    }
    // Sealed afresh, so that it moves to the current key.
    (app.last_step, app.sealed_secret) = (step, sealing::seal(runtime, id, &secret)?);
    Ok(SecondStep::Totp)
}
