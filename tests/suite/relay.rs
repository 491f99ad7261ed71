//! Other services' codes: the two relay routes, Supabase's hook, and the examples for Cognito and Auth0.

use aws_lc_rs::hmac;
use base64::prelude::*;
use countersign_tests::*;
use serde_json::{Value, json};

use crate::routing::{TWO_ROUTES, carrier, phone, totals};

const CODE: &str = "73910482";

fn backend(app: &TestApp, path: &str, body: Value) -> Call {
    app.post(&format!("/api/v1/{path}"), body).bearer(&app.variables["OTP_API_KEY"])
}

fn relay(app: &TestApp, phone: &str) -> Call {
    backend(app, "relay", json!({"phone": phone, "code": CODE}))
}

fn from_supabase(app: &TestApp, secret: &str, age: i64, hook: &Value) -> Call {
    let (id, at) = (uuid::Uuid::new_v4().to_string(), app.started_at.epoch_seconds() - age);
    let key = BASE64_STANDARD.decode(secret.trim_start_matches("v1,").trim_start_matches("whsec_")).unwrap();
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), format!("{id}.{at}.{hook}").as_bytes());
    app.call("POST", "/hooks/supabase/send-sms")
        .header("webhook-id", &id)
        .header("webhook-timestamp", &at.to_string())
        .header("webhook-signature", &format!("v1,{}, v1,b3RoZXI=", BASE64_STANDARD.encode(tag)))
        .body(hook.to_string())
}

#[tokio::test]
async fn a_relayed_code_is_sent_and_is_neither_kept_nor_accepted() {
    let app = TestApp::start().await;
    let body = json!({"phone": PHONE, "code": CODE, "locale": "es", "expiresIn": 120});
    let sent = backend(&app, "relay", body.clone()).key("k").await.ok();
    assert_eq!(
        (backend(&app, "relay", body).key("k").await.ok(), &sent["channel"]),
        (sent.clone(), &json!("sms"))
    );
    let [message] = app.messages(PHONE).await.try_into().unwrap();
    assert!(text(&message["text"]).contains(CODE) && text(&message["text"]).contains("2 min"), "{message}");
    app.guess(text(&sent["id"]), CODE).await.refused(404, "OTP_NOT_FOUND");
    app.verify(with(about(PHONE, "(relayed)"), "code", CODE)).await.refused(400, "OTP_BAD_REQUEST");
    app.request(about(PHONE, "(relayed)")).await.refused(400, "OTP_BAD_REQUEST");
    let stored = json!(app.items("").await).to_string();
    assert!(!stored.contains(CODE) && !stored.contains("\"hash\"") && !logs().contains(CODE));

    backend(&app, "relay", json!({"email": EMAIL, "code": "ab12CD"})).await.ok();
    let mail = app.last_text(EMAIL).await;
    assert!(mail.contains("ab12CD") && mail.contains("It lasts 5 minutes."), "{mail}");
}

#[tokio::test]
async fn only_the_backend_relays_and_only_a_code() {
    let app = TestApp::start().await;
    for path in ["/api/v1/relay", "/api/v1/relay/verified"] {
        app.post(path, json!({})).await.refused(401, "AUTH_INVALID_TOKEN");
        app.post(path, json!({}))
            .bearer(&app.variables["OTP_ADMIN_KEY"])
            .await
            .refused(401, "AUTH_INVALID_TOKEN");
    }
    let codes = json!(["", "123", "12345678901", "win big", "a.co/x1", "12-34-56", "١٢٣٤", "1234\n", 123456]);
    for (field, values) in [
        ("code", codes),
        ("expiresIn", json!([0, -1, 86_401, 1.5, "60"])),
        ("channel", json!(["email", "fax"])),
    ] {
        for value in values.as_array().unwrap() {
            let body = with(json!({"phone": PHONE, "code": CODE}), field, value.clone());
            assert_eq!(
                backend(&app, "relay", body).await.refused(400, "OTP_BAD_REQUEST")["field"],
                field,
                "{value}"
            );
        }
    }
    assert_eq!(app.messages(PHONE).await, [] as [Value; 0]);
}

#[tokio::test]
async fn a_report_counts_once_for_the_route_of_the_latest_code_and_approves_no_challenge() {
    let app = TestApp::with(TWO_ROUTES).await;
    let (id, first) = (relay(&app, PHONE).await.ok()["id"].clone(), carrier(&app, PHONE).await);
    relay(&app, PHONE).await.ok();
    let second = carrier(&app, PHONE).await;
    for report in
        [json!({"phone": PHONE}), json!({"id": id}), json!({"phone": PHONE}), json!({"email": EMAIL})]
    {
        assert_eq!(backend(&app, "relay/verified", report).await.status, 204);
    }
    let counts = totals(&app, "counts").await;
    let verified =
        [first, second].map(|provider| counts.get(&format!("verified|sms|GB|{provider}")).copied());
    assert_eq!(verified, [None, Some(1.0)]);
    let own = app.send(OTHER_PHONE, "signup").await;
    backend(&app, "relay/verified", json!({"id": own.id})).await.refused(404, "OTP_NOT_FOUND");
    app.guess(&own.id, &own.code).await.ok();
}

#[tokio::test]
async fn relayed_codes_meet_the_countries_the_limits_and_the_budgets() {
    let app = TestApp::with(
        "allowed_countries = [\"GB\"]\nguard.per_day = 6\nlimits.per_ip = [{ max = 2, seconds = 60 }]",
    )
    .await;
    relay(&app, "+12015550123").await.refused(403, "OTP_DESTINATION_BLOCKED");
    let mut outcomes = Vec::new();
    for _ in 0..4 {
        outcomes.push(relay(&app, PHONE).await.status);
    }
    for n in 0..3 {
        outcomes.push(relay(&app, &phone(n)).header("x-client-ip", "203.0.113.7").await.status);
    }
    for n in 3..5 {
        outcomes.push(relay(&app, &phone(n)).await.status);
    }
    assert_eq!(outcomes, [200, 200, 200, 429, 200, 200, 429, 200, 429]);
}

#[tokio::test]
async fn the_rules_that_need_verifications_apply_only_once_reports_come() {
    let app =
        TestApp::with("guard = { adaptive = \"block\", prefix.wide_sends = 35 }\nprices.sms.sns.GB = 0.04")
            .await;
    for n in 0..40 {
        relay(&app, &phone(n)).await.ok();
        app.work().await;
    }
    for n in 0..10 {
        backend(&app, "relay/verified", json!({"phone": phone(n)})).await.ok();
    }
    app.work().await;
    app.advance(60).await;
    for n in 40..70 {
        relay(&app, &phone(n)).await.ok();
    }
    relay(&app, &phone(70)).await.refused(403, "OTP_DESTINATION_BLOCKED");
    assert_eq!(totals(&app, "costs").await["stopped|GB"], 0.04);
}

#[tokio::test]
async fn a_relayed_code_that_was_not_delivered_is_not_replaced_by_one_of_ours() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("channels.whatsapp = [\"meta\", \"twilio\"]").start().await;
    backend(&app, "relay", json!({"phone": PHONE, "code": CODE, "channel": "whatsapp"})).await.ok();
    let failed = json!({"id": carriers.one().id, "status": "failed", "errors": [{"code": 131026}]});
    crate::receipts::from_meta(&app, META_APP_SECRET, failed).await.ok();
    app.work().await;
    assert_eq!(carriers.take_names(), [""; 0]);
}

#[tokio::test]
async fn supabases_hook_sends_once_to_the_number_that_is_being_proved() {
    let app = TestApp::with("allowed_countries = [\"GB\"]").await;
    let secret = &app.variables["SUPABASE_HOOK_SECRET"];
    let hook = |user: Value, phone: Option<&str>| json!({"user": user, "sms": {"otp": CODE, "phone": phone}});
    let plain = hook(json!({"phone": PHONE[1..], "new_phone": ""}), None);
    for refused in [
        from_supabase(&app, &app.variables["OTP_WEBHOOK_SECRET"], 0, &plain),
        from_supabase(&app, secret, 301, &plain),
    ] {
        refused.await.refused(403, "AUTH_FORBIDDEN");
    }
    let changing = json!({"phone": PHONE, "new_phone": phone(1)});
    for hook in [plain.clone(), plain, hook(changing.clone(), None), hook(changing, Some(&phone(2)))] {
        assert_eq!(from_supabase(&app, secret, 0, &hook).await.ok(), json!({}));
    }
    for to in [PHONE, &phone(1), &phone(2)] {
        assert_eq!((app.messages(to).await.len(), app.code(to).await), (1, CODE.to_owned()));
    }
    let abroad = from_supabase(&app, secret, 0, &hook(json!({"phone": "12015550123"}), None)).await.ok();
    assert!(abroad["error"]["http_code"] == 403 && abroad["error"]["message"].is_string());
}

#[tokio::test]
async fn the_examples_relay_cognitos_encrypted_code_and_auth0s() {
    let (app, mut moto) = (TestApp::start().await, Peer::start(&mut python("moto_server.py")));
    let kms = moto.said().await;
    let run = async |arguments: [&str; 3]| {
        let mut example = node("tests/peers/relay_examples.mjs");
        example.args(arguments).envs([
            ("COUNTERSIGN_URL", app.url.as_str()),
            ("OTP_API_KEY", app.variables["OTP_API_KEY"].as_str()),
            ("AWS_ENDPOINT_URL", text(&kms)),
            ("AWS_ACCESS_KEY_ID", "dummy"),
            ("AWS_SECRET_ACCESS_KEY", "dummy"),
            ("AWS_EC2_METADATA_DISABLED", "true"),
        ]);
        json_from(&mut example).await.unwrap()
    };
    assert_eq!(run(["cognito", PHONE, "135790"]).await, "PostConfirmation_ConfirmSignUp");
    assert_eq!(
        [run(["auth0", OTHER_PHONE, "246801"]).await, run(["auth0", "+44", "246801"]).await],
        ["sent", "drop"]
    );
    assert_eq!([app.code(PHONE).await, app.code(OTHER_PHONE).await], ["135790", "246801"]);
    assert_eq!(totals(&app, "counts").await["verified|sms|GB|sns"], 1.0);
}
