//! Resetting a password with the proof of a code.

use std::sync::Arc;

use rules::Error;
use rules::history::Actor;
use rules::idempotency::Idempotency;
use runtime::Runtime;
use store::{Decision, challenges};

use super::password::Password;
use super::proof::{Proof, Redeemable};
use crate::accounts::{Accounts, PendingAudit};
use crate::items::{accounts, tries};

pub struct PasswordResets(Accounts);

impl PasswordResets {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self(Accounts::new(runtime))
    }

    /// It ends every sign-in, and tells the owner by mail.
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

    async fn decide(
        &self,
        proof: &str,
        password: &Password,
        mark: Option<&str>,
        actor: Actor<'_>,
        audit: &PendingAudit<'_>,
    ) -> Result<Decision<()>, Error> {
        let proof = Proof::read(&self.0.runtime, proof, "password_reset")?;
        let Redeemable { challenge, account: before, is_repeat } =
            proof.redeemable(&self.0, mark, audit).await?;
        if is_repeat {
            return Ok(Decision::done(()));
        }
        let before = before.ok_or(Error::InvalidToken)?;
        let mut account = before.clone();
        account.set_password(&password.hash().await?)?;
        let now = self.0.runtime.now();
        account.void_sign_ins(now);
        account.kept_device = Some(challenge.device_id());
        let mut writes = accounts::save(Some(&before), &mut account);
        writes.push(challenges::spend(challenge.purpose.id, Some(account.id), mark, now));
        writes.extend(
            account.mailbox().and_then(|it| tries::of_strangers(&self.0.runtime, it)).map(|it| it.clear()),
        );
        writes.push(self.0.audit("password_reset", account.id, actor.caller));
        writes.extend(self.0.notices(account.id, account.mailbox(), "password_changed", actor.locale));
        Ok(Decision::new(writes, ()))
    }
}
