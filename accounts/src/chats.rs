//! The Telegram bot's use cases: taking each update once, registering by a code, and finishing a link.

use std::sync::Arc;

use account_rules::account::{Account, Onboarding};
use account_rules::admission::{SignIn, Verdict, admit};
use account_rules::chat::{Admission, Chat, Pace, Step};
use account_rules::endings::Held;
use account_rules::link::Link;
use account_rules::method::{AuthProvider, Method};
use account_rules::ways_in::Source;
use engine::sender::Sender;
use engine::{ExtraWrites, Guess, Request, Requests, Subject, webhook};
use rules::Error;
use rules::challenge::Challenge;
use rules::code::Code;
use rules::error::Forbidden;
use rules::history::Caller;
use rules::owner::Owner;
use rules::target::Target;
use rules::time::{DAY, MINUTE};
use runtime::Runtime;
use runtime::settings::Context;
use serde_json::{Value, json};
use store::{Decision, StoreError, Write};
use uuid::Uuid;

use crate::accounts::Accounts;
use crate::codes::CodeVerifications;
use crate::items::chats::Update;
use crate::items::{accounts, chats, keys};
use crate::newcomers::Newcomers;

const CONTEXT: &str = "telegram";

pub struct Chats {
    accounts: Accounts,
    newcomers: Newcomers,
    requests: Requests,
    verifications: CodeVerifications,
}

#[derive(Clone, Copy)]
pub struct TelegramUser<'a> {
    pub id: i64,
    pub locale: &'a str,
}

/// What to do with an update. `R` is the bot's own reply to a registered person.
pub enum Admitted<R> {
    /// It is a repeat, one of a flood, or the app's to answer.
    Nothing,
    /// Another process has taken it, and has not yet answered. It may have died.
    NotYet,
    SlowDown,
    Reply(R),
    /// From someone with no account linked, who is at this step.
    Stranger(Option<Step>),
}

pub enum Joined {
    Registered,
    Linked,
}

impl TelegramUser<'_> {
    /// Telegram hides people's addresses, so the limits for a network count each person.
    fn caller(self) -> Caller {
        Caller { relayed_for: Some(self.bind()), ..Caller::default() }
    }

    /// A code works only in the chat that asked for it.
    fn bind(self) -> String {
        format!("telegram:{}", self.id)
    }
}

impl Chats {
    pub fn new(runtime: &Arc<Runtime>, sender: Arc<dyn Sender>) -> Self {
        let (requests, verifications) =
            (Requests::new(runtime, sender.clone()), CodeVerifications::new(runtime));
        Self { accounts: Accounts::new(runtime), newcomers: Newcomers::new(sender), requests, verifications }
    }

    pub fn policy(&self) -> Result<&Context, Error> {
        self.accounts.runtime.context(CONTEXT, true)
    }

    /// Counts an update. A registered person's message goes to the app unless `own_reply` has an answer to it.
    pub async fn admit<R>(
        &self,
        user: TelegramUser<'_>,
        update_id: i64,
        message: &Value,
        own_reply: impl Fn(&Account, Option<&Step>) -> Option<R>,
    ) -> Result<Admitted<R>, Error> {
        let (Accounts { runtime, store }, id, own_reply) = (&self.accounts, user.id, &own_reply);
        let admitted = store.change(|_| async move {
            let (holder, seen) = (keys::telegram_holder(id), keys::telegram_update(id, update_id));
            let wanted = [holder.clone(), seen.clone(), keys::chat(id), keys::pace(id)];
            let (items, now) = (store.read(wanted).await?, runtime.now());
            match chats::update_in(&items, &seen, now)? {
                Update::Answered => return Ok(Decision::done(Admitted::Nothing)),
                Update::BeingAnswered => return Ok(Decision::done(Admitted::NotYet)),
                Update::Unanswered => {}
            }
            let mut pace: Pace = items.get(&keys::pace(id))?.unwrap_or_default();
            let admission = pace.admit(now);
            if admission == Admission::Drop {
                return Ok(Decision::done(Admitted::Nothing));
            }
            let account =
                if items.has(&holder) { accounts::named(store, &items, &holder).await? } else { None };
            let step = items
                .get::<Chat>(&keys::chat(id))?
                .filter(|chat| chat.expires_at > now)
                .map(|chat| chat.step);
            let mut writes = vec![chats::save_pace(id, &mut pace, now)];
            let admitted = match &account {
                _ if admission == Admission::SlowDown => Admitted::SlowDown,
                None => Admitted::Stranger(step),
                Some(account) => match own_reply(account, step.as_ref()) {
                    Some(reply) => Admitted::Reply(reply),
                    // The event goes with the claim, so that a message reaches the app exactly if it counts as seen.
                    None => {
                        writes.extend(webhook::event(
                            runtime,
                            &keys::account(account.id),
                            "telegram.message",
                            event(account, id, message),
                        ));
                        Admitted::Nothing
                    }
                },
            };
            writes.push(chats::claim_update(seen, !matches!(admitted, Admitted::Nothing), now));
            Ok(Decision::new(writes, admitted))
        });
        admitted.await
    }

    /// Until this is called for an update that needs an answer, a repeat of it is put off and then taken again.
    pub async fn mark_answered(&self, user: TelegramUser<'_>, update_id: i64) -> Result<(), StoreError> {
        let write = chats::mark_answered(keys::telegram_update(user.id, update_id));
        self.accounts.store.update(write).await.map(drop)
    }

    pub async fn go_to(&self, user: TelegramUser<'_>, step: Step) -> Result<(), Error> {
        Ok(self.accounts.store.transact(vec![self.save_step(user, step)]).await.map(drop)?)
    }

    pub async fn end(&self, user: TelegramUser<'_>) -> Result<(), Error> {
        Ok(self.accounts.store.transact(vec![chats::forget(user.id)]).await.map(drop)?)
    }

    pub async fn send_code(&self, user: TelegramUser<'_>, target: &Target) -> Result<(), Error> {
        let request = Request {
            bind: Some(user.bind()),
            owner: Some(Owner::telegram_user(user.id)),
            ..Request::private(target, CONTEXT, user.locale, &user.caller())
        };
        let issued = self.requests.request(&request).await?.issued;
        let (challenge_id, code_length) = (issued.challenge_id, issued.code_length);
        self.go_to(user, Step::CodeSent { target: target.clone(), challenge_id, code_length }).await
    }

    /// A right code makes an account, or links the one that has the target.
    pub async fn check_code(
        &self,
        user: TelegramUser<'_>,
        id: Uuid,
        code: Code,
    ) -> Result<(Joined, Target), Error> {
        let code_length = code.reveal().len();
        let subject = Subject::Id { id, context: Some(CONTEXT.to_owned()) };
        let guess = Guess::private(subject, code, Some(user.bind()), &user.caller());
        match self
            .verifications
            .verify_with(&guess, |challenge| self.join(user, challenge, code_length))
            .await
        {
            Ok((verified, joined)) => Ok((joined.ok_or(Error::AlreadyUsed)?, verified.purpose.target)),
            // The code was right, and no other will do better.
            Err(error @ (Error::Conflict(_) | Error::Forbidden(_))) => self.end(user).await.and(Err(error)),
            Err(error) => Err(error),
        }
    }

    /// Gives the account to ask about. A link can be slipped to someone in order to tie them to another's.
    pub async fn offer_link(&self, user: TelegramUser<'_>, token: &str) -> Result<Account, Error> {
        let (user_id, link) = Link::read(token).ok_or(Error::InvalidToken)?;
        let account = self.accounts.get(user_id).await?.ok_or(Error::InvalidToken)?;
        self.source_of_link(&account, Some(&link))?;
        self.go_to(user, Step::ConfirmLink { user_id, link }).await.map(|()| account)
    }

    /// Telegram vouches that the contact is this person's, and the app that the account's owner asked.
    pub async fn link_by_phone(&self, user: TelegramUser<'_>, phone: &Target) -> Result<Account, Error> {
        let user_id = self.accounts.holding(phone).await?.ok_or(Error::InvalidToken)?.id;
        let source = |account: &Account| {
            let (asked, by_phone) = (self.source_of_link(account, None)?, account.through(phone));
            Ok(Source { password_at: asked.password_at.or(by_phone.password_at), ..by_phone })
        };
        self.finish_link(user, user_id, source).await
    }

    /// `link` is the fingerprint of the token that was offered.
    pub async fn link(&self, user: TelegramUser<'_>, user_id: Uuid, link: &str) -> Result<Account, Error> {
        self.finish_link(user, user_id, |account| self.source_of_link(account, Some(link))).await
    }

    fn source_of_link(&self, account: &Account, fingerprint: Option<&str>) -> Result<Source, Error> {
        let holds = account.holds(Held::Link { fingerprint }, self.accounts.runtime.now());
        account
            .telegram_link
            .as_ref()
            .filter(|_| holds)
            .map(|it| it.source.clone())
            .ok_or(Error::InvalidToken)
    }

    async fn finish_link(
        &self,
        user: TelegramUser<'_>,
        user_id: Uuid,
        source: impl Fn(&Account) -> Result<Source, Error>,
    ) -> Result<Account, Error> {
        let linked = self.accounts.change(user_id, |account| {
            account.link_telegram(user.id, source(account)?, self.accounts.runtime.now())?;
            let writes =
                vec![chats::forget(user.id), self.accounts.audit("telegram_linked", user_id, &user.caller())];
            Ok([writes, self.tell_of_link(account, user)].concat())
        });
        match linked.await {
            Err(error) if error != Error::Unavailable => self.end(user).await.and(Err(error)),
            linked => linked,
        }
    }

    async fn join(
        &self,
        user: TelegramUser<'_>,
        challenge: Challenge,
        code_length: usize,
    ) -> Result<ExtraWrites<Joined>, Error> {
        let (target, caller, now) = (&challenge.purpose.target, user.caller(), self.accounts.runtime.now());
        let tenure = self.accounts.tenure(target).await?;
        let mut account =
            tenure.holder.clone().unwrap_or_else(|| Account::new(Uuid::new_v4(), &challenge, now));
        account.link_telegram(user.id, account.through(target), now)?;
        let sign_in =
            SignIn { account: &account, method: &Method::new(AuthProvider::Telegram, &[]), at: now };
        // One code must not get round a second factor, and a chat cannot ask for one.
        if admit(&sign_in, &self.accounts.app_door(sign_in.account))? == Verdict::NeedsSecondFactor {
            return Err(Error::Forbidden(Forbidden::LinkFromApp));
        }
        if !tenure.holds(Held::Proof(&challenge), now) {
            return Err(Error::Expired);
        }
        let (mut writes, output) = match &tenure.holder {
            Some(before) => (
                [self.accounts.save(before, &mut account), self.tell_of_link(before, user)].concat(),
                Joined::Linked,
            ),
            None => {
                self.accounts.note_language(&mut account, user.locale);
                let approval = self.newcomers.approve(&mut account).await?;
                (self.accounts.create(&mut account, approval, &caller), Joined::Registered)
            }
        };
        writes.push(self.accounts.audit("telegram_linked", account.id, &caller));
        writes.push(self.save_step(user, Step::Verified { code_length }));
        Ok(ExtraWrites::by(account.id, writes, output))
    }

    fn tell_of_link(&self, account: &Account, user: TelegramUser) -> Vec<Write> {
        self.accounts.notices(account, account.contact(), "telegram_linked", user.locale)
    }

    fn save_step(&self, user: TelegramUser, step: Step) -> Write {
        let kept_for = if matches!(step, Step::Verified { .. }) { 10 * MINUTE } else { DAY };
        let now = self.accounts.runtime.now();
        chats::save(user.id, &Chat { step, expires_at: now.plus(kept_for) }, now)
    }
}

fn event(account: &Account, chat_id: i64, message: &Value) -> Value {
    json!({
        "user": account.user(),
        "onboarding": !matches!(account.onboarding_status, Onboarding::Completed | Onboarding::Skipped),
        "chatId": chat_id,
        "text": message["text"],
        "message": message,
    })
}
