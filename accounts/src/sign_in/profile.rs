//! The owner's view of an account, and the changes that the owner may make.

use std::sync::Arc;

use account_rules::endings::Event;
use account_rules::link::Link;
use account_rules::profile::Edits;
use account_rules::user::User;
use account_rules::ways_in::Kind;
use rules::Error;
use rules::error::Conflict;
use rules::history::{Actor, Caller};
use rules::notice::Notice;
use runtime::{Runtime, random};
use store::Decision;

use super::password::Password;
use crate::accounts::Accounts;
use crate::deletion::Deletion;
use crate::items::{sessions, tries};
use crate::members::Member;

pub struct Profile {
    accounts: Accounts,
}

pub struct ProfileChanges {
    pub edits: Edits,
    pub two_factor: Option<bool>,
    pub password: Option<Password>,
}

impl Profile {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self { accounts: Accounts::new(runtime) }
    }

    pub async fn read(&self, token: Option<&str>) -> Result<User, Error> {
        Ok(Member::authenticate(&self.accounts, token).await?.account.user())
    }

    pub async fn update(
        &self,
        token: Option<&str>,
        changes: &ProfileChanges,
        actor: Actor<'_>,
    ) -> Result<User, Error> {
        let member = match changes.two_factor.is_some() || changes.password.is_some() {
            true => Member::fresh(&self.accounts, token, "update", actor.caller).await?,
            false => Member::authenticate(&self.accounts, token).await?,
        };
        let hash = match &changes.password {
            Some(password) => Some(password.hash().await?),
            None => None,
        };
        let account = member.change(&self.accounts, |account| {
            let (mut writes, id, now) = (Vec::new(), account.id, self.accounts.runtime.now());
            let audit = |action| self.accounts.audit(action, id, actor.caller);
            let profile = account.profile.clone();
            account.edit(&changes.edits)?;
            writes.extend(changes.edits.nickname.as_ref().map(|_| audit("nickname_changed")));
            writes.extend((account.profile != profile).then(|| audit("profile_changed")));
            if let Some(on) = changes.two_factor
                && account.set_two_factor(on, now)?
            {
                writes.push(audit(if on { "two_factor_on" } else { "two_factor_off" }));
                writes.extend(self.accounts.notices(
                    account,
                    account.mailbox().filter(|_| !on),
                    "two_factor_off",
                    actor.locale,
                ));
            }
            if let Some(hash) = &hash {
                account.set_password(hash)?;
                account.undergo(Event::NewPassword, now);
                writes.push(audit("password_changed"));
                writes.extend(
                    account
                        .mailbox()
                        .and_then(|it| tries::of_strangers(&self.accounts.runtime, it))
                        .map(|it| it.clear()),
                );
                writes.extend(self.accounts.notices(
                    account,
                    account.mailbox(),
                    "password_changed",
                    actor.locale,
                ));
            }
            Ok(writes)
        });
        Ok(account.await?.user())
    }

    pub async fn remove_phone(&self, token: Option<&str>, actor: Actor<'_>) -> Result<(), Error> {
        let member = Member::fresh(&self.accounts, token, "phone_removed", actor.caller).await?;
        let removed = member.change(&self.accounts, |account| {
            let told = account.targets().filter(|_| account.phone.is_some());
            let mut writes = self.accounts.notices(account, told, "phone_changed", actor.locale);
            let gone = account.remove_phone(&member.session, self.accounts.runtime.now())?;
            writes.extend(self.accounts.tell_of_followers(account, &gone, actor.locale));
            writes.push(self.accounts.audit("phone_removed", account.id, actor.caller));
            Ok(writes)
        });
        removed.await.map(drop)
    }

    pub async fn remove_telegram(&self, token: Option<&str>, caller: &Caller) -> Result<(), Error> {
        let member = Member::fresh(&self.accounts, token, "telegram_removed", caller).await?;
        let removed = member.change(&self.accounts, |account| {
            let now = self.accounts.runtime.now();
            account.remove(
                Event::TelegramUnlinked,
                |it| it.kind == Kind::Telegram,
                Some(&member.session),
                now,
            );
            Ok(vec![self.accounts.audit("telegram_removed", account.id, caller)])
        });
        removed.await.map(drop)
    }

    /// Gives the link and its token. The bot finishes it.
    pub async fn start_telegram_link(
        &self,
        token: Option<&str>,
        caller: &Caller,
    ) -> Result<(Link, String), Error> {
        let member = Member::fresh(&self.accounts, token, "telegram_link_started", caller).await?;
        let now = self.accounts.runtime.now();
        let (link, token) =
            Link::new(member.account.id, &random::secret(), member.session.as_source(now), now);
        let started = member.change(&self.accounts, |account| {
            if account.telegram_id.is_some() {
                return Err(Error::Conflict(Conflict::HasTelegram));
            }
            account.telegram_link = Some(link.clone());
            Ok(vec![self.accounts.audit("telegram_link_started", account.id, caller)])
        });
        started.await?;
        Ok((link, token))
    }

    /// Frees the account's targets, and erases its history and theirs.
    pub async fn delete(&self, token: Option<&str>, actor: Actor<'_>) -> Result<(), Error> {
        let deleted = self.accounts.store.change(|_| async {
            let Member { account, session } =
                Member::fresh(&self.accounts, token, "account_deleted", actor.caller).await?;
            let (mut writes, deletion) = Deletion::of(&self.accounts, &account);
            // An earlier release may have made this session, and not listed it.
            writes.push(sessions::still_there(&session, self.accounts.runtime.now()));
            let notice = |target| Notice::new(target, "account_deleted", account.language_or(actor.locale));
            writes.extend(self.accounts.tell(Deletion::nobody(), account.contact().map(notice)));
            Ok(Decision::new(writes, deletion))
        });
        deleted.await?.finish(&self.accounts).await
    }
}
