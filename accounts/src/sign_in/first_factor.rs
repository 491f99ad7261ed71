//! Signing in with a password, or with the proof of a code.

use std::sync::Arc;

use account_rules::account::{Account, AuthProvider};
use account_rules::registration::Registrations;
use account_rules::session::Method;
use rules::Error;
use rules::digest::same_secret;
use rules::history::{Actor, Caller};
use rules::target::Target;
use runtime::Runtime;
use runtime::sender::Sender;
use serde::Serialize;
use store::{Decision, Items, Write, challenges};
use utoipa::ToSchema;
use uuid::Uuid;

use super::password::{Password, new_salt};
use super::password_tries::{self, PasswordTry};
use super::proof::Proof;
use super::second_factor::{SecondFactor, SecondFactors};
use super::tokens::{self, Tokens};
use crate::accounts::{Accounts, PendingAudit};
use crate::items::{accounts, keys};

pub struct FirstFactors {
    accounts: Accounts,
    second_factors: SecondFactors,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum SignIn {
    Done(Box<Tokens>),
    #[serde(rename_all = "camelCase")]
    Halfway {
        second_factor: SecondFactor,
    },
}

/// A first factor that has been committed.
enum Passed {
    SignedIn(Box<Tokens>),
    NeedsSecondFactor(Box<Account>, Method),
}

impl FirstFactors {
    pub fn new(runtime: &Arc<Runtime>, sender: Arc<dyn Sender>) -> Self {
        Self { accounts: Accounts::new(runtime), second_factors: SecondFactors::new(runtime, sender) }
    }

    pub async fn with_password(
        &self,
        email: &Target,
        password: &Password,
        actor: Actor<'_>,
    ) -> Result<SignIn, Error> {
        let audit = self.accounts.pending_audit("sign_in_pwd", actor.caller).of_target(email);
        let signed_in = async {
            let (account, refund) = self.check_password(email, password, actor.caller, &audit).await?;
            let passed = self
                .accounts
                .store
                .change(|refused| self.decide_on_password(email, &account, actor.caller, refused))
                .await?;
            self.accounts.store.give_back(refund).await;
            self.go_on(passed, actor).await
        };
        let outcome = signed_in.await;
        audit.record_failure(outcome).await
    }

    pub async fn with_proof(&self, proof: &str, actor: Actor<'_>) -> Result<SignIn, Error> {
        let audit = self.accounts.pending_audit("sign_in_otp", actor.caller);
        let signed_in = async {
            let proof = Proof::read(&self.accounts.runtime, proof, "login")?;
            let passed =
                self.accounts.store.change(|_| self.decide_on_proof(&proof, actor.caller, &audit)).await?;
            let signed_in = self.go_on(passed, actor).await;
            // The second factor's code did not go. The caller is told to try again, so the proof must still work.
            if let Err(Error::RateLimit { .. } | Error::DeliveryFailed) = signed_in {
                self.accounts.store.transact(vec![challenges::unspend(proof.jti)]).await.map(drop)?;
            }
            signed_in
        };
        let outcome = signed_in.await;
        audit.record_failure(outcome).await
    }

    /// A refusal takes the same reads, writes and two hashes, whether the address is free, pending or taken.
    async fn check_password(
        &self,
        email: &Target,
        password: &Password,
        caller: &Caller,
        audit: &PendingAudit<'_>,
    ) -> Result<(Account, Vec<Write>), Error> {
        let (holder, pending_key) = (keys::holder(email), keys::registrations(email));
        let PasswordTry { refund, items } = password_tries::count(
            &self.accounts,
            caller,
            Some(email),
            &[holder.clone(), pending_key.clone()],
        )
        .await?;
        let account = accounts::named(&self.accounts.store, &items, &holder).await?;
        account.iter().for_each(|account| audit.note_user(account.id));
        let is_right = password.matches(account.as_ref().and_then(|it| it.password_hash.as_deref())).await?;
        if let Some(account) = account.filter(|_| is_right) {
            return Ok((account, refund));
        }
        let pending = items
            .get(&pending_key)?
            .unwrap_or(Registrations { salt: new_salt(), ..Registrations::default() });
        let hash = password.hash_with(&pending.salt).await?;
        let is_pending =
            pending.live(self.accounts.runtime.now()).iter().any(|it| same_secret(&hash, &it.password_hash));
        Err(if is_pending { Error::EmailNotVerified } else { Error::InvalidCredentials })
    }

    async fn decide_on_password(
        &self,
        email: &Target,
        checked: &Account,
        caller: &Caller,
        refused: Items,
    ) -> Result<Decision<Passed>, Error> {
        // If it changed while the password was being hashed, a reset at that moment must win.
        let current =
            if refused.is_empty() { Some(checked.clone()) } else { self.accounts.holding(email).await? };
        let account = current
            .filter(|it| it.password_hash == checked.password_hash)
            .ok_or(Error::InvalidCredentials)?;
        account.check_enabled()?;
        let method = Method { provider: AuthProvider::Credentials, amr: vec!["pwd".to_owned()] };
        let writes = vec![accounts::unchanged(&account)];
        Ok(self.pass(account, method, writes, caller))
    }

    async fn decide_on_proof(
        &self,
        proof: &Proof,
        caller: &Caller,
        audit: &PendingAudit<'_>,
    ) -> Result<Decision<Passed>, Error> {
        let ((challenge, before), now) =
            (proof.redeemable(&self.accounts, audit).await?, self.accounts.runtime.now());
        let mut account =
            before.clone().unwrap_or_else(|| Account::new(Uuid::new_v4(), &challenge.purpose.target, now));
        account.has_signed_in_by_code = true;
        let mut writes = match &before {
            Some(before) if before.has_signed_in_by_code => vec![accounts::unchanged(before)],
            Some(before) => accounts::save(Some(before), &mut account),
            None => self.accounts.create(&mut account, caller)?,
        };
        writes.push(challenges::spend(challenge.purpose.id, account.id, now));
        let method = Method {
            provider: AuthProvider::Otp,
            amr: ["otp", proof.channel.into()].map(str::to_owned).into(),
        };
        Ok(self.pass(account, method, writes, caller))
    }

    /// Adds a new session to `writes`, unless a second factor must come first.
    fn pass(
        &self,
        account: Account,
        method: Method,
        mut writes: Vec<Write>,
        caller: &Caller,
    ) -> Decision<Passed> {
        if account.two_factor {
            writes.push(self.accounts.audit("first_factor", account.id, caller));
            return Decision::new(writes, Passed::NeedsSecondFactor(account.into(), method));
        }
        let new = tokens::start_session(&self.accounts, &account, method, caller);
        Decision::new([writes, new.writes].concat(), Passed::SignedIn(new.tokens.into()))
    }

    async fn go_on(&self, passed: Passed, actor: Actor<'_>) -> Result<SignIn, Error> {
        Ok(match passed {
            Passed::SignedIn(tokens) => SignIn::Done(tokens),
            Passed::NeedsSecondFactor(account, method) => {
                SignIn::Halfway { second_factor: self.second_factors.start(&account, method, actor).await? }
            }
        })
    }
}
