//! What a stranger can spend is not what the owner needs.

use countersign_tests::*;
use serde_json::{Value, json};

async fn device_token(app: &TestApp, target: &str) -> Value {
    let sent = app.send(target, "signup").await;
    app.guess(&sent.id, &sent.code).await.ok()["deviceToken"].clone()
}

fn from_device(target: &str, token: &Value) -> Value {
    with(about(target, "login"), "deviceToken", token.clone())
}

fn login(app: &TestApp, password: &str, token: &Value) -> Call {
    app.post("/auth/login", json!({"email": EMAIL, "password": password, "deviceToken": token}))
}

async fn use_up_tries(app: &TestApp, token: &Value) {
    for _ in 0..2 {
        login(app, "wrong", token).await.refused(401, "AUTH_INVALID_CREDENTIALS");
    }
    login(app, PASSWORD, token).await.refused(429, "OTP_RATE_LIMIT");
}

const TWO_TRIES: &str = "[limits]\nper_account = [{ max = 2, seconds = 900 }]\nper_target = []";

#[tokio::test]
async fn a_device_has_its_own_challenge_and_lock_and_clears_nobody_elses() {
    let app = TestApp::with("limits.lock_after_failures = 2").await;
    let token = device_token(&app, PHONE).await;
    let own = app.send_with(from_device(PHONE, &token)).await;
    app.send(PHONE, "login").await;
    let guess = |body: Value, code: &str| app.verify(with(body, "code", code));
    let miss = wrong(&app.code(PHONE).await);
    in_parallel([0, 1].map(|_| guess(about(PHONE, "login"), &miss))).await;
    app.request(about(PHONE, "2fa")).await.refused(429, "OTP_LOCKED");

    let verified = guess(from_device(PHONE, &token), &own.code).await.ok();
    assert_eq!(verified["challengeId"], own.id);
    app.request(about(PHONE, "2fa")).await.refused(429, "OTP_LOCKED");

    let again = app.send_with(from_device(PHONE, &verified["deviceToken"])).await;
    in_parallel([0, 1].map(|_| app.guess(&again.id, &wrong(&again.code)))).await;
    app.guess(&again.id, &again.code).await.refused(429, "OTP_LOCKED");
    app.request(from_device(PHONE, &token)).await.refused(429, "OTP_LOCKED");
}

#[tokio::test]
async fn a_device_token_is_no_credential_and_a_bad_one_is_ignored() {
    let app = TestApp::with("limits.per_target = [{ max = 1, seconds = 900 }]").await;
    let (token, foreign) = (device_token(&app, PHONE).await, device_token(&app, OTHER_PHONE).await);
    for bad in [foreign.clone(), json!(format!("x{}", text(&token))), json!("~~"), json!(7)] {
        app.request(from_device(PHONE, &bad)).await.refused(429, "OTP_RATE_LIMIT");
    }
    app.request(from_device(PHONE, &json!(format!("{} {}", text(&foreign), text(&token))))).await.ok();
    app.advance(60).await;
    app.request(from_device(PHONE, &token)).await.refused(429, "OTP_RATE_LIMIT");
    app.redeem(&token).await.refused(401, "AUTH_INVALID_TOKEN");
    app.call("GET", "/auth/me").bearer(text(&token)).await.refused(401, "AUTH_INVALID_TOKEN");
    app.advance(180 * 86_400).await;
    app.send(PHONE, "2fa").await;
    app.request(from_device(PHONE, &token)).await.refused(429, "OTP_RATE_LIMIT");
}

#[tokio::test]
async fn a_ninth_device_goes_as_anyone_would() {
    let app = TestApp::with("[limits]\nper_ip = []\nper_target = [{ max = 1, seconds = 60 }]").await;
    let mut tokens = Vec::new();
    for _ in 0..10 {
        tokens.push(device_token(&app, PHONE).await);
        app.advance(60).await;
    }
    let replies = in_parallel(tokens.iter().map(|token| app.request(from_device(PHONE, token)))).await;
    assert!(count(&replies, "ok") <= 9 && count(&replies, "ok") >= 8, "{replies:?}");
}

#[tokio::test]
async fn a_device_has_its_own_password_tries_and_the_owner_is_told_once_a_day() {
    let app = TestApp::with(TWO_TRIES).await;
    let token = app.registered(EMAIL).await["deviceToken"].clone();
    let told = async || {
        app.messages(EMAIL).await.iter().filter(|it| text(&it["text"]).contains("many wrong")).count()
    };
    use_up_tries(&app, &Value::Null).await;
    login(&app, PASSWORD, &token).await.ok();
    app.login(EMAIL, PASSWORD).await.refused(429, "OTP_RATE_LIMIT");
    use_up_tries(&app, &token).await;
    assert_eq!(told().await, 1);
    app.advance(86_400).await;
    use_up_tries(&app, &Value::Null).await;
    assert_eq!(told().await, 2);
}

#[tokio::test]
async fn only_an_accounts_owner_hears_of_a_lock_on_codes() {
    let app = TestApp::with("limits.lock_after_failures = 1").await;
    app.sign_in(PHONE).await;
    for (phone, is_told) in [(PHONE, true), (OTHER_PHONE, false)] {
        app.miss(phone, "signup").await;
        assert_eq!(app.last_text(phone).await.contains("many wrong"), is_told);
    }
}

#[tokio::test]
async fn proving_the_account_or_an_unlock_clears_the_tries_and_asking_does_not() {
    let app = TestApp::with(TWO_TRIES).await;
    let token = app.registered(EMAIL).await["deviceToken"].clone();
    use_up_tries(&app, &Value::Null).await;
    use_up_tries(&app, &token).await;
    app.as_admin("targets/unlock", json!({"target": EMAIL})).await.ok();
    login(&app, PASSWORD, &token).await.ok();

    use_up_tries(&app, &Value::Null).await;
    app.work().await;
    app.sign_in(EMAIL).await;
    use_up_tries(&app, &Value::Null).await;
    let proof = app.proof(EMAIL, "password_reset").await;
    app.login(EMAIL, PASSWORD).await.refused(429, "OTP_RATE_LIMIT");
    app.post("/auth/reset-password", json!({"proof": proof, "password": OTHER_PASSWORD})).await.ok();
    app.login(EMAIL, OTHER_PASSWORD).await.ok();
}

#[tokio::test]
async fn a_reset_ends_every_device_token_but_its_own() {
    let app = TestApp::with(TWO_TRIES).await;
    let old = app.registered(EMAIL).await["deviceToken"].clone();
    let sent = app.send(EMAIL, "password_reset").await;
    let verified = app.guess(&sent.id, &sent.code).await.ok();
    app.advance(1).await;
    app.post("/auth/reset-password", json!({"proof": verified["proof"], "password": PASSWORD})).await.ok();
    use_up_tries(&app, &Value::Null).await;
    login(&app, PASSWORD, &old).await.refused(429, "OTP_RATE_LIMIT");
    login(&app, PASSWORD, &verified["deviceToken"]).await.ok();
}

#[tokio::test]
async fn a_members_challenge_is_out_of_a_visitors_reach() {
    let app = TestApp::start().await;
    let finish = app.attach(&app.sign_in(EMAIL).await, PHONE).await;
    let visitors = app.send_with(with(about(PHONE, "signup"), "bind", "other")).await;
    in_parallel((0..5).map(|_| app.verify(with(about(PHONE, "signup"), "code", wrong(&visitors.code)))))
        .await;
    finish.await.ok();
}

#[tokio::test]
async fn verified_sends_go_back_to_their_network_up_to_ten_times_its_limit() {
    let app = TestApp::with("limits.per_ip = [{ max = 2, seconds = 3600 }]").await;
    let person = |n: usize| about(&format!("p{n}@example.com"), "signup");
    for n in 0..20 {
        let sent = app.send_with(person(n)).await;
        app.verify(with(person(n), "code", sent.code)).await.ok();
        app.work().await;
    }
    app.request(person(20)).await.refused(429, "OTP_RATE_LIMIT");
    app.advance(3720).await;
    let replies = in_parallel((21..25).map(|n| app.request(person(n)))).await;
    assert_eq!(count(&replies, "ok"), 2);
}

#[tokio::test]
async fn confirmed_registrations_go_back_to_their_network_too() {
    let app = TestApp::with("limits.per_ip = [{ max = 1, seconds = 3600 }]").await;
    for email in ["a@example.com", "b@example.com"] {
        app.registered(email).await;
        app.work().await;
    }
}

#[tokio::test]
async fn the_spellings_of_one_inbox_share_a_limit() {
    let app = TestApp::with("[limits]\nper_ip = []\nper_inbox = [{ max = 1, seconds = 60 }]").await;
    let token = device_token(&app, "ana.b@gmail.com").await;
    for (first, second, outcome) in [
        ("c.d@gmail.com", "cd+x@googlemail.com", "OTP_RATE_LIMIT"),
        ("e@outlook.com", "e+x@outlook.com", "OTP_RATE_LIMIT"),
        ("f@icloud.com", "f+x@me.com", "OTP_RATE_LIMIT"),
        ("g-one@yahoo.co.uk", "g-two@yahoo.co.uk", "OTP_RATE_LIMIT"),
        ("h_i@proton.me", "h.i@pm.me", "OTP_RATE_LIMIT"),
        ("j@fastmail.com", "any@j.fastmail.com", "OTP_RATE_LIMIT"),
        ("k.l@outlook.com", "kl@outlook.com", "ok"),
        ("m@hotmail.com", "m@outlook.com", "ok"),
        ("n@example.com", "n+x@example.com", "ok"),
    ] {
        app.request(about(first, "signup")).await.ok();
        assert_eq!(app.request(about(second, "signup")).await.outcome(), outcome, "{second}");
    }
    app.request(from_device("ana.b@gmail.com", &token)).await.ok();
}

#[tokio::test]
async fn a_complaint_stops_strangers_mail_for_a_month_and_never_the_owners_reset() {
    let app = TestApp::start().await;
    app.registered(EMAIL).await;
    let mut hooks = Lambda::start("hooks", &app.variables).await;
    let complaint = bounce_of(EMAIL).to_string().replace(r#"\"Bounce\""#, r#"\"Complaint\""#);
    hooks.invoke(serde_json::from_str(&complaint).unwrap()).await;
    app.request(about(EMAIL, "signup")).await.refused(403, "OTP_DESTINATION_BLOCKED");
    app.proof(EMAIL, "password_reset").await;
    app.advance(31 * 86_400).await;
    app.request(about(EMAIL, "signup")).await.ok();
}

#[tokio::test]
async fn a_lapsed_registration_is_remembered_and_a_refused_one_is_not_stored() {
    let app = TestApp::with("limits.per_target = [{ max = 1, seconds = 60 }]").await;
    app.register(EMAIL, PASSWORD).await.ok();
    app.advance(40).await;
    app.register(EMAIL, OTHER_PASSWORD).await.refused(429, "OTP_RATE_LIMIT");
    app.login(EMAIL, OTHER_PASSWORD).await.refused(401, "AUTH_INVALID_CREDENTIALS");
    app.advance(2 * 86_400).await;
    app.register(EMAIL, OTHER_PASSWORD).await.ok();
    let confirmed = app.confirm(EMAIL, &app.code(EMAIL).await, &Value::Null).await.ok();
    assert_eq!(confirmed["passwordResetRequired"], true);
    app.login(EMAIL, OTHER_PASSWORD).await.refused(401, "AUTH_INVALID_CREDENTIALS");
}
