//! Refresh tokens, signing out, the cookie, and checking a token elsewhere.

use countersign_tests::*;
use serde_json::json;

const DAY: u32 = 86_400;

#[tokio::test]
async fn two_tabs_both_stay_signed_in_but_a_later_reuse_ends_the_family() {
    let app = TestApp::start().await;
    let (first, other_device) = (app.sign_in(EMAIL).await, app.sign_in(EMAIL).await);
    let one = app.refresh(&first).await.ok();
    app.advance(10).await;
    let two = app.refresh(&first).await.ok();
    app.advance(1).await;
    let (one, two) = (app.refresh(&one).await.ok(), app.refresh(&two).await.ok());
    assert!(
        !json!(app.items("").await)
            .to_string()
            .contains(text(&one["refreshToken"]).split('.').nth(1).unwrap())
    );

    for call in [app.refresh(&first), app.refresh(&one), app.refresh(&two), app.me(&two)] {
        call.await.refused(401, "AUTH_INVALID_TOKEN");
    }
    app.refresh(&other_device).await.ok();
}

#[tokio::test]
async fn a_guessed_token_ends_nothing() {
    let app = TestApp::start().await;
    let tokens = app.sign_in(EMAIL).await;
    let guessed = json!({"refreshToken": format!("{}.guess", text(&claims(&tokens["accessToken"])["sid"]))});
    app.refresh(&guessed).await.refused(401, "AUTH_INVALID_TOKEN");
    app.post("/auth/logout", guessed.clone()).await.refused(401, "AUTH_INVALID_TOKEN");
    app.post("/auth/logout", with(guessed, "everywhere", true)).await.refused(401, "AUTH_INVALID_TOKEN");
    app.refresh(&tokens).await.ok();
}

#[tokio::test]
async fn tokens_end_after_an_hour_thirty_idle_days_or_180_in_all() {
    let app = TestApp::start().await;
    let (idle, mut busy) = (app.sign_in(EMAIL).await, app.sign_in(EMAIL).await);
    app.advance(3600).await;
    app.me(&busy).await.refused(401, "AUTH_TOKEN_EXPIRED");
    for _ in 0..6 {
        app.advance(29 * DAY).await;
        busy = app.refresh(&busy).await.ok();
    }
    app.refresh(&idle).await.refused(401, "AUTH_TOKEN_EXPIRED");
    assert_eq!(claims(&busy["accessToken"])["auth_time"], app.started_at.epoch_seconds());
    app.advance(6 * DAY).await;
    app.refresh(&busy).await.refused(401, "AUTH_TOKEN_EXPIRED");
}

#[tokio::test]
async fn logout_ends_one_sign_in_or_all() {
    let app = TestApp::start().await;
    let [one, two, three] = [app.sign_in(EMAIL).await, app.sign_in(EMAIL).await, app.sign_in(EMAIL).await];
    assert_eq!(app.post("/auth/logout", json!({"refreshToken": one["refreshToken"]})).await.status, 204);
    assert_eq!(
        [app.refresh(&one).await.status, app.me(&one).await.status, app.me(&two).await.status],
        [401, 401, 200]
    );
    app.post("/auth/logout", json!({"refreshToken": two["refreshToken"], "everywhere": true})).await.ok();
    assert_eq!([app.refresh(&three).await.status, app.me(&three).await.status], [401, 401]);
}

#[tokio::test]
async fn the_cookie_works_only_from_an_allowed_origin() {
    let app = TestApp::with("allowed_origins = [\"https://app.example.com\"]").await;
    let sign_in = json!({"proof": app.proof(EMAIL, "login").await, "cookie": true});
    app.post("/auth/token", sign_in.clone())
        .header("origin", "https://blog.example.com")
        .await
        .refused(403, "AUTH_FORBIDDEN");
    let reply = app.post("/auth/token", sign_in).header("origin", "https://app.example.com").await;
    let (cookie, attributes) = reply.header("set-cookie").unwrap().split_once("; ").unwrap();
    assert_eq!(attributes, "Max-Age=2592000; Path=/; Secure; HttpOnly; SameSite=Strict");
    assert!(
        reply.body["refreshToken"].is_null()
            && reply.header("access-control-allow-credentials") == Some("true")
    );

    let with_cookie = |call: Call| call.header("cookie", &format!("theme=dark; {cookie}"));
    let forged = [
        app.post("/auth/refresh", json!({})).header("origin", "https://blog.example.com"),
        app.post("/auth/logout", json!({})).header("sec-fetch-site", "cross-site"),
        app.call("POST", "/auth/logout").header("content-type", "text/plain").body("{}"),
    ];
    assert_eq!(count(&in_parallel(forged.map(with_cookie)).await, "AUTH_FORBIDDEN"), 3);
    let refreshed = with_cookie(app.post("/auth/refresh", json!({})).header("origin", &app.url)).await;
    assert!(
        refreshed.header("set-cookie").is_some_and(|new| !new.starts_with(cookie))
            && refreshed.body["refreshToken"].is_null()
    );
    assert!(
        with_cookie(app.post("/auth/logout", json!({})))
            .await
            .header("set-cookie")
            .unwrap()
            .contains("=; Max-Age=0")
    );
    app.me(&refreshed.body).await.refused(401, "AUTH_INVALID_TOKEN");
}

#[tokio::test]
async fn the_samples_accept_an_access_token_and_refuse_a_proof() {
    let app = TestApp::start().await;
    let (tokens, proof) = (app.sign_in(EMAIL).await, app.proof(EMAIL, "login").await);
    let samples = || {
        [
            node("examples/check-token/check.mjs"),
            python("../../examples/check-token/check.py"),
            command(&binary("check-token")),
        ]
    };
    for (mut accepting, mut refusing) in samples().into_iter().zip(samples()) {
        assert_eq!(
            json_from(accepting.args([&app.url, access(&tokens)])).await,
            Ok(tokens["user"]["id"].clone())
        );
        assert!(
            json_from(refusing.args([&app.url, text(&proof)]))
                .await
                .unwrap_err()
                .to_lowercase()
                .contains("aud")
        );
    }
}
