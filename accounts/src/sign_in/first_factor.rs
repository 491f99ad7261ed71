//! Signing in with a password, or with the proof of a code.

use std::sync::Arc;

use account_rules::account::{Account, AuthProvider};
use account_rules::registration::Registrations;
use rules::Error;
use rules::digest::same_secret;
use rules::history::{Actor, Caller};
use rules::idempotency::Idempotency;
use rules::owner::Quota;
use rules::target::Target;
use runtime::sender::Sender;
use runtime::{Runtime, random};
use serde::Serialize;
use store::counters::Counter;
use store::{Decision, Items, Write, challenges};
use utoipa::ToSchema;
use uuid::Uuid;

use super::password::{Password, new_salt};
use super::password_tries::{self, PasswordTry};
use super::proof::{Proof, Redeemable};
use super::second_factor::{SecondFactor, SecondFactors};
use super::ticket;
use super::tokens::{self, FirstFactor, Tokens};
use crate::accounts::{Accounts, PendingAudit};
use crate::items::{accounts, keys, tries};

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

/// What comes with any call that may end in tokens.
#[derive(Clone, Copy)]
pub struct SignInCall<'a> {
    pub actor: Actor<'a>,
    pub idempotency: Option<&'a Idempotency>,
    pub trusted_device: Option<&'a str>,
}

impl SignInCall<'_> {
    pub(super) fn mark(self, runtime: &Runtime) -> Option<String> {
        self.idempotency.map(|call| call.mark(&runtime.keyring))
    }
}

/// A first factor that has been committed.
pub(super) enum Passed {
    SignedIn(Box<Tokens>),
    NeedsSecondFactor(Box<Account>, FirstFactor),
    /// By an earlier call with the same `Idempotency-Key`.
    NeedsSecondFactorAgain(Box<Account>, FirstFactor),
}

impl FirstFactors {
    pub fn new(runtime: &Arc<Runtime>, sender: Arc<dyn Sender>) -> Self {
        Self { accounts: Accounts::new(runtime), second_factors: SecondFactors::new(runtime, sender) }
    }

    pub async fn with_password(
        &self,
        email: &Target,
        password: &Password,
        device_token: Option<&str>,
        call: SignInCall<'_>,
    ) -> Result<SignIn, Error> {
        let (Accounts { runtime, store }, caller) = (&self.accounts, call.actor.caller);
        let audit = self.accounts.pending_audit("sign_in_pwd", caller).of_target(email);
        let signed_in = async {
            let (device_id, tries) = match self.accounts.device(device_token, email).await? {
                Some((device, Some(account))) => {
                    (device.id.clone(), tries::of_device(runtime, &account, &device.id))
                }
                _ => (random::id(), tries::of_strangers(runtime, email)),
            };
            let (account, refund) =
                self.check_password(email, password, tries.as_ref(), caller, &audit).await?;
            store.give_back(refund).await;
            let upgrade = password.upgrade(account.password_hash.as_deref().unwrap_or_default()).await?;
            let first = FirstFactor::new(AuthProvider::Credentials, &["pwd"], device_id, false);
            let passed = store.change(|refused| {
                self.decide_on_password(email, &account, upgrade.as_deref(), &first, call, refused)
            });
            self.go_on(passed.await?, call).await
        };
        let outcome = signed_in.await;
        audit.record_failure(outcome).await
    }

    pub async fn with_proof(&self, proof: &str, call: SignInCall<'_>) -> Result<SignIn, Error> {
        let audit = self.accounts.pending_audit("sign_in_otp", call.actor.caller);
        let signed_in = async {
            let proof = Proof::read(&self.accounts.runtime, proof, "login")?;
            let passed = self.accounts.store.change(|_| self.decide_on_proof(&proof, call, &audit)).await?;
            self.go_on_or_give_back(passed, call, challenges::unspend(proof.jti)).await
        };
        let outcome = signed_in.await;
        audit.record_failure(outcome).await
    }

    /// A refusal takes the same reads, writes and two hashes, whether the address is free, pending or taken.
    async fn check_password(
        &self,
        email: &Target,
        password: &Password,
        tries: Option<&Counter<'_>>,
        caller: &Caller,
        audit: &PendingAudit<'_>,
    ) -> Result<(Account, Vec<Write>), Error> {
        let (holder, pending_key) = (keys::holder(email), keys::registrations(email));
        let PasswordTry { refund, items, .. } =
            password_tries::count(&self.accounts, caller, tries, &[holder.clone(), pending_key.clone()])
                .await?;
        let account = accounts::named(&self.accounts.store, &items, &holder).await?;
        account.iter().for_each(|account| audit.note_user(account.id));
        let is_right = password.matches(account.as_ref().and_then(|it| it.password_hash.as_deref())).await?;
        if let Some(account) = account.filter(|_| is_right) {
            return Ok((account, refund));
        }
        if let Some(tries) = tries {
            password_tries::report_if_full(&self.accounts, tries, email).await?;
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
        upgrade: Option<&str>,
        first: &FirstFactor,
        call: SignInCall<'_>,
        refused: Items,
    ) -> Result<Decision<Passed>, Error> {
        // If it changed while the password was being hashed, a reset at that moment must win. An upgrade is no change.
        let current =
            if refused.is_empty() { Some(checked.clone()) } else { self.accounts.holding(email).await? };
        let is_the_same = |it: &Account| {
            it.password_hash == checked.password_hash
                || (it.id, it.generation) == (checked.id, checked.generation)
        };
        let before = current.filter(is_the_same).ok_or(Error::InvalidCredentials)?;
        before.check_enabled()?;
        let mut account = before.clone();
        let writes = match upgrade {
            Some(hash) => account.set_password(hash).map(|()| accounts::save(Some(&before), &mut account))?,
            None => vec![accounts::unchanged(&account)],
        };
        self.pass(account, first.clone(), writes, call)
    }

    async fn decide_on_proof(
        &self,
        proof: &Proof,
        call: SignInCall<'_>,
        audit: &PendingAudit<'_>,
    ) -> Result<Decision<Passed>, Error> {
        let runtime = &self.accounts.runtime;
        let mark = call.mark(runtime);
        let Redeemable { challenge, account: before, is_repeat } =
            proof.redeemable(&self.accounts, mark.as_deref(), audit).await?;
        let (target, now) = (&challenge.purpose.target, runtime.now());
        let first = FirstFactor::new(
            AuthProvider::Otp,
            &["otp", proof.channel.into()],
            challenge.device_id(),
            target.is_phone(),
        );
        if is_repeat {
            let account =
                before.filter(|it| !challenge.was_asked_before(it.voided_at)).ok_or(Error::InvalidToken)?;
            return self.pass_again(account, first, call).await;
        }
        let mut account = before.clone().unwrap_or_else(|| Account::new(Uuid::new_v4(), target, now));
        account.has_signed_in_by_code = true;
        let mut writes = match &before {
            Some(before) if before.has_signed_in_by_code => vec![accounts::unchanged(before)],
            Some(before) => accounts::save(Some(before), &mut account),
            None => self.accounts.create(&mut account, call.actor.caller)?,
        };
        writes.push(challenges::spend(challenge.purpose.id, Some(account.id), mark.as_deref(), now));
        // Proving the account clears its password tries, but a device clears only its own.
        let tries =
            account.mailbox().filter(|_| account.password_hash.is_some()).and_then(|mailbox| match challenge
                .quota()
            {
                Quota::Device(id) => tries::of_device(runtime, &account, id),
                Quota::Lane(_) => tries::of_strangers(runtime, mailbox),
            });
        writes.extend(tries.map(|tries| tries.clear()));
        self.pass(account, first, writes, call)
    }

    /// Adds a new session to `writes`, unless a second factor must come first.
    pub(super) fn pass(
        &self,
        account: Account,
        first: FirstFactor,
        mut writes: Vec<Write>,
        call: SignInCall<'_>,
    ) -> Result<Decision<Passed>, Error> {
        let first = match (account.needs_second_factor(), call.trusted_device) {
            (false, _) => first,
            (true, Some(token)) => ticket::check_trusted(&self.accounts.runtime, &account, token)
                .map(|()| first.and(Some("trusted_device")))?,
            (true, None) => {
                writes.push(self.accounts.audit("first_factor", account.id, call.actor.caller));
                return Ok(Decision::new(writes, Passed::NeedsSecondFactor(account.into(), first)));
            }
        };
        let new =
            tokens::start_session(&self.accounts, &account, &first, call.idempotency, call.actor.caller);
        Ok(Decision::new([writes, new.writes].concat(), Passed::SignedIn(new.tokens.into())))
    }

    /// For the repeat of a call that has passed.
    pub(super) async fn pass_again(
        &self,
        account: Account,
        first: FirstFactor,
        call: SignInCall<'_>,
    ) -> Result<Decision<Passed>, Error> {
        Ok(Decision::done(match account.needs_second_factor() && call.trusted_device.is_none() {
            true => Passed::NeedsSecondFactorAgain(account.into(), first),
            false => Passed::SignedIn(tokens::again(&self.accounts, &first, call.idempotency).await?.into()),
        }))
    }

    /// If the second factor's code does not go, the caller is told to try again. So what they spent must still work.
    pub(super) async fn go_on_or_give_back(
        &self,
        passed: Passed,
        call: SignInCall<'_>,
        give_back: Write,
    ) -> Result<SignIn, Error> {
        let is_repeat = matches!(passed, Passed::NeedsSecondFactorAgain(..));
        let signed_in = self.go_on(passed, call).await;
        if let (Err(Error::RateLimit { .. } | Error::DeliveryFailed), false) = (&signed_in, is_repeat) {
            self.accounts.store.transact(vec![give_back]).await.map(drop)?;
        }
        signed_in
    }

    async fn go_on(&self, passed: Passed, call: SignInCall<'_>) -> Result<SignIn, Error> {
        Ok(match passed {
            Passed::SignedIn(tokens) => SignIn::Done(tokens),
            Passed::NeedsSecondFactor(account, first) | Passed::NeedsSecondFactorAgain(account, first) => {
                SignIn::Halfway { second_factor: self.second_factors.start(&account, first, call).await? }
            }
        })
    }
}
