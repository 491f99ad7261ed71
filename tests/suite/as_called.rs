//! The service as people and other services' clients really call it.

use countersign_tests::*;
use serde_json::json;

#[tokio::test]
async fn what_cannot_be_the_code_costs_no_attempt_whether_or_not_the_target_is_known() {
    let app =
        TestApp::with("limits.lock_after_failures = 1\n[test_targets]\n\"t@example.com\" = \"Ab12\"").await;
    app.registered(EMAIL).await;
    for target in [EMAIL, "nobody@example.com"] {
        app.request(about(target, "password_reset")).await.ok();
        app.work().await;
        for slip in ["123", "abcdef", "1234567", "12345é"] {
            let refusal = app.verify(with(about(target, "password_reset"), "code", slip)).await;
            assert_eq!(refusal.refused(400, "OTP_INVALID_CODE")["attemptsRemaining"], 5);
        }
    }
    app.verify(with(about(EMAIL, "password_reset"), "code", app.code(EMAIL).await)).await.ok();
    app.request(about("t@example.com", "signup")).await.ok();
    app.verify(with(about("t@example.com", "signup"), "code", "aB12")).await.ok();
}

#[test]
fn a_locale_gets_the_nearest_language_by_likely_subtags() {
    let offered = ["en", "es", "es-419", "he", "pt-br", "pt-pt", "sr-latn", "zh-hans", "zh-hant"];
    for (locale, expected) in [
        ("zh-TW", "zh-hant"),
        ("zh_HK", "zh-hant"),
        ("zh", "zh-hans"),
        ("zh-SG", "zh-hans"),
        ("pt", "pt-br"),
        ("pt-AO", "pt-pt"),
        ("es-MX", "es-419"),
        ("es-ES", "es"),
        ("iw", "he"),
        ("sr-ME", "sr-latn"),
        ("sr", "en"),
        ("fr, pt;q=0.8, en;q=0.5", "pt-br"),
        ("*", "en"),
        ("und", "en"),
        ("en-GB, es", "en"),
    ] {
        assert_eq!(runtime::languages::ranked(locale, offered.into()).next(), Some(expected), "{locale}");
    }
}

#[tokio::test]
async fn supabases_client_gets_through_and_a_bad_token_of_ours_does_not() {
    let app = TestApp::with("allowed_origins = [\"https://app.example\"]").await;
    let preflight = app.call("OPTIONS", "/functions/v1/otp-verify").header("origin", "https://app.example");
    let allowed = preflight.header("access-control-request-method", "POST").await;
    assert!(allowed.header("access-control-allow-headers").unwrap().contains("apikey,x-client-info"));

    let forged = format!("{}x", access(&app.sign_in(EMAIL).await));
    let sent = app.send(PHONE, "signup").await;
    app.guess(&sent.id, &sent.code).bearer(&forged).await.refused(401, "AUTH_INVALID_TOKEN");
    let foreign = "eyJhbGciOiJIUzI1NiJ9.eyJpc3MiOiJzdXBhYmFzZSJ9.c2ln";
    app.guess(&sent.id, &sent.code).bearer(foreign).await.ok();
}

#[tokio::test]
async fn a_trailing_slash_is_accepted_and_mail_says_that_it_is_automatic() {
    let app = TestApp::start().await;
    app.post("/functions/v1/otp-request/?a=b", about(EMAIL, "signup")).await.ok();
    let mail = app.aws.take_calls().into_iter().find(|call| call.operation == "SendEmail").unwrap();
    let mail: serde_json::Value = serde_json::from_str(&mail.body).unwrap();
    assert_eq!(
        mail["Content"]["Simple"]["Headers"],
        json!([{"Name": "Auto-Submitted", "Value": "auto-generated"}])
    );
    app.call("GET", "/auth/me/").await.refused(401, "AUTH_INVALID_TOKEN");
}
