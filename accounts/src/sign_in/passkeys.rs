//! Making a passkey, and signing in with one. Each is discoverable and verifies its user, so it is a whole sign-in.

use std::sync::Arc;

use account_rules::endings::Event;
use account_rules::factors::Passkey;
use account_rules::method::AuthProvider;
use account_rules::ways_in::WayIn;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use rules::Error;
use rules::error::{Conflict, Forbidden};
use rules::history::{Actor, Caller};
use rules::time::{MINUTE, Timestamp};
use runtime::{Runtime, random};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use store::Decision;
use utoipa::ToSchema;
use uuid::Uuid;

use super::call::SignInCall;
use super::entrance::{self, Arrival, SignedIn};
use super::evidence::Evidence;
use super::webauthn::{ALGORITHMS, Credential, Expected, normal_passkey_id};
use crate::accounts::Accounts;
use crate::items::keys;
use crate::items::single_use::{SingleUse, Status};
use crate::members::Member;

const TO_CREATE: &str = "passkey_creation";
const TO_SIGN_IN: &str = "passkey_sign_in";
const LIFETIME: u32 = 5 * MINUTE;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Ceremony {
    /// Send it back with the browser's answer, within 5 minutes.
    ticket: String,
    /// WebAuthn's options, as JSON.
    #[schema(value_type = Object)]
    public_key: Value,
}

#[derive(Deserialize)]
struct Ticket {
    challenge: String,
    /// The session that asked to make a passkey.
    sid: Option<Uuid>,
    exp: i64,
}

pub struct Passkeys {
    accounts: Accounts,
    origins: Vec<String>,
}

impl Passkeys {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        let is_development = runtime.environment.get("OTP_ENV") == Some("development");
        // A browser makes no passkey for a bare address, so the dev page is opened as localhost.
        let own = runtime
            .public_url()
            .map(|url| if is_development { url.replace("127.0.0.1", "localhost") } else { url.to_owned() });
        Self {
            accounts: Accounts::new(runtime),
            origins: [&runtime.settings.allowed_origins, &runtime.settings.passkeys.app_origins]
                .into_iter()
                .flatten()
                .cloned()
                .chain(own)
                .collect(),
        }
    }

    pub async fn creation_options(&self, token: Option<&str>, caller: &Caller) -> Result<Ceremony, Error> {
        let Member { account, session } =
            Member::fresh(&self.accounts, token, "passkey_added", caller).await?;
        let name = account.contact().map_or(account.id.to_string(), |target| target.address().to_owned());
        let known =
            account.factors.passkeys.iter().map(|passkey| json!({"type": "public-key", "id": passkey.id}));
        let options = json!({
            "rp": {"id": self.rp_id()?, "name": self.accounts.runtime.settings.app_name},
            "user": {"id": BASE64_URL_SAFE_NO_PAD.encode(account.id), "name": name, "displayName": account.nickname.as_ref().unwrap_or(&name)},
            "pubKeyCredParams": ALGORITHMS.map(|alg| json!({"type": "public-key", "alg": alg})),
            "excludeCredentials": known.collect::<Value>(),
            "authenticatorSelection": {"residentKey": "required", "requireResidentKey": true, "userVerification": "required"},
            "attestation": "none",
            // Without this, Firefox on Android makes a key that cannot be discovered.
            "extensions": {"credProps": true},
        });
        Ok(self.ceremony(TO_CREATE, Some(session.id), options))
    }

    /// Gives the passkey's id.
    pub async fn add(
        &self,
        token: Option<&str>,
        ticket: &str,
        credential: &Credential,
        name: Option<&str>,
        actor: Actor<'_>,
    ) -> Result<String, Error> {
        let (Accounts { runtime, store }, id) = (&self.accounts, &credential.id);
        let member = Member::fresh(&self.accounts, token, "passkey_added", actor.caller).await?;
        let ticket: Ticket = runtime.read_token(ticket, TO_CREATE)?;
        let key = credential
            .new_key(&self.expected(&ticket)?)
            .filter(|_| ticket.sid == Some(member.session.id))
            .ok_or(Error::InvalidToken)?;
        let (once, name) =
            (SingleUse::new(&ticket.challenge, None, runtime.now()), name.unwrap_or("Passkey").to_owned());
        let passkey = Passkey {
            id: id.clone(),
            public_key: key.public_key,
            counter: key.counter,
            name,
            created_at: runtime.now(),
            last_used_at: None,
        };
        let added = store.change(|_| async {
            let Status::Unused = once.status(store).await? else { return Err(Error::InvalidToken) };
            if store.read([keys::passkey_holder(id)]).await?.has(&keys::passkey_holder(id)) {
                return Err(Error::Conflict(Conflict::TargetTaken));
            }
            member
                .decide(&self.accounts, |account| {
                    let now = runtime.now();
                    account.add_passkey(passkey.clone(), member.session.as_source(now), now)?;
                    account.undergo(Event::WayInAdded, now);
                    let mut writes = self.accounts.records(account, "passkey_added", "passkey_added", actor);
                    writes.push(once.spend(Timestamp(ticket.exp * 1000)));
                    Ok(writes)
                })
                .await
        });
        added.await.map(|_| id.clone())
    }

    pub async fn list(&self, token: Option<&str>) -> Result<Vec<Passkey>, Error> {
        Ok(Member::authenticate(&self.accounts, token).await?.account.factors.passkeys)
    }

    /// A name opens nothing, so the sign-in need not be fresh.
    pub async fn rename(
        &self,
        token: Option<&str>,
        id: &str,
        name: &str,
        caller: &Caller,
    ) -> Result<(), Error> {
        let (member, id) = (Member::authenticate(&self.accounts, token).await?, normal_passkey_id(id));
        let renamed = member.change(&self.accounts, |account| {
            let passkey = account.factors.passkeys.iter_mut().find(|it| it.id == id);
            passkey.ok_or(Error::NoSuchItem)?.name = name.to_owned();
            Ok(vec![self.accounts.audit("passkey_renamed", account.id, caller)])
        });
        renamed.await.map(drop)
    }

    pub async fn remove(&self, token: Option<&str>, id: &str, actor: Actor<'_>) -> Result<(), Error> {
        let member = Member::fresh(&self.accounts, token, "passkey_removed", actor.caller).await?;
        let removed = member.change(&self.accounts, |account| {
            let (doomed, now) = (WayIn::passkey(&normal_passkey_id(id)), self.accounts.runtime.now());
            if account
                .remove(Event::PasskeyRemoved, |it| *it == doomed, Some(&member.session), now)
                .is_empty()
            {
                return Err(Error::NoSuchItem);
            }
            account.check_has_way_in()?;
            Ok(self.accounts.records(account, "passkey_removed", "way_in_removed", actor))
        });
        removed.await.map(drop)
    }

    /// It names nobody and stores nothing, so it tells a stranger nothing and costs no write.
    pub fn request_options(&self) -> Result<Ceremony, Error> {
        Ok(self.ceremony(
            TO_SIGN_IN,
            None,
            json!({"rpId": self.rp_id()?, "userVerification": "required", "allowCredentials": []}),
        ))
    }

    pub async fn sign_in(
        &self,
        ticket: &str,
        credential: &Credential,
        call: SignInCall<'_>,
    ) -> Result<SignedIn, Error> {
        let Accounts { runtime, store } = &self.accounts;
        let ticket: Ticket = runtime.read_token(ticket, TO_SIGN_IN)?;
        let (once, audit) = (
            SingleUse::new(&ticket.challenge, call.mark(runtime), runtime.now()),
            self.accounts.pending_audit("sign_in_passkey", call.actor.caller),
        );
        let signed_in = store.change(|_| async {
            let before = self
                .accounts
                .named_by(&keys::passkey_holder(&credential.id))
                .await?
                .ok_or(Error::InvalidToken)?;
            audit.note_user(before.id);
            let evidence = Evidence {
                by_phone: before.email.is_none(),
                ..Evidence::new(
                    AuthProvider::Passkey,
                    &["passkey"],
                    WayIn::passkey(&credential.id),
                    random::id(),
                )
            };
            match once.status(store).await? {
                Status::Unused => {}
                Status::UsedByThisCall(_) => {
                    return Ok(Decision::done(
                        entrance::again(&self.accounts, &evidence, call.idempotency).await?,
                    ));
                }
                Status::Used => return Err(Error::InvalidToken),
            }
            let mut account = before.clone();
            let passkey = account
                .factors
                .passkeys
                .iter_mut()
                .find(|it| it.id == credential.id)
                .ok_or(Error::InvalidToken)?;
            let counter = credential.signed_counter(
                &self.expected(&ticket)?,
                &passkey.public_key,
                before.id.as_bytes(),
            );
            passkey.counter =
                counter.filter(|counter| passkey.accepts_counter(*counter)).ok_or(Error::InvalidToken)?;
            passkey.last_used_at = Some(runtime.now());
            let writes = vec![once.spend(Timestamp(ticket.exp * 1000))];
            let arrival = Arrival { before: Some(before), account, evidence, writes };
            let (writes, signed_in) = arrival.enter(&self.accounts, call).await?;
            Ok(Decision::new(writes, signed_in))
        });
        let outcome = signed_in.await;
        audit.record_failure(outcome).await
    }

    fn ceremony(&self, audience: &str, sid: Option<Uuid>, mut public_key: Value) -> Ceremony {
        let challenge = random::secret();
        (public_key["challenge"], public_key["timeout"]) = (json!(challenge), json!(LIFETIME * 1000));
        Ceremony {
            ticket: self.accounts.runtime.sign_token(
                audience,
                LIFETIME,
                json!({"challenge": challenge, "sid": sid}),
            ),
            public_key,
        }
    }

    fn expected<'a>(&'a self, ticket: &'a Ticket) -> Result<Expected<'a>, Error> {
        Ok(Expected { rp_id: self.rp_id()?, origins: &self.origins, challenge: &ticket.challenge })
    }

    fn rp_id(&self) -> Result<&str, Error> {
        self.accounts.runtime.rp_id().ok_or(Error::Forbidden(Forbidden::NotSetUp))
    }
}
