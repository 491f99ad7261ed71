//! Keeping a session going, and ending it.

use std::sync::Arc;

use account_rules::endings::Event;
use account_rules::session::{RefreshToken, Session};
use rules::Error;
use rules::history::Caller;
use rules::idempotency::Idempotency;
use runtime::{Runtime, random};
use store::Decision;
use uuid::Uuid;

use super::tokens::{self, Tokens};
use crate::accounts::Accounts;
use crate::items::{keys, sessions};
use crate::members::Member;

/// As many as one read can hold.
const MOST_SUCCESSORS: usize = 100;

pub struct Sessions(Accounts);

/// What a refresh token that is not stolen is being used for.
enum Use {
    First,
    /// A second tab's, which gets a token of its own. Once too many are listed for a repeat to check, no more are.
    Fork {
        is_listed: bool,
    },
    /// After a lost reply, which is given again.
    Repeat,
}

impl Sessions {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self(Accounts::new(runtime))
    }

    pub async fn refresh(
        &self,
        token: &str,
        idempotency: Option<&Idempotency>,
        caller: &Caller,
    ) -> Result<Tokens, Error> {
        let (Member { account, session }, next) =
            self.rotate(token, None, idempotency, |_| Ok(()), caller).await?;
        Ok(tokens::issue(&self.0.runtime, &account, &session, &next))
    }

    /// Spends a refresh token of `client`'s, or with none a first-party one, unless `check` refuses its session.
    /// Gives the next one's secret.
    pub(super) async fn rotate(
        &self,
        token: &str,
        client: Option<&str>,
        idempotency: Option<&Idempotency>,
        check: impl Fn(&Session) -> Result<(), Error>,
        caller: &Caller,
    ) -> Result<(Member, String), Error> {
        let (runtime, (id, secret)) = (&self.0.runtime, tokens::parse(token)?);
        let mark = idempotency.map(|call| call.mark(&runtime.keyring));
        let refreshed = self.0.store.change(|_| async {
            let (member, kind) = self.holder(token, client, mark.as_deref(), caller).await?;
            let (key, session, now) = (keys::refresh_token(id, secret), &member.session, runtime.now());
            check(session)?;
            let next =
                if matches!(kind, Use::Fork { .. }) { random::secret() } else { self.successor(secret) };
            let used = match kind {
                Use::First => sessions::use_token(key, mark.as_deref(), now),
                Use::Fork { is_listed } => sessions::fork_token(key, is_listed.then_some(&next), now),
                Use::Repeat => return Ok(Decision::done((member, next))),
            };
            let writes =
                vec![used, sessions::add_token(session, &next, now), sessions::still_there(session, now)];
            Ok(Decision::new(writes, (member, next)))
        });
        refreshed.await
    }

    /// Any token that a session ever had ends it. One that is not ours is refused, since it ends nothing.
    pub async fn sign_out(&self, token: &str, caller: &Caller) -> Result<(), Error> {
        self.end_by_token(token, None, caller).await
    }

    pub(super) async fn end_by_token(
        &self,
        token: &str,
        client: Option<&str>,
        caller: &Caller,
    ) -> Result<(), Error> {
        match self.read(token, client).await? {
            (_, Some(session)) => self.end(&session, "logout", caller).await,
            (_, None) => Ok(()),
        }
    }

    pub async fn sign_out_everywhere(&self, token: &str, caller: &Caller) -> Result<(), Error> {
        let (member, _) = self.holder(token, None, None, caller).await?;
        let voided = self.0.change(member.account.id, |account| {
            account.undergo(Event::SignOutEverywhere, self.0.runtime.now());
            account.spare_device(member.session.device_id.clone());
            Ok(vec![self.0.audit("logout_everywhere", account.id, caller)])
        });
        voided.await.map(drop)
    }

    /// Whose refresh token it is. One that two parties hold ends its whole family.
    async fn holder(
        &self,
        token: &str,
        client: Option<&str>,
        mark: Option<&str>,
        caller: &Caller,
    ) -> Result<(Member, Use), Error> {
        let ((stored, session), now) = (self.read(token, client).await?, self.0.runtime.now());
        let (id, secret) = tokens::parse(token)?;
        let session = session.ok_or(Error::InvalidToken)?;
        let is_late = stored.is_past_grace(now);
        let claims_repeat = stored.was_used_with(mark) || (is_late && stored.may_be_repeated(mark, now));
        let kind = if claims_repeat && self.successors_are_unused(id, secret, &stored).await? {
            Use::Repeat
        } else if is_late {
            self.end(&session, "refresh_token_reused", caller).await?;
            return Err(Error::InvalidToken);
        } else if stored.expires_at <= now {
            return Err(Error::TokenExpired);
        } else {
            stored
                .used_at
                .map_or(Use::First, |_| Use::Fork { is_listed: stored.forks.len() < MOST_SUCCESSORS })
        };
        Ok((Member { account: self.0.signed_in_by(&session).await?, session }, kind))
    }

    /// Derived, so that a repeat can be given the same token though none is stored.
    fn successor(&self, secret: &str) -> String {
        self.0.runtime.keyring.hash(&["next refresh token", secret])
    }

    async fn successors_are_unused(
        &self,
        id: Uuid,
        secret: &str,
        stored: &RefreshToken,
    ) -> Result<bool, Error> {
        let forks = stored.forks.iter().map(|hash| keys::hashed_refresh_token(id, hash));
        let all: Vec<_> = forks.chain([keys::refresh_token(id, &self.successor(secret))]).collect();
        if all.len() > MOST_SUCCESSORS {
            return Ok(false);
        }
        let (items, now) = (self.0.store.read(all.clone()).await?, self.0.runtime.now());
        let tokens = all.iter().map(|key| items.get::<RefreshToken>(key)).collect::<Result<Vec<_>, _>>()?;
        Ok(tokens
            .iter()
            .all(|token| token.as_ref().is_some_and(|it| it.used_at.is_none() && it.expires_at > now)))
    }

    /// A token is unknown to everyone but the client that it was given to.
    async fn read(
        &self,
        token: &str,
        client: Option<&str>,
    ) -> Result<(RefreshToken, Option<Session>), Error> {
        let (id, secret) = tokens::parse(token)?;
        let (key, own) = (
            keys::refresh_token(id, secret),
            if client.is_some() { keys::client_session(id) } else { keys::session(id) },
        );
        let items = self.0.store.read([key.clone(), own.clone()]).await?;
        let session = items.get::<Session>(&own)?.filter(|session| session.client_id() == client);
        Ok((items.get(&key)?.ok_or(Error::InvalidToken)?, session))
    }

    pub(super) async fn end(&self, session: &Session, why: &str, caller: &Caller) -> Result<(), Error> {
        let writes = [sessions::end(session), vec![self.0.audit(why, session.user_id, caller)]].concat();
        Ok(self.0.store.transact(writes).await.map(drop)?)
    }
}
