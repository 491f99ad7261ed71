//! Passkeys, with an authenticator in software. The client's tests use a browser's.

use countersign_tests::*;
use serde_json::json;

#[tokio::test]
async fn a_passkey_is_a_whole_sign_in_and_its_answer_works_once() {
    let (app, passkey) = (TestApp::with(PASSKEY_SETTINGS).await, Passkey::default());
    let tokens = app.with_second_factor(EMAIL, PHONE).await;
    app.add_passkey(&tokens, &passkey).await.ok();
    assert!(app.last_text(EMAIL).await.contains("passkey"));
    let answer = passkey.answer(&app.passkey_challenge().await);
    let replies = in_parallel((0..5).map(|_| app.post("/auth/token", answer.clone()))).await;
    assert_eq!((count(&replies, "ok"), count(&replies, "AUTH_INVALID_TOKEN")), (1, 4));
    assert_eq!(claims(&app.with_passkey(&passkey).await.ok()["accessToken"])["amr"], json!(["passkey"]));
    app.add_passkey(&app.sign_in(OTHER_PHONE).await, &passkey).await.refused(409, "AUTH_CONFLICT");
}

#[tokio::test]
async fn a_spoilt_answer_or_a_removed_passkey_is_refused() {
    let (app, good) = (TestApp::with(PASSKEY_SETTINGS).await, Passkey::default());
    let tokens = app.sign_in(EMAIL).await;
    let spoilt = |change: fn(&mut Passkey)| {
        let mut passkey = good.clone();
        change(&mut passkey);
        passkey
    };
    let all = [
        spoilt(|it| it.origin = "https://evil.example.com"),
        spoilt(|it| it.rp_id = "app.example.com"),
        spoilt(|it| it.flags = 0x01),
        spoilt(|it| it.flags = 0x04),
    ];
    for passkey in &all {
        app.add_passkey(&tokens, passkey).await.refused(401, "AUTH_INVALID_TOKEN");
    }
    app.add_passkey(&tokens, &good).await.ok();
    let mut another_key = Passkey::default();
    another_key.id = good.id.clone();
    for passkey in all.iter().chain([&another_key]) {
        app.with_passkey(passkey).await.refused(401, "AUTH_INVALID_TOKEN");
    }
    let crossed = with(
        good.answer(&app.passkey_challenge().await),
        "ticket",
        app.passkey_challenge().await["ticket"].clone(),
    );
    app.post("/auth/token", crossed).await.refused(401, "AUTH_INVALID_TOKEN");
    app.with_passkey(&spoilt(|it| it.counter = 5)).await.ok();
    for copy in [spoilt(|it| it.counter = 5), good.clone()] {
        app.with_passkey(&copy).await.refused(401, "AUTH_INVALID_TOKEN");
    }
    app.as_member("DELETE", &format!("/auth/passkeys/{}", good.id), &tokens).await.ok();
    app.with_passkey(&spoilt(|it| it.counter = 6)).await.refused(401, "AUTH_INVALID_TOKEN");
}

#[tokio::test]
async fn a_passkey_counts_as_a_way_in_and_goes_with_the_account() {
    let (app, passkey) = (TestApp::with(PASSKEY_SETTINGS).await, Passkey::default());
    let tokens = app.sign_in(PHONE).await;
    app.add_passkey(&tokens, &passkey).await.ok();
    app.as_member("DELETE", "/auth/me/phone", &tokens).await.ok();
    app.as_member("DELETE", &format!("/auth/passkeys/{}", passkey.id), &tokens)
        .await
        .refused(409, "AUTH_CONFLICT");
    app.as_member("DELETE", "/auth/me", &tokens).await.ok();
    assert!(app.items("PASSKEY#").await.is_empty() && app.items("USER#").await.is_empty());
}

#[tokio::test]
async fn support_can_remove_passkeys_and_a_disabled_account_gets_no_tokens() {
    let (app, passkey) = (TestApp::with(PASSKEY_SETTINGS).await, Passkey::default());
    let tokens = app.sign_in(EMAIL).await;
    app.add_passkey(&tokens, &passkey).await.ok();
    for (action, outcome) in
        [("disable", "AUTH_FORBIDDEN"), ("enable", "ok"), ("remove-passkeys", "AUTH_INVALID_TOKEN")]
    {
        app.as_admin(&format!("users/{}/{action}", text(&tokens["user"]["id"])), json!({})).await.ok();
        assert_eq!(app.with_passkey(&passkey).await.outcome(), outcome);
    }
}
