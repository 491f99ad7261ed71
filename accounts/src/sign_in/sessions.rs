//! Keeping a session going, and ending it.

use std::sync::Arc;

use account_rules::session::{RefreshToken, Session};
use rules::Error;
use rules::history::Caller;
use runtime::Runtime;
use store::{Decision, Key};

use super::tokens::{self, Tokens};
use crate::accounts::Accounts;
use crate::items::{keys, sessions};
use crate::members::Member;

pub struct Sessions(Accounts);

impl Sessions {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self(Accounts::new(runtime))
    }

    pub async fn refresh(&self, token: &str, caller: &Caller) -> Result<Tokens, Error> {
        let refreshed = self.0.store.change(|_| async {
            let (Member { account, session }, key) = self.holder(token, caller).await?;
            let mut new = tokens::issue(&self.0.runtime, &account, &session);
            new.writes
                .extend([sessions::use_token(key, self.0.runtime.now()), sessions::still_there(session.id)]);
            Ok(Decision::new(new.writes, new.tokens))
        });
        refreshed.await
    }

    pub async fn sign_out(&self, token: &str, caller: &Caller) -> Result<(), Error> {
        match self.holder(token, caller).await {
            Ok((member, _)) => self.end(&member.session, "logout", caller).await,
            // Already signed out.
            Err(Error::InvalidToken | Error::TokenExpired) => Ok(()),
            Err(error) => Err(error),
        }
    }

    pub async fn sign_out_everywhere(&self, token: &str, caller: &Caller) -> Result<(), Error> {
        let (member, _) = self.holder(token, caller).await?;
        let voided = self.0.change(member.account.id, |account| {
            account.void_sign_ins(self.0.runtime.now());
            Ok(vec![self.0.audit("logout_everywhere", account.id, caller)])
        });
        voided.await.map(drop)
    }

    /// Whose refresh token it is, and its key. A stolen one ends its whole family.
    async fn holder(&self, token: &str, caller: &Caller) -> Result<(Member, Key), Error> {
        let (session_id, key) = tokens::locate(token)?;
        let (items, now) =
            (self.0.store.read([key.clone(), keys::session(session_id)]).await?, self.0.runtime.now());
        let stored: RefreshToken = items.get(&key)?.ok_or(Error::InvalidToken)?;
        let session: Session = items.get(&keys::session(session_id))?.ok_or(Error::InvalidToken)?;
        if stored.is_stolen(now) {
            self.end(&session, "refresh_token_reused", caller).await?;
            return Err(Error::InvalidToken);
        }
        if stored.expires_at <= now {
            return Err(Error::TokenExpired);
        }
        let account = self.0.get(session.user_id).await?.filter(|account| session.is_live(account, now));
        Ok((Member { account: account.ok_or(Error::InvalidToken)?, session }, key))
    }

    async fn end(&self, session: &Session, why: &str, caller: &Caller) -> Result<(), Error> {
        let writes = vec![sessions::end(session.id), self.0.audit(why, session.user_id, caller)];
        Ok(self.0.store.transact(writes).await.map(drop)?)
    }
}
