//! Signing in with Google or Apple, and linking them. An identity is the provider's `sub`, never an address.

use std::sync::Arc;

use account_rules::account::{Account, User};
use account_rules::factors::{Identity, IdentityProvider, MOST};
use rules::Error;
use rules::error::Conflict;
use rules::history::Actor;
use runtime::sender::Sender;
use runtime::{Runtime, random};
use store::{Decision, Write};
use uuid::Uuid;

use super::first_factor::{FirstFactors, Passed, SignIn, SignInCall};
use super::id_token::{IdToken, Issuers, OfferedToken};
use super::tokens::FirstFactor;
use crate::accounts::{Accounts, PendingAudit};
use crate::items::single_use::{SingleUse, Status};
use crate::items::{accounts, keys};
use crate::members::Member;

pub struct Identities {
    accounts: Accounts,
    first_factors: FirstFactors,
    issuers: Issuers,
}

impl Identities {
    pub fn new(runtime: &Arc<Runtime>, sender: Arc<dyn Sender>) -> Self {
        Self {
            accounts: Accounts::new(runtime),
            first_factors: FirstFactors::new(runtime, sender),
            issuers: Issuers::new(runtime),
        }
    }

    pub async fn sign_in(&self, offered: &OfferedToken, call: SignInCall<'_>) -> Result<SignIn, Error> {
        let token = self.issuers.check(offered, self.accounts.runtime.now()).await?;
        let audit = self
            .accounts
            .pending_audit(&format!("sign_in_{}", <&str>::from(offered.provider)), call.actor.caller);
        let signed_in = async {
            let passed = self.accounts.store.change(|_| self.decide(&token, call, &audit)).await?;
            self.first_factors.go_on(passed, call).await
        };
        let outcome = signed_in.await;
        audit.record_failure(outcome).await
    }

    async fn decide(
        &self,
        token: &IdToken,
        call: SignInCall<'_>,
        audit: &PendingAudit<'_>,
    ) -> Result<Decision<Passed>, Error> {
        let (Accounts { runtime, store }, provider) = (&self.accounts, token.identity.provider);
        let once = SingleUse::new(&token.signed_part, call.mark(runtime));
        let (status, linked) = (
            once.status(store).await?,
            self.accounts.named_by(&keys::identity_holder(&token.identity)).await?,
        );
        linked.iter().for_each(|account| audit.note_user(account.id));
        let first = FirstFactor::new(provider.into(), &[provider.into()], random::id(), false);
        let (account, mut writes) = match (status, linked) {
            (Status::Unused, Some(account)) => (account.clone(), vec![accounts::unchanged(&account)]),
            (Status::Unused, None) => self.join_or_create(token, call.actor).await?,
            (Status::UsedByThisCall, Some(account)) if !account.disabled => {
                return self.first_factors.pass_again(account, first, call).await;
            }
            _ => return Err(Error::InvalidToken),
        };
        account.check_enabled()?;
        writes.push(once.spend(token.expires_at));
        self.first_factors.pass(account, first, writes, call)
    }

    async fn join_or_create(
        &self,
        token: &IdToken,
        actor: Actor<'_>,
    ) -> Result<(Account, Vec<Write>), Error> {
        let holder = match &token.verified_email {
            Some(email) => self.accounts.holding(email).await?,
            None => None,
        };
        if let Some(before) = holder {
            if !token.is_authority {
                return Err(Error::Conflict(Conflict::LinkWhileSignedIn));
            }
            let mut account = before.clone();
            let records = self.add(&mut account, &token.identity, actor)?;
            let writes = [records, accounts::save(Some(&before), &mut account)].concat();
            return Ok((account, writes));
        }
        let (mut account, email) = (
            Account::empty(Uuid::new_v4(), self.accounts.runtime.now()),
            token.verified_email.as_ref().filter(|_| token.is_authority),
        );
        email.inspect(|email| account.prove(email, self.accounts.runtime.now()));
        account.factors.identities.push(token.identity.clone());
        let mut writes = self.accounts.create(&mut account, actor.caller)?;
        writes.extend(email.map(accounts::discard_registrations));
        Ok((account, writes))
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
        let once = SingleUse::new(&token.signed_part, None);
        let linked = store.change(|_| async {
            let Status::Unused = once.status(store).await? else { return Err(Error::InvalidToken) };
            let holder = self.accounts.named_by(&keys::identity_holder(&token.identity)).await?;
            if holder.as_ref().is_some_and(|holder| holder.id != member.account.id) {
                return Err(Error::Conflict(Conflict::TargetTaken));
            }
            member
                .decide(&self.accounts, |account| {
                    let records = if holder.is_some() {
                        Vec::new()
                    } else {
                        self.add(account, &token.identity, actor)?
                    };
                    Ok([records, vec![once.spend(token.expires_at)]].concat())
                })
                .await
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
            account
                .factors
                .identities
                .iter()
                .find(|it| Some(it.provider) == provider)
                .ok_or(Error::NoSuchItem)?;
            account.change_factors(self.accounts.runtime.now(), |factors| {
                factors.identities.retain(|it| Some(it.provider) != provider)
            });
            account.check_has_way_in()?;
            Ok(self.records(account, "identity_removed", "way_in_removed", actor))
        });
        removed.await.map(drop)
    }

    fn add(&self, account: &mut Account, identity: &Identity, actor: Actor<'_>) -> Result<Vec<Write>, Error> {
        if account.factors.identities.len() >= MOST {
            return Err(Error::Conflict(Conflict::TooManyWaysIn));
        }
        if !account.factors.identities.contains(identity) {
            account.change_factors(self.accounts.runtime.now(), |factors| {
                factors.identities.push(identity.clone())
            });
        }
        Ok(self.records(account, "identity_linked", "identity_linked", actor))
    }

    fn records(&self, account: &Account, action: &str, notice: &str, actor: Actor<'_>) -> Vec<Write> {
        let mut writes = self.accounts.notices(account.id, account.contact(), notice, actor.locale);
        writes.push(self.accounts.audit(action, account.id, actor.caller));
        writes
    }
}
