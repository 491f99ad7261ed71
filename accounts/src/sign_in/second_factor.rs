//! What follows a first factor: a code by phone, or one from an authenticator app.

use std::sync::Arc;

use account_rules::account::Account;
use account_rules::method::SecondStep;
use engine::sender::Sender;
use engine::{Challenges, ExtraWrites, Guess, Request, Requests, Subject};
use rules::Error;
use rules::challenge::{Challenge, Lane};
use rules::code::Code;
use rules::history::Actor;
use rules::owner::Owner;
use rules::target::Target;
use rules::target_state::Issued;
use runtime::{Runtime, random};
use serde::Serialize;
use store::Write;
use utoipa::ToSchema;

use super::app_guesses::{self, AppCode};
use super::authenticator_apps::DIGITS;
use super::call::SignInCall;
use super::entrance::{self, Arrival, Halfway, Passed, SignedIn};
use super::ticket::{self, Awaits, Ticket};
use crate::accounts::Accounts;
use crate::codes::CodeVerifications;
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

/// Where a first factor leaves the caller.
pub enum Progress {
    Done(Box<SignedIn>),
    Halfway(SecondFactor),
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

    /// Asks for the second factor, if one must follow. If its code does not go, the caller is told to try
    /// again, so `give_back` returns what they spent.
    pub(super) async fn follow(
        &self,
        passed: Passed,
        actor: Actor<'_>,
        give_back: Option<Write>,
    ) -> Result<Progress, Error> {
        let halfway = match passed {
            Passed::Whole(signed_in) => return Ok(Progress::Done(signed_in)),
            Passed::Halfway(halfway) => *halfway,
        };
        let give_back = give_back.filter(|_| !halfway.is_repeat);
        let asked = self.ask(halfway, actor).await;
        if let (Err(Error::RateLimit { .. } | Error::DeliveryFailed), Some(write)) = (&asked, give_back) {
            self.accounts.store.transact(vec![write]).await.map(drop)?;
        }
        asked.map(Progress::Halfway)
    }

    async fn ask(&self, halfway: Halfway, actor: Actor<'_>) -> Result<SecondFactor, Error> {
        let Halfway { account, evidence, mark, .. } = halfway;
        let (runtime, phone) = (&self.accounts.runtime, account.second_phone());
        let nonce = mark.clone().unwrap_or_else(random::id);
        let target = phone.map_or("", Target::masked).to_owned();
        if account.factors.app.is_some() {
            let ticket = Ticket::sign(runtime, &account, Awaits::App, nonce, evidence);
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
        let issued = self.send(&account, &nonce, mark, actor).await?;
        Ok(SecondFactor {
            ticket: Ticket::sign(runtime, &account, Awaits::Text(issued.challenge_id), nonce, evidence),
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
            let phone = account.second_phone().ok_or(Error::InvalidToken)?;
            match self.challenge_of(&ticket, phone).await? {
                // Asking again would start another challenge, with fresh attempts.
                Some(challenge) if let Some(ended) = challenge.ended(runtime.now()) => {
                    return Err(of_ticket(ended));
                }
                Some(challenge) if challenge.attempts_remaining() == 0 => return Err(Error::MaxAttempts),
                None if ticket.awaits != Awaits::App => return Err(Error::InvalidToken),
                _ => {}
            }
            self.send(&account, &ticket.nonce, None, actor).await.map(drop)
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
    ) -> Result<SignedIn, Error> {
        let (runtime, audit) =
            (&self.accounts.runtime, self.accounts.pending_audit("sign_in_mfa", call.actor.caller));
        let finished = async {
            let mut ticket = Ticket::read(runtime, ticket)?;
            let account = ticket.audited_account(&self.accounts, &audit).await?;
            ticket.evidence.trust = remember_device.then(random::id);
            // What no code could get past is refused before a guess is counted.
            Arrival::at(account.clone(), ticket.evidence.and(SecondStep::Text))
                .judge(&self.accounts, call)?;
            match (answer, account.second_phone()) {
                (Answer::ByPhone(code), Some(phone)) => self.by_phone(&ticket, phone, code, call).await,
                // A client that knows nothing of apps sends their codes in this field.
                (Answer::ByPhone(code), None) => {
                    app_guesses::sign_in(&self.accounts, &ticket, &AppCode::Current(code), call).await
                }
                (Answer::ByApp(code), _) => app_guesses::sign_in(&self.accounts, &ticket, &code, call).await,
            }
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
    ) -> Result<SignedIn, Error> {
        let id = match ticket.awaits {
            Awaits::App => self.challenge_of(ticket, phone).await?.ok_or(Error::NotFound)?.purpose.id,
            Awaits::Text(id) => id,
        };
        let subject = Subject::Id { id, context: Some(CONTEXT.to_owned()) };
        let guess = Guess {
            idempotency: call.idempotency.cloned(),
            ..Guess::private(subject, code, Some(ticket.nonce.clone()), call.actor.caller)
        };
        let verified =
            self.verifications.verify_with(&guess, |challenge| self.sign_in(ticket, challenge, call));
        match verified.await.map_err(of_ticket)? {
            (_, Some(signed_in)) => Ok(signed_in),
            (_, None) => entrance::again(&self.accounts, &ticket.evidence, call.idempotency).await,
        }
    }

    async fn sign_in(
        &self,
        ticket: &Ticket,
        challenge: Challenge,
        call: SignInCall<'_>,
    ) -> Result<ExtraWrites<SignedIn>, Error> {
        let account = Some(ticket.account(&self.accounts).await?)
            .filter(|it| it.has(&challenge.purpose.target))
            .ok_or(Error::InvalidToken)?;
        let mut arrival = Arrival::at(account, ticket.evidence.and(SecondStep::Text));
        // Such a ticket could also be finished by the app.
        if ticket.awaits == Awaits::App {
            let once = SingleUse::new(&ticket.nonce, None, self.accounts.runtime.now());
            let Status::Unused = once.status(&self.accounts.store).await? else {
                return Err(Error::InvalidToken);
            };
            arrival.writes.push(once.spend(ticket.issued_at().plus(ticket::LIFETIME)));
        }
        let (writes, output) = arrival.enter(&self.accounts, call).await?;
        Ok(ExtraWrites::by(ticket.sub, writes, output))
    }

    async fn challenge_of(&self, ticket: &Ticket, phone: &Target) -> Result<Option<Challenge>, Error> {
        let id = match ticket.awaits {
            Awaits::App => self.challenges.latest(phone, CONTEXT).await?,
            Awaits::Text(id) => Some(id),
        };
        let Some(id) = id else { return Ok(None) };
        let is_its_own = |it: &Challenge| {
            it.purpose.bind.as_ref() == Some(&ticket.nonce) && it.purpose.target.address() == phone.address()
        };
        Ok(self.challenges.get(id).await?.filter(is_its_own))
    }

    async fn send(
        &self,
        account: &Account,
        nonce: &str,
        idempotency: Option<String>,
        actor: Actor<'_>,
    ) -> Result<Issued, Error> {
        let phone = account.second_phone().ok_or(Error::InvalidCredentials)?;
        let request = Request {
            lane: Lane::SecondFactor,
            account: Some(Owner::person(&account.id.to_string())),
            idempotency,
            bind: Some(nonce.to_owned()),
            ..Request::private(phone, CONTEXT, actor.locale, actor.caller)
        };
        Ok(self.requests.request(&request).await?.issued)
    }
}

/// The caller holds a ticket, and knows nothing of its challenge.
fn of_ticket(error: Error) -> Error {
    match error {
        Error::AlreadyUsed | Error::NotFound => Error::InvalidToken,
        Error::Expired => Error::TokenExpired,
        other => other,
    }
}
