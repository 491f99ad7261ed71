//! Plays every cell of "What ends what" in `docs/security.md`.
//!
//! Each event happens to two accounts, so that both sides of a footnote are played. A new
//! event, way in or thing that can be held does not compile until `row` has its cells.

use accounts::endings::{Event, HeldKind};
use accounts::ways_in::Kind;
use countersign_tests::*;
use serde_json::{Value, json};
use strum::{EnumCount, IntoEnumIterator};

use self::Cell::{Added, Begun, Ends, Factor, Joined, Kept, Named, Paused, Spared, Stays};

#[derive(Clone, Copy, PartialEq)]
enum Cell {
    Stays,
    Ends,
    Added,
    Joined,
    Named,
    Begun,
    Spared,
    Factor,
    Kept,
    Paused,
}

/// What the footnotes ask about one thing.
#[derive(Clone, Copy, Debug, Default)]
struct Facts {
    /// The password alone added it, and it joined by the target that goes.
    is_tied: bool,
    /// The event names it, or sent its code there.
    is_named: bool,
    is_callers: bool,
    lost_its_way_in: bool,
    is_second_factor: bool,
}

impl Cell {
    fn ends(self, it: Facts) -> bool {
        match self {
            Stays | Paused => false,
            Ends => true,
            Added => it.is_tied && !it.is_named,
            Joined => it.is_tied,
            Named => it.is_named,
            Begun => it.lost_its_way_in && !it.is_callers,
            Spared => !it.is_callers,
            Factor => it.is_second_factor,
            Kept => !it.is_named,
        }
    }

    fn has_two_sides(self) -> bool {
        !matches!(self, Stays | Ends | Paused)
    }

    fn mark(self) -> &'static str {
        match self {
            Stays => "·",
            Ends => "ends",
            Added => "ends¹",
            Joined => "ends²",
            Named => "ends³",
            Begun => "ends⁴",
            Spared => "ends⁵",
            Factor => "ends⁶",
            Kept => "ends⁷",
            Paused => "off⁸",
        }
    }
}

/// In the order of the enums: password, address, phone, passkey, Google, Apple and Telegram; then session,
/// ticket, voice token, trusted device, proof, ID token, device token and link.
#[rustfmt::skip]
fn row(event: Event) -> (&'static str, [Cell; Kind::COUNT], [Cell; HeldKind::COUNT]) {
    let change = |session| [session, Ends, Ends, Ends, Ends, Ends, Spared, Ends];
    let (every_way_in, all_held) = ([Stays; Kind::COUNT], [Ends; HeldKind::COUNT]);
    match event {
        Event::Reset => ("Password reset", [Ends, Added, Added, Added, Added, Added, Added], change(Ends)),
        Event::NewPassword => ("New password", [Ends, Stays, Stays, Stays, Stays, Stays, Stays], change(Spared)),
        Event::WayInAdded => ("Passkey, Google or Apple added", every_way_in, change(Stays)),
        Event::PasskeyRemoved => ("Passkey removed", [Stays, Stays, Stays, Named, Stays, Stays, Stays], change(Begun)),
        Event::IdentityUnlinked => ("Google or Apple unlinked", [Stays, Stays, Stays, Stays, Named, Named, Stays], change(Begun)),
        Event::TelegramUnlinked => ("Telegram unlinked", [Stays, Stays, Stays, Stays, Stays, Stays, Ends], [Stays, Stays, Stays, Stays, Stays, Stays, Stays, Ends]),
        Event::PhoneRemoved => ("Phone removed", [Stays, Stays, Ends, Stays, Stays, Stays, Joined], change(Begun)),
        Event::AddressChanged => ("Address changed", [Stays, Ends, Stays, Stays, Joined, Joined, Joined], change(Begun)),
        Event::PhoneChanged => ("Phone changed", [Stays, Stays, Ends, Stays, Stays, Stays, Joined], change(Begun)),
        Event::SecondFactorOn => ("Second factor on", [Stays, Stays, Factor, Stays, Stays, Stays, Stays], change(Spared)),
        Event::SecondFactorOff => ("Second factor off", every_way_in, change(Stays)),
        Event::NewRecoveryCodes => ("New recovery codes", every_way_in, change(Stays)),
        Event::SignOut => ("Sign out", every_way_in, [Named, Stays, Stays, Stays, Stays, Stays, Stays, Stays]),
        Event::DeviceEnded => ("Sign-in ended from the list", every_way_in, [Named, Stays, Stays, Named, Stays, Stays, Stays, Ends]),
        Event::SignOutEverywhere => ("Sign out everywhere", every_way_in, change(Ends)),
        Event::SupportUnlocks => ("Support: `unlock`", every_way_in, [Stays; HeldKind::COUNT]),
        Event::SupportResetsSecondFactor => ("Support: `reset-two-factor`", [Stays, Stays, Factor, Stays, Stays, Stays, Joined], all_held),
        Event::SupportRemovesPhone => ("Support: `remove-phone`", [Stays, Stays, Ends, Stays, Stays, Stays, Joined], all_held),
        Event::SupportRemovesPasskeys => ("Support: `remove-passkeys`", [Stays, Stays, Stays, Ends, Stays, Stays, Stays], all_held),
        Event::SupportRemovesIdentities => ("Support: `remove-identities`", [Stays, Stays, Stays, Stays, Ends, Ends, Ends], all_held),
        Event::SupportSecures => ("Support: `secure`", [Ends, Kept, Kept, Ends, Ends, Ends, Ends], all_held),
        Event::Disabled => ("Support: `disable`", [Paused; Kind::COUNT], all_held),
        Event::Erased => ("Account deleted", [Ends; Kind::COUNT], all_held),
    }
}

fn name_of_way_in(kind: Kind) -> &'static str {
    match kind {
        Kind::Password => "Password",
        Kind::Email => "Address",
        Kind::Phone => "Phone",
        Kind::Passkey => "Passkey",
        Kind::Google => "Google",
        Kind::Apple => "Apple",
        Kind::Telegram => "Telegram",
    }
}

fn name_of_held(kind: HeldKind) -> &'static str {
    match kind {
        HeldKind::Session => "Session",
        HeldKind::Ticket => "Ticket",
        HeldKind::VoiceToken => "Voice token",
        HeldKind::TrustedDevice => "Trusted device",
        HeldKind::Proof => "Proof",
        HeldKind::IdToken => "ID token",
        HeldKind::DeviceToken => "Device token",
        HeldKind::Link => "Link",
    }
}

#[test]
fn the_manual_has_the_table_that_is_played() {
    let line = |first: &str, cells: Vec<&str>| format!("| {first} | {} |\n", cells.join(" | "));
    let names: Vec<_> = Kind::iter().map(name_of_way_in).chain(HeldKind::iter().map(name_of_held)).collect();
    let rule = format!("|---|{}\n", ":-:|".repeat(names.len()));
    let rows = Event::iter()
        .map(row)
        .map(|(name, ways_in, held)| line(name, ways_in.into_iter().chain(held).map(Cell::mark).collect()));
    let table: String = [line("Event", names), rule].into_iter().chain(rows).collect();
    let manual = std::fs::read_to_string(repository().join("docs/security.md")).unwrap();
    assert!(manual.contains(&format!("\n{table}\n")), "docs/security.md should have:\n{table}");
}

/// How an account came by its ways in.
#[derive(Clone, Copy, Debug, PartialEq)]
enum History {
    /// The password alone added its targets and its passkey. Google, Apple and Telegram joined by a target.
    Tied,
    /// A sign-in by code added each one. It has a pending link in place of Telegram, since none can have both.
    /// It plays only that link, a proof that the backend redeems, and the other side of the footnotes on ways in.
    Free,
}

struct Owner<'a> {
    app: &'a TestApp,
    provider: &'a IdentityProvider,
    event: Event,
    history: History,
    /// The tokens of the sign-in that set the account up.
    first: Value,
    first_address: String,
    address: String,
    phone: &'static str,
    telegram_id: i64,
    passkey: Passkey,
    recovery_codes: Vec<String>,
    phone_is_second_factor: bool,
}

/// What was given out before the event.
struct Holdings {
    caller: Value,
    /// The first is the one that an event may name. There is one for each way in, if the event tells them apart.
    others: Vec<(Kind, Value)>,
    ticket: Value,
    voice_call: Value,
    proof: Value,
    id_token: Value,
    link: Option<String>,
}

impl<'a> Owner<'a> {
    async fn new(app: &'a TestApp, provider: &'a IdentityProvider, event: Event, history: History) -> Self {
        let (address, phone, telegram_id) = match history {
            History::Tied => ("tied@icloud.com", PHONE, 1),
            History::Free => ("free@example.com", "+447500123456", 2),
        };
        let first = match history {
            History::Tied => app.registered("earlier@example.com").await,
            History::Free => app.sign_in(address).await,
        };
        let mut owner = Self {
            app,
            provider,
            event,
            history,
            first,
            first_address: address.to_owned(),
            address: address.to_owned(),
            phone,
            telegram_id,
            passkey: Passkey::default(),
            recovery_codes: Vec::new(),
            phone_is_second_factor: false,
        };
        if history == History::Tied || row(event).1.into_iter().any(Cell::has_two_sides) {
            owner.add_ways_in().await;
        }
        if (event, history) == (Event::SupportResetsSecondFactor, History::Tied) {
            app.change(&owner.first, json!({"twoFactor": true})).await.ok();
            owner.phone_is_second_factor = true;
        }
        let needs_app = [Event::SecondFactorOff, Event::NewRecoveryCodes, Event::SupportResetsSecondFactor];
        if history == History::Tied || needs_app.contains(&event) {
            owner.recovery_codes = app.add_app(&owner.first).await.recovery_codes;
        }
        owner
    }

    async fn add_ways_in(&self) {
        let Self { app, first, .. } = self;
        app.attach(first, self.phone).await.await.ok();
        app.add_passkey(first, &self.passkey).await.ok();
        if self.history == History::Free {
            for kind in [Kind::Google, Kind::Apple] {
                app.post("/auth/identities", self.id_token(kind, json!({}))).bearer(access(first)).await.ok();
            }
            return;
        }
        app.attach(first, &self.address).await.await.ok();
        // One address that both providers run, so that both join by it.
        let address = json!({"email": self.address, "email_verified": true, "hd": "icloud.com"});
        for kind in [Kind::Google, Kind::Apple] {
            app.post("/auth/token", self.id_token(kind, address.clone())).await.ok();
        }
        let by_address = self.event == Event::AddressChanged;
        app.join_telegram(self.telegram_id, if by_address { &self.address } else { self.phone }).await;
    }

    fn id_token(&self, kind: Kind, claims: Value) -> Value {
        let issuer = if kind == Kind::Apple { "https://appleid.apple.com" } else { "accounts.google.com" };
        self.provider.body(self.app, with(with(claims, "iss", issuer), "sub", self.phone))
    }

    async fn proof(&self, target: &str) -> Value {
        self.app.proof(target, "login").await
    }

    /// Offers the way in that the account had before the event.
    async fn offer(&self, kind: Kind) -> Reply {
        let app = self.app;
        match kind {
            Kind::Password => app.login(&self.address, PASSWORD).await,
            Kind::Email => app.redeem(&self.proof(&self.first_address).await).await,
            Kind::Phone => app.redeem(&self.proof(self.phone).await).await,
            Kind::Passkey => app.with_passkey(&self.passkey).await,
            Kind::Google | Kind::Apple => app.post("/auth/token", self.id_token(kind, json!({}))).await,
            Kind::Telegram => unreachable!("Telegram begins no session"),
        }
    }

    async fn opens(&self, kind: Kind) -> bool {
        if kind == Kind::Telegram {
            return self.app.bot_admits(self.telegram_id).await;
        }
        let reply = self.offer(kind).await;
        let token = [&reply.body["accessToken"], &reply.body["secondFactor"]["ticket"]];
        was_taken(&reply)
            && token.iter().any(|it| it.is_string() && claims(it)["sub"] == self.first["user"]["id"])
    }

    async fn finish(&mut self, halfway: &Value) -> Reply {
        let (ticket, code) = (&halfway["secondFactor"]["ticket"], self.recovery_codes.pop());
        self.app
            .post("/auth/token", json!({"ticket": ticket, "recoveryCode": code, "rememberDevice": true}))
            .await
    }

    async fn sign_in(&mut self, kind: Kind) -> Value {
        let first_step = self.offer(kind).await.ok();
        if kind == Kind::Passkey { first_step } else { self.finish(&first_step).await.ok() }
    }

    /// The way in that the event names, which is also how the tied account's caller signed in.
    fn named(&self) -> Kind {
        match (self.event, self.history) {
            (Event::Reset | Event::AddressChanged, _) | (Event::SupportSecures, History::Tied) => Kind::Email,
            (Event::PhoneRemoved | Event::PhoneChanged | Event::SupportSecures, _) => Kind::Phone,
            (Event::PasskeyRemoved, _) => Kind::Passkey,
            (Event::IdentityUnlinked, History::Tied) => Kind::Apple,
            (Event::IdentityUnlinked, History::Free) => Kind::Google,
            _ => Kind::Password,
        }
    }

    fn voice(&self, route: &str, body: Value) -> Call {
        self.app.post(&format!("/api/v1/voice/{route}"), body).bearer(&self.app.variables["OTP_VOICE_KEY"])
    }

    async fn collect(&mut self) -> Holdings {
        let is_tied = self.history == History::Tied;
        let caller = if is_tied { self.sign_in(self.named()).await } else { self.first.clone() };
        let other = match is_tied {
            true => self.sign_in(Kind::Password).await,
            false if self.event == Event::DeviceEnded || self.event == Event::SignOut => {
                self.offer(Kind::Email).await.ok()
            }
            false => caller.clone(),
        };
        let mut others = vec![(if is_tied { Kind::Password } else { Kind::Email }, other)];
        if is_tied && row(self.event).2[HeldKind::Session as usize] == Begun {
            for kind in Kind::iter().filter(|kind| ![Kind::Password, Kind::Telegram].contains(kind)) {
                others.push((kind, self.sign_in(kind).await));
            }
        }
        let call = self.voice("pre-call", json!({"caller_id": self.phone})).await.ok();
        Holdings {
            ticket: if is_tied { self.offer(Kind::Google).await.ok() } else { Value::Null },
            voice_call: call["dynamic_variables"].clone(),
            proof: self.proof(&self.address).await,
            id_token: self.id_token(Kind::Google, json!({})),
            link: match self.history {
                History::Tied => None,
                History::Free => Some(self.app.start_link(&others[0].1).await),
            },
            caller,
            others,
        }
    }

    async fn undergo(&mut self, Holdings { caller, others, .. }: &mut Holdings) {
        let (app, new_phone) = (self.app, self.phone.replace("123456", "123999"));
        let delete = |path: &str| app.as_member("DELETE", path, caller);
        let support = |action| app.support(action, caller, json!({}));
        let sign_out = json!({"refreshToken": caller["refreshToken"]});
        let mut reply = match self.event {
            Event::Reset => {
                caller["deviceToken"] = app.reset_by(&self.address).await["deviceToken"].take();
                return;
            }
            Event::NewPassword => app.change(caller, json!({"password": OTHER_PASSWORD})).await,
            Event::WayInAdded if self.history == History::Tied => {
                app.add_passkey(caller, &Passkey::default()).await
            }
            Event::WayInAdded => {
                let another = self.provider.body(app, json!({"sub": "another"}));
                app.post("/auth/identities", another).bearer(access(caller)).await
            }
            Event::PasskeyRemoved => delete(&format!("/auth/passkeys/{}", self.passkey.id)).await,
            Event::IdentityUnlinked => {
                delete(&format!("/auth/identities/{}", <&str>::from(self.named()))).await
            }
            Event::TelegramUnlinked => delete("/auth/me/telegram").await,
            Event::PhoneRemoved => delete("/auth/me/phone").await,
            Event::AddressChanged => {
                self.address = format!("new.{}", self.address);
                app.attach(caller, &self.address).await.await
            }
            Event::PhoneChanged => app.attach(caller, &new_phone).await.await,
            Event::SecondFactorOn => {
                self.phone_is_second_factor = true;
                app.change(caller, json!({"twoFactor": true})).await
            }
            Event::SecondFactorOff => delete("/auth/totp").await,
            Event::NewRecoveryCodes => app.as_member("POST", "/auth/totp/recovery-codes", caller).await,
            Event::SignOut => {
                app.post("/auth/logout", json!({"refreshToken": others[0].1["refreshToken"]})).await
            }
            Event::DeviceEnded => app.end_session(caller, &others[0].1).await,
            Event::SignOutEverywhere => app.post("/auth/logout", with(sign_out, "everywhere", true)).await,
            Event::SupportUnlocks => app.as_admin("targets/unlock", json!({"target": self.address})).await,
            Event::SupportResetsSecondFactor => support("reset-two-factor").await,
            Event::SupportRemovesPhone => support("remove-phone").await,
            Event::SupportRemovesPasskeys => support("remove-passkeys").await,
            Event::SupportRemovesIdentities => support("remove-identities").await,
            Event::SupportSecures => {
                app.support("secure", caller, json!({"keep": self.target(self.named())})).await
            }
            Event::Disabled => {
                support("disable").await.ok();
                for kind in Kind::iter().filter(|_| self.history == History::Tied) {
                    assert!(!self.opens(kind).await, "{kind:?} opens a disabled account");
                }
                support("enable").await
            }
            Event::Erased => delete("/auth/me").await,
        }
        .ok();
        if self.event == Event::NewRecoveryCodes {
            self.recovery_codes = serde_json::from_value(reply["recoveryCodes"].take()).unwrap();
        }
    }

    /// The target that a sign-in of this kind gets a device token for.
    fn target(&self, kind: Kind) -> &str {
        if kind == Kind::Phone { self.phone } else { &self.first_address }
    }

    fn facts_of_way_in(&self, kind: Kind) -> Facts {
        Facts {
            is_tied: self.history == History::Tied,
            is_named: kind == self.named(),
            is_second_factor: self.phone_is_second_factor,
            ..Facts::default()
        }
    }

    fn should_lose(&self, kind: Kind) -> bool {
        row(self.event).1[kind as usize].ends(self.facts_of_way_in(kind))
    }

    /// Tries everything of one kind that is held, and says of each whether it worked.
    async fn try_held(&mut self, kind: HeldKind, held: &Holdings) -> Vec<(Facts, bool)> {
        let (app, mut tried) = (self.app, Vec::new());
        let others = held.others.iter().map(|(way_in, tokens)| (*way_in, tokens, false));
        let sign_ins = [(self.named(), &held.caller, true)].into_iter().chain(others);
        let sign_ins: Vec<_> = sign_ins
            .map(|(way_in, tokens, is_callers)| {
                let (is_named, lost_its_way_in) = (*tokens == held.others[0].1, self.should_lose(way_in));
                (way_in, tokens, Facts { is_named, is_callers, lost_its_way_in, ..Facts::default() })
            })
            .collect();
        let only = |reply: Reply| (Facts::default(), was_taken(&reply));
        match kind {
            HeldKind::Session => {
                for (_, tokens, facts) in sign_ins {
                    tried.extend(
                        [app.me(tokens).await, app.refresh(tokens).await].map(|it| (facts, was_taken(&it))),
                    );
                }
            }
            HeldKind::Ticket => tried.push(only(self.finish(&held.ticket).await)),
            HeldKind::VoiceToken => {
                tried.push(only(self.voice("check-token", held.voice_call.clone()).await))
            }
            HeldKind::TrustedDevice => {
                for (_, tokens, facts) in sign_ins[..2].iter().filter(|(way_in, ..)| *way_in != Kind::Passkey)
                {
                    let body = json!({"proof": self.proof(&self.address).await, "trustedDevice": text(&tokens["trustedDevice"])});
                    let reply = app.post("/auth/token", body).await;
                    let skipped = |token| claims(token)["amr"].to_string().contains("trusted_device");
                    tried.push((*facts, was_taken(&reply) && skipped(&reply.body["accessToken"])));
                }
            }
            HeldKind::Proof => {
                let redeem =
                    app.post("/api/v1/proofs/redeem", json!({"proof": held.proof, "context": "login"}));
                let reply = match self.history {
                    History::Tied => app.redeem(&held.proof).await,
                    History::Free => redeem.bearer(&app.variables["OTP_API_KEY"]).await,
                };
                tried.push(only(reply));
            }
            HeldKind::IdToken => tried.push(only(app.post("/auth/token", held.id_token.clone()).await)),
            HeldKind::DeviceToken => {
                for (way_in, tokens, facts) in &sign_ins[..2] {
                    let target_went =
                        self.should_lose(if *way_in == Kind::Phone { Kind::Phone } else { Kind::Email });
                    let facts = Facts { is_callers: facts.is_callers && !target_went, ..*facts };
                    tried.push((facts, app.knows_device(self.target(*way_in), &tokens["deviceToken"]).await));
                }
            }
            HeldKind::Link => {
                if let Some(link) = &held.link {
                    tried.push((Facts::default(), app.follow_link(self.telegram_id, link).await));
                }
            }
        }
        tried
    }
}

/// Any refusal but that of a credential is a fault of the test, and must not pass for an ending.
#[track_caller]
fn was_taken(reply: &Reply) -> bool {
    assert!([200, 401, 403].contains(&reply.status), "{} {}", reply.status, reply.body);
    reply.status == 200
}

/// Gives the cells that came out otherwise than the table says.
async fn play(app: &TestApp, provider: &IdentityProvider, event: Event, history: History) -> Vec<String> {
    let mut owner = Owner::new(app, provider, event, history).await;
    let mut held = owner.collect().await;
    app.advance(1).await;
    owner.undergo(&mut held).await;
    app.advance(1).await;

    let mut wrong = Vec::new();
    let mut compare = |name: &str, cell: Cell, facts: Facts, works: bool| {
        if works == cell.ends(facts) {
            wrong.push(format!("{event:?}, {history:?}: {name} works: {works}, with {facts:?}"));
        }
    };
    let (_, cells_of_ways_in, cells_of_held) = row(event);
    // A way in that has gone makes a new account when it is tried. That must not be what refuses a token,
    // except a device token, which says nothing about an account until its target has one.
    let (early, late) = match history {
        History::Tied => HeldKind::iter().partition(|kind| *kind != HeldKind::DeviceToken),
        History::Free => (vec![HeldKind::Proof, HeldKind::Link], Vec::new()),
    };
    for kind in early {
        for (facts, works) in owner.try_held(kind, &held).await {
            compare(name_of_held(kind), cells_of_held[kind as usize], facts, works);
        }
    }
    for (kind, cell) in Kind::iter().zip(cells_of_ways_in) {
        if history == History::Tied || (cell.has_two_sides() && kind != Kind::Telegram) {
            compare(name_of_way_in(kind), cell, owner.facts_of_way_in(kind), owner.opens(kind).await);
        }
    }
    for kind in late {
        for (facts, works) in owner.try_held(kind, &held).await {
            compare(name_of_held(kind), cells_of_held[kind as usize], facts, works);
        }
    }
    wrong
}

#[tokio::test]
async fn every_event_ends_what_the_table_says_and_nothing_else() {
    let (provider, mut wrong) = (IdentityProvider::start().await, Vec::new());
    let inline = "contexts.password_reset.known_only = false";
    let settings = [PASSKEY_SETTINGS, &provider.settings(), NO_WAITING, inline].join("\n");
    for event in Event::iter() {
        let app = Setup::new(&settings).without_worker().start().await;
        for history in [History::Tied, History::Free] {
            wrong.extend(play(&app, &provider, event, history).await);
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
