//! Authenticator apps, recovery codes, remembered devices, and the list of sign-ins.

use countersign_tests::*;
use serde_json::{Value, json};

#[tokio::test]
async fn a_code_works_once_with_one_step_of_drift_and_its_secret_is_sealed() {
    let app = TestApp::with(NO_LIMITS).await;
    let (tokens, other) = (app.registered(EMAIL).await, app.login(EMAIL, PASSWORD).await.ok());
    app.as_member("POST", "/auth/totp", &tokens).await.ok();
    assert!(app.login(EMAIL, PASSWORD).await.ok()["accessToken"].is_string());
    let App { uri, recovery_codes } = app.add_app(&tokens).await;
    app.me(&other).await.refused(401, "AUTH_INVALID_TOKEN");
    assert!(app.last_text(EMAIL).await.contains("authenticator app"));
    let table = json!(app.items("").await).to_string();
    assert!(
        !table.contains(&uri.split_once("secret=").unwrap().1[..32])
            && !table.contains(&recovery_codes[0][..6])
    );

    app.advance(120).await;
    for (seconds, outcome) in [
        (60, "OTP_INVALID_CODE"),
        (180, "OTP_INVALID_CODE"),
        (90, "ok"),
        (90, "OTP_INVALID_CODE"),
        (120, "ok"),
    ] {
        assert_eq!(
            app.second_step("totp", &app.app_code(&uri, seconds).await).await.await.outcome(),
            outcome,
            "{seconds}"
        );
    }
    for (field, code) in
        [("totp", app.app_code(&uri, 150).await), ("recoveryCode", recovery_codes[0].to_uppercase())]
    {
        let mut calls = Vec::new();
        for _ in 0..4 {
            calls.push(app.second_step(field, &code).await);
        }
        let replies = in_parallel(calls).await;
        assert_eq!((count(&replies, "ok"), count(&replies, "OTP_INVALID_CODE")), (1, 3), "{replies:?}");
    }
    assert_eq!(app.me(&tokens).await.ok()["totp"]["recoveryCodesLeft"], 9);
}

#[tokio::test]
async fn guesses_are_counted_on_a_lock_that_spans_tickets_and_a_ticket_works_once() {
    let app = TestApp::with("limits.lock_after_failures = 7").await;
    let App { uri, recovery_codes } = app.add_app(&app.registered(EMAIL).await).await;
    let finish = |halfway: &Value, field: &str, code: &str| {
        app.post("/auth/token", json!({"ticket": halfway["secondFactor"]["ticket"], field: code}))
    };
    let used = app.login(EMAIL, PASSWORD).await.ok();
    let [first, again] = [
        finish(&used, "recoveryCode", &recovery_codes[0]).key("k").await.ok(),
        finish(&used, "recoveryCode", &recovery_codes[0]).key("k").await.ok(),
    ];
    assert_eq!(
        (&first["refreshToken"], &claims(&first["accessToken"])["amr"]),
        (&again["refreshToken"], &json!(["pwd", "recovery_code", "mfa"]))
    );
    finish(&used, "recoveryCode", &recovery_codes[1]).await.refused(401, "AUTH_INVALID_TOKEN");
    app.second_step("recoveryCode", &recovery_codes[1]).await.await.ok();

    let (halfway, code) = (app.login(EMAIL, PASSWORD).await.ok(), app.app_code(&uri, 30).await);
    let replies = in_parallel((0..8).map(|_| finish(&halfway, "totp", &wrong(&code)))).await;
    assert_eq!((count(&replies, "OTP_INVALID_CODE"), count(&replies, "OTP_MAX_ATTEMPTS")), (5, 3));
    for _ in 0..2 {
        app.second_step("totp", &wrong(&code)).await.await.refused(400, "OTP_INVALID_CODE");
    }
    app.second_step("totp", &code).await.await.refused(429, "OTP_LOCKED");
    app.as_admin("targets/unlock", json!({"target": EMAIL})).await.ok();
    app.second_step("code", &code).await.await.ok();
}

#[tokio::test]
async fn with_an_app_a_text_goes_only_when_asked_for_and_support_can_remove_both() {
    let app = TestApp::start().await;
    let tokens = app.with_second_factor(EMAIL, PHONE).await;
    app.add_app(&tokens).await;
    let halfway = app.login(EMAIL, PASSWORD).await.ok();
    assert_eq!(app.messages(PHONE).await.len(), 1);
    app.post("/auth/resend-otp", json!({"ticket": halfway["secondFactor"]["ticket"]})).await.ok();
    app.finish(&halfway, &app.code(PHONE).await).await.ok();
    app.as_admin(&format!("users/{}/reset-two-factor", text(&tokens["user"]["id"])), json!({})).await.ok();
    assert!(app.login(EMAIL, PASSWORD).await.ok()["accessToken"].is_string());
}

#[tokio::test]
async fn a_remembered_device_stands_in_for_one_accounts_second_factor_until_a_change() {
    let app = TestApp::with(NO_LIMITS).await;
    let App { recovery_codes, .. } = app.add_app(&app.registered(EMAIL).await).await;
    app.add_app(&app.registered("b@example.com").await).await;
    let login = |email: &str, password: &str, tokens: &Value| {
        app.post(
            "/auth/login",
            json!({"email": email, "password": password, "trustedDevice": tokens["trustedDevice"]}),
        )
    };
    let remembered = app.second_step("recoveryCode", &recovery_codes[0]).await.await.ok();
    assert!(login(EMAIL, PASSWORD, &remembered).await.ok()["accessToken"].is_string());
    login(EMAIL, "wrong", &remembered).await.refused(401, "AUTH_INVALID_CREDENTIALS");
    login("b@example.com", PASSWORD, &remembered).await.refused(401, "AUTH_INVALID_TOKEN");
    app.post("/auth/logout", json!({"refreshToken": remembered["refreshToken"], "everywhere": true}))
        .await
        .ok();
    login(EMAIL, PASSWORD, &remembered).await.refused(401, "AUTH_INVALID_TOKEN");

    let remembered = app.second_step("recoveryCode", &recovery_codes[1]).await.await.ok();
    app.advance(30 * 86_400).await;
    login(EMAIL, PASSWORD, &remembered).await.refused(401, "AUTH_TOKEN_EXPIRED");
}

#[tokio::test]
async fn an_owner_lists_and_ends_only_their_own_sign_ins() {
    let app = TestApp::start().await;
    let (own, stranger) = (app.registered(EMAIL).await, app.sign_in(PHONE).await);
    app.advance(1).await;
    let other = app.login(EMAIL, PASSWORD).header("user-agent", "Phone/1.0").await.ok();
    let listed = app.as_member("GET", "/auth/sessions", &own).await.ok()["sessions"].clone();
    assert_eq!(
        json!([listed[0]["userAgent"], listed[0]["current"], listed[1]["current"], listed[2]]),
        json!(["Phone/1.0", false, true, null])
    );
    let path = format!("/auth/sessions/{}", text(&listed[0]["id"]));
    app.as_member("DELETE", &path, &stranger).await.refused(404, "OTP_NOT_FOUND");
    app.as_member("DELETE", &path, &own).await.ok();
    app.refresh(&other).await.refused(401, "AUTH_INVALID_TOKEN");
}

#[tokio::test]
async fn the_last_guess_can_be_repeated_and_an_impossible_one_costs_nothing() {
    let app = TestApp::start().await;
    let App { recovery_codes, .. } = app.add_app(&app.registered(EMAIL).await).await;
    let ticket = app.login(EMAIL, PASSWORD).await.ok()["secondFactor"]["ticket"].clone();
    let offer =
        |code: &str| app.post("/auth/token", json!({"ticket": ticket, "recoveryCode": code})).key("k");
    for code in ["123", "abcdef", &"u".repeat(24)] {
        assert_eq!(offer(code).await.refused(400, "OTP_INVALID_CODE")["attemptsRemaining"], 5);
    }
    for digit in ["1", "2", "3", "4"] {
        offer(&digit.repeat(24)).await.refused(400, "OTP_INVALID_CODE");
    }
    app.advance(295).await;
    let first = offer(&recovery_codes[0]).await.ok();
    app.advance(10).await;
    assert_eq!(offer(&recovery_codes[0]).await.ok()["refreshToken"], first["refreshToken"]);

    // The ticket and its key are no way to search for the code.
    for code in recovery_codes[1..5].iter().chain(&recovery_codes[..1]) {
        offer(code).await.refused(401, "AUTH_INVALID_TOKEN");
    }
}
