//! What SES and SNS are given, and what a failed send costs.

use countersign_tests::*;
use serde_json::json;

const ONE_SPARE_SEND: &str = "[limits]\nper_target = [{ max = 2, seconds = 900 }]\nper_ip = [{ max = 2, seconds = 900 }]\n[contexts.signup]\ncode_length = 10";

#[tokio::test]
async fn the_mail_has_text_and_html_and_the_app_name_stays_text() {
    let app =
        TestApp::with("app_name = \"Café <b>&\"\n[providers.ses]\nfrom = \"Café <codes@example.com>\"").await;
    let code = app.send(EMAIL, "login").await.code;
    let mail = app.messages(EMAIL).await.remove(0);
    insta::assert_snapshot!(
        format!("{}\n\n{}\n\n{}", text(&mail["subject"]), text(&mail["text"]), text(&mail["html"]))
            .replace(&code, "012345")
    );
}

#[tokio::test]
async fn an_sms_is_transactional() {
    let app = TestApp::with("app_name = \"Acme\"\n[providers.sns]\nsender_id = \"ACME\"").await;
    let code = app.send(PHONE, "signup").await.code;
    assert_eq!(
        app.last_text(PHONE).await,
        format!("{code} is your Acme code. It lasts 5 minutes. Never share it.")
    );
    let publish = app.aws.take_calls().into_iter().find(|call| call.operation == "Publish").unwrap().body;
    for part in ["Name=AWS.SNS.SMS.SMSType", "StringValue=Transactional", "StringValue=ACME"] {
        assert!(publish.contains(part), "{publish}");
    }
}

#[tokio::test]
async fn a_send_that_surely_failed_costs_nothing_and_leaves_the_earlier_code() {
    for (target, operation) in [(PHONE, "Publish"), (EMAIL, "SendEmail")] {
        let app = TestApp::with(ONE_SPARE_SEND).await;
        app.aws.fail(operation, 1, Fault::ServerError);
        app.request(about(target, "signup")).await.refused(502, "OTP_DELIVERY_FAILED");
        let first = app.send(target, "signup").await;
        app.guess(&first.id, &wrong(&first.code)).await.refused(400, "OTP_INVALID_CODE");
        app.advance(30).await;
        app.aws.fail(operation, 3, Fault::ServerError);
        for body in
            [about(target, "signup"), about(target, "signup"), with(about(target, "signup"), "bind", "other")]
        {
            app.request(body).header("idempotency-key", "k").await.refused(502, "OTP_DELIVERY_FAILED");
        }
        assert_eq!(
            app.guess(&first.id, &wrong(&first.code)).await.refused(400, "OTP_INVALID_CODE")["attemptsRemaining"],
            3
        );
        app.verify(with(about(target, "signup"), "code", first.code)).await.ok();
        app.request(about(target, "signup")).header("idempotency-key", "k").await.ok();
        assert_eq!(app.messages(target).await.len(), 2);
    }
}

#[tokio::test]
async fn a_failed_resend_does_not_lengthen_the_earlier_code() {
    let app = TestApp::start().await;
    let first = app.send(PHONE, "signup").await;
    app.advance(200).await;
    app.aws.fail("Publish", 1, Fault::ServerError);
    app.request(about(PHONE, "signup")).await.refused(502, "OTP_DELIVERY_FAILED");
    app.advance(100).await;
    app.guess(&first.id, &first.code).await.refused(410, "OTP_EXPIRED");
}

#[tokio::test]
async fn a_send_that_may_have_gone_keeps_its_quota_and_its_code_but_not_its_cooldown() {
    let app = TestApp::with(ONE_SPARE_SEND).await;
    app.aws.fail("Publish", 2, Fault::LoseReply);
    for _ in 0..2 {
        app.request(about(PHONE, "signup")).await.refused(502, "OTP_DELIVERY_FAILED");
    }
    app.request(about(PHONE, "signup")).await.refused(429, "OTP_RATE_LIMIT");
    app.verify(with(about(PHONE, "signup"), "code", app.code(PHONE).await)).await.ok();
}

#[tokio::test]
async fn a_provider_that_cannot_be_reached_surely_sent_nothing() {
    let closed = Server::start(axum::Router::new()).await.url;
    let app = Setup::new(ONE_SPARE_SEND).variable("AWS_ENDPOINT_URL_SNS", &closed).start().await;
    for _ in 0..3 {
        app.request(about(PHONE, "signup")).await.refused(502, "OTP_DELIVERY_FAILED");
    }
}

#[tokio::test]
async fn a_chosen_channel_with_no_provider_is_a_bad_request_unless_it_falls_back() {
    let settings = "contexts.login.fallback_channel = \"sms\"\nchannels.countries.IE.whatsapp = [\"log\"]";
    let app = TestApp::with(settings).await;
    let by_whatsapp = |phone, context| app.request(with(about(phone, context), "channel", "whatsapp"));
    assert_eq!(by_whatsapp(PHONE, "signup").await.refused(400, "OTP_BAD_REQUEST")["field"], "channel");
    assert!(app.items("CHALLENGE#").await.is_empty());
    assert_eq!(by_whatsapp(PHONE, "login").await.ok()["channel"], "sms");
    assert_eq!(by_whatsapp("+353871234567", "signup").await.ok()["channel"], "whatsapp");
}

#[tokio::test]
async fn the_fallback_holds_the_code_only_when_on_and_nothing_was_sent() {
    let settings = "[channels]\nsms = []";
    TestApp::with(settings).await.request(about(PHONE, "signup")).await.refused(502, "OTP_DELIVERY_FAILED");
    assert!(logs().contains("no provider is set up for the channel"));

    let app = Setup::new(settings).variable("OTP_FALLBACK_ENABLED", "true").start().await;
    let request = || app.request(about(PHONE, "signup")).header("idempotency-key", "k");
    let sent = request().await.ok();
    assert_eq!(request().await.ok()["fallback"], json!({"reason": "no_provider"}));
    app.guess(text(&sent["challengeId"]), text(&sent["fallback"]["devOtp"])).await.ok();
    assert_eq!(app.request(about(EMAIL, "signup")).await.ok()["fallback"], json!({}));
    app.aws.fail("SendEmail", 1, Fault::ServerError);
    assert_eq!(app.request(about(EMAIL, "login")).await.ok()["fallback"]["reason"], "delivery_failed");
}
