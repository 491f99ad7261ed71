//! A challenge's life: sent, resent, guessed at, verified or expired.

use countersign_tests::*;
use serde_json::json;

#[tokio::test]
async fn a_phone_is_verified_by_id() {
    let app = TestApp::start().await;
    let sent = app.request(about("+44 7400 123456", "signup")).await.ok();
    let id: uuid::Uuid = text(&sent["challengeId"]).parse().unwrap();
    assert_eq!(id.get_version_num(), 4);
    assert_eq!(
        sent,
        json!({
            "challengeId": id, "expiresIn": 300, "resendAvailableAt": app.started_at.plus(30).rfc3339(), "resendIn": 30,
            "codeLength": 6, "channel": "sms", "target": "+44 •••• ••3456", "fallback": {},
        })
    );
    let verified = app.guess(&id.to_string(), &app.code(PHONE).await).await.ok();
    assert_eq!(
        verified,
        json!({
            "verified": true, "challengeId": id, "context": "signup", "target": PHONE,
            "verifiedAt": app.started_at.rfc3339(), "proof": verified["proof"], "deviceToken": verified["deviceToken"],
        })
    );
}

#[tokio::test]
async fn an_address_is_verified_by_target_once() {
    let app = TestApp::start().await;
    let guess = with(about("ANA@example.com", "login"), "code", app.send(EMAIL, "login").await.code);
    assert_eq!(app.verify(guess.clone()).await.ok()["target"], EMAIL);
    app.verify(guess.clone()).await.refused(409, "OTP_ALREADY_USED");
    app.advance(180).await;
    app.verify(guess).await.refused(404, "OTP_NOT_FOUND");
}

#[test]
fn times_are_rfc_3339() {
    assert_eq!(rules::time::Timestamp(1_709_168_523_004).rfc3339(), "2024-02-29T01:02:03.004Z");
}

#[tokio::test]
async fn attempts_run_out_and_then_even_the_right_code_is_refused() {
    let app = TestApp::start().await;
    let sent = app.send(PHONE, "login").await;
    for left in [2, 1, 0] {
        assert_eq!(
            app.guess(&sent.id, &wrong(&sent.code)).await.refused(400, "OTP_INVALID_CODE")["attemptsRemaining"],
            left
        );
    }
    let reply = app.guess(&sent.id, &sent.code).await;
    assert_eq!(reply.header("retry-after"), None);
    reply.refused(429, "OTP_MAX_ATTEMPTS");
    assert_ne!(app.send(PHONE, "login").await.id, sent.id);
}

#[tokio::test]
async fn a_code_expires_although_its_item_is_still_there() {
    let app = TestApp::start().await;
    let (early, late) = (app.send(PHONE, "signup").await, app.send(EMAIL, "signup").await);
    app.advance(299).await;
    app.guess(&early.id, &early.code).await.ok();
    app.advance(1).await;
    app.guess(&late.id, &late.code).await.refused(410, "OTP_EXPIRED");
    assert_eq!(app.items(&format!("CHALLENGE#{}", late.id)).await.len(), 1);
    assert_ne!(app.send(EMAIL, "signup").await.id, late.id);
}

#[tokio::test]
async fn a_code_is_no_good_for_another_context_or_target() {
    let app = TestApp::with("[contexts.signup]\ncode_length = 10").await;
    let sent = app.send(PHONE, "signup").await;
    app.verify(json!({"challengeId": sent.id, "code": sent.code, "context": "login"}))
        .await
        .refused(404, "OTP_NOT_FOUND");
    app.verify(with(about(PHONE, "login"), "code", &*sent.code)).await.refused(404, "OTP_NOT_FOUND");
    for other in [app.send(PHONE, "login").await, app.send(OTHER_PHONE, "signup").await] {
        app.guess(&other.id, &sent.code).await.refused(400, "OTP_INVALID_CODE");
    }
    app.guess(&uuid::Uuid::new_v4().to_string(), &sent.code).await.refused(404, "OTP_NOT_FOUND");
    assert_eq!(
        app.guess(&sent.id, &wrong(&sent.code)).await.refused(400, "OTP_INVALID_CODE")["attemptsRemaining"],
        4
    );
    assert_eq!(app.items("CHALLENGE#").await.len(), 3);
}

#[tokio::test]
async fn a_bound_code_needs_the_same_bind_and_another_bind_replaces_it() {
    let app = TestApp::start().await;
    let first = app.send_with(with(about(PHONE, "2fa"), "bind", "pay 40.00 EUR to 1234")).await;
    let guess = json!({"challengeId": first.id, "code": first.code});
    app.verify(guess.clone()).await.refused(400, "OTP_INVALID_CODE");
    app.verify(with(guess.clone(), "bind", "pay 400.0 EUR to 1234")).await.refused(400, "OTP_INVALID_CODE");

    let other = with(about(PHONE, "2fa"), "bind", "pay 5.00 EUR to 99");
    app.request(other.clone()).await.refused(429, "OTP_RATE_LIMIT");
    app.advance(30).await;
    let second = app.send_with(other).await;
    assert_ne!(second.id, first.id);
    app.verify(with(guess, "bind", "pay 40.00 EUR to 1234")).await.refused(404, "OTP_NOT_FOUND");
    app.verify(json!({"challengeId": second.id, "code": second.code, "bind": "pay 5.00 EUR to 99"}))
        .await
        .ok();
}

#[tokio::test]
async fn a_resend_keeps_the_id_and_renews_the_rest() {
    let app = TestApp::with("[contexts.signup]\ncode_length = 10").await;
    let first = app.send(PHONE, "signup").await;
    app.guess(&first.id, &wrong(&first.code)).await.refused(400, "OTP_INVALID_CODE");
    app.advance(29).await;
    let early = app.request(about(PHONE, "signup")).await;
    assert_eq!(early.header("retry-after"), Some("1"));
    assert_eq!(early.refused(429, "OTP_RATE_LIMIT")["retryAfter"], 1);
    app.advance(1).await;
    let second = app.send(PHONE, "signup").await;
    assert_eq!(second.id, first.id);
    assert_eq!(
        app.guess(&first.id, &first.code).await.refused(400, "OTP_INVALID_CODE")["attemptsRemaining"],
        4
    );
    app.advance(299).await;
    app.guess(&second.id, &second.code).await.ok();
}

#[tokio::test]
async fn the_last_five_codes_can_be_kept_each_until_its_own_expiry() {
    let app =
        TestApp::with(&format!("{NO_LIMITS}[contexts.signup]\nkeep_earlier_codes = true\ncode_length = 10"))
            .await;
    let mut sent = Vec::new();
    for _ in 0..8 {
        sent.push(app.send(PHONE, "signup").await);
        app.advance(30).await;
    }
    app.guess(&sent[2].id, &sent[2].code).await.refused(400, "OTP_INVALID_CODE");
    app.advance(150).await;
    app.guess(&sent[3].id, &sent[3].code).await.refused(400, "OTP_INVALID_CODE");
    app.guess(&sent[4].id, &sent[4].code).await.ok();
    app.guess(&sent[7].id, &sent[7].code).await.refused(409, "OTP_ALREADY_USED");
}

#[tokio::test]
async fn a_context_has_its_own_policy_and_letters_may_be_typed_in_either_case() {
    let app = TestApp::with(
        "[contexts.pay]\nttl_seconds = 45\ncode_length = 8\nalphabet = \"ABCDEF\"\nmax_attempts = 2",
    )
    .await;
    let sent = app.request(about(PHONE, "pay")).await.ok();
    assert_eq!((&sent["expiresIn"], &sent["codeLength"]), (&json!(45), &json!(8)));
    assert!(app.last_text(PHONE).await.contains("45 seconds"));
    let code = app.code(PHONE).await;
    assert!(code.len() == 8 && code.chars().all(|c| "ABCDEF".contains(c)));
    app.guess(text(&sent["challengeId"]), &code.to_lowercase()).await.ok();
}

#[tokio::test]
async fn a_repeated_idempotency_key_gets_the_first_reply_until_expiry() {
    let app = TestApp::start().await;
    let request = |body| app.request(body).header("idempotency-key", "k1");
    let first = request(about(PHONE, "signup")).await.ok();
    app.advance(100).await;
    assert_eq!(request(about(PHONE, "signup")).await.ok(), first);
    app.guess(text(&first["challengeId"]), &app.code(PHONE).await).await.ok();
    assert_eq!(request(about(PHONE, "signup")).await.ok(), first);
    assert_eq!(app.messages(PHONE).await.len(), 1);

    for other in [about(PHONE, "login"), about(OTHER_PHONE, "signup")] {
        assert_ne!(request(other).await.ok()["challengeId"], first["challengeId"]);
    }
    app.advance(200).await;
    assert_ne!(request(about(PHONE, "signup")).await.ok()["challengeId"], first["challengeId"]);
}

#[tokio::test]
async fn a_test_target_has_a_fixed_code_and_is_sent_nothing() {
    let app =
        TestApp::with("allowed_countries = [\"US\"]\n[test_targets]\n\"+44 7400 123456\" = \"0123\"").await;
    let sent = app.request(about(PHONE, "signup")).await.ok();
    assert_eq!((&sent["codeLength"], &sent["fallback"]), (&json!(4), &json!({})));
    app.guess(text(&sent["challengeId"]), "0124").await.refused(400, "OTP_INVALID_CODE");
    app.guess(text(&sent["challengeId"]), "0123").await.ok();
    assert!(app.messages(PHONE).await.is_empty());
}

#[tokio::test]
async fn codes_in_flight_survive_a_rotation_of_the_root_secret() {
    let (data, old, new) = (tempfile::tempdir().unwrap(), "o".repeat(32), "n".repeat(32));
    let start = |secret: &str| Setup::new("").data(data.path()).variable("OTP_SECRET", secret);
    let before = start(&old).start().await;
    let (sent, old_keys) =
        (before.send(PHONE, "signup").await, before.call("GET", "/.well-known/jwks.json").await.ok());

    start(&new).start().await.guess(&sent.id, &sent.code).await.refused(400, "OTP_INVALID_CODE");
    let after = start(&new).variable("OTP_SECRET_PREVIOUS", &old).start().await;
    after.request(about(PHONE, "signup")).await.refused(429, "OTP_RATE_LIMIT");
    after.guess(&sent.id, &sent.code).await.ok();
    let keys = after.call("GET", "/.well-known/jwks.json").await.ok();
    assert_eq!(keys["keys"][1], old_keys["keys"][0]);
    assert_ne!(keys["keys"][0]["kid"], keys["keys"][1]["kid"]);
}

#[test]
fn every_character_of_a_code_is_equally_likely() {
    let drawn = runtime::random::code("0123456789", 200_000);
    let chi_squared: f64 =
        ('0'..='9').map(|digit| (drawn.matches(digit).count() as f64 - 20_000.0).powi(2) / 20_000.0).sum();
    // A fair source passes 60 about once in a billion runs. A byte taken modulo 10 averages 82.
    assert!(chi_squared < 60.0, "{chi_squared}");
}
