//! What the service tells a form, so that it can tell the truth and always offer a way on.

use countersign_tests::*;
use serde_json::{Value, json};

#[tokio::test]
async fn what_follows_a_pickers_country_code_is_read_as_it_is_dialled_there() {
    let app = TestApp::start().await;
    for (typed, target) in [
        ("+44 447400200002", "+447400200002"),
        ("+1 011 44 7400 200001", "+447400200001"),
        ("+61 0011 44 7400 200003", "+447400200003"),
        ("+81 010 44 7400 200004", "+447400200004"),
    ] {
        app.request(about(typed, "signup")).await.ok();
        assert_eq!(app.messages(target).await.len(), 1, "{typed}");
    }
    app.request(about("+44 4474002000021", "signup")).await.refused(400, "OTP_INVALID_TARGET");
}

#[tokio::test]
async fn a_cooldown_describes_its_code_while_that_lives() {
    let app = TestApp::with("[contexts.brief]\nttl_seconds = 10\ncooldown_seconds = 60").await;
    for context in ["signup", "brief"] {
        app.send(PHONE, context).await;
    }
    app.advance(12).await;
    let earlier =
        async |context| app.request(about(PHONE, context)).await.body["error"]["earlierCode"].clone();
    assert_eq!(
        earlier("signup").await,
        json!({"target": "+44 •••• ••3456", "codeLength": 6, "expiresIn": 288})
    );
    assert_eq!(earlier("brief").await, Value::Null);
}

#[tokio::test]
async fn a_reply_says_when_the_code_goes_only_to_an_account() {
    let app = TestApp::with("accounts.allow_signup = false").await;
    assert_eq!(app.request(about(EMAIL, "login")).await.ok()["knownOnly"], true);
    assert_eq!(app.request(about(EMAIL, "signup")).await.ok()["knownOnly"], Value::Null);
}

#[tokio::test]
async fn only_whoever_registered_is_told_what_became_of_a_resent_mail() {
    let app = TestApp::with("[limits]\nper_target = []\n[contexts.register]\ncooldown_seconds = 0").await;
    let id = app.register(EMAIL, PASSWORD).await.ok()["registrationId"].clone();
    let resend = async |id: &Value| {
        let reply = app.post("/auth/resend-otp", json!({"email": EMAIL, "registrationId": id})).await.ok();
        json!([reply["otpDeliveryChannel"], reply["registrationEnded"]])
    };
    assert_eq!(resend(&id).await, json!(["smtp", null]));
    assert_eq!(resend(&Value::Null).await, json!([null, null]));
    assert_eq!(resend(&json!("00000000-0000-4000-8000-000000000000")).await, json!([null, true]));
    app.advance(86_400).await;
    assert_eq!(resend(&id).await, json!([null, true]));
}

#[tokio::test]
async fn a_reset_is_checked_without_spending_its_proof() {
    let app = TestApp::start().await;
    for target in [EMAIL, PHONE] {
        app.sign_in(target).await;
    }
    let check = |proof: &Value| app.post("/auth/reset-password/check", json!({"proof": proof}));
    check(&app.proof(PHONE, "password_reset").await).await.refused(409, "AUTH_CONFLICT");
    let proof = app.proof(EMAIL, "password_reset").await;
    assert_eq!(check(&proof).await.status, 204);
    assert_eq!(
        app.post("/auth/reset-password", json!({"proof": proof, "password": PASSWORD})).await.status,
        204
    );
    check(&proof).await.refused(401, "AUTH_INVALID_TOKEN");
}

#[tokio::test]
async fn the_sign_in_that_drops_a_registrations_password_says_so() {
    let app = TestApp::start().await;
    app.register(EMAIL, PASSWORD).await.ok();
    assert_eq!(app.sign_in(EMAIL).await["passwordDropped"], true);
    for target in [EMAIL, "never-registered@example.com"] {
        assert_eq!(app.sign_in(target).await["passwordDropped"], Value::Null);
    }
}

#[tokio::test]
async fn a_passkey_is_renamed_by_its_owner_alone() {
    let app = TestApp::with(PASSKEY_SETTINGS).await;
    let (owner, other) = (app.sign_in(EMAIL).await, app.sign_in(PHONE).await);
    let added = app.add_passkey(&owner, &Passkey::default()).await.ok();
    let path = format!("/auth/passkeys/{}", text(&added["id"]));
    let rename =
        |tokens: &Value, name: &str| app.json("PATCH", &path, json!({"name": name})).bearer(access(tokens));
    rename(&other, "Mine").await.refused(404, "OTP_NOT_FOUND");
    rename(&owner, " ").await.refused(400, "OTP_BAD_REQUEST");
    assert_eq!(rename(&owner, "Laptop").await.status, 204);
    assert_eq!(
        app.call("GET", "/auth/passkeys").bearer(access(&owner)).await.ok()["passkeys"][0]["name"],
        "Laptop"
    );
}

#[tokio::test]
async fn the_forms_words_load_from_any_origin_in_the_nearest_language() {
    let app = TestApp::start().await;
    for (asked, given) in [("es-MX", "es"), ("AR", "ar"), ("tlh", "en"), ("%FF", "en")] {
        let path = format!("/countersign.js/words/{asked}");
        let words = app.call("GET", &path).header("origin", "https://shop.example").await;
        assert_eq!(words.header("access-control-allow-origin"), Some("*"));
        assert_eq!(
            app.call("GET", &path).header("if-none-match", words.header("etag").unwrap()).await.status,
            304
        );
        assert_eq!(words.ok()["language"], given);
    }
}
