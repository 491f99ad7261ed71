//! Registration with a password. A taken address goes through the same steps as a free one; only the mail differs.

use std::sync::{Arc, OnceLock};

use account_rules::account::Account;
use account_rules::registration::{Registration, Registrations};
use async_trait::async_trait;
use engine::sender::{BotCheck, CodeToSend, Sender, SignUpHook};
use engine::{Cleared, ExtraWrites, Guess, Request, Requests, Subject};
use rules::Error;
use rules::challenge::Challenge;
use rules::code::Code;
use rules::error::{Block, Forbidden, Limit};
use rules::history::{Actor, Caller, Human, ProviderResult, Route};
use rules::idempotency::Idempotency;
use rules::notice::Notice;
use rules::target::{Channel, Target};
use runtime::Runtime;
use serde::Serialize;
use store::{Decision, Items};
use utoipa::ToSchema;
use uuid::Uuid;

use super::password::{Password, new_salt};
use super::password_tries;
use super::password_tries::PasswordTry;
use crate::accounts::Accounts;
use crate::codes::CodeVerifications;
use crate::items::{accounts, keys, tries};
use crate::newcomers::Newcomers;

const CONTEXT: &str = "register";

pub struct SignUps {
    accounts: Accounts,
    requests: Requests,
    verifications: CodeVerifications,
    sender: Arc<dyn Sender>,
}

#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum MailOutcome {
    /// Any mail provider took it.
    Smtp,
    LogOnly,
    None,
    SmtpFailed,
}

impl SignUps {
    pub fn new(runtime: &Arc<Runtime>, sender: Arc<dyn Sender>) -> Self {
        let (requests, verifications) =
            (Requests::new(runtime, sender.clone()), CodeVerifications::new(runtime));
        Self { accounts: Accounts::new(runtime), requests, verifications, sender }
    }

    /// Gives the registration's id.
    pub async fn register(
        &self,
        email: &Target,
        password: &Password,
        human: Human,
        actor: Actor<'_>,
    ) -> Result<(Uuid, MailOutcome), Error> {
        let request = self.request_of_human(email, human, actor).await?;
        let registered = async {
            self.accounts.check_sign_up_is_open()?;
            let keys = [keys::registrations(email), keys::registered_before(email), keys::holder(email)];
            let counted = password_tries::count(&self.accounts, actor.caller, None, &keys).await?;
            // The mail comes first, so that a registration which its limits refuse is not stored.
            let outcome = match self.mail(&request, counted.items.has(&keys::holder(email))).await {
                // A code is for the address, not for one registration, so the one just sent serves this one too.
                Err(Error::RateLimit { limit: Limit::Cooldown, .. }) => MailOutcome::Smtp,
                outcome => outcome?,
            };
            Ok((self.store(email, password, actor.caller, &counted).await?, outcome))
        };
        let outcome = registered.await;
        self.accounts.pending_audit("register", actor.caller).of_target(email).record(outcome).await
    }

    /// Gives what became of the mail only for a pending `registration`, since to others it would show that there is one.
    pub async fn resend(
        &self,
        email: &Target,
        registration: Option<Uuid>,
        human: Human,
        actor: Actor<'_>,
    ) -> Result<Option<MailOutcome>, Error> {
        let audit = self.accounts.pending_audit("resend", actor.caller).of_target(email);
        let request = self.request_of_human(email, human, actor).await?;
        let items = self.accounts.store.read([keys::registrations(email), keys::holder(email)]).await?;
        let pending: Registrations = items.get(&keys::registrations(email))?.unwrap_or_default();
        let live = pending.live(self.accounts.runtime.now());
        let request = Request { withheld: live.is_empty(), ..request };
        let outcome = audit.record(self.mail(&request, items.has(&keys::holder(email))).await).await?;
        Ok(live.iter().any(|it| Some(it.id) == registration).then_some(outcome))
    }

    /// Makes the account, and says whether it has a password. Every refusal of a code is the same.
    pub async fn confirm(
        &self,
        email: &Target,
        code: Code,
        registration: Option<Uuid>,
        idempotency: Option<Idempotency>,
        caller: &Caller,
    ) -> Result<bool, Error> {
        let subject = Subject::Target { target: email.clone(), context: CONTEXT.to_owned() };
        let guess = Guess { idempotency, ..Guess::private(subject, code, None, caller) };
        let outcome = self
            .verifications
            .verify_with(&guess, |challenge| self.activate(challenge, registration, caller))
            .await;
        match self
            .accounts
            .pending_audit("registration_confirmed", caller)
            .of_target(email)
            .record_failure(outcome)
            .await
        {
            Ok((_, Some(own))) => {
                // As with a code, what was verified does not count against its network.
                let refund = own.as_ref().and_then(|it| {
                    Some(
                        tries::of_network(&self.accounts.runtime, it.network.as_deref())?
                            .refund(it.counted_at?),
                    )
                });
                self.accounts.store.give_back(Vec::from_iter(refund)).await;
                Ok(own.is_some())
            }
            Ok((verified, None)) => {
                let account = self.accounts.get(verified.by.unwrap_or_default()).await?;
                Ok(account.ok_or(Error::CodeRefused)?.password_hash.is_some())
            }
            // Only a right code gets as far as the app's refusal, so that tells a stranger nothing.
            Err(
                error @ (Error::Unavailable
                | Error::RateLimit { .. }
                | Error::Forbidden(Forbidden::SignupRefused)),
            ) => Err(error),
            Err(_) => Err(Error::CodeRefused),
        }
    }

    /// The bot check comes first, so that a script cannot have passwords hashed.
    async fn request_of_human(
        &self,
        email: &Target,
        human: Human,
        actor: Actor<'_>,
    ) -> Result<Request, Error> {
        let request = Request { human, ..Request::private(email, CONTEXT, actor.locale, actor.caller) };
        self.requests.check_human(&request).await?;
        Ok(Request { human: Human::Vouched, ..request })
    }

    /// Gives the new registration's id.
    async fn store(
        &self,
        email: &Target,
        password: &Password,
        caller: &Caller,
        counted: &PasswordTry,
    ) -> Result<Uuid, Error> {
        let (key, read) = (&keys::registrations(email), &counted.items);
        let (id, first_hash) = (Uuid::new_v4(), &OnceLock::<(String, String)>::new());
        let stored = self.accounts.store.change(|refused: Items| async move {
            let mut all: Registrations =
                if refused.has(key) { &refused } else { read }.get(key)?.unwrap_or_default();
            if all.live(self.accounts.runtime.now()).is_empty() {
                all.salt = new_salt();
                all.follows_another = !all.pending.is_empty() || read.has(&keys::registered_before(email));
            }
            let password_hash = match first_hash.get().filter(|(salt, _)| *salt == all.salt) {
                Some((_, hash)) => hash.clone(),
                None => password.hash_with(&all.salt).await?,
            };
            first_hash.get_or_init(|| (all.salt.clone(), password_hash.clone()));
            all.add(
                Registration { id, password_hash, network: caller.network(), counted_at: Some(counted.at) },
                self.accounts.runtime.now(),
            );
            Ok(Decision::new(
                vec![
                    accounts::save_registrations(email, &mut all),
                    accounts::remember_registration(email, counted.at),
                ],
                (),
            ))
        });
        stored.await.map(|()| id)
    }

    /// A mail that fails is an outcome and no error, since the registration stands.
    async fn mail(&self, request: &Request, is_taken: bool) -> Result<MailOutcome, Error> {
        let sender = RegistrationSender { inner: self.sender.as_ref(), is_taken, outcome: OnceLock::new() };
        let requested = self.requests.request_by(&sender, request).await;
        match (sender.outcome.into_inner(), requested) {
            (Some(outcome), _) => Ok(outcome),
            (None, Err(Error::Blocked(Block::Suppressed))) => Ok(MailOutcome::SmtpFailed),
            (None, requested) => requested.map(|_| MailOutcome::None),
        }
    }

    async fn activate(
        &self,
        challenge: Challenge,
        registration: Option<Uuid>,
        caller: &Caller,
    ) -> Result<ExtraWrites<Option<Registration>>, Error> {
        self.accounts.check_sign_up_is_open()?;
        let (email, now) = (&challenge.purpose.target, self.accounts.runtime.now());
        let items = self.accounts.store.read([keys::registrations(email), keys::holder(email)]).await?;
        let all: Registrations = items.get(&keys::registrations(email))?.unwrap_or_default();
        // A registration never changes an account that exists.
        if items.has(&keys::holder(email)) || all.live(now).is_empty() {
            return Err(Error::CodeRefused);
        }
        let mut account = Account::new(Uuid::new_v4(), &challenge, now);
        let own = all.of_prover(registration, caller.network().as_deref(), now);
        account.password_hash = own.map(|registration| registration.password_hash.clone());
        self.accounts.note_language(&mut account, challenge.locale());
        let approval = Newcomers::new(self.sender.clone()).approve(&mut account).await?;
        let mut writes = self.accounts.create(&mut account, approval, caller);
        writes.extend([accounts::take_registrations(email, &all), accounts::forget_registration(email)]);
        writes.push(self.accounts.audit("registration_confirmed", account.id, caller));
        Ok(ExtraWrites::by(account.id, writes, own.cloned()))
    }
}

/// For a taken address it sends a notice in place of the code, which then nobody ever sees.
struct RegistrationSender<'a> {
    inner: &'a dyn Sender,
    is_taken: bool,
    outcome: OnceLock<MailOutcome>,
}

#[async_trait]
impl Sender for RegistrationSender<'_> {
    fn routes(&self, target: &Target, channel: Channel) -> Vec<Route> {
        self.inner.routes(target, channel)
    }

    fn is_resting(&self, route: &Route) -> bool {
        self.inner.is_resting(route)
    }

    async fn deliver(&self, outgoing: Cleared<CodeToSend<'_>>) -> Vec<ProviderResult> {
        let results = match self.is_taken {
            true => self.notify(outgoing.into_notice("address_taken")).await,
            false => self.inner.deliver(outgoing).await,
        };
        self.outcome.get_or_init(|| match results.last() {
            None => MailOutcome::None,
            Some(last) if last.failure.is_some() => MailOutcome::SmtpFailed,
            Some(last) if last.route.provider == "log" => MailOutcome::LogOnly,
            Some(_) => MailOutcome::Smtp,
        });
        results
    }

    async fn notify(&self, notice: Cleared<Notice>) -> Vec<ProviderResult> {
        self.inner.notify(notice).await
    }

    fn sign_up_hook(&self) -> Option<&dyn SignUpHook> {
        self.inner.sign_up_hook()
    }

    fn bot_check(&self) -> Option<&dyn BotCheck> {
        self.inner.bot_check()
    }
}
