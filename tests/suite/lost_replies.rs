//! What the same call gets the second time.

use countersign_tests::*;
use serde_json::{Value, json};

#[tokio::test]
async fn a_refresh_can_be_repeated_while_its_successor_is_unused() {
    let app = TestApp::start().await;
    let first = app.sign_in(PHONE).await;
    let lost = app.refresh(&first).await.ok();
    app.advance(30).await;
    let second = app.refresh(&first).await.ok();
    assert_eq!(second["refreshToken"], lost["refreshToken"]);

    app.refresh(&second).key("k").await.ok();
    app.advance(86_400).await;
    let third = app.refresh(&second).key("k").await.ok();
    let fourth = app.refresh(&third).await.ok();
    app.refresh(&second).key("k").await.refused(401, "AUTH_INVALID_TOKEN");
    app.refresh(&fourth).await.refused(401, "AUTH_INVALID_TOKEN");
}

#[tokio::test]
async fn a_late_repeat_or_one_whose_fork_was_used_is_theft() {
    let app = TestApp::start().await;
    let late = app.sign_in(PHONE).await;
    app.refresh(&late).key("k").await.ok();
    app.advance(61).await;
    app.refresh(&late).key("other").await.refused(401, "AUTH_INVALID_TOKEN");

    let forked = app.sign_in(PHONE).await;
    app.refresh(&forked).await.ok();
    app.refresh(&app.refresh(&forked).await.ok()).await.ok();
    app.advance(11).await;
    app.refresh(&forked).await.refused(401, "AUTH_INVALID_TOKEN");
}

#[tokio::test]
async fn a_verification_with_a_key_succeeds_again_and_happens_once() {
    let app = TestApp::start().await;
    let sent = app.send(PHONE, "signup").await;
    let guess = |key| app.guess(&sent.id, &sent.code).key(key);
    let replies = in_parallel((0..8).map(|_| guess("k"))).await;
    assert_eq!(count(&replies, "ok"), 8, "{replies:?}");
    app.advance(100).await;
    assert_eq!(claims(&guess("k").await.ok()["proof"]), claims(&replies[0].body["proof"]));
    guess("other").await.refused(409, "OTP_ALREADY_USED");
    assert_eq!(app.results("attempt").await.iter().filter(|it| *it == "verified").count(), 1);
    app.advance(200).await;
    guess("k").await.refused(409, "OTP_ALREADY_USED");
}

#[tokio::test]
async fn a_key_gives_no_free_guesses() {
    let app = TestApp::start().await;
    let sent = app.send(PHONE, "signup").await;
    let miss = async || {
        app.guess(&sent.id, &wrong(&sent.code)).key("k").await.body["error"]["attemptsRemaining"].clone()
    };
    assert_eq!([miss().await, miss().await], [4, 4]);
    app.advance(30).await;
    let resent = app.send(PHONE, "signup").await;
    assert_eq!(miss().await, 4);
    app.guess(&sent.id, &resent.code).key("k").await.ok();
    for _ in 0..3 {
        app.guess(&sent.id, &wrong(&resent.code)).key("k").await.refused(409, "OTP_ALREADY_USED");
    }
    app.guess(&sent.id, &resent.code).key("k").await.refused(409, "OTP_ALREADY_USED");
}

/// Makes a call twice with one key, then with another, and gives the first two replies.
async fn twice(call: impl Fn() -> Call) -> [Value; 2] {
    let replies = [call().key("k").await.ok(), call().key("k").await.ok()];
    assert!((400..500).contains(&call().key("other").await.status));
    replies
}

#[tokio::test]
async fn every_step_of_an_account_can_be_repeated_with_its_key() {
    let app = TestApp::with(NO_LIMITS).await;
    let (registration, code) = (app.register(EMAIL, PASSWORD).await.ok(), app.code(EMAIL).await);
    let [first, again] = twice(|| app.confirm(EMAIL, &code, &registration)).await;
    assert_eq!(first, again);

    let proof = app.proof(EMAIL, "password_reset").await;
    twice(|| app.post("/auth/reset-password", json!({"proof": proof, "password": OTHER_PASSWORD}))).await;
    assert_eq!(app.messages(EMAIL).await.len(), 3);

    let proof = app.proof(EMAIL, "login").await;
    let [tokens, again] = twice(|| app.redeem(&proof)).await;
    assert_eq!(tokens["refreshToken"], again["refreshToken"]);
    assert_eq!(app.items("SESSION#").await.len(), 2);
    assert!(!json!(app.items("").await).to_string().contains(&text(&tokens["refreshToken"])[33..]));
    let tokens = app.refresh(&tokens).await.ok();
    app.redeem(&proof).key("k").await.refused(401, "AUTH_INVALID_TOKEN");

    app.attach(&tokens, PHONE).await.await.ok();
    app.change(&tokens, json!({"twoFactor": true})).await.ok();
    app.work().await;
    let proof = app.proof(EMAIL, "login").await;
    let [halfway, _] = twice(|| app.redeem(&proof)).await;
    assert_eq!(app.messages(PHONE).await.len(), 2);
    let code = app.code(PHONE).await;
    let [tokens, again] = twice(|| app.finish(&halfway, &code)).await;
    assert_eq!(tokens["refreshToken"], again["refreshToken"]);
}

#[tokio::test]
async fn a_ticket_lasts_as_long_as_its_newest_code_and_a_quarter_of_an_hour_at_most() {
    let app = TestApp::with(NO_LIMITS).await;
    app.with_second_factor(EMAIL, PHONE).await;
    for (resends, then, outcome) in
        [(1, 60, "ok"), (0, 300, "AUTH_TOKEN_EXPIRED"), (3, 60, "AUTH_TOKEN_EXPIRED")]
    {
        let halfway = app.login(EMAIL, PASSWORD).await.ok();
        for _ in 0..resends {
            app.advance(280).await;
            app.post("/auth/resend-otp", json!({"ticket": halfway["secondFactor"]["ticket"]})).await.ok();
        }
        app.advance(then).await;
        assert_eq!(app.finish(&halfway, &app.code(PHONE).await).await.outcome(), outcome);
    }
}
