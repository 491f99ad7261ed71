//! What keeps the owner of an account out, beside the limits on codes.

use account_rules::account::Account;
use rules::Error;
use rules::error::Limit;
use rules::history::Audit;
use rules::hold::{Hold, HoldReason, HoldScope};
use rules::lock::Lock;
use rules::tally;
use serde::Deserialize;

use crate::accounts::Accounts;
use crate::items::{keys, tries};

#[derive(Deserialize)]
struct AppGuesses {
    #[serde(default)]
    lock: Lock,
}

pub async fn of_account(accounts: &Accounts, account: &Account) -> Result<Vec<Hold>, Error> {
    let (Accounts { runtime, store }, now) = (accounts, accounts.runtime.now());
    let (guesses, tries) = (keys::app_guesses(account.id), account.mailbox());
    let tries =
        tries.filter(|_| account.password_hash.is_some()).and_then(|it| tries::of_strangers(runtime, it));
    let items = store.read(tries.iter().map(|it| it.key()).chain([guesses.clone()])).await?;
    let mut holds = Vec::from_iter(account.disabled.then_some(Hold::lasting(HoldReason::Disabled)));
    if let Some(AppGuesses { lock }) = items.get(&guesses)?.filter(|_| account.factors.app.is_some()) {
        holds.push(Hold::until(HoldReason::AppLocked, HoldScope::All, lock.locked_until));
    }
    if let Some(tries) = tries {
        let window = tally::longest(&runtime.settings.limits.per_account);
        holds.extend(match tries.wait(&items, now)? {
            Some((_, wait)) => {
                Some(Hold::until(HoldReason::PasswordTries, HoldScope::NewDevices, now.plus(wait)))
            }
            None => out_of_tries(&store.audit(Some(account.id), now, None, now).await?.rows)
                .map(|it| Hold::until(HoldReason::PasswordTries, HoldScope::KnownDevice, it.at.plus(window))),
        });
    }
    holds.retain(|hold| hold.until.is_none_or(|until| until > now));
    Ok(holds)
}

/// Nothing lists the counts of an account's devices, so a full one is known by the refusal that it caused.
fn out_of_tries(newest_first: &[Audit]) -> Option<&Audit> {
    let clears_it = |it: &Audit| {
        it.result == "ok"
            && (it.action.starts_with("sign_in")
                || ["unlock", "password_reset"].contains(&it.action.as_str()))
    };
    newest_first
        .iter()
        .take_while(|it| !clears_it(it))
        .find(|it| it.result == <&str>::from(Limit::PasswordTries))
}
