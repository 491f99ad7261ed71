//! Asking for a code and checking one, with what that means for accounts.

use std::sync::Arc;

use account_rules::endings::Held;
use engine::sender::Sender;
use engine::{Challenges, ExtraWrites, Guess, Request, Requests, Sent, Subject, Verifications, Verified};
use rules::Error;
use rules::challenge::{Challenge, Lane};
use rules::error::Conflict;
use rules::history::{Actor, Human};
use rules::owner::Owner;
use rules::target::Target;
use runtime::Runtime;

use crate::accounts::Accounts;
use crate::items::{accounts, keys};
use crate::members::Member;

/// In this context, a member's right code puts the target on their account.
const ADDS_A_TARGET: &str = "signup";

pub struct CodeRequests {
    accounts: Accounts,
    requests: Requests,
}

impl CodeRequests {
    pub fn new(runtime: &Arc<Runtime>, sender: Arc<dyn Sender>) -> Self {
        Self { accounts: Accounts::new(runtime), requests: Requests::new(runtime, sender) }
    }

    pub async fn request(
        &self,
        mut request: Request,
        access_token: Option<&str>,
        device_token: Option<&str>,
    ) -> Result<Sent, Error> {
        // Someone who is signed in has a challenge of their own. Any other token is a stranger's, and no error.
        let runtime = &self.accounts.runtime;
        let matters = request.context == ADDS_A_TARGET || request.target.is_phone();
        let member = match access_token.filter(|_| matters && runtime.settings.accounts.enabled) {
            Some(token) => Member::authenticate(&self.accounts, Some(token)).await.ok(),
            None => None,
        };
        request.is_signed_in = member.is_some();
        // The console runs no script from another site, so it cannot show a puzzle.
        if request.context == "login" && runtime.settings.is_staff(&request.target) {
            request.human = Human::Vouched;
        }
        if let Some(member) = member.filter(|_| request.context == ADDS_A_TARGET) {
            (request.lane, request.owner) = (Lane::Member, Some(member.as_owner()));
        } else if let Some((device, _)) = self.accounts.device(device_token, &request.target).await? {
            request.owner = Some(Owner::Device(device.id));
        }
        self.requests.request(&request).await
    }
}

pub struct CodeVerifications {
    accounts: Accounts,
    verifications: Verifications,
    challenges: Challenges,
}

impl CodeVerifications {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        let (verifications, challenges) = (Verifications::new(runtime), Challenges::new(runtime));
        Self { accounts: Accounts::new(runtime), verifications, challenges }
    }

    pub async fn verify(&self, guess: &Guess) -> Result<Verified, Error> {
        Ok(self.verify_with(guess, |_| async { Ok(ExtraWrites::none()) }).await?.0)
    }

    /// For the public route, where the caller may be a member who is adding a target.
    pub async fn verify_as(
        &self,
        mut guess: Guess,
        access_token: Option<&str>,
        device_token: Option<&str>,
        actor: Actor<'_>,
    ) -> Result<Verified, Error> {
        let runtime = &self.accounts.runtime;
        // Other services' clients send a bearer token of their own with every call.
        let access_token = access_token.filter(|token| runtime.keyring.is_named_by(token, runtime.issuer()));
        if !(access_token.is_some()
            && runtime.settings.accounts.enabled
            && self.adds_a_target(&guess).await?)
        {
            if let Subject::Target { target, .. } = &guess.subject {
                guess.owner = self
                    .accounts
                    .device(device_token, target)
                    .await?
                    .map(|(device, _)| Owner::Device(device.id));
            }
            return self.verify(&guess).await;
        }
        let member = Member::authenticate(&self.accounts, access_token).await?;
        member.check_fresh(runtime.now())?;
        guess.owner = Some(member.as_owner());
        guess.idempotency = guess.idempotency.map(|call| call.by(&member.account.id.to_string()));
        Ok(self.verify_with(&guess, |challenge| self.add_target(&member, challenge, actor)).await?.0)
    }

    /// Every check of a code comes through here, since any proof of an inbox ends the registrations that
    /// others may have started for it.
    pub(crate) async fn verify_with<T, F>(
        &self,
        guess: &Guess,
        if_right: impl Fn(Challenge) -> F,
    ) -> Result<(Verified, Option<T>), Error>
    where
        F: Future<Output = Result<ExtraWrites<T>, Error>>,
    {
        let with_discard = |challenge: Challenge| {
            let (target, enabled) =
                (&challenge.purpose.target, self.accounts.runtime.settings.accounts.enabled);
            let discard = (enabled && !target.is_phone()).then(|| accounts::discard_registrations(target));
            // Only a webhook would tell of it, so nothing is read without one.
            let holder =
                (enabled && self.accounts.runtime.settings.webhook.is_some()).then(|| keys::holder(target));
            let extra = if_right(challenge);
            async move {
                let mut extra = extra.await?;
                let discard = discard.filter(|it| extra.writes.iter().all(|write| write.key() != it.key()));
                extra.writes.extend(discard);
                extra.user_id = match holder.filter(|_| extra.verified_by.is_none()) {
                    Some(holder) => accounts::holders_id(&self.accounts.store, &holder).await?,
                    None => extra.verified_by,
                };
                Ok(extra)
            }
        };
        self.verifications.verify(guess, with_discard).await
    }

    /// Known before the guess is counted, so that a bad token costs no attempt.
    async fn adds_a_target(&self, guess: &Guess) -> Result<bool, Error> {
        Ok(match &guess.subject {
            Subject::Target { context, .. } | Subject::Id { context: Some(context), .. } => {
                context == ADDS_A_TARGET
            }
            Subject::Id { id, context: None } => {
                self.challenges.get(*id).await?.is_some_and(|it| it.purpose.context == ADDS_A_TARGET)
            }
        })
    }

    /// Puts the target on the account of whoever gave the code, and no one else's.
    async fn add_target(
        &self,
        member: &Member,
        challenge: Challenge,
        actor: Actor<'_>,
    ) -> Result<ExtraWrites<()>, Error> {
        let (id, target, now) = (member.account.id, &challenge.purpose.target, self.accounts.runtime.now());
        let (tenure, before) =
            (self.accounts.tenure(target).await?, member.read_again(&self.accounts).await?);
        if tenure.holder.as_ref().is_some_and(|holder| holder.id != id) {
            return Err(Error::Conflict(Conflict::TargetTaken));
        }
        if !(tenure.holds(Held::Proof(&challenge), now) && before.holds(Held::Proof(&challenge), now)) {
            return Err(Error::Expired);
        }
        let mut account = before.clone();
        let gone = account.change_target(target, challenge.asked_at(), &member.session, now);
        let mut writes = member.save(&self.accounts, &before, &mut account);
        writes.extend(self.accounts.tell_of_followers(&account, &gone, actor.locale));
        writes.push(self.accounts.audit(&format!("{}_verified", target.field()), id, actor.caller));
        let replaces = before.targets().any(|old| old.is_phone() == target.is_phone());
        let template = format!("{}_{}", target.field(), if replaces { "changed" } else { "added" });
        // A text is paid for, so the phone hears only of its own replacement, or if there is no address to tell.
        let is_told = |old: &&Target| !old.is_phone() || target.is_phone() || !replaces;
        let told = before.targets().filter(is_told).filter(|_| !before.has(target));
        writes.extend(self.accounts.notices(&account, told, &template, actor.locale));
        Ok(ExtraWrites::by(id, writes, ()))
    }
}
