//! Confirming who is signed in, and repeating a login whose reply was lost.

use countersign_tests::*;
use serde_json::{Value, json};

const ENDED: &str = "AUTH_INVALID_TOKEN";

fn password() -> Value {
    json!({"email": EMAIL, "password": PASSWORD})
}

fn confirm(app: &TestApp, tokens: &Value, credential: Value) -> Call {
    let path = if credential["password"].is_string() { "/auth/login" } else { "/auth/token" };
    app.post(path, with(credential, "reauthenticate", true)).bearer(access(tokens))
}

async fn code(app: &TestApp, target: &str) -> Value {
    app.work().await;
    json!({"proof": app.proof(target, "login").await})
}

async fn listed(app: &TestApp, tokens: &Value) -> usize {
    app.as_member("GET", "/auth/sessions", tokens).await.ok()["sessions"].as_array().unwrap().len()
}

/// A call that needs a fresh sign-in, and changes nothing.
fn delicate(app: &TestApp, tokens: &Value) -> Call {
    app.as_member("POST", "/auth/passkeys/options", tokens)
}

#[tokio::test]
async fn every_way_in_confirms_and_its_lost_reply_is_given_again() {
    let ((app, provider), passkey) = (IdentityProvider::with_app("").await, Passkey::default());
    let (mut tokens, apple) = (app.registered(EMAIL).await, json!({"iss": "https://appleid.apple.com"}));
    app.attach(&tokens, PHONE).await.await.ok();
    app.add_passkey(&tokens, &passkey).await.ok();
    for claims in [json!({}), apple.clone()] {
        app.post("/auth/identities", provider.body(&app, claims)).bearer(access(&tokens)).await.ok();
    }
    for way in ["pwd", "email", "sms", "passkey", "google", "apple"] {
        app.advance(600).await;
        delicate(&app, &tokens).await.refused(403, "AUTH_NOT_FRESH");
        let credential = match way {
            "pwd" => password(),
            "email" => code(&app, EMAIL).await,
            "sms" => code(&app, PHONE).await,
            "passkey" => passkey.answer(&app.passkey_challenge().await),
            "google" => provider.body(&app, json!({})),
            _ => provider.body(&app, apple.clone()),
        };
        let call = || confirm(&app, &tokens, credential.clone()).key("k");
        let (lost, fresh) = (call().await.ok(), call().await.ok());
        assert_eq!(lost["refreshToken"], fresh["refreshToken"], "{way}");
        assert!(claims(&fresh["accessToken"])["amr"].to_string().contains(way));
        delicate(&app, &fresh).await.ok();
        app.refresh(&tokens).await.refused(401, ENDED);
        assert_eq!(listed(&app, &fresh).await, 1);
        tokens = fresh;
    }
}

#[tokio::test]
async fn a_credential_of_another_account_or_of_none_is_refused_and_not_spent() {
    let ((app, provider), passkey) = (IdentityProvider::with_app("").await, Passkey::default());
    let (other, own) = (app.registered(EMAIL).await, app.sign_in(PHONE).await);
    app.add_passkey(&other, &passkey).await.ok();
    let credentials = [
        code(&app, EMAIL).await,
        code(&app, OTHER_PHONE).await,
        passkey.answer(&app.passkey_challenge().await),
        provider.body(&app, json!({})),
    ];
    let others_address = provider.body(&app, json!({"sub": "2", "email": EMAIL, "email_verified": true}));
    for credential in credentials.iter().cloned().chain([password(), others_address]) {
        confirm(&app, &own, credential).await.refused(403, "AUTH_FORBIDDEN");
    }
    assert_eq!((app.items("HOLDER").await.len(), listed(&app, &own).await), (3, 1));
    for credential in credentials {
        app.post("/auth/token", credential).await.ok();
    }
}

#[tokio::test]
async fn nobody_is_confirmed_without_a_live_sign_in_and_two_at_once_leave_one() {
    let app = TestApp::start().await;
    let tokens = app.registered(EMAIL).await;
    app.post("/auth/login", with(password(), "reauthenticate", true)).await.refused(401, ENDED);
    confirm(&app, &tokens, with(password(), "password", OTHER_PASSWORD))
        .await
        .refused(401, "AUTH_INVALID_CREDENTIALS");
    let replies = in_parallel((0..3).map(|_| confirm(&app, &tokens, password()))).await;
    assert_eq!((count(&replies, "ok"), count(&replies, ENDED)), (1, 2));
    let winner = replies.into_iter().find(|reply| reply.status == 200).unwrap().body;
    assert_eq!(listed(&app, &winner).await, 1);
    app.advance(3600).await;
    confirm(&app, &winner, password()).await.refused(401, "AUTH_TOKEN_EXPIRED");
}

#[tokio::test]
async fn a_confirmation_asks_for_the_second_factor_even_on_a_remembered_device() {
    let app = TestApp::with(NO_LIMITS).await;
    app.with_second_factor(EMAIL, PHONE).await;
    let ticket = app.login(EMAIL, PASSWORD).await.ok()["secondFactor"]["ticket"].clone();
    let answer = json!({"ticket": ticket, "code": app.code(PHONE).await, "rememberDevice": true});
    let trusted = app.post("/auth/token", answer).await.ok()["trustedDevice"].clone();
    let remembered = with(password(), "trustedDevice", trusted);

    let tokens = app.post("/auth/login", remembered.clone()).await.ok();
    let (before, halfway) =
        (listed(&app, &tokens).await, confirm(&app, &tokens, remembered.clone()).await.ok());
    delicate(&app, &tokens).await.refused(403, "AUTH_NOT_FRESH");
    let sent = app.code(PHONE).await;
    let (lost, fresh) =
        (app.finish(&halfway, &sent).key("k").await.ok(), app.finish(&halfway, &sent).key("k").await.ok());
    assert_eq!((&lost["refreshToken"], listed(&app, &fresh).await), (&fresh["refreshToken"], before));
    delicate(&app, &fresh).await.ok();
    app.me(&tokens).await.refused(401, ENDED);

    let halfway = confirm(&app, &fresh, remembered).await.ok();
    app.end_session(&fresh, &fresh).await.ok();
    app.finish(&halfway, &app.code(PHONE).await).await.refused(401, ENDED);
}

#[tokio::test]
async fn a_confirmation_replaces_the_cookie() {
    let app = TestApp::start().await;
    app.registered(EMAIL).await;
    let cookie = |reply: &Reply| reply.header("set-cookie").unwrap().split(';').next().unwrap().to_owned();
    let first = app.post("/auth/login", with(password(), "cookie", true)).await;
    let second =
        confirm(&app, &first.body, with(password(), "cookie", true)).header("cookie", &cookie(&first)).await;
    assert_eq!(second.body["refreshToken"], Value::Null);
    let refresh = |reply| app.post("/auth/refresh", json!({})).header("cookie", &cookie(reply));
    refresh(&first).await.refused(401, ENDED);
    refresh(&second).await.ok();
}

#[tokio::test]
async fn a_login_with_a_key_happens_once_until_its_tokens_are_used_or_five_minutes_pass() {
    let app = TestApp::with(NO_LIMITS).await;
    let own = app.registered(EMAIL).await;
    let login = |key| app.login(EMAIL, PASSWORD).key(key);
    let replies = in_parallel((0..4).map(|_| login("k"))).await;
    app.advance(299).await;
    let tokens = login("k").await.ok();
    assert!(replies.iter().all(|reply| reply.body["refreshToken"] == tokens["refreshToken"]), "{replies:?}");
    assert_eq!(listed(&app, &own).await, 2);
    app.advance(1).await;
    assert_ne!(login("k").await.ok()["refreshToken"], tokens["refreshToken"]);

    let used = login("other").await.ok();
    app.refresh(&used).await.ok();
    assert_ne!(login("other").await.ok()["refreshToken"], used["refreshToken"]);
    app.change(&own, json!({"password": OTHER_PASSWORD})).await.ok();
    login("other").await.refused(401, "AUTH_INVALID_CREDENTIALS");
}

#[tokio::test]
async fn a_repeated_login_sends_one_text_and_either_ticket_finishes_it_once() {
    let app = TestApp::start().await;
    app.with_second_factor(EMAIL, PHONE).await;
    let (before, login) = (app.messages(PHONE).await.len(), || app.login(EMAIL, PASSWORD).key("k"));
    let lost = login().await.ok();
    app.advance(40).await;
    let halfway = login().await.ok();
    assert_eq!(app.messages(PHONE).await.len(), before + 1);
    app.finish(&halfway, &app.code(PHONE).await).await.ok();
    app.finish(&lost, &app.code(PHONE).await).await.refused(401, ENDED);
}

#[tokio::test]
async fn a_login_whose_text_failed_can_be_tried_again_with_its_key() {
    let app = TestApp::start().await;
    app.with_second_factor(EMAIL, PHONE).await;
    app.aws.fail("Publish", ALWAYS, Fault::Refuse);
    assert!(app.login(EMAIL, PASSWORD).key("k").await.status >= 500);
    app.aws.heal();
    app.finish(&app.login(EMAIL, PASSWORD).key("k").await.ok(), &app.code(PHONE).await).await.ok();
}
