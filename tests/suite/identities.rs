//! Signing in with an ID token from Google or Apple.

use countersign_tests::*;
use serde_json::json;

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
