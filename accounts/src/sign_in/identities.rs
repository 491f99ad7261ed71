//! Signing in with Google or Apple, and linking them. An identity is the provider's `sub`, never an address.

use std::sync::Arc;

use account_rules::account::Account;
use account_rules::endings::{Event, Held};
use account_rules::factors::IdentityProvider;
use account_rules::user::User;
use account_rules::ways_in::{Kind, WayIn};
use engine::sender::Sender;
use rules::Error;
use rules::error::{Conflict, Forbidden};
use rules::history::Actor;
use runtime::{Runtime, random};
use store::Decision;
use uuid::Uuid;

use super::call::{Intent, SignInCall};
use super::entrance::{Arrival, Passed};
use super::evidence::Evidence;
use super::id_token::{IdToken, Issuers, OfferedToken};
use super::second_factor::{Progress, SecondFactors};
use crate::accounts::{Accounts, PendingAudit};
use crate::items::single_use::{SingleUse, Status};
use crate::items::{accounts, keys};
use crate::members::Member;
use crate::newcomers::Newcomers;

pub struct Identities {
    accounts: Accounts,
    newcomers: Newcomers,
    second_factors: SecondFactors,
    issuers: Issuers,
}

impl Identities {
    pub fn new(runtime: &Arc<Runtime>, sender: Arc<dyn Sender>) -> Self {
        Self {
            accounts: Accounts::new(runtime),
            newcomers: Newcomers::new(sender.clone()),
            second_factors: SecondFactors::new(runtime, sender),
            issuers: Issuers::new(runtime),
        }
    }

    pub async fn sign_in(&self, offered: &OfferedToken, call: SignInCall<'_>) -> Result<Progress, Error> {
        let token = self.issuers.check(offered, self.accounts.runtime.now()).await?;
        let audit = self
            .accounts
            .pending_audit(&format!("sign_in_{}", <&str>::from(offered.provider)), call.actor.caller);
        let runtime = &self.accounts.runtime;
        let once = SingleUse::new(&token.signed_part, call.mark(runtime), runtime.now());
        let signed_in = async {
            let passed = self.accounts.store.change(|_| self.decide(&token, &once, call, &audit)).await?;
            self.second_factors.follow(passed, call.actor, Some(once.give_back())).await
        };
        let outcome = signed_in.await;
        audit.record_failure(outcome).await
    }

    async fn decide(
        &self,
        token: &IdToken,
        once: &SingleUse,
        call: SignInCall<'_>,
        audit: &PendingAudit<'_>,
    ) -> Result<Decision<Passed>, Error> {
        let status = once.status(&self.accounts.store).await?;
        if matches!(status, Status::Used) {
            return Err(Error::InvalidToken);
        }
        let mut arrival = self.arrival(token, call.intent, audit).await?;
        if let Status::UsedByThisCall(at) = status {
            if arrival.before.as_ref().is_none_or(|account| account.changed_at() > at) {
                return Err(Error::InvalidToken);
            }
            return arrival.pass_again(&self.accounts, call).await.map(Decision::done);
        }
        if arrival.account.nickname.is_none() && !arrival.account.needs_second_factor() {
            arrival.account.nickname = token.nickname.clone();
        }
        arrival.writes.push(once.spend(token.expires_at));
        arrival.pass(&self.accounts, &self.newcomers, call).await
    }

    /// At the account that has the identity, or else at the one that has its address, or else at a new one.
    async fn arrival(
        &self,
        token: &IdToken,
        intent: Intent<'_>,
        audit: &PendingAudit<'_>,
    ) -> Result<Arrival, Error> {
        let (identity, provider) = (&token.identity, token.identity.provider);
        let own = accounts::tenure(&self.accounts.store, &keys::identity_holder(identity)).await?;
        let lacks_address = own.holder.as_ref().is_none_or(|account| account.email.is_none());
        let addresses = match token.verified_email.as_ref().filter(|_| lacks_address) {
            Some(email) => Some(self.accounts.tenure(email).await?),
            None => None,
        };
        let address_holder = addresses.as_ref().and_then(|it| it.holder.as_ref());
        if own.holder.is_none() && address_holder.is_some() && !token.is_authority {
            return Err(match intent {
                Intent::SignIn { .. } => Error::Conflict(Conflict::LinkWhileSignedIn),
                Intent::Reauthenticate { .. } => Error::Forbidden(Forbidden::AnotherAccount),
            });
        }
        let before = own.holder.as_ref().or(address_holder).cloned();
        before.iter().for_each(|account| audit.note_user(account.id));
        before.iter().try_for_each(Account::check_enabled)?;
        let (held, now) = (Held::IdToken { issued_at: token.issued_at }, self.accounts.runtime.now());
        let by_address = addresses.as_ref().filter(|_| own.holder.is_none() && token.is_authority);
        if !(own.holds(held, now) && by_address.is_none_or(|it| it.holds(held, now))) {
            return Err(Error::InvalidToken);
        }
        let is_free = lacks_address && address_holder.is_none();
        let unproved =
            token.verified_email.as_ref().filter(|_| is_free && (before.is_some() || !token.is_authority));
        let evidence = Evidence {
            joins: (own.holder.is_none() && before.is_some()).then(|| identity.clone()),
            address_to_confirm: unproved.map(|email| email.address().to_owned()),
            ..Evidence::new(provider.into(), &[provider.into()], WayIn::identity(identity), random::id())
        };
        match before {
            Some(account) => Ok(Arrival::at(account, evidence)),
            None => self.arrival_of_newcomer(token, evidence),
        }
    }

    fn arrival_of_newcomer(&self, token: &IdToken, evidence: Evidence) -> Result<Arrival, Error> {
        let (now, email) =
            (self.accounts.runtime.now(), token.verified_email.as_ref().filter(|_| token.is_authority));
        let mut account = Account::empty(Uuid::new_v4(), now);
        email.inspect(|email| account.vouch_for(email, now));
        // A person's own identity made the account, and stays when the address changes. A workplace's does not.
        let source = email.filter(|_| token.is_a_workplaces).map(|email| account.through(email));
        account.add_identity(token.identity.clone(), source.unwrap_or_default(), now)?;
        Ok(Arrival {
            before: None,
            account,
            evidence,
            writes: Vec::from_iter(email.map(accounts::discard_registrations)),
        })
    }

    pub async fn link(
        &self,
        access_token: Option<&str>,
        offered: &OfferedToken,
        actor: Actor<'_>,
    ) -> Result<User, Error> {
        let Accounts { runtime, store } = &self.accounts;
        let member = Member::fresh(&self.accounts, access_token, "identity_linked", actor.caller).await?;
        let token = self.issuers.check(offered, runtime.now()).await?;
        let once = SingleUse::new(&token.signed_part, None, runtime.now());
        let linked = store.change(|_| async {
            let Status::Unused = once.status(store).await? else { return Err(Error::InvalidToken) };
            let tenure = accounts::tenure(store, &keys::identity_holder(&token.identity)).await?;
            if tenure.holder.as_ref().is_some_and(|holder| holder.id != member.account.id) {
                return Err(Error::Conflict(Conflict::TargetTaken));
            }
            let link = |account: &mut Account| {
                let (held, now) = (Held::IdToken { issued_at: token.issued_at }, runtime.now());
                if !(tenure.holds(held, now) && account.holds(held, now)) {
                    return Err(Error::InvalidToken);
                }
                let mut writes = vec![once.spend(token.expires_at)];
                if !account.factors.identities.contains(&token.identity) {
                    account.add_identity(token.identity.clone(), member.session.as_source(now), now)?;
                    account.undergo(Event::WayInAdded, now);
                    writes.extend(self.accounts.records(
                        account,
                        "identity_linked",
                        "identity_linked",
                        actor,
                    ));
                }
                Ok(writes)
            };
            member.decide(&self.accounts, link).await
        });
        Ok(linked.await?.user())
    }

    pub async fn unlink(
        &self,
        access_token: Option<&str>,
        provider: Option<IdentityProvider>,
        actor: Actor<'_>,
    ) -> Result<(), Error> {
        let member = Member::fresh(&self.accounts, access_token, "identity_removed", actor.caller).await?;
        let removed = member.change(&self.accounts, |account| {
            let (doomed, now) = (provider.map(Kind::from), self.accounts.runtime.now());
            let is_doomed = |way_in: &WayIn| Some(way_in.kind) == doomed;
            if account.remove(Event::IdentityUnlinked, is_doomed, Some(&member.session), now).is_empty() {
                return Err(Error::NoSuchItem);
            }
            account.check_has_way_in()?;
            Ok(self.accounts.records(account, "identity_removed", "way_in_removed", actor))
        });
        removed.await.map(drop)
    }
}
