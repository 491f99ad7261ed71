//! Resetting a password with the proof of a code.

use std::sync::Arc;

use account_rules::account::Account;
use account_rules::ways_in::{Kind, WayIn};
use rules::Error;
use rules::history::{Actor, Caller};
use rules::idempotency::Idempotency;
use rules::notice::{Detail, Details, Notice};
use runtime::Runtime;
use store::{Decision, challenges};

use super::password::Password;
use super::proof::{Proof, Redeemable};
use crate::accounts::{Accounts, PendingAudit};
use crate::items::tries;

pub struct PasswordResets(Accounts);

impl PasswordResets {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self(Accounts::new(runtime))
    }

    /// It ends every sign-in, removes what the old password alone added lately, and tells the owner.
    pub async fn reset(
        &self,
        proof: &str,
        password: &Password,
        idempotency: Option<&Idempotency>,
        actor: Actor<'_>,
    ) -> Result<(), Error> {
        let mark = idempotency.map(|call| call.mark(&self.0.runtime.keyring));
        let audit = self.0.pending_audit("password_reset", actor.caller);
        let outcome =
            self.0.store.change(|_| self.decide(proof, password, mark.as_deref(), actor, &audit)).await;
        audit.record_failure(outcome).await
    }

    /// Refuses as `reset` would whatever the password, and spends nothing.
    pub async fn check(&self, proof: &str, caller: &Caller) -> Result<(), Error> {
        let audit = self.0.pending_audit("password_reset", caller);
        let checked = async {
            let proof = Proof::read(&self.0.runtime, proof, "password_reset")?;
            let account = proof.redeemable(&self.0, None, &audit).await?.account;
            account.ok_or(Error::InvalidToken)?.check_may_have_password()
        };
        let outcome = checked.await;
        audit.record_failure(outcome).await
    }

    async fn decide(
        &self,
        proof: &str,
        password: &Password,
        mark: Option<&str>,
        actor: Actor<'_>,
        audit: &PendingAudit<'_>,
    ) -> Result<Decision<()>, Error> {
        let proof = Proof::read(&self.0.runtime, proof, "password_reset")?;
        let Redeemable { challenge, account: before, is_repeat, .. } =
            proof.redeemable(&self.0, mark, audit).await?;
        if is_repeat {
            return Ok(Decision::done(()));
        }
        let before = before.ok_or(Error::InvalidToken)?;
        let mut account = before.clone();
        account.set_password(&password.hash().await?)?;
        let now = self.0.runtime.now();
        let gone = account.undo_old_password(&challenge.purpose.target, now);
        account.spare_device(Some(challenge.device_id()));
        let mut writes = self.0.save(&before, &mut account);
        writes.push(challenges::spend(challenge.purpose.id, Some(account.id), mark, now));
        writes.extend(
            account.mailbox().and_then(|it| tries::of_strangers(&self.0.runtime, it)).map(|it| it.clear()),
        );
        writes.push(self.0.audit("password_reset", account.id, actor.caller));
        let notice = |target| Notice {
            details: what_went(&before, &gone, &account),
            ..Notice::new(target, "password_changed", account.language_or(actor.locale))
        };
        writes.extend(self.0.tell(account.id, account.contact().map(notice)));
        let lost_address = before.mailbox().filter(|_| account.email.is_none());
        writes.extend(self.0.notices(&account, lost_address, "email_changed", actor.locale));
        Ok(Decision::new(writes, ()))
    }
}

/// A target is named by its mask, and anything else by its kind: a passkey's own name may be a thief's text.
fn what_went(before: &Account, gone: &[WayIn], after: &Account) -> Details {
    let name = |way_in: &WayIn| {
        let target = before.targets().find(|target| WayIn::target(target) == *way_in);
        target.map_or(way_in.kind.into(), |target| target.masked()).to_owned()
    };
    let others = after.ways_in().into_iter().filter(|way_in| way_in.kind != Kind::Password);
    let left = others.map(|way_in| name(&way_in)).chain(after.factors.app.as_ref().map(|_| "app".to_owned()));
    Details::from([
        ("removed".to_owned(), Detail::List(gone.iter().map(name).collect())),
        ("left".to_owned(), Detail::List(left.collect())),
    ])
}
