//! Signing in with a password, or with the proof of a code.

use std::sync::Arc;

use account_rules::account::Account;
use account_rules::method::AuthProvider;
use account_rules::registration::Registrations;
use account_rules::ways_in::WayIn;
use engine::sender::Sender;
use rules::Error;
use rules::digest::same_secret;
use rules::history::Caller;
use rules::owner::Quota;
use rules::target::Target;
use runtime::{Runtime, random};
use store::counters::Counter;
use store::{Decision, Items, Write, challenges};
use uuid::Uuid;

use super::call::SignInCall;
use super::entrance::{Arrival, Passed};
use super::evidence::Evidence;
use super::password::{Password, new_salt};
use super::password_tries::{self, PasswordTry};
use super::proof::{Proof, Redeemable};
use super::second_factor::{Progress, SecondFactors};
use crate::accounts::{Accounts, PendingAudit};
use crate::items::{accounts, keys, tries};
use crate::newcomers::Newcomers;
use crate::repeats::{Attempt, Repeats};

pub struct FirstFactors {
    accounts: Accounts,
    newcomers: Newcomers,
    second_factors: SecondFactors,
}

impl FirstFactors {
    pub fn new(runtime: &Arc<Runtime>, sender: Arc<dyn Sender>) -> Self {
        Self {
            accounts: Accounts::new(runtime),
            newcomers: Newcomers::new(sender.clone()),
            second_factors: SecondFactors::new(runtime, sender),
        }
    }

    pub async fn with_password(
        &self,
        email: &Target,
        password: &Password,
        device_token: Option<&str>,
        call: SignInCall<'_>,
    ) -> Result<Progress, Error> {
        let (Accounts { runtime, store }, caller) = (&self.accounts, call.actor.caller);
        let audit = self.accounts.pending_audit("sign_in_pwd", caller).of_target(email);
        let signed_in = async {
            let (device_id, tries) = match self.accounts.device(device_token, email).await? {
                Some((device, Some(account))) => {
                    audit.note_user(account.id);
                    (device.id.clone(), tries::of_device(runtime, &account, &device.id))
                }
                _ => (random::id(), tries::of_strangers(runtime, email)),
            };
            let (account, refund) =
                self.check_password(email, password, tries.as_ref(), caller, &audit).await?;
            store.give_back(refund).await;
            let upgrade = password.upgrade(account.password_hash.as_deref().unwrap_or_default()).await?;
            let evidence = Evidence::new(AuthProvider::Credentials, &["pwd"], WayIn::password(), device_id);
            let repeats = Repeats::of(&self.accounts, call.idempotency);
            let passed = store.change(|refused| {
                self.decide_on_password(&account, upgrade.as_deref(), &evidence, &repeats, call, refused)
            });
            self.second_factors.follow(passed.await?, call.actor, repeats.give_back()).await
        };
        let outcome = signed_in.await;
        audit.record_failure(outcome).await
    }

    pub async fn with_proof(&self, proof: &str, call: SignInCall<'_>) -> Result<Progress, Error> {
        let audit = self.accounts.pending_audit("sign_in_otp", call.actor.caller);
        let signed_in = async {
            let proof = Proof::read(&self.accounts.runtime, proof, "login")?;
            let passed = self.accounts.store.change(|_| self.decide_on_proof(&proof, call, &audit)).await?;
            self.second_factors.follow(passed, call.actor, Some(challenges::unspend(proof.jti))).await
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
        checked: &Account,
        upgrade: Option<&str>,
        evidence: &Evidence,
        repeats: &Repeats<'_>,
        call: SignInCall<'_>,
        refused: Items,
    ) -> Result<Decision<Passed>, Error> {
        // If it changed while the password was being hashed, a reset at that moment must win. An upgrade is no change.
        let current =
            if refused.is_empty() { Some(checked.clone()) } else { self.accounts.get(checked.id).await? };
        let is_the_same = |it: &Account| {
            it.mailbox() == checked.mailbox()
                && (it.password_hash == checked.password_hash || it.generation() == checked.generation())
        };
        let account = current.filter(is_the_same).ok_or(Error::InvalidCredentials)?;
        let arrival = || Arrival::at(account.clone(), evidence.clone());
        let attempt = repeats.attempt(&self.accounts).await?;
        if let Attempt::Repeat { key } = &attempt {
            match arrival().pass_again(&self.accounts, SignInCall { idempotency: Some(key), ..call }).await {
                // That sign-in has been used or has ended. The password is still right, so this is a new one.
                Err(Error::InvalidToken) => {}
                passed => return passed.map(Decision::done),
            }
        }
        let ((key, claim), mut arrival) = (attempt.into_first(), arrival());
        arrival.writes.extend(claim);
        upgrade.map_or(Ok(()), |hash| arrival.account.set_password(hash))?;
        arrival.pass(&self.accounts, &self.newcomers, SignInCall { idempotency: key.as_ref(), ..call }).await
    }

    async fn decide_on_proof(
        &self,
        proof: &Proof,
        call: SignInCall<'_>,
        audit: &PendingAudit<'_>,
    ) -> Result<Decision<Passed>, Error> {
        let runtime = &self.accounts.runtime;
        let mark = call.mark(runtime);
        let Redeemable { challenge, account: before, is_repeat, still_holds } =
            proof.redeemable(&self.accounts, mark.as_deref(), audit).await?;
        let (target, amr, now) = (&challenge.purpose.target, ["otp", proof.channel.into()], runtime.now());
        let evidence = Evidence {
            by_phone: target.is_phone(),
            ..Evidence::new(AuthProvider::Otp, &amr, WayIn::target(target), challenge.device_id())
        };
        if is_repeat {
            let account = before.filter(|_| still_holds).ok_or(Error::InvalidToken)?;
            return Arrival::at(account, evidence).pass_again(&self.accounts, call).await.map(Decision::done);
        }
        let mut account = before.clone().unwrap_or_else(|| Account::new(Uuid::new_v4(), &challenge, now));
        account.has_signed_in_by_code = true;
        if !account.needs_second_factor() {
            self.accounts.note_language(&mut account, challenge.locale());
        }
        let mut writes =
            vec![challenges::spend(challenge.purpose.id, Some(account.id), mark.as_deref(), now)];
        // Proving the account clears its password tries, but a device clears only its own.
        if let Some(mailbox) = account.mailbox().filter(|_| account.password_hash.is_some()) {
            let tries = match challenge.quota() {
                Quota::Device(id) => tries::of_device(runtime, &account, id),
                Quota::Lane(_) => tries::of_strangers(runtime, mailbox),
            };
            writes.extend(tries.map(|tries| tries.clear()));
        }
        Arrival { before, account, evidence, writes }.pass(&self.accounts, &self.newcomers, call).await
    }
}
