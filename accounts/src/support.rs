//! Who is an admin, and what one can do about accounts. Each use case is audited before it reads or changes anything.

use std::sync::Arc;

use account_rules::account::Account;
use account_rules::admission::{Door, SignIn, admit};
use account_rules::endings::Event;
use account_rules::ways_in::Kind;
use engine::Paged;
use rules::Error;
use rules::error::{Conflict, Forbidden};
use rules::history::{Admin, Audit};
use rules::hold::{Hold, HoldScope};
use rules::target::Target;
use runtime::Runtime;
use store::{Decision, Write, history};
use uuid::Uuid;

use crate::accounts::Accounts;
use crate::holds;
use crate::items::{accounts, keys, tries};
use crate::members::Member;

pub struct Support {
    accounts: Accounts,
    codes: engine::Support,
}

pub struct UserRecord {
    pub account: Account,
    pub audit: Paged<Audit>,
}

/// What holds a target back, and the account that has it.
pub struct Standing {
    pub holds: Vec<Hold>,
    pub user_id: Option<Uuid>,
}

impl Support {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self { accounts: Accounts::new(runtime), codes: engine::Support::new(runtime) }
    }

    /// The address of the admin whose access token this is.
    pub async fn admins_address(&self, access_token: Option<&str>) -> Result<String, Error> {
        let Member { account, session } = Member::authenticate(&self.accounts, access_token).await?;
        let runtime = &self.accounts.runtime;
        let is_staff = |mailbox: &Target| runtime.settings.is_staff(mailbox);
        let sign_in = SignIn { account: &account, method: &session.method, at: session.signed_in_at };
        admit(&sign_in, &Door::Console { is_staff: &is_staff, now: runtime.now() })?;
        Ok(account.mailbox().ok_or(Error::Forbidden(Forbidden::NotAllowed))?.address().to_owned())
    }

    /// A part of another action's reply, and audited with that.
    pub async fn standing(&self, target: &Target) -> Result<Standing, Error> {
        let (mut holds, account) = (self.codes.holds(target).await?, self.accounts.holding(target).await?);
        if let Some(account) = &account {
            holds.splice(..0, holds::of_account(&self.accounts, account).await?);
            if let Some(phone) = second_factor_beside(account, target) {
                let of_phone = self.codes.holds(phone).await?.into_iter();
                let matters = |it: &Hold| matches!(it.scope, HoldScope::All | HoldScope::SecondFactor);
                holds
                    .extend(of_phone.filter(matters).map(|it| Hold { scope: HoldScope::SecondFactor, ..it }));
            }
        }
        Ok(Standing { holds, user_id: account.map(|it| it.id) })
    }

    /// It lifts what holds back the target's account too, and the phone that is its second factor.
    pub async fn unlock(&self, admin: &Admin, target: &Target) -> Result<(), Error> {
        self.codes.unlock(admin, target).await?;
        let cleared = |address: Option<&Target>| {
            Vec::from_iter(
                address.and_then(|it| tries::of_strangers(&self.accounts.runtime, it)).map(|it| it.clear()),
            )
        };
        match self.accounts.holding(target).await? {
            Some(account) => {
                if let Some(phone) = second_factor_beside(&account, target) {
                    self.codes.unlock(admin, phone).await?;
                }
                let record = self.own_record(admin, "unlock", account.id);
                let unlock = |account: &mut Account| {
                    account.unlocks += 1;
                    account.undergo(Event::SupportUnlocks, self.accounts.runtime.now());
                    Ok([
                        cleared(account.mailbox()),
                        vec![Write::delete(keys::app_guesses(account.id)), record.clone()],
                    ]
                    .concat())
                };
                self.accounts.change(account.id, unlock).await.map(drop)
            }
            None => {
                self.accounts.store.change(|_| async { Ok(Decision::new(cleared(Some(target)), ())) }).await
            }
        }
    }

    pub async fn erase(&self, admin: &Admin, target: &Target) -> Result<(), Error> {
        self.codes
            .erase(
                admin,
                target,
                vec![accounts::discard_registrations(target), accounts::forget_registration(target)],
            )
            .await
    }

    pub async fn find_by_id(
        &self,
        admin: &Admin,
        id: Uuid,
        cursor: Option<&str>,
    ) -> Result<UserRecord, Error> {
        self.codes.audit(admin, "find_user", id).await?;
        self.record(self.accounts.get(id).await?.ok_or(Error::NoSuchUser)?, cursor).await
    }

    pub async fn find_by_target(
        &self,
        admin: &Admin,
        target: &Target,
        cursor: Option<&str>,
    ) -> Result<UserRecord, Error> {
        self.codes.audit(admin, "find_user", target.masked()).await?;
        self.record(self.accounts.holding(target).await?.ok_or(Error::NoSuchUser)?, cursor).await
    }

    pub async fn disable(&self, admin: &Admin, id: Uuid) -> Result<UserRecord, Error> {
        let disable = |account: &mut Account| {
            account.set_disabled(true, self.accounts.runtime.now());
            Ok(Vec::new())
        };
        self.change(admin, id, "disable", disable).await
    }

    pub async fn enable(&self, admin: &Admin, id: Uuid) -> Result<UserRecord, Error> {
        let enable = |account: &mut Account| {
            account.set_disabled(false, self.accounts.runtime.now());
            Ok(Vec::new())
        };
        self.change(admin, id, "enable", enable).await
    }

    pub async fn reset_two_factor(&self, admin: &Admin, id: Uuid) -> Result<UserRecord, Error> {
        let reset = |account: &mut Account| {
            let was_on = account.drop_second_factor(self.accounts.runtime.now());
            Ok(self.accounts.notices(account, account.contact().filter(|_| was_on), "two_factor_off", ""))
        };
        self.change(admin, id, "reset_two_factor", reset).await
    }

    /// Frees a number that its carrier has given to someone else, even if it is the account's only way in.
    pub async fn remove_phone(&self, admin: &Admin, id: Uuid) -> Result<UserRecord, Error> {
        let remove = |account: &mut Account| {
            let had_one = account.lose_phone(self.accounts.runtime.now());
            Ok(self.accounts.notices(account, account.mailbox().filter(|_| had_one), "phone_changed", ""))
        };
        self.change(admin, id, "remove_phone", remove).await
    }

    pub async fn remove_passkeys(&self, admin: &Admin, id: Uuid) -> Result<UserRecord, Error> {
        let is_doomed = |kind| kind == Kind::Passkey;
        self.remove_ways_in(admin, id, "remove_passkeys", Event::SupportRemovesPasskeys, is_doomed).await
    }

    /// Telegram too, which a number's new holder may have linked with one code.
    pub async fn remove_identities(&self, admin: &Admin, id: Uuid) -> Result<UserRecord, Error> {
        let is_doomed = |kind: Kind| kind.is_identity() || kind == Kind::Telegram;
        self.remove_ways_in(admin, id, "remove_identities", Event::SupportRemovesIdentities, is_doomed).await
    }

    /// Gives a stolen account back to whoever has `keep`.
    pub async fn secure(&self, admin: &Admin, id: Uuid, keep: &Target) -> Result<UserRecord, Error> {
        let is_taken = self.accounts.holding(keep).await?.is_some_and(|holder| holder.id != id);
        let secure = |account: &mut Account| {
            account.secure(keep, self.accounts.runtime.now())?;
            if is_taken {
                return Err(Error::Conflict(Conflict::TargetTaken));
            }
            let mut writes = self.accounts.notices(account, [keep], "account_secured", "");
            writes.push(Write::delete(keys::app_guesses(id)));
            Ok(writes)
        };
        self.change(admin, id, "secure", secure).await
    }

    /// The last way in stays, since nobody could reach the account again.
    async fn remove_ways_in(
        &self,
        admin: &Admin,
        id: Uuid,
        action: &str,
        event: Event,
        is_doomed: fn(Kind) -> bool,
    ) -> Result<UserRecord, Error> {
        let remove = |account: &mut Account| {
            let had_way_in = account.check_has_way_in().is_ok();
            account.remove(event, |it| is_doomed(it.kind), None, self.accounts.runtime.now());
            if had_way_in {
                account.check_has_way_in()?;
            }
            Ok(self.accounts.notices(account, account.contact(), "way_in_removed", ""))
        };
        self.change(admin, id, action, remove).await
    }

    /// It goes on the admins' record and on the account's.
    async fn change(
        &self,
        admin: &Admin,
        id: Uuid,
        action: &str,
        change: impl Fn(&mut Account) -> Result<Vec<Write>, Error>,
    ) -> Result<UserRecord, Error> {
        self.codes.audit(admin, action, id).await?;
        let own = self.own_record(admin, action, id);
        let account = self.accounts.change(id, |account| Ok([change(account)?, vec![own.clone()]].concat()));
        self.record(account.await?, None).await
    }

    fn own_record(&self, admin: &Admin, action: &str, id: Uuid) -> Write {
        history::audit(&Audit { user_id: Some(id), ..admin.audit(action, "", self.accounts.runtime.now()) })
    }

    async fn record(&self, account: Account, cursor: Option<&str>) -> Result<UserRecord, Error> {
        let now = self.accounts.runtime.now();
        Ok(UserRecord {
            audit: self.accounts.store.audit(Some(account.id), now, cursor, now).await?,
            account,
        })
    }
}

fn second_factor_beside<'a>(account: &'a Account, target: &Target) -> Option<&'a Target> {
    account.phone.as_ref().map(|it| &it.target).filter(|_| account.two_factor && !target.is_phone())
}
