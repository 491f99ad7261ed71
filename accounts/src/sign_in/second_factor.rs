//! What follows a first factor: a code by phone, or one from an authenticator app.

use std::sync::Arc;

use account_rules::account::Account;
use engine::{Challenges, ExtraWrites, Guess, Request, Requests, Subject};
use rules::Error;
use rules::challenge::{Challenge, Lane};
use rules::code::Code;
use rules::history::Actor;
use rules::target::Target;
use rules::target_state::Issued;
use runtime::sender::Sender;
use runtime::{Runtime, log, random};
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::app_guesses::{self, AppCode};
use super::authenticator_apps::DIGITS;
use super::first_factor::SignInCall;
use super::identities;
use super::ticket::{self, Ticket};
use super::tokens::{self, FirstFactor, Tokens};
use crate::accounts::Accounts;
use crate::codes::CodeVerifications;
use crate::items::accounts;
use crate::items::single_use::{SingleUse, Status};

const CONTEXT: &str = "second_factor";

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct SecondFactor {
    ticket: String,
    /// The phone, masked. Empty if it is no second factor.
    target: String,
    expires_in: u32,
    resend_in: u32,
    code_length: usize,
    /// Present if the account has an app: `totp`, `recoveryCode` and perhaps `code`, which is then sent only on a resend.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    methods: Vec<&'static str>,
}

pub enum Answer {
    ByPhone(Code),
    ByApp(AppCode),
}

pub struct SecondFactors {
    accounts: Accounts,
    requests: Requests,
    verifications: CodeVerifications,
    challenges: Challenges,
}

impl SecondFactors {
    pub fn new(runtime: &Arc<Runtime>, sender: Arc<dyn Sender>) -> Self {
        Self {
            accounts: Accounts::new(runtime),
            requests: Requests::new(runtime, sender),
            verifications: CodeVerifications::new(runtime),
            challenges: Challenges::new(runtime),
        }
    }

    pub(super) async fn start(
        &self,
        account: &Account,
        first: FirstFactor,
        call: SignInCall<'_>,
    ) -> Result<SecondFactor, Error> {
        let (runtime, phone) = (&self.accounts.runtime, second_phone(account));
        let mark = call.mark(runtime);
        let nonce = mark.clone().unwrap_or_else(random::id);
        let target = phone.map_or("", Target::masked).to_owned();
        if account.factors.app.is_some() {
            let ticket = Ticket::sign(runtime, account, Uuid::nil(), nonce, first);
            let methods = ["totp", "recoveryCode"].into_iter().chain(phone.map(|_| "code")).collect();
            return Ok(SecondFactor {
                ticket,
                target,
                expires_in: ticket::APP_LIFETIME,
                resend_in: 0,
                code_length: DIGITS,
                methods,
            });
        }
        let issued = self.send(phone.ok_or(Error::InvalidCredentials)?, &nonce, mark, call.actor).await?;
        Ok(SecondFactor {
            ticket: Ticket::sign(runtime, account, issued.challenge_id, nonce, first),
            target,
            expires_in: issued.expires_in.min(ticket::LIFETIME),
            resend_in: issued.resend_in,
            code_length: issued.code_length,
            methods: Vec::new(),
        })
    }

    pub async fn resend(&self, ticket: &str, actor: Actor<'_>) -> Result<(), Error> {
        let (runtime, audit) = (&self.accounts.runtime, self.accounts.pending_audit("resend", actor.caller));
        let resent = async {
            let ticket = Ticket::read(runtime, ticket)?;
            let account = ticket.audited_account(&self.accounts, &audit).await?;
            let phone = second_phone(&account).ok_or(Error::InvalidToken)?;
            match self.challenge_of(&ticket, phone).await? {
                // Asking again would start another challenge, with fresh attempts.
                Some(challenge) if let Some(ended) = challenge.ended(runtime.now()) => {
                    return Err(of_ticket(ended));
                }
                Some(challenge) if challenge.attempts_remaining() == 0 => return Err(Error::MaxAttempts),
                None if !ticket.jti.is_nil() => return Err(Error::InvalidToken),
                _ => {}
            }
            self.send(phone, &ticket.nonce, None, actor).await.map(drop)
        };
        let outcome = resent.await;
        audit.record(outcome).await
    }

    pub async fn finish(
        &self,
        ticket: &str,
        answer: Answer,
        remember_device: bool,
        call: SignInCall<'_>,
    ) -> Result<Tokens, Error> {
        let (runtime, audit) =
            (&self.accounts.runtime, self.accounts.pending_audit("sign_in_mfa", call.actor.caller));
        let finished = async {
            let ticket = Ticket::read(runtime, ticket)?;
            let account = ticket.audited_account(&self.accounts, &audit).await?;
            let mut tokens = match (answer, second_phone(&account)) {
                (Answer::ByPhone(code), Some(phone)) => self.by_phone(&ticket, phone, code, call).await?,
                // A client that knows nothing of apps sends their codes in this field.
                (Answer::ByPhone(code), None) => {
                    app_guesses::sign_in(&self.accounts, &ticket, &AppCode::Current(code), call).await?
                }
                (Answer::ByApp(code), _) => {
                    app_guesses::sign_in(&self.accounts, &ticket, &code, call).await?
                }
            };
            if let Some(identity) = &ticket.first.joins {
                // The sign-in stands either way, and the next one would try again.
                match identities::join(&self.accounts, account.id, identity, call.actor).await {
                    Ok(joined) => tokens.user = joined.user(),
                    Err(error) => log::note_fault(error.reason()),
                }
            }
            tokens.trusted_device = remember_device.then(|| ticket::trust_device(runtime, &account));
            Ok(tokens)
        };
        let outcome = finished.await;
        audit.record_failure(outcome).await
    }

    async fn by_phone(
        &self,
        ticket: &Ticket,
        phone: &Target,
        code: Code,
        call: SignInCall<'_>,
    ) -> Result<Tokens, Error> {
        let id = match ticket.jti.is_nil() {
            true => self.challenge_of(ticket, phone).await?.ok_or(Error::NotFound)?.purpose.id,
            false => ticket.jti,
        };
        let subject = Subject::Id { id, context: Some(CONTEXT.to_owned()) };
        let guess = Guess {
            idempotency: call.idempotency.cloned(),
            ..Guess::private(subject, code, Some(ticket.nonce.clone()), call.actor.caller)
        };
        let verified =
            self.verifications.verify_with(&guess, |challenge| self.sign_in(ticket, challenge, call));
        match verified.await.map_err(of_ticket)? {
            (_, Some(tokens)) => Ok(tokens),
            (_, None) => tokens::again(&self.accounts, &ticket.first, call.idempotency).await,
        }
    }

    async fn sign_in(
        &self,
        ticket: &Ticket,
        challenge: Challenge,
        call: SignInCall<'_>,
    ) -> Result<ExtraWrites<Tokens>, Error> {
        let account = Some(ticket.account(&self.accounts).await?)
            .filter(|it| it.has(&challenge.purpose.target))
            .ok_or(Error::InvalidToken)?;
        let mut new = tokens::start_session(
            &self.accounts,
            &account,
            &ticket.first.and(None),
            call.idempotency,
            call.actor.caller,
        );
        new.writes.push(accounts::unchanged(&account));
        // Such a ticket could also be finished by the app.
        if ticket.jti.is_nil() {
            let once = SingleUse::new(&ticket.nonce, None, self.accounts.runtime.now());
            let Status::Unused = once.status(&self.accounts.store).await? else {
                return Err(Error::InvalidToken);
            };
            new.writes.push(once.spend(ticket.issued_at().plus(ticket::LIFETIME)));
        }
        Ok(ExtraWrites { writes: new.writes, verified_by: Some(account.id), output: new.tokens })
    }

    async fn challenge_of(&self, ticket: &Ticket, phone: &Target) -> Result<Option<Challenge>, Error> {
        let id = if ticket.jti.is_nil() {
            self.challenges.latest(phone, CONTEXT).await?
        } else {
            Some(ticket.jti)
        };
        let Some(id) = id else { return Ok(None) };
        let is_its_own = |it: &Challenge| {
            it.purpose.bind.as_ref() == Some(&ticket.nonce) && it.purpose.target.address() == phone.address()
        };
        Ok(self.challenges.get(id).await?.filter(is_its_own))
    }

    async fn send(
        &self,
        phone: &Target,
        nonce: &str,
        idempotency: Option<String>,
        actor: Actor<'_>,
    ) -> Result<Issued, Error> {
        let request = Request {
            lane: Lane::SecondFactor,
            idempotency,
            bind: Some(nonce.to_owned()),
            ..Request::private(phone, CONTEXT, actor.locale, actor.caller)
        };
        Ok(self.requests.request(&request).await?.issued)
    }
}

fn second_phone(account: &Account) -> Option<&Target> {
    account.phone.as_ref().filter(|_| account.two_factor).map(|phone| &phone.target)
}

/// The caller holds a ticket, and knows nothing of its challenge.
fn of_ticket(error: Error) -> Error {
    match error {
        Error::AlreadyUsed | Error::NotFound => Error::InvalidToken,
        Error::Expired => Error::TokenExpired,
        other => other,
    }
}
