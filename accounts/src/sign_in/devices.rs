//! "Your devices": an account's sign-ins, and ending one of them.

use std::collections::HashSet;
use std::sync::Arc;

use account_rules::endings::Held;
use account_rules::method::AuthProvider;
use account_rules::session::{IDLE_LIFETIME, Session};
use rules::Error;
use rules::history::Caller;
use runtime::Runtime;
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::trust;
use crate::accounts::Accounts;
use crate::items::{keys, sessions};
use crate::members::Member;

/// As many as one read can hold.
const MOST_LISTED: i32 = 100;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct SignedInDevice {
    id: Uuid,
    current: bool,
    #[schema(format = DateTime)]
    signed_in_at: String,
    /// When its tokens were last renewed.
    #[schema(format = DateTime)]
    last_used_at: String,
    method: AuthProvider,
    amr: Vec<String>,
    /// Whether its device may skip the second factor.
    remembered: bool,
    /// The device's own text.
    #[schema(required)]
    user_agent: Option<String>,
    /// The app's name, if it signed in by OpenID Connect.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    client: Option<String>,
}

pub struct Devices(Accounts);

impl Devices {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self(Accounts::new(runtime))
    }

    /// Newest first.
    pub async fn list(&self, token: Option<&str>) -> Result<Vec<SignedInDevice>, Error> {
        let (Member { account, session: own }, now) =
            (Member::authenticate(&self.0, token).await?, self.0.runtime.now());
        let listed = self.0.store.owned(&keys::account(account.id), "SESSION", MOST_LISTED).await?;
        let items = self.0.store.read(listed.clone()).await?;
        let stored = listed.iter().map(|key| items.get::<Session>(key)).collect::<Result<Vec<_>, _>>()?;
        let of_clients = stored.iter().flatten().filter(|it| it.client.is_some());
        let browsers = self.0.store.read(HashSet::<_>::from_iter(of_clients.map(keys::browser))).await?;
        let last_used = |session: &Session| session.refreshed_at.unwrap_or(session.signed_in_at);
        let is_other = |it: &Session| {
            it.id != own.id
                && (it.client.is_none() || browsers.has(&keys::browser(it)))
                && account.holds(Held::Session(it), now)
                && last_used(it).plus(IDLE_LIFETIME) > now
        };
        // The index may not list the caller's own yet.
        let mut all: Vec<Session> =
            stored.into_iter().flatten().filter(is_other).chain([own.clone()]).collect();
        all.sort_by_key(|session| std::cmp::Reverse(session.signed_in_at));
        let shown = |session: Session| SignedInDevice {
            id: session.id,
            client: session.client_id().map(|id| self.0.runtime.settings.client_name(id).to_owned()),
            current: session.id == own.id,
            remembered: trust::may_last(&account, &session, now),
            signed_in_at: session.signed_in_at.rfc3339(),
            last_used_at: last_used(&session).rfc3339(),
            method: session.method.provider,
            amr: session.method.amr,
            user_agent: session.user_agent,
        };
        Ok(all.into_iter().map(shown).collect())
    }

    /// If that device was remembered, it no longer is. Ending another's needs a fresh sign-in, or a stolen
    /// token could end each new sign-in of the owner's.
    pub async fn end(&self, token: Option<&str>, id: Uuid, caller: &Caller) -> Result<(), Error> {
        let member = Member::authenticate(&self.0, token).await?;
        let items = self.0.store.read([keys::session(id), keys::client_session(id)]).await?;
        let ended = items.get::<Session>(&keys::session(id))?.or(items.get(&keys::client_session(id))?);
        let ended = ended.filter(|it| it.user_id == member.account.id).ok_or(Error::NoSuchItem)?;
        if id != member.session.id {
            member.insist_on_fresh(&self.0, "session_ended", caller).await?;
        }
        let end = member.change(&self.0, |account| {
            account.end_device(&ended, self.0.runtime.now());
            Ok([sessions::end(&ended), vec![self.0.audit("session_ended", account.id, caller)]].concat())
        });
        end.await.map(drop)
    }
}
