//! The code by phone that follows a first factor. A ticket says that the first was passed, and names its challenge.

use std::sync::Arc;

use account_rules::account::Account;
use engine::{Challenges, ExtraWrites, Guess, Request, Requests, Subject};
use rules::Error;
use rules::challenge::{Challenge, Lane};
use rules::code::Code;
use rules::history::{Actor, Caller};
use rules::target::Target;
use rules::target_state::Issued;
use rules::time::MINUTE;
use runtime::sender::Sender;
use runtime::{Runtime, random};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;
use uuid::Uuid;

use super::tokens::FirstFactor;
use super::tokens::{self, Tokens};
use crate::accounts::Accounts;
use crate::codes::CodeVerifications;
use crate::items::accounts;
use rules::digest::short_fingerprint;
use rules::idempotency::Idempotency;

const CONTEXT: &str = "second_factor";
const AUDIENCE: &str = "ticket";
/// At most. A ticket is good only while its challenge is, and a resend renews that.
const LIFETIME: u32 = 15 * MINUTE;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct SecondFactor {
    ticket: String,
    /// The phone, masked.
    target: String,
    expires_in: u32,
    resend_in: u32,
    code_length: usize,
}

#[derive(Serialize, Deserialize)]
struct Ticket {
    sub: Uuid,
    jti: Uuid,
    generation: u32,
    /// The challenge's `bind`. Each sign-in has its own, and so gets a challenge of its own.
    nonce: String,
    /// Absent from an earlier release's tickets.
    stamp: Option<String>,
    #[serde(flatten)]
    first: FirstFactor,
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
        idempotency: Option<&Idempotency>,
        actor: Actor<'_>,
    ) -> Result<SecondFactor, Error> {
        let phone = &account.phone.as_ref().ok_or(Error::InvalidCredentials)?.target;
        let mark = idempotency.map(|call| call.mark(&self.accounts.runtime.keyring));
        let nonce = mark.clone().unwrap_or_else(random::id);
        let issued = self.send(phone, &nonce, mark, actor).await?;
        let ticket = Ticket {
            sub: account.id,
            jti: issued.challenge_id,
            generation: account.generation,
            nonce,
            stamp: Some(ticket_stamp(account)),
            first,
        };
        Ok(SecondFactor {
            ticket: self.accounts.runtime.sign_token(AUDIENCE, LIFETIME, json!(ticket)),
            target: phone.masked().to_owned(),
            expires_in: issued.expires_in.min(LIFETIME),
            resend_in: issued.resend_in,
            code_length: issued.code_length,
        })
    }

    pub async fn resend(&self, ticket: &str, actor: Actor<'_>) -> Result<(), Error> {
        let (runtime, audit) = (&self.accounts.runtime, self.accounts.pending_audit("resend", actor.caller));
        let resent = async {
            let ticket: Ticket = runtime.read_token(ticket, AUDIENCE)?;
            audit.note_user(ticket.sub);
            // Asking again would start another challenge, for which this ticket is no good.
            let challenge = self.challenges.get(ticket.jti).await?.ok_or(Error::InvalidToken)?;
            challenge.ended(runtime.now()).map_or(Ok(()), |ended| Err(of_ticket(ended)))?;
            self.account_of(&ticket, &challenge).await?;
            if challenge.attempts_remaining() == 0 {
                return Err(Error::MaxAttempts);
            }
            self.send(&challenge.purpose.target, &ticket.nonce, None, actor).await.map(drop)
        };
        let outcome = resent.await;
        audit.record(outcome).await
    }

    pub async fn finish(
        &self,
        ticket: &str,
        code: Code,
        idempotency: Option<&Idempotency>,
        caller: &Caller,
    ) -> Result<Tokens, Error> {
        let audit = self.accounts.pending_audit("sign_in_mfa", caller);
        let finished = async {
            let ticket: Ticket = self.accounts.runtime.read_token(ticket, AUDIENCE)?;
            audit.note_user(ticket.sub);
            let subject = Subject::Id { id: ticket.jti, context: Some(CONTEXT.to_owned()) };
            let guess = Guess {
                idempotency: idempotency.cloned(),
                ..Guess::private(subject, code, Some(ticket.nonce.clone()), caller)
            };
            let verified =
                self.verifications.verify_with(&guess, |challenge| self.sign_in(&ticket, challenge, &guess));
            match verified.await.map_err(of_ticket)? {
                (_, Some(tokens)) => Ok(tokens),
                (_, None) => tokens::again(&self.accounts, &ticket.first, idempotency).await,
            }
        };
        let outcome = finished.await;
        audit.record_failure(outcome).await
    }

    async fn sign_in(
        &self,
        ticket: &Ticket,
        challenge: Challenge,
        guess: &Guess,
    ) -> Result<ExtraWrites<Tokens>, Error> {
        let (account, mut first) = (self.account_of(ticket, &challenge).await?, ticket.first.clone());
        first.method.amr.push("mfa".to_owned());
        let mut new = tokens::start_session(
            &self.accounts,
            &account,
            &first,
            guess.idempotency.as_ref(),
            &guess.caller,
        );
        new.writes.push(accounts::unchanged(&account));
        Ok(ExtraWrites { writes: new.writes, verified_by: Some(account.id), output: new.tokens })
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

    /// Refused if a credential has changed since the ticket was made.
    async fn account_of(&self, ticket: &Ticket, challenge: &Challenge) -> Result<Account, Error> {
        let is_as_it_was = |account: &Account| {
            account.generation == ticket.generation
                && account.has(&challenge.purpose.target)
                && !account.disabled
                && ticket.stamp.as_ref().is_none_or(|stamp| *stamp == ticket_stamp(account))
        };
        self.accounts.get(ticket.sub).await?.filter(is_as_it_was).ok_or(Error::InvalidToken)
    }
}

/// With the address in it, so that a sign-in begun with one address cannot end as another's.
fn ticket_stamp(account: &Account) -> String {
    short_fingerprint(&[&account.stamp(), account.mailbox().map_or("", Target::address)])
}

/// The caller holds a ticket, and knows nothing of its challenge.
fn of_ticket(error: Error) -> Error {
    match error {
        Error::AlreadyUsed | Error::NotFound => Error::InvalidToken,
        Error::Expired => Error::TokenExpired,
        other => other,
    }
}
