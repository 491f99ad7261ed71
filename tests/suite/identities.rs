//! Signing in with an ID token from Google or Apple.

use countersign_tests::*;
use serde_json::{Value, json};

const APPLE: &str = "https://appleid.apple.com";

async fn start(settings: &str) -> (TestApp, IdentityProvider) {
    let provider = IdentityProvider::start().await;
    (TestApp::with(&format!("{}\n{settings}", provider.settings())).await, provider)
}

#[tokio::test]
async fn a_token_works_once_and_only_if_all_of_it_is_right() {
    let (app, provider) = start("").await;
    let offer = |changes| app.post("/auth/token", provider.body(&app, changes));
    for changes in [
        json!({"iss": "https://evil.example"}),
        json!({"aud": "other"}),
        json!({"nonce": "other"}),
        json!({"nonce": null}),
        json!({"exp": 1}),
        json!({"kid": "two"}),
        json!({"kid": "three"}),
    ] {
        assert_eq!(offer(changes.clone()).await.status, 401, "{changes}");
    }
    let forged = IdentityProvider::start().await.body(&app, json!({}));
    app.post("/auth/token", forged).await.refused(401, "AUTH_INVALID_TOKEN");
    let body = provider.body(&app, json!({}));
    let replies = in_parallel((0..5).map(|_| app.post("/auth/token", body.clone()))).await;
    assert_eq!((count(&replies, "ok"), provider.fetches()), (1, 2));
    app.advance(600).await;
    let hashed = "1b16b1df538ba12dc3f97edbb85caa7050d46c148134290feba80f8236c83db9";
    offer(json!({"iss": APPLE, "nonce": hashed})).await.ok();
    offer(json!({})).await.ok();
    assert_eq!(provider.fetches(), 4);
}

#[tokio::test]
async fn an_address_opens_an_account_only_where_the_provider_runs_its_inbox() {
    let (app, provider) = start("").await;
    for (n, (claims, joins)) in [
        (json!({"email": "a@gmail.com", "email_verified": true}), true),
        (json!({"email": "b@corp.example", "email_verified": true, "hd": "corp.example"}), true),
        (json!({"email": "r@private.icloud.com", "email_verified": true, "iss": APPLE}), true),
        (json!({"email": "c@icloud.com", "email_verified": "true", "iss": APPLE}), true),
        (json!({"email": "d@gmail.com", "email_verified": false}), false),
        (json!({"email": "e@corp.example", "email_verified": true}), false),
        (json!({"email": "f@corp.example", "email_verified": true, "hd": "evil.example"}), false),
        (json!({"email": "g@gmail.com", "email_verified": "true", "iss": APPLE}), false),
    ]
    .into_iter()
    .enumerate()
    {
        let owner = app.sign_in(text(&claims["email"])).await;
        let user = app
            .post("/auth/token", provider.body(&app, with(claims.clone(), "sub", n.to_string())))
            .await
            .body["user"]
            .clone();
        assert_eq!(
            (user["id"] == owner["user"]["id"], user["email"].is_string()),
            (joins, joins),
            "{claims}"
        );
    }
    let moved = provider.body(&app, json!({"sub": "0", "email": "other@gmail.com", "email_verified": true}));
    assert_eq!(app.post("/auth/token", moved).await.ok()["user"]["email"], "a@gmail.com");
}

#[tokio::test]
async fn a_linked_identity_still_meets_the_second_factor_and_makes_no_admin() {
    let (app, provider) = start("admin_domains = [\"example.com\"]").await;
    let (tokens, token) = (app.registered(EMAIL).await, || provider.body(&app, json!({})));
    let linked = app.post("/auth/identities", token()).bearer(access(&tokens)).await.ok();
    assert_eq!(linked["authProviders"], json!(["credentials", "google"]));
    assert!(app.last_text(EMAIL).await.contains("Google"));
    app.post("/auth/identities", token())
        .bearer(access(&app.sign_in(PHONE).await))
        .await
        .refused(409, "AUTH_CONFLICT");
    let by_google = app.post("/auth/token", token()).await.ok();
    app.as_member("GET", "/admin/statistics", &by_google).await.refused(403, "AUTH_FORBIDDEN");
    app.add_app(&tokens).await;
    assert!(app.post("/auth/token", token()).await.ok()["secondFactor"].is_object());
    app.as_member("DELETE", "/auth/identities/google", &tokens).await.ok();
    assert!(app.items("IDENTITY#").await.is_empty());
}

#[tokio::test]
async fn where_sign_up_is_closed_a_token_makes_no_account() {
    let (app, provider) = start("accounts.allow_signup = false").await;
    app.post("/auth/token", provider.body(&app, json!({}))).await.refused(403, "AUTH_FORBIDDEN");
}

const GMAIL: &str = "ana@gmail.com";

fn for_gmail(app: &TestApp, provider: &IdentityProvider) -> Value {
    provider.body(app, json!({"email": GMAIL, "email_verified": true}))
}

#[tokio::test]
async fn an_identity_joins_by_address_only_after_the_second_factor_or_on_a_trusted_device() {
    let (app, provider) = start(NO_LIMITS).await;
    let tokens = app.with_second_factor(GMAIL, PHONE).await;
    let halfway = app.post("/auth/token", for_gmail(&app, &provider)).await.ok();
    assert_eq!(app.me(&tokens).await.ok()["authProviders"], json!(["credentials"]));

    let ticket = &halfway["secondFactor"]["ticket"];
    let answer = json!({"ticket": ticket, "code": app.code(PHONE).await, "rememberDevice": true});
    let done = app.post("/auth/token", answer.clone()).key("k").await.ok();
    assert_eq!(done["user"]["authProviders"], json!(["credentials", "google"]));
    assert!(app.last_text(GMAIL).await.contains("Google"));
    assert_eq!(app.post("/auth/token", answer).key("k").await.ok()["refreshToken"], done["refreshToken"]);

    let another = provider.body(&app, json!({"sub": "2", "email": GMAIL, "email_verified": true}));
    let on = |device: &Value| app.post("/auth/token", with(another.clone(), "trustedDevice", device.clone()));
    on(&json!("forged")).await.refused(401, "AUTH_INVALID_TOKEN");
    assert_eq!(app.items("IDENTITY#").await.len(), 1);
    assert!(on(&done["trustedDevice"]).await.ok()["accessToken"].is_string());
    assert_eq!(app.items("IDENTITY#").await.len(), 2);
}

#[tokio::test]
async fn a_keyed_repeat_ends_with_a_change_of_credentials_and_within_five_minutes() {
    let (app, provider) = start(NO_LIMITS).await;
    let tokens = app.with_second_factor(GMAIL, PHONE).await;
    for changes_password in [true, false] {
        let body = for_gmail(&app, &provider);
        let offer = || app.post("/auth/token", body.clone()).key("k");
        offer().await.ok();
        app.advance(40).await;
        assert!(offer().await.ok()["secondFactor"].is_object());
        match changes_password {
            true => drop(app.change(&tokens, json!({"password": OTHER_PASSWORD})).await.ok()),
            false => app.advance(260).await,
        }
        offer().await.refused(401, "AUTH_INVALID_TOKEN");
    }
}

#[tokio::test]
async fn a_token_still_works_after_its_second_factor_was_told_to_wait() {
    let (app, provider) = start("").await;
    app.with_second_factor(GMAIL, PHONE).await;
    app.login(GMAIL, PASSWORD).await.ok();
    let body = for_gmail(&app, &provider);
    app.post("/auth/token", body.clone()).await.refused(429, "OTP_RATE_LIMIT");
    app.advance(60).await;
    assert!(app.post("/auth/token", body).await.ok()["secondFactor"].is_object());
}

#[tokio::test]
async fn support_cannot_remove_the_last_way_in() {
    let (app, provider) = start("").await;
    let tokens = app.post("/auth/token", provider.body(&app, json!({}))).await.ok();
    let path = format!("users/{}/remove-identities", text(&tokens["user"]["id"]));
    app.as_admin(&path, json!({})).await.refused(409, "AUTH_CONFLICT");
    app.attach(&tokens, EMAIL).await.await.ok();
    app.as_admin(&path, json!({})).await.ok();
    assert!(app.items("IDENTITY#").await.is_empty());
}
