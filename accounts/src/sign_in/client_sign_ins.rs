//! The sign-ins of OpenID Connect's clients. Each is a copy of a browser's sign-in, and ends by the same rule.

use std::sync::Arc;

use account_rules::account::Account;
use account_rules::admission::{Door, SignIn, Verdict, admit};
use account_rules::client::{CodeTerms, Demands, ForClient, Scope};
use account_rules::session::Session;
use rules::Error;
use rules::digest::{fingerprint, same_secret};
use rules::error::Forbidden;
use rules::history::{Audit, Caller};
use rules::time::{DAY, MINUTE, Timestamp};
use runtime::{Runtime, random};
use serde::{Deserialize, Serialize};
use store::{Decision, Write, history};
use uuid::Uuid;

use super::sessions::Sessions;
use super::tokens;
use crate::accounts::Accounts;
use crate::items::{keys, sessions};
use crate::members::{Bearer, Member};

const CODE_LIFETIME: u32 = MINUTE;

pub struct ClientSignIns {
    accounts: Accounts,
    sessions: Sessions,
}

/// What a client's tokens are made from.
pub struct Grant {
    pub account: Account,
    pub session: Session,
    pub scopes: Vec<Scope>,
    pub nonce: Option<String>,
    pub refresh_token: Option<String>,
}

/// Kept for a day, so that a second use is noticed.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Code {
    fingerprint: String,
    terms: CodeTerms,
    /// The browser's, as it was admitted.
    sign_in: Session,
    expires_at: Timestamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    used_at: Option<Timestamp>,
}

impl ClientSignIns {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self { accounts: Accounts::new(runtime), sessions: Sessions::new(runtime) }
    }

    /// Lets the access token's sign-in take the place of `previous` in its browser, which can hold only one.
    pub async fn keep_in_browser(
        &self,
        access_token: Option<&str>,
        previous: Option<Bearer>,
    ) -> Result<Bearer, Error> {
        let kept = self.accounts.store.change(|_| async {
            let Member { account, session } = Member::authenticate(&self.accounts, access_token).await?;
            let mut writes = Vec::new();
            if let Some(previous) = previous.filter(|it| it.sid != session.id)
                && let Some(old) = self.accounts.store.get::<Session>(&keys::session(previous.sid)).await?
            {
                let inherits = old.user_id == account.id && session.browser.is_none();
                let browser = old.browser.filter(|_| inherits);
                writes.extend(
                    browser.map(|id| {
                        Write::update(keys::session(session.id)).when_present().with("browser", id)
                    }),
                );
                writes.push(sessions::replace(old.id));
            }
            Ok(Decision::new(writes, Bearer { sub: account.id, sid: session.id }))
        });
        kept.await
    }

    pub async fn issue_code(
        &self,
        sign_in: Bearer,
        terms: &CodeTerms,
        demands: &Demands,
    ) -> Result<String, Error> {
        let issued = self.accounts.store.change(|_| async {
            let (Member { account, session }, now) =
                (Member::named_by(&self.accounts, sign_in).await?, self.accounts.runtime.now());
            let shown = SignIn { account: &account, method: &session.method, at: session.signed_in_at };
            if admit(&shown, &Door::Client(demands))? != Verdict::Admitted {
                return Err(Error::NotFresh);
            }
            let (id, secret) = (Uuid::new_v4(), random::secret());
            let mut writes = vec![
                sessions::still_there(&session, now).with("browser", session.browser_id()),
                Write::update(keys::browser(&session)).kept_until(session.ends_at()),
            ];
            let code = Code {
                fingerprint: fingerprint(&[&secret]),
                terms: terms.clone(),
                sign_in: session,
                expires_at: now.plus(CODE_LIFETIME),
                used_at: None,
            };
            let stored = Write::put(keys::code(id), &code).kept_until(now.plus(DAY));
            writes.push(stored.owned_by(&keys::account(account.id), "CODE", now));
            Ok(Decision::new(writes, tokens::join(id, &secret)))
        });
        issued.await
    }

    /// A call that `is_its_own` refuses changes nothing, so a code alone can neither be spent nor end a sign-in.
    pub async fn redeem_code(
        &self,
        code: &str,
        is_its_own: impl Fn(&CodeTerms) -> bool,
        caller: &Caller,
    ) -> Result<Grant, Error> {
        let (Accounts { runtime, store }, (id, secret)) = (&self.accounts, tokens::parse(code)?);
        let redeemed = store.change(|_| async {
            let (stored, now) = (store.get::<Code>(&keys::code(id)).await?, runtime.now());
            let is_right =
                |it: &Code| same_secret(&fingerprint(&[secret]), &it.fingerprint) && is_its_own(&it.terms);
            let Code { terms, sign_in, expires_at, used_at, .. } =
                stored.filter(is_right).ok_or(Error::InvalidToken)?;
            if used_at.is_some() {
                return self
                    .end_as(id, &terms.client_id, "client_code_reused", caller)
                    .await
                    .and(Err(Error::InvalidToken));
            }
            if expires_at <= now {
                return Err(Error::TokenExpired);
            }
            let refresh_secret = terms.scopes.contains(&Scope::OfflineAccess).then(random::secret);
            let until =
                refresh_secret.is_none().then(|| now.plus(runtime.settings.accounts.access_token_seconds));
            let client = ForClient { id: terms.client_id.clone(), scopes: terms.scopes.clone(), until };
            let session = Session {
                id,
                browser: Some(sign_in.browser_id()),
                client: Some(client),
                refreshed_at: Some(now),
                ..sign_in
            };
            let account = self.accounts.signed_in_by(&session).await?;
            let audit = Audit {
                user_id: Some(account.id),
                subject: Some(terms.client_id),
                ..Audit::new("client_signed_in", caller, now)
            };
            let mut writes = vec![
                Write::update(keys::code(id))
                    .when_present()
                    .when("attribute_not_exists(#usedAt)")
                    .with("usedAt", now),
                sessions::create(&session),
                history::audit(&audit),
            ];
            writes.extend(refresh_secret.as_ref().map(|secret| sessions::add_token(&session, secret, now)));
            let refresh_token = refresh_secret.map(|secret| tokens::join(id, &secret));
            Ok(Decision::new(
                writes,
                Grant { account, session, scopes: terms.scopes, nonce: terms.nonce, refresh_token },
            ))
        });
        redeemed.await
    }

    /// `asked` may narrow the scopes of these tokens. Asking for more is refused, and spends nothing.
    pub async fn refresh(
        &self,
        token: &str,
        client_id: &str,
        asked: Option<Vec<Scope>>,
        caller: &Caller,
    ) -> Result<Grant, Error> {
        let given =
            |session: &Session| session.client.as_ref().map(|it| it.scopes.clone()).unwrap_or_default();
        let check =
            |session: &Session| match asked.iter().flatten().all(|scope| given(session).contains(scope)) {
                true => Ok(()),
                false => Err(Error::Forbidden(Forbidden::NotAllowed)),
            };
        let (Member { account, session }, next) =
            self.sessions.rotate(token, Some(client_id), None, check, caller).await?;
        let (scopes, refresh_token) =
            (asked.unwrap_or_else(|| given(&session)), Some(tokens::join(session.id, &next)));
        Ok(Grant { account, session, scopes, nonce: None, refresh_token })
    }

    /// Whose a client's sign-in is, if it still holds.
    pub async fn account(&self, id: Uuid) -> Result<Account, Error> {
        let session = self.accounts.store.get(&keys::client_session(id)).await?;
        self.accounts.signed_in_by(&session.ok_or(Error::InvalidToken)?).await
    }

    /// Does nothing unless it is `client_id`'s.
    pub async fn end(&self, id: Uuid, client_id: &str, caller: &Caller) -> Result<(), Error> {
        self.end_as(id, client_id, "logout", caller).await
    }

    pub async fn end_by_refresh_token(
        &self,
        token: &str,
        client_id: &str,
        caller: &Caller,
    ) -> Result<(), Error> {
        self.sessions.end_by_token(token, Some(client_id), caller).await
    }

    /// Ends the browser's own sign-in, and with it those of the clients that it served.
    pub async fn end_in_browser(&self, sign_in: Bearer, caller: &Caller) -> Result<(), Error> {
        match self.accounts.store.get(&keys::session(sign_in.sid)).await? {
            Some(session) => self.sessions.end(&session, "logout", caller).await,
            None => Ok(()),
        }
    }

    async fn end_as(&self, id: Uuid, client_id: &str, why: &str, caller: &Caller) -> Result<(), Error> {
        match self.accounts.store.get::<Session>(&keys::client_session(id)).await? {
            Some(session) if session.client_id() == Some(client_id) => {
                self.sessions.end(&session, why, caller).await
            }
            _ => Ok(()),
        }
    }
}
