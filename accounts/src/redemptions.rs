//! Spending a proof for the team's own backend. It works with accounts off.

use std::sync::Arc;

use account_rules::endings::Held;
use rules::Error;
use rules::challenge::{Challenge, Purpose};
use rules::error::ProofFault;
use rules::idempotency::Idempotency;
use rules::target::Channel;
use rules::time::Timestamp;
use runtime::{Runtime, log, random};
use serde::Deserialize;
use store::{Decision, Key, challenges};
use uuid::Uuid;

use crate::accounts::Accounts;

pub struct Redemptions {
    accounts: Accounts,
}

pub struct Redeemed {
    pub purpose: Purpose,
    pub channel: Channel,
    pub verified_at: Timestamp,
}

#[derive(Deserialize)]
struct Claims {
    jti: Uuid,
    channel: Channel,
    bind: Option<String>,
}

impl Redemptions {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self { accounts: Accounts::new(runtime) }
    }

    /// A refusal leaves the proof unspent.
    pub async fn redeem(
        &self,
        proof: &str,
        context: &str,
        bind: Option<&str>,
        idempotency: Option<&Idempotency>,
    ) -> Result<Redeemed, Error> {
        let runtime = &self.accounts.runtime;
        let claims: Claims =
            runtime.read_token(proof.trim(), &format!("otp:{context}")).map_err(|error| {
                Error::Proof(if error == Error::TokenExpired {
                    ProofFault::Expired
                } else {
                    ProofFault::Invalid
                })
            })?;
        log::note_challenge(claims.jti);
        if claims.bind.as_deref() != bind {
            return Err(Error::Proof(ProofFault::OtherBind));
        }
        // A call with no key has a mark too, by which it knows its own write if DynamoDB's reply is lost.
        let mark = idempotency.map_or_else(random::id, |call| call.by("backend").mark(&runtime.keyring));
        self.accounts.store.change(|_| self.decide(&claims, &mark)).await
    }

    async fn decide(&self, claims: &Claims, mark: &str) -> Result<Decision<Redeemed>, Error> {
        let withdrawn = || Error::Proof(ProofFault::Withdrawn);
        let challenge: Challenge =
            self.accounts.store.get(&Key::challenge(claims.jti)).await?.ok_or_else(withdrawn)?;
        let verified_at = challenge.verified_at.ok_or_else(withdrawn)?;
        let redeemed = Redeemed { purpose: challenge.purpose.clone(), channel: claims.channel, verified_at };
        if challenge.spent_with.as_deref() == Some(mark) {
            return Ok(Decision::done(redeemed));
        }
        if challenge.spent_at.is_some() {
            return Err(Error::Proof(ProofFault::Spent));
        }
        if !self.still_holds(&challenge).await? {
            return Err(withdrawn());
        }
        let now = self.accounts.runtime.now();
        Ok(Decision::single(challenges::spend(claims.jti, challenge.verified_by, Some(mark), now), redeemed))
    }

    async fn still_holds(&self, challenge: &Challenge) -> Result<bool, Error> {
        if !self.accounts.runtime.settings.accounts.enabled {
            return Ok(true);
        }
        let tenure = self.accounts.tenure(&challenge.purpose.target).await?;
        let is_disabled = tenure.holder.as_ref().is_some_and(|account| account.disabled);
        Ok(!is_disabled && tenure.holds(Held::Proof(challenge), self.accounts.runtime.now()))
    }
}
