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
        let runtime = &self.accounts.runtime;
        let once = SingleUse::new(&token.signed_part, call.mark(runtime), runtime.now());
        let signed_in = async {
            let passed = self.accounts.store.change(|_| self.decide(&token, &once, call, &audit)).await?;
            self.first_factors.go_on_or_give_back(passed, call, once.give_back()).await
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
        let (identity, provider) = (&token.identity, token.identity.provider);
        let status = once.status(&self.accounts.store).await?;
        if matches!(status, Status::Used) {
            return Err(Error::InvalidToken);
        }
        let before = self.account_of(token).await?;
        before.iter().for_each(|account| audit.note_user(account.id));
        let is_linked = before.as_ref().is_some_and(|it| it.factors.identities.contains(identity));
        let is_halfway =
            before.as_ref().is_some_and(Account::needs_second_factor) && call.trusted_device.is_none();
        let first = FirstFactor {
            joins: (is_halfway && !is_linked).then(|| identity.clone()),
            ..FirstFactor::new(provider.into(), &[provider.into()], random::id(), false)
        };
        if let Status::UsedByThisCall(at) = status {
            let account =
                before.filter(|it| !it.disabled && it.voided_at <= at).ok_or(Error::InvalidToken)?;
            return self.first_factors.pass_again(account, first, call).await;
        }
        let (account, mut writes) = match before {
            None => self.create(token, call.actor)?,
            Some(account) if is_linked || is_halfway => {
                (account.clone(), vec![accounts::unchanged(&account)])
            }
            Some(before) => {
                let mut account = before.clone();
                let records = add(&self.accounts, &mut account, identity, call.actor)?;
                let writes = [records, accounts::save(Some(&before), &mut account)].concat();
                (account, writes)
            }
        };
        account.check_enabled()?;
        writes.push(once.spend(token.expires_at));
        self.first_factors.pass(account, first, writes, call)
    }

    /// The account that has the identity, or else the one that has its address.
    async fn account_of(&self, token: &IdToken) -> Result<Option<Account>, Error> {
        let linked = self.accounts.named_by(&keys::identity_holder(&token.identity)).await?;
        let (None, Some(email)) = (&linked, &token.verified_email) else { return Ok(linked) };
        match self.accounts.holding(email).await? {
            Some(_) if !token.is_authority => Err(Error::Conflict(Conflict::LinkWhileSignedIn)),
            holder => Ok(holder),
        }
    }

    fn create(&self, token: &IdToken, actor: Actor<'_>) -> Result<(Account, Vec<Write>), Error> {
        let (now, email) =
            (self.accounts.runtime.now(), token.verified_email.as_ref().filter(|_| token.is_authority));
        let mut account = Account::empty(Uuid::new_v4(), now);
        email.inspect(|email| account.prove(email, now));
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
        let once = SingleUse::new(&token.signed_part, None, runtime.now());
        let linked = store.change(|_| async {
            let Status::Unused = once.status(store).await? else { return Err(Error::InvalidToken) };
            let holder = self.accounts.named_by(&keys::identity_holder(&token.identity)).await?;
            if holder.as_ref().is_some_and(|holder| holder.id != member.account.id) {
                return Err(Error::Conflict(Conflict::TargetTaken));
            }
            member
                .decide(&self.accounts, |account| {
                    if holder.is_none() {
                        account.change_factors(runtime.now(), |_| {});
                    }
                    let records = add(&self.accounts, account, &token.identity, actor)?;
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
            Ok(records(&self.accounts, account, "identity_removed", "way_in_removed", actor))
        });
        removed.await.map(drop)
    }
}

/// Links an identity that came by the account's address, now that the second factor has been passed too.
pub(super) async fn join(
    accounts: &Accounts,
    id: Uuid,
    identity: &Identity,
    actor: Actor<'_>,
) -> Result<Account, Error> {
    accounts.change(id, |account| add(accounts, account, identity, actor)).await
}

/// By itself it voids nothing: one that comes by the account's address shows only what a code to it would.
fn add(
    accounts: &Accounts,
    account: &mut Account,
    identity: &Identity,
    actor: Actor<'_>,
) -> Result<Vec<Write>, Error> {
    if account.factors.identities.contains(identity) {
        return Ok(Vec::new());
    }
    if account.factors.identities.len() >= MOST {
        return Err(Error::Conflict(Conflict::TooManyWaysIn));
    }
    account.factors.identities.push(identity.clone());
    Ok(records(accounts, account, "identity_linked", "identity_linked", actor))
}

fn records(
    accounts: &Accounts,
    account: &Account,
    action: &str,
    notice: &str,
    actor: Actor<'_>,
) -> Vec<Write> {
    let mut writes = accounts.notices(account.id, account.contact(), notice, actor.locale);
    writes.push(accounts.audit(action, account.id, actor.caller));
    writes
}
