//! Texts and calls through AWS End User Messaging.

use countersign_tests::*;
use serde_json::{Value, json};

const SETTINGS: &str = r#"app_name = "A & <b>"
channels = { sms = ["aws_sms", "sns"], voice = ["aws_sms"] }
contexts.signup.fallback_channel = "voice"
[providers.aws_sms]
origination_identity = "+12025550123"
configuration_set = "codes"
protect_configuration_id = "protect-1"
india_entity_id = "1101"
india_template_id = "1107""#;

#[tokio::test]
async fn every_request_fits_the_apis_model_and_a_verified_code_is_reported() {
    let app = TestApp::with(SETTINGS).await;
    let sent = app.send("+919812345678", "signup").await;
    app.guess(&sent.id, &sent.code).await.ok();
    app.work().await;
    app.request(json!({"phone": PHONE, "context": "login", "channel": "voice", "locale": "es"})).await.ok();
    let calls = app.aws.take_calls().into_iter().filter(|call| call.operation.contains("Message"));
    let calls: Vec<(String, Value)> =
        calls.map(|call| (call.operation, serde_json::from_str(&call.body).unwrap())).collect();
    assert_eq!(json_from(python("check_aws_sms.py").arg(json!(calls).to_string())).await.unwrap(), json!([]));

    let [(_, sms), (_, feedback), (_, call)] = &calls[..] else { panic!("{calls:?}") };
    assert_eq!(
        json!([
            sms["TimeToLive"],
            sms["DestinationCountryParameters"]["IN_ENTITY_ID"],
            sms["ProtectConfigurationId"],
            call["TimeToLive"],
            call["VoiceId"]
        ]),
        json!([300, "1101", "protect-1", 180, "LUPE"])
    );
    assert!(app.items("DISPATCH#").await.iter().any(|it| it["messageId"] == feedback["MessageId"]));
    assert!(app.last_text(PHONE).await.contains("A & <b>"));
}

#[tokio::test]
async fn an_opt_out_stops_there_and_our_own_trouble_fails_over() {
    let app = TestApp::with(SETTINGS).await;
    for reason in [
        "DESTINATION_PHONE_NUMBER_OPTED_OUT",
        "DESTINATION_COUNTRY_BLOCKED_BY_PROTECT_CONFIGURATION",
        "DESTINATION_PHONE_NUMBER_BLOCKED_BY_PROTECT_NUMBER_OVERRIDE",
    ] {
        app.aws.fail("SendTextMessage", 1, Fault::Because("ConflictException", reason));
        app.request(about(PHONE, "signup")).await.refused(403, "OTP_DESTINATION_BLOCKED");
    }
    for (exception, reason) in [
        ("ConflictException", "NO_ORIGINATION_IDENTITIES_FOUND"),
        ("ServiceQuotaExceededException", "MONTHLY_SPEND_LIMIT_REACHED_FOR_TEXT"),
        ("ValidationException", "INVALID_IDENTITY_FOR_DESTINATION_COUNTRY"),
        ("AccessDeniedException", "ACCOUNT_DISABLED"),
    ] {
        let app = TestApp::with(SETTINGS).await;
        let mut request = Lambda::start("otp-request", &app.variables).await;
        app.aws.fail("SendTextMessage", 1, Fault::Because(exception, reason));
        request.http(event("otp-request-phone.json")).await.ok();
        assert!(matches!(&app.messages(PHONE).await[..], [only] if only["provider"] == "sns"));
        assert!(request.stop().await.contains(&format!("aws_sms: {reason}")), "{reason}");
    }
}

#[tokio::test]
async fn its_events_are_receipts_if_they_come_by_the_stacks_topic() {
    let app = TestApp::with(SETTINGS).await;
    let mut hooks = Lambda::start("hooks", &app.variables).await;
    let own = app.variables["OTP_SMS_TOPIC"].as_str();
    for (n, (topic, kind, is_final, messages)) in [
        (own, "TEXT_UNREACHABLE", true, 2),
        (own, "TEXT_PROTECT_BLOCKED", true, 1),
        (own, "TEXT_DELIVERED", true, 1),
        (own, "TEXT_SUCCESSFUL", true, 1),
        (own, "TEXT_SUCCESSFUL", false, 1),
        ("arn:other", "TEXT_UNREACHABLE", true, 1),
    ]
    .into_iter()
    .enumerate()
    {
        let phone = format!("+44740012300{n}");
        let sent = app.send(&phone, "signup").await;
        let dispatch =
            app.items("DISPATCH#").await.into_iter().find(|it| it["challengeId"] == sent.id).unwrap();
        let message =
            json!({"eventType": kind, "isFinal": is_final, "messageId": dispatch["messageId"]}).to_string();
        hooks.invoke(json!({"Records": [{"Sns": {"TopicArn": topic, "Message": message}}]})).await;
        assert_eq!(app.messages(&phone).await.len(), messages, "{kind}");
    }
    assert_eq!(app.items("DISPATCH#").await.iter().filter(|it| it["deliveredAt"].is_number()).count(), 2);
}

#[tokio::test]
async fn what_it_cannot_do_without_stops_start_up() {
    for (settings, cause) in [
        ("channels.voice = [\"aws_sms\"]", "origination_identity"),
        ("channels.sms = [\"aws_sms\"]\nproviders.aws_sms.origination_identity = \"+1 202\"", "no spaces"),
        ("channels.sms = [\"aws_sms\"]\nproviders.aws_sms.india_entity_id = \"1\"", "both or neither"),
        ("channels.voice = [\"sns\"]", "does not carry"),
    ] {
        assert!(Setup::new(settings).refusal().await.contains(cause), "{settings}");
    }
}

#[tokio::test]
async fn doctor_asks_about_the_sandbox_and_both_spending_limits() {
    let app = TestApp::with(SETTINGS).await;
    let output = command(&binary("countersign")).args(["doctor", "--json", "--dev", &app.url]).output().await;
    let report: Value = serde_json::from_slice(&output.unwrap().stdout).unwrap();
    let own =
        report["findings"].as_array().unwrap().iter().filter(|it| text(&it["check"]).starts_with("aws_sms"));
    assert_eq!(own.map(|it| text(&it["status"])).collect::<Vec<_>>(), ["ok"; 3]);
}
