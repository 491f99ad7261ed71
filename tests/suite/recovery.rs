//! Recovery codes, and what the notices say when an owner gets back in.

use countersign_tests::*;
use serde_json::{Value, json};

fn renew(app: &TestApp, tokens: &Value) -> Call {
    app.as_member("POST", "/auth/totp/recovery-codes", tokens)
}

async fn recover(app: &TestApp, code: &str) -> Reply {
    app.second_step("recoveryCode", code).await.await
}

#[tokio::test]
async fn a_recovery_code_works_while_the_app_is_locked_and_a_reset_does_not_lift_the_lock() {
    let app = TestApp::with(&format!("{NO_LIMITS}lock_after_failures = 3")).await;
    let App { uri, recovery_codes } = app.add_app(&app.registered(EMAIL).await).await;
    let right = app.app_code(&uri, 30).await;
    for _ in 0..3 {
        recover(&app, &"1".repeat(24)).await.refused(400, "OTP_INVALID_CODE");
        app.second_step("totp", &wrong(&right)).await.await.refused(400, "OTP_INVALID_CODE");
    }
    assert!(app.last_text(EMAIL).await.contains("recovery code"));
    recover(&app, &recovery_codes[0]).await.ok();
    app.reset_by(EMAIL).await;
    let ticket = app.login(EMAIL, OTHER_PASSWORD).await.ok()["secondFactor"]["ticket"].clone();
    app.post("/auth/token", json!({"ticket": ticket, "totp": right})).await.refused(429, "OTP_LOCKED");
    app.post("/auth/token", json!({"ticket": ticket, "recoveryCode": recovery_codes[1]})).await.ok();
}

#[tokio::test]
async fn a_confirmation_whose_reply_was_lost_gives_the_same_codes_to_the_same_sign_in() {
    let app = TestApp::start().await;
    let tokens = app.registered(EMAIL).await;
    let uri = app.as_member("POST", "/auth/totp", &tokens).await.ok()["uri"].clone();
    let body = json!({"code": app.app_code(text(&uri), 0).await});
    let confirm = |tokens, key| app.post("/auth/totp/confirm", body.clone()).bearer(access(tokens)).key(key);
    let replies = in_parallel((0..3).map(|_| confirm(&tokens, "k"))).await;
    app.advance(299).await;
    let given = confirm(&tokens, "k").await.ok();
    assert!(replies.iter().all(|reply| reply.body == given), "{replies:?}");
    let code = text(&given["recoveryCodes"][0]);
    assert!(!json!(app.items("").await).to_string().contains(&code[..13]));

    let other = recover(&app, code).await.ok();
    confirm(&other, "k").await.refused(409, "AUTH_CONFLICT");
    confirm(&tokens, "other").await.refused(409, "AUTH_CONFLICT");
    app.advance(1).await;
    confirm(&tokens, "k").await.refused(409, "AUTH_CONFLICT");
}

#[tokio::test]
async fn new_recovery_codes_end_the_old_ones_and_are_given_again_for_their_key() {
    let app = TestApp::start().await;
    let tokens = app.registered(EMAIL).await;
    renew(&app, &tokens).await.refused(409, "AUTH_CONFLICT");
    let App { recovery_codes: old, .. } = app.add_app(&tokens).await;
    recover(&app, &old[0]).await.ok();
    app.advance(599).await;
    let lost = renew(&app, &tokens).key("k").await.ok();
    app.advance(1).await;
    renew(&app, &tokens).key("other").await.refused(403, "AUTH_NOT_FRESH");
    assert_eq!(renew(&app, &tokens).key("k").await.ok(), lost);
    assert_eq!(app.me(&tokens).await.ok()["totp"]["recoveryCodesLeft"], 10);
    recover(&app, &old[1]).await.refused(400, "OTP_INVALID_CODE");
    let other = recover(&app, text(&lost["recoveryCodes"][9])).await.ok();
    assert_ne!(renew(&app, &other).key("k").await.ok(), lost);
}

#[tokio::test]
async fn the_notices_say_what_happened_in_each_language() {
    let provider = IdentityProvider::start().await;
    for language in ["en", "es", "ar"] {
        let settings = [PASSKEY_SETTINGS, &provider.settings(), "limits.lock_after_failures = 1"].join("\n");
        let app = Setup::new(&settings).language(language).start().await;
        let (thief, mut story) = (app.registered(EMAIL).await, Vec::new());
        app.attach(&thief, PHONE).await.await.ok();
        app.add_passkey(&thief, &Passkey::default()).await.ok();
        app.post("/auth/identities", provider.body(&app, json!({}))).bearer(access(&thief)).await.ok();
        app.work().await;
        let owner = app.sign_in(EMAIL).await;
        let apple = provider.body(&app, json!({"iss": "https://appleid.apple.com"}));
        app.post("/auth/identities", apple).bearer(access(&owner)).await.ok();
        let App { uri, .. } = app.add_app(&owner).await;
        app.work().await;

        renew(&app, &owner).await.ok();
        story.push(app.last_text(EMAIL).await);
        app.second_step("totp", &wrong(&app.app_code(&uri, 0).await))
            .await
            .await
            .refused(400, "OTP_INVALID_CODE");
        story.push(app.last_text(EMAIL).await);
        app.reset_by(EMAIL).await;
        story.push(app.last_text(EMAIL).await);
        app.support("secure", &owner, json!({"keep": EMAIL})).await.ok();
        story.push(app.last_text(EMAIL).await);
        insta::assert_snapshot!(language, story.join("\n---\n"));
    }
}
