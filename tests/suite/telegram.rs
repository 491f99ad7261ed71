//! Whole conversations with the bot, and the voice routes.

use std::sync::atomic::{AtomicI64, Ordering};

use countersign_tests::*;
use serde_json::{Value, json};

const WEBHOOK: &str = "webhook.url = \"CARRIERS/webhook\"";
const NAME: &str = "*Ana* <b>_[x](y)_</b> {{7*7}}";

struct Person<'a> {
    app: &'a TestApp,
    id: i64,
    language: &'a str,
}

impl<'a> Person<'a> {
    fn new(app: &'a TestApp, id: i64) -> Self {
        Self { app, id: id + (1 << 40), language: "en" }
    }

    fn update(&self, mut message: Value) -> Value {
        static NEXT: AtomicI64 = AtomicI64::new(1);
        message["from"] = json!({"id": self.id, "first_name": NAME, "language_code": self.language});
        message["chat"] = json!({"id": self.id, "type": "private"});
        json!({"update_id": NEXT.fetch_add(1, Ordering::SeqCst), "message": message})
    }

    fn post(&self, update: &Value) -> Call {
        self.app
            .post("/telegram/webhook", update.clone())
            .header("x-telegram-bot-api-secret-token", &self.app.variables["TELEGRAM_WEBHOOK_SECRET"])
    }

    async fn replies(&self) -> Vec<String> {
        self.app
            .messages(&self.id.to_string())
            .await
            .iter()
            .map(|reply| text(&reply["text"]).to_owned())
            .collect()
    }

    /// Gives the bot's reply, which is empty if there was none.
    async fn sends(&self, message: Value) -> String {
        let before = self.replies().await.len();
        self.post(&self.update(message)).await.ok();
        self.replies().await[before..].concat()
    }

    async fn types(&self, text: &str) -> String {
        self.sends(json!({"text": text})).await
    }

    async fn hears(&self, typed: &str, expected: &str) {
        let reply = self.types(typed).await;
        assert!(reply.contains(expected), "{typed}: {reply}");
    }

    async fn shares(&self, owner: i64) -> String {
        self.sends(json!({"contact": {"phone_number": &PHONE[1..], "user_id": owner}})).await
    }

    async fn proves(&self, email: &str) -> String {
        self.types(email).await;
        self.types(&self.app.code(email).await).await
    }
}

async fn link_token(app: &TestApp, tokens: &Value) -> String {
    let link = app.call("POST", "/api/v1/portal/link-telegram").bearer(access(tokens)).await.ok();
    let token = text(&link["url"]).strip_prefix("https://t.me/countersign_dev_bot?start=").unwrap();
    assert!(link["status"] == "pending" && token.len() <= 64 && text(&link["instructions"]).ends_with(token));
    token.to_owned()
}

#[tokio::test]
async fn whole_conversations_by_mail_and_by_contact_in_each_language() {
    for language in ["en", "es", "ar"] {
        let (app, mut story) = (TestApp::start().await, Vec::new());
        for (id, target) in [(1, EMAIL), (2, PHONE)] {
            let person = Person { language, ..Person::new(&app, id) };
            story.extend([
                person.types("123456").await,
                person.types("/start@acme_bot").await,
                person.types("hello").await,
                person.shares(7).await,
            ]);
            story.push(if target == EMAIL {
                person.types("Ana@Example.com").await
            } else {
                person.shares(person.id).await
            });
            let code = app.code(target).await;
            story.extend([
                person.types("where is it?").await,
                person.types(&wrong(&code)).await,
                person.types("/resend").await,
            ]);
            story.push(person.types(&format!("{} {}", &code[..3], &code[3..])).await);
            assert_eq!(app.sign_in(target).await["user"]["telegramId"], person.id);
        }
        assert!(story[1].contains(NAME));
        insta::assert_snapshot!(language, [&story[..9], &story[13..14]].concat().join("\n---\n"));
    }
}

#[tokio::test]
async fn a_code_can_expire_run_out_be_resent_or_be_cancelled() {
    let app = TestApp::with(NO_LIMITS).await;
    let person = Person::new(&app, 1);
    person.hears("/resend", "Nothing is pending").await;
    person.hears("typo@example.com", "t•••@example.com").await;
    person.hears(EMAIL, "a•••@example.com").await;
    app.advance(600).await;
    person.hears(&app.code(EMAIL).await, "expired").await;
    person.hears("/Resend", "a•••@example.com").await;
    let code = app.code(EMAIL).await;
    for expected in ["2 tries left", "1 try left", "Too many tries"] {
        person.hears(&wrong(&code), expected).await;
    }
    person.hears(&code, "Too many tries").await;
    person.hears("/resend", "a•••@example.com").await;
    let code = app.code(EMAIL).await;
    Person::new(&app, 2).hears(&code, "Nothing is pending").await;
    person.hears("/cancel", "Cancelled").await;
    person.hears(&code, "Nothing is pending").await;
}

#[tokio::test]
async fn a_repeated_update_costs_one_attempt_and_parallel_guesses_stop_at_three() {
    let app = TestApp::start().await;
    let (one, two) = (Person::new(&app, 1), Person::new(&app, 2));
    one.types(EMAIL).await;
    let update = one.update(json!({"text": wrong(&app.code(EMAIL).await)}));
    let replies = in_parallel((0..5).map(|_| one.post(&update))).await;
    assert_eq!(count(&replies, "ok") + count(&replies, "OTP_UNAVAILABLE"), 5);
    one.post(&update).await.ok();
    assert_eq!((one.replies().await.len(), app.results("attempt").await.len()), (2, 1));

    two.shares(two.id).await;
    let guess = wrong(&app.code(PHONE).await);
    in_parallel((0..8).map(|n| two.post(&two.update(json!({"text": format!("{}{n}", &guess[..5])}))))).await;
    assert_eq!(app.results("attempt").await, [vec!["max_attempts"; 5], vec!["wrong_code"; 4]].concat());
}

#[tokio::test]
async fn an_update_whose_process_died_is_taken_when_telegram_sends_it_again() {
    let app = TestApp::start().await;
    let person = Person::new(&app, 1);
    let update = person.update(json!({"text": EMAIL}));
    let mut call = event("hooks-twilio-receipt.json");
    let path = json!("/telegram/webhook");
    (call["rawPath"], call["requestContext"]["http"]["path"]) = (path.clone(), path);
    call["headers"] = json!({"x-telegram-bot-api-secret-token": app.variables["TELEGRAM_WEBHOOK_SECRET"]});
    (call["body"], call["isBase64Encoded"]) = (json!(update.to_string()), json!(false));
    let mut hooks = Lambda::start("hooks", &app.variables).await;
    app.aws.fail_after("BatchGetItem", 1, 1, Fault::Hold);
    tokio::select! {
        reply = hooks.http(call) => panic!("{reply:?}"),
        () = app.aws.held() => {}
    }
    hooks.stop().await;
    assert_eq!(app.items("UPDATE#").await.len(), 1);

    person.post(&update).await.refused(503, "OTP_UNAVAILABLE");
    app.advance(3600).await;
    for _ in 0..2 {
        person.post(&update).await.ok();
    }
    assert_eq!((person.replies().await.len(), app.messages(EMAIL).await.len()), (1, 1));
}

#[tokio::test]
async fn a_store_fault_at_any_step_is_owned_up_to_and_leaves_no_one_in_limbo() {
    let app = TestApp::with(NO_LIMITS).await;
    for call in 0.. {
        let (person, email) = (Person::new(&app, call as i64), format!("person{call}@example.com"));
        app.aws.fail_after(STORE, call, ALWAYS, Fault::Refuse);
        person.types("/start").await;
        person.types(&email).await;
        let code =
            app.messages(&email).await.first().map_or("012345".into(), |mail| code_in(text(&mail["text"])));
        let last = person.types(&code).await;
        app.aws.heal();
        if last.contains("You are registered") {
            assert!(call > 12);
            break;
        }
        assert!(last.contains("our side"), "after call {call}: {last}");
        app.advance(30).await;
        person.hears("/start", "e-mail address").await;
        assert!(person.proves(&email).await.contains("You are registered"));
    }
}

#[tokio::test]
async fn an_account_keeps_its_telegram_id_and_a_second_factor_links_only_from_the_app() {
    let app = TestApp::with(NO_LIMITS).await;
    let (owner, other, tokens) = (Person::new(&app, 1), Person::new(&app, 2), app.registered(EMAIL).await);
    assert!(owner.proves(EMAIL).await.contains("linked"));
    assert!(other.proves(EMAIL).await.contains("already linked to a Telegram"));
    assert_eq!(app.me(&tokens).await.ok()["authProviders"], json!(["credentials", "telegram"]));
    app.call("POST", "/api/v1/portal/link-telegram")
        .bearer(access(&tokens))
        .await
        .refused(409, "AUTH_CONFLICT");
    app.call("DELETE", "/auth/me/telegram").bearer(access(&tokens)).await.ok();

    let guarded = app.with_second_factor("guarded@example.com", PHONE).await;
    assert!(owner.proves("guarded@example.com").await.contains("from the app"));
    owner.types("/link").await;
    assert!(owner.shares(owner.id).await.contains("not valid"));
    link_token(&app, &guarded).await;
    owner.types("/link").await;
    assert!(owner.shares(7).await.contains("someone else"));
    assert!(owner.shares(owner.id).await.contains("linked"));
    assert_eq!(app.me(&guarded).await.ok()["telegramId"], owner.id);
}

#[tokio::test]
async fn a_card_that_is_passed_on_neither_links_nor_gets_a_code() {
    let app = TestApp::with(NO_LIMITS).await;
    let (person, tokens) = (Person::new(&app, 1), app.sign_in(PHONE).await);
    link_token(&app, &tokens).await;
    let card = json!({"contact": {"phone_number": PHONE, "user_id": person.id}});
    let marks = [
        ("forward_origin", json!({"type": "user", "date": 1, "sender_user": {"id": person.id}})),
        ("forward_date", json!(1)),
        ("via_bot", json!({"id": 9, "is_bot": true})),
    ];
    for command in ["/start", "/link"] {
        person.types(command).await;
        for (mark, value) in &marks {
            let reply = person.sends(with(card.clone(), mark, value.clone())).await;
            assert!(reply.contains("forwarded"), "{command} {mark}: {reply}");
        }
    }
    assert_eq!(app.messages(PHONE).await.len(), 1, "only the sign-in's code");
    assert_eq!(app.me(&tokens).await.ok()["telegramId"], Value::Null);
    assert!(person.sends(card).await.contains("linked"));
}

#[tokio::test]
async fn a_link_needs_a_yes_and_works_once_for_a_day() {
    let app = TestApp::with(NO_LIMITS).await;
    let (first, second) = (Person { language: "es", ..Person::new(&app, 1) }, Person::new(&app, 2));
    let stale = link_token(&app, &app.sign_in(EMAIL).await).await;
    app.advance(86_400).await;
    second.hears(&format!("/link {stale}"), "not valid").await;
    let tokens = app.sign_in(EMAIL).await;
    let voided = link_token(&app, &tokens).await;
    app.post("/auth/logout", json!({"refreshToken": tokens["refreshToken"], "everywhere": true})).await.ok();
    second.hears(&format!("/link {voided}"), "not valid").await;

    let tokens = app.sign_in(EMAIL).await;
    let token = link_token(&app, &tokens).await;
    second.hears(&format!("/link {}{}", &token[..32], "A".repeat(32)), "not valid").await;
    second.hears(&format!("/link {token}"), "a•••@example.com").await;
    second.hears("no", "Cancelled").await;
    second.hears(&format!("/link {token}"), "a•••@example.com").await;
    first.hears(&format!("/start {token}"), "a•••@example.com").await;
    first.types("quizás").await;
    assert_eq!(app.me(&tokens).await.ok()["telegramId"], Value::Null);
    first.types("si").await;
    second.hears("Yes", "not valid").await;
    assert_eq!(app.me(&tokens).await.ok()["telegramId"], first.id);
}

#[tokio::test]
async fn the_gate_passes_a_registered_person_s_messages_but_no_code() {
    let carriers = Carriers::start().await;
    let app = carriers.setup(WEBHOOK).start().await;
    let passed = || {
        Vec::from_iter(
            carriers
                .take()
                .into_iter()
                .filter(|post| post.body["type"] == "telegram.message")
                .map(|post| post.body["data"].clone()),
        )
    };
    let person = Person::new(&app, 1);
    person.hears("hello", "e-mail address").await;
    person.proves(EMAIL).await;
    person.hears(&app.code(EMAIL).await, "already").await;
    assert!(passed().is_empty());

    assert_eq!(person.types("hello").await, "");
    let event = passed().remove(0);
    assert_eq!(
        json!([event["onboarding"], event["text"], event["chatId"], event["user"]["authProviders"]]),
        json!([true, "hello", person.id, ["telegram"]])
    );
    let path = format!("/api/v1/users/{}", text(&event["user"]["id"]));
    app.json("PATCH", &path, json!({"onboardingStatus": "skipped"}))
        .bearer(&app.variables["OTP_API_KEY"])
        .await
        .ok();

    app.advance(60).await;
    for _ in 0..23 {
        person.types("again").await;
    }
    assert_eq!(passed().iter().filter(|event| event["onboarding"] == false).count(), 20);
    assert_eq!(person.replies().await.iter().filter(|reply| reply.contains("slow down")).count(), 1);
}

#[test]
fn over_five_hundred_messages_a_day_are_dropped() {
    use accounts::chat::{Admission, Pace};
    let (mut pace, start) = (Pace::default(), rules::time::Timestamp(0));
    assert_eq!((0..600).filter(|n| pace.admit(start.plus(n * 10)) == Admission::Answer).count(), 500);
    assert!(pace.admit(start.plus(86_400)) == Admission::Answer);
}

#[tokio::test]
async fn what_is_not_a_private_message_gets_200_and_a_wrong_secret_gets_nothing() {
    let app = TestApp::start().await;
    let person = Person::new(&app, 1);
    let start = person.update(json!({"text": "/start"}));
    let mut in_group = start.clone();
    in_group["message"]["chat"]["type"] = json!("group");
    for update in [
        in_group,
        json!({"update_id": 1, "edited_message": start["message"]}),
        person.update(json!({"sticker": {}})),
        json!({"poll": 1}),
        json!([]),
    ] {
        person.post(&update).await.ok();
    }
    app.post("/telegram/webhook", start.clone())
        .header("x-telegram-bot-api-secret-token", "guess")
        .await
        .refused(401, "AUTH_INVALID_TOKEN");
    assert!(person.replies().await.is_empty());
    let off = TestApp::with("telegram.enabled = false").await;
    Person::new(&off, 1).post(&start).await.refused(404, "OTP_NOT_FOUND");
    off.call("POST", "/api/v1/portal/link-telegram").await.refused(404, "OTP_NOT_FOUND");
}

#[tokio::test]
async fn retry_after_is_honoured_a_block_is_no_error_and_the_token_is_in_no_log() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("telegram.base_url = \"CARRIERS\"").start().await;
    let person = Person::new(&app, 1);
    carriers.answer("telegram", 429, json!({"parameters": {"retry_after": 30}}));
    carriers.answer("telegram", 403, json!({}));
    person.types("/start").await;
    assert!(carriers.one().body["parse_mode"].is_null());
    for (wait, calls) in [(28, 0), (2, 1), (100, 0)] {
        app.advance(wait).await;
        app.work().await;
        assert_eq!(carriers.take().len(), calls);
    }
    drop(carriers);
    person.types("/start").await;
    assert!(logs().contains("telegram: ") && !logs().contains(&app.variables["TELEGRAM_BOT_TOKEN"]));
}

#[tokio::test]
async fn set_webhook_registers_the_url_and_the_commands() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("telegram.base_url = \"CARRIERS\"").start().await;
    let arguments = ["telegram", "set-webhook", "https://api.example.com/"];
    assert!(
        command(&binary("countersign"))
            .envs(&app.variables)
            .args(arguments)
            .status()
            .await
            .unwrap()
            .success()
    );
    let calls = carriers.take();
    assert_eq!(
        json!([calls[0].body["url"], calls[0].body["secret_token"]]),
        json!(["https://api.example.com/telegram/webhook", app.variables["TELEGRAM_WEBHOOK_SECRET"]])
    );
    assert!(
        calls.len() == 1 + std::fs::read_dir(repository().join("locales")).unwrap().count()
            && calls[2].path.ends_with("/setMyCommands")
            && calls
                .iter()
                .any(|it| it.body["language_code"] == "pt"
                    && it.body["commands"][2]["description"] == "Cancelar")
    );
}

#[tokio::test]
async fn a_caller_with_a_verified_phone_gets_a_token_that_is_good_for_that_user_only() {
    let app = TestApp::with("voice = { agent_id = \"main\", onboarding_agent_id = \"new\" }").await;
    let (user, other) = (app.sign_in(PHONE).await, app.sign_in(EMAIL).await);
    app.change(&user, json!({"nickname": "Ana"})).await.ok();
    let voice = |route: &str, body| {
        app.post(&format!("/api/v1/voice/{route}"), body).bearer(&app.variables["OTP_VOICE_KEY"])
    };
    app.post("/api/v1/voice/pre-call", json!({}))
        .bearer(&app.variables["OTP_API_KEY"])
        .await
        .refused(401, "AUTH_INVALID_TOKEN");
    for (caller, phone) in [(json!(OTHER_PHONE), OTHER_PHONE), (json!("anonymous"), ""), (Value::Null, "")] {
        let start = voice("pre-call", json!({"caller_id": caller})).await.ok();
        assert_eq!(
            json!([start["agent_id"], start["dynamic_variables"]]),
            json!(["new", {"caller_phone": phone, "is_new_user": "true"}])
        );
    }
    let start = voice("pre-call", json!({"caller_id": &PHONE[1..]})).await.ok();
    let known = &start["dynamic_variables"];
    assert_eq!(
        json!([start["agent_id"], known["user_id"], known["user_name"]]),
        json!(["main", user["user"]["id"], "Ana"])
    );
    assert_eq!(voice("check-token", known.clone()).await.ok()["user"]["phone"], PHONE);
    let misused = [
        voice("check-token", with(known.clone(), "user_id", other["user"]["id"].clone())),
        voice("check-token", with(known.clone(), "signed_token", access(&user))),
        app.me(&json!({"accessToken": known["signed_token"]})),
    ];
    assert_eq!(count(&in_parallel(misused).await, "AUTH_INVALID_TOKEN"), 3);
    app.advance(1800).await;
    voice("check-token", known.clone()).await.refused(401, "AUTH_TOKEN_EXPIRED");
}
