//! The one way from a credential that was checked to a session. Issuing tokens for it is a separate step.

use account_rules::account::Account;
use account_rules::admission::{Door, SignIn, Verdict, admit};
use account_rules::endings::Held;
use account_rules::method::SecondStep;
use account_rules::session::{RefreshToken, Session};
use rules::Error;
use rules::idempotency::Idempotency;
use runtime::{Runtime, random};
use store::{Decision, Write};
use uuid::Uuid;

use super::call::{Intent, SignInCall};
use super::evidence::Evidence;
use super::trust;
use crate::accounts::Accounts;
use crate::items::{accounts, keys, sessions};
use crate::members::Bearer;
use crate::newcomers::Newcomers;

/// Someone whose credential was right.
pub(super) struct Arrival {
    /// The account as it was read. With none, this sign-in would make it.
    pub before: Option<Account>,
    pub account: Account,
    pub evidence: Evidence,
    /// What must be stored with it, such as the mark that its credential is spent.
    pub writes: Vec<Write>,
}

/// A sign-in that was admitted and stored.
pub struct SignedIn {
    pub account: Account,
    pub session: Session,
    pub(super) evidence: Evidence,
    /// That of the session's first refresh token.
    pub(super) secret: String,
}

/// How far a first factor has got.
pub(super) enum Passed {
    Whole(Box<SignedIn>),
    Halfway(Box<Halfway>),
}

pub(super) struct Halfway {
    pub account: Account,
    pub evidence: Evidence,
    /// The call's, if it had an `Idempotency-Key`.
    pub mark: Option<String>,
    pub is_repeat: bool,
}

impl Arrival {
    pub fn at(account: Account, evidence: Evidence) -> Self {
        Self { before: Some(account.clone()), account, evidence, writes: Vec::new() }
    }

    /// For a first factor. It starts a session, unless a second factor must come first.
    pub async fn pass(
        mut self,
        accounts: &Accounts,
        newcomers: &Newcomers,
        call: SignInCall<'_>,
    ) -> Result<Decision<Passed>, Error> {
        if self.judge(accounts, call)? == Verdict::Admitted {
            if self.before.is_none() {
                accounts.note_language(&mut self.account, call.actor.locale);
                let approval = newcomers.approve(&mut self.account).await?;
                self.writes.extend(accounts.create(&mut self.account, approval, call.actor.caller));
            }
            let (writes, signed_in) = self.enter(accounts, call).await?;
            return Ok(Decision::new(writes, Passed::Whole(signed_in.into())));
        }
        self.replaced_session(accounts).await?;
        let mut writes = self.store(accounts);
        writes.push(accounts.audit("first_factor", self.account.id, call.actor.caller));
        Ok(Decision::new(writes, self.halfway(&accounts.runtime, call, false)))
    }

    /// For the repeat of a call that has passed. It stores nothing.
    pub async fn pass_again(mut self, accounts: &Accounts, call: SignInCall<'_>) -> Result<Passed, Error> {
        Ok(match self.judge(accounts, call)? {
            Verdict::Admitted => {
                Passed::Whole(again(accounts, &self.evidence, call.idempotency).await?.into())
            }
            Verdict::NeedsSecondFactor => self.halfway(&accounts.runtime, call, true),
        })
    }

    /// For a sign-in that lacks nothing. Gives the writes that start its session.
    pub async fn enter(
        mut self,
        accounts: &Accounts,
        call: SignInCall<'_>,
    ) -> Result<(Vec<Write>, SignedIn), Error> {
        if self.judge(accounts, call)? != Verdict::Admitted {
            return Err(Error::InvalidToken);
        }
        let replaced = self.replaced_session(accounts).await?;
        self.writes.extend(replaced.as_ref().map(|it| sessions::replace(it.id)));
        self.join_identity(accounts, call).await?;
        if let Some(address) = self.account.mailbox().filter(|_| self.before.is_none()) {
            let key = keys::registered_before(address);
            self.evidence.drops_password = accounts.store.read([key.clone()]).await?.has(&key);
        }
        accounts.note_language(&mut self.account, call.actor.locale);
        let mut writes = self.store(accounts);
        let (Self { account, evidence, .. }, runtime) = (self, &accounts.runtime);
        let (id, secret) =
            call.idempotency.map_or_else(|| (Uuid::new_v4(), random::secret()), |it| derived(runtime, it));
        let only_way_in = evidence.way_in.as_ref().filter(|_| !evidence.method.has_second_step());
        let session = Session {
            id,
            user_id: account.id,
            generation: account.generation(),
            changes: Some(account.factors.changes),
            signed_in_at: runtime.now(),
            method: evidence.method.clone(),
            way_in: evidence.way_in.clone(),
            password_at: only_way_in.and_then(|way_in| account.password_behind(way_in)),
            browser: replaced.as_ref().and_then(|it| it.browser),
            client: None,
            // A device keeps one id however often it is remembered, so that ending it ends all its tokens.
            trust: replaced.and_then(|it| account.trust_of(&it)).or(evidence.trust.clone()),
            device_id: evidence.device_id.clone(),
            user_agent: call.actor.caller.user_agent.clone(),
            refreshed_at: None,
        };
        writes.extend([
            sessions::add_token(&session, &secret, runtime.now()),
            sessions::create(&session),
            accounts.audit(
                &format!("sign_in_{}", session.method.amr.join("_")),
                account.id,
                call.actor.caller,
            ),
        ]);
        Ok((writes, SignedIn { account, session, evidence, secret }))
    }

    /// Adds what the call itself shows to the evidence, and applies the rule.
    pub fn judge(&mut self, accounts: &Accounts, call: SignInCall<'_>) -> Result<Verdict, Error> {
        let (runtime, account) = (&accounts.runtime, &self.account);
        if let Intent::Reauthenticate { access_token } = call.intent {
            self.evidence.replaces = Some(Bearer::read(runtime, access_token)?);
        }
        let door = self
            .evidence
            .replaces
            .map_or(accounts.app_door(account), |it| Door::Confirmation { user_id: it.sub });
        let ask = |it: &Evidence| admit(&SignIn { account, method: &it.method, at: runtime.now() }, &door);
        match (ask(&self.evidence)?, call.trusted_device()) {
            (Verdict::NeedsSecondFactor, Some(token)) => {
                let trust = Some(trust::check(runtime, account, token)?);
                self.evidence = Evidence { trust, ..self.evidence.and(SecondStep::TrustedDevice) };
                ask(&self.evidence)
            }
            (verdict, _) => Ok(verdict),
        }
    }

    /// Refused if it has ended, since there is then nobody to confirm.
    async fn replaced_session(&self, accounts: &Accounts) -> Result<Option<Session>, Error> {
        let Some(bearer) = self.evidence.replaces else { return Ok(None) };
        let session = accounts.store.get::<Session>(&keys::session(bearer.sid)).await?;
        let holds = |it: &Session| self.account.holds(Held::Session(it), accounts.runtime.now());
        session.filter(holds).map(Some).ok_or(Error::InvalidToken)
    }

    /// It ends nothing: an identity that comes by the account's address shows only what a code to it would.
    async fn join_identity(&mut self, accounts: &Accounts, call: SignInCall<'_>) -> Result<(), Error> {
        let account = &mut self.account;
        let Some(identity) = self.evidence.joins.take().filter(|it| !account.factors.identities.contains(it))
        else {
            return Ok(());
        };
        if accounts.named_by(&keys::identity_holder(&identity)).await?.is_some() {
            return Err(Error::InvalidToken);
        }
        let source = account.through(account.mailbox().ok_or(Error::InvalidToken)?);
        account.add_identity(identity, source, accounts.runtime.now())?;
        self.writes.extend(accounts.records(account, "identity_linked", "identity_linked", call.actor));
        Ok(())
    }

    fn store(&mut self, accounts: &Accounts) -> Vec<Write> {
        let own = match &self.before {
            // `pass` has added the writes that make it.
            None => Vec::new(),
            Some(before) if *before == self.account => vec![accounts::unchanged(before)],
            Some(before) => accounts.save(before, &mut self.account),
        };
        [own, std::mem::take(&mut self.writes)].concat()
    }

    fn halfway(self, runtime: &Runtime, call: SignInCall<'_>, is_repeat: bool) -> Passed {
        let Self { account, evidence, .. } = self;
        Passed::Halfway(Halfway { account, evidence, mark: call.mark(runtime), is_repeat }.into())
    }
}

/// The sign-in that the same call made, while its refresh token is unused.
pub(super) async fn again(
    accounts: &Accounts,
    evidence: &Evidence,
    idempotency: Option<&Idempotency>,
) -> Result<SignedIn, Error> {
    let runtime = &accounts.runtime;
    let (id, secret) = derived(runtime, idempotency.ok_or(Error::InvalidToken)?);
    let (session_key, token_key) = (keys::session(id), keys::refresh_token(id, &secret));
    let items = accounts.store.read([session_key.clone(), token_key.clone()]).await?;
    let is_unused = items.get::<RefreshToken>(&token_key)?.is_some_and(|token| token.used_at.is_none());
    let session: Session = items.get(&session_key)?.filter(|_| is_unused).ok_or(Error::InvalidToken)?;
    Ok(SignedIn {
        account: accounts.signed_in_by(&session).await?,
        session,
        evidence: evidence.clone(),
        secret,
    })
}

/// A keyed call's session and first refresh token, which its repeat derives again.
fn derived(runtime: &Runtime, call: &Idempotency) -> (Uuid, String) {
    (call.id(&runtime.keyring, "session"), call.secret(&runtime.keyring, "refresh token"))
}
