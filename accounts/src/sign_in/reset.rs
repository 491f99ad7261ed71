//! Resetting a password with the proof of a code.

use std::sync::Arc;

use rules::Error;
use rules::history::Actor;
use runtime::Runtime;
use store::{Decision, challenges};

use super::password::Password;
use super::proof::Proof;
use crate::accounts::{Accounts, PendingAudit};
use crate::items::accounts;

pub struct PasswordResets(Accounts);

impl PasswordResets {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self(Accounts::new(runtime))
    }

    /// It ends every sign-in, and tells the owner by mail.
    pub async fn reset(&self, proof: &str, password: &Password, actor: Actor<'_>) -> Result<(), Error> {
        let audit = self.0.pending_audit("password_reset", actor.caller);
        let outcome = self.0.store.change(|_| self.decide(proof, password, actor, &audit)).await;
        audit.record_failure(outcome).await
    }

    async fn decide(
        &self,
        proof: &str,
        password: &Password,
        actor: Actor<'_>,
        audit: &PendingAudit<'_>,
    ) -> Result<Decision<()>, Error> {
        let proof = Proof::read(&self.0.runtime, proof, "password_reset")?;
        let (challenge, before) = proof.redeemable(&self.0, audit).await?;
        let before = before.ok_or(Error::InvalidToken)?;
        let mut account = before.clone();
        account.set_password(&password.hash().await?)?;
        let now = self.0.runtime.now();
        account.void_sign_ins(now);
        let mut writes = accounts::save(Some(&before), &mut account);
        writes.push(challenges::spend(challenge.purpose.id, account.id, now));
        writes.push(self.0.audit("password_reset", account.id, actor.caller));
        writes.extend(self.0.notices(account.mailbox(), "password_changed", actor.locale));
        Ok(Decision::new(writes, ()))
    }
}
