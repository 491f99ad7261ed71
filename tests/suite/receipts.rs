//! What providers say later, and what follows from it.

use aws_lc_rs::hmac;
use countersign_tests::*;
use serde_json::{Value, json};

async fn twilio_signature(token: &str, url: &str, form: &Value) -> String {
    text(&json_from(python("sign_as_twilio.py").args([token, url, &form.to_string()])).await.unwrap())
        .to_owned()
}

pub fn callback(app: &TestApp, form: &Value, signature: &str) -> Call {
    Call(app.call("POST", "/receipts/twilio").0.form(form)).header("x-twilio-signature", signature)
}

pub async fn from_twilio(app: &TestApp, sid: &str, status: &str, code: &str) {
    let form = json!({"MessageSid": sid, "MessageStatus": status, "ErrorCode": code, "To": PHONE});
    callback(
        app,
        &form,
        &twilio_signature(TWILIO_TOKEN, &format!("{}/receipts/twilio", app.url), &form).await,
    )
    .await
    .ok();
    app.work().await;
}

pub fn from_meta(app: &TestApp, secret: &str, status: Value) -> Call {
    signed_by_meta(
        app,
        secret,
        json!({"entry": [{"changes": [{"value": {"statuses": [status]}}]}]}).to_string(),
    )
}

pub fn signed_by_meta(app: &TestApp, secret: &str, body: String) -> Call {
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()), body.as_bytes());
    let hex: String = tag.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    app.call("POST", "/receipts/meta").header("x-hub-signature-256", &format!("sha256={hex}")).body(body)
}

#[tokio::test]
async fn receipts_in_any_order_end_up_on_the_dispatch() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("channels.sms = [\"twilio\", \"sns\"]").start().await;
    app.request(about(PHONE, "signup")).await.ok();
    let sid = carriers.one().id;
    for status in ["delivered", "sent", "delivered", "undelivered"] {
        from_twilio(&app, &sid, status, "").await;
        app.advance(1).await;
    }
    let dispatch = app.items("DISPATCH#").await.remove(0);
    assert_eq!(
        json!([dispatch["messageId"], dispatch["deliveredAt"], dispatch["inTransitAt"]]),
        json!([sid, app.started_at, app.started_at.plus(1)])
    );
    assert!(app.messages(PHONE).await.is_empty());
}

#[tokio::test]
async fn a_late_undelivered_moves_to_the_next_provider_once_with_a_new_code() {
    let carriers = Carriers::start().await;
    let settings = "channels = { whatsapp = [\"meta\"], sms = [\"twilio\", \"sns\"] }\ncontexts.signup = { code_length = 10, fallback_channel = \"sms\" }\nwebhook.url = \"CARRIERS/webhook\"";
    let app = carriers.setup(settings).start().await;
    let sent =
        app.request(with(with(about(PHONE, "signup"), "channel", "whatsapp"), "locale", "es")).await.ok();
    let first = carriers.one();
    app.advance(70).await;
    for _ in 0..2 {
        from_meta(
            &app,
            META_APP_SECRET,
            json!({"id": first.id, "status": "failed", "errors": [{"code": 131026}]}),
        )
        .await
        .ok();
        app.work().await;
    }
    let second = carriers.one();
    assert!(text(&second.body["Body"]).contains("Vence en 3 minutos"));
    from_twilio(&app, &second.id, "undelivered", "30003").await;
    assert_eq!(carriers.one().body["type"], "challenge.delivery_failed");
    assert!(app.messages(PHONE).await.is_empty());

    let (id, old_code) =
        (text(&sent["challengeId"]), text(&first.body["template"]["components"][0]["parameters"][0]["text"]));
    app.guess(id, old_code).await.refused(400, "OTP_INVALID_CODE");
    app.guess(id, &code_in(text(&second.body["Body"]))).await.ok();
}

#[tokio::test]
async fn meta_s_largest_batch_is_recorded_whole_despite_odd_updates() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("channels.whatsapp = [\"meta\", \"twilio\"]").start().await;
    app.request(with(about(PHONE, "signup"), "channel", "whatsapp")).await.ok();
    let failed = json!({"id": carriers.one().id, "status": "failed", "errors": [{"code": 131026}]});
    let mut statuses: Vec<Value> = (0..996)
        .map(|n| json!({"id": format!("wamid.{n}"), "status": "delivered", "errors": null}))
        .collect();
    statuses.extend([json!({"id": 7, "status": "sent"}), json!({"id": "new", "status": "played"}), failed]);
    let changes = json!([{"value": {"messages": [{"text": {"body": "hello"}}]}}, {"value": null}, {"value": {"statuses": statuses}}]);
    let mut body = json!({"entry": [{"changed_fields": []}, {"changes": changes}]}).to_string();
    body += &" ".repeat(3 * 1024 * 1024 - body.len());

    signed_by_meta(&app, META_APP_SECRET, format!("{body} ")).await.refused(413, "OTP_TOO_LARGE");
    signed_by_meta(&app, "guess", body.clone()).await.refused(413, "OTP_TOO_LARGE");
    assert_eq!(app.items("DISPATCH#").await.len(), 1);
    signed_by_meta(&app, META_APP_SECRET, body).await.ok();
    assert_eq!(app.items("JOB#send_").await.len(), 1, "a failover does not queue behind webhooks");
    app.work().await;
    assert_eq!(carriers.take_names(), ["twilio"]);
    let dispatches = app.items("DISPATCH#").await;
    assert_eq!(dispatches.iter().filter(|dispatch| dispatch["deliveredAt"].is_number()).count(), 996);
}

#[tokio::test]
async fn nothing_moves_after_an_opt_out_or_for_a_challenge_that_has_ended() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("channels.sms = [\"twilio\", \"sns\"]").start().await;
    for (context, wait, code) in [("signup", 0, "21610"), ("login", 180, "30003")] {
        app.request(about(PHONE, context)).await.ok();
        app.advance(wait).await;
        from_twilio(&app, &carriers.one().id, "failed", code).await;
    }
    assert!(app.messages(PHONE).await.is_empty() && app.items("JOB#").await.is_empty());
}

#[tokio::test]
async fn a_receipt_that_overtakes_its_send_s_record_still_counts() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("channels.sms = [\"twilio\", \"sns\"]").start().await;
    from_twilio(&app, "SMearly", "undelivered", "30008").await;
    carriers.answer("twilio", 201, json!({"sid": "SMearly"}));
    app.request(about(PHONE, "signup")).await.ok();
    app.advance(5).await;
    app.verify(with(about(PHONE, "signup"), "code", app.code(PHONE).await)).await.ok();
}

#[tokio::test]
async fn a_forged_receipt_changes_nothing() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("channels.sms = [\"twilio\", \"sns\"]").start().await;
    app.request(about(PHONE, "signup")).await.ok();
    let (form, url) = (
        json!({"MessageSid": carriers.one().id, "MessageStatus": "failed"}),
        format!("{}/receipts/twilio", app.url),
    );
    let for_delivered =
        twilio_signature(TWILIO_TOKEN, &url, &with(form.clone(), "MessageStatus", "delivered")).await;
    let elsewhere = twilio_signature(TWILIO_TOKEN, "https://other.example/receipts/twilio", &form).await;
    let unkeyed = TestApp::start().await;
    app.aws.take_calls();
    let forgeries = [
        callback(&app, &form, ""),
        callback(&app, &form, &twilio_signature("guess", &url, &form).await),
        callback(&app, &form, &for_delivered),
        callback(&app, &form, &elsewhere),
        from_meta(&app, "guess", json!({"id": "x", "status": "failed"})),
        from_meta(&unkeyed, "", json!({"id": "x", "status": "failed"})),
        app.post("/receipts/ses", event("hooks-ses-bounce.json")),
        app.call("GET", "/receipts/meta?hub.verify_token=&hub.challenge=1"),
    ];
    assert_eq!(count(&in_parallel(forgeries).await, "AUTH_FORBIDDEN"), 8);
    assert!(app.aws.take_calls().is_empty());
    app.call("POST", "/receipts/meta").body(" ".repeat(256 * 1024 + 1)).await.refused(413, "OTP_TOO_LARGE");
}

#[tokio::test]
async fn twilio_s_signature_holds_behind_a_custom_domain_or_port() {
    let setup = Carriers::start()
        .await
        .setup("")
        .variable("OTP_PUBLIC_URL", "https://otp.example.com:8443/auth")
        .variable("WHATSAPP_VERIFY_TOKEN", "t");
    let app = setup.start().await;
    let (mut hooks, sample) =
        (Lambda::start("hooks", &app.variables).await, event("hooks-twilio-receipt.json"));
    let form = json!(
        serde_urlencoded::from_str::<std::collections::BTreeMap<String, String>>(text(&sample["body"]))
            .unwrap()
    );
    for base in [
        "https://otp.example.com:8443/auth",
        "https://otp.example.com/auth",
        "https://api.example.com",
        "https://api.example.com:443",
    ] {
        let mut event = sample.clone();
        event["headers"]["x-twilio-signature"] =
            json!(twilio_signature(TWILIO_TOKEN, &format!("{base}/receipts/twilio"), &form).await);
        assert_eq!(hooks.http(event).await.status, 204, "{base}");
    }
    assert_eq!(
        app.call("GET", "/receipts/meta?hub.mode=subscribe&hub.verify_token=t&hub.challenge=42").await.ok(),
        42
    );
}

#[tokio::test]
async fn a_hard_bounce_or_a_complaint_suppresses_the_address() {
    let app = TestApp::with(NO_LIMITS).await;
    let mut hooks = Lambda::start("hooks", &app.variables).await;
    let sample = event("hooks-ses-bounce.json");
    let topic = &*app.variables["OTP_SES_TOPIC"];
    let cases = [
        (json!({}), topic, true),
        (json!({"eventType": "Complaint"}), topic, true),
        (json!({"bounce": {"bounceType": "Transient"}}), topic, false),
        (json!({"eventType": "Delivery"}), topic, false),
        (json!({}), "arn:aws:sns:us-east-1:999999999999:other", false),
    ];
    for (n, (changes, topic, suppressed)) in cases.into_iter().enumerate() {
        let address = format!("person{n}@example.com");
        let id = app.send(&address, "signup").await.id;
        let dispatch = async || {
            app.items("DISPATCH#").await.into_iter().find(|dispatch| dispatch["challengeId"] == id).unwrap()
        };
        let mut message: Value = serde_json::from_str(text(&sample["Records"][0]["Sns"]["Message"])).unwrap();
        message.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        message["mail"] = json!({"messageId": dispatch().await["messageId"], "destination": [address]});
        hooks
            .invoke(json!({"Records": [{"Sns": {"TopicArn": topic, "Message": message.to_string()}}]}))
            .await;
        assert_eq!(
            app.request(about(&address, "login")).await.outcome(),
            if suppressed { "OTP_DESTINATION_BLOCKED" } else { "ok" },
            "{n}"
        );
        assert_eq!(dispatch().await["deliveredAt"].is_number(), changes["eventType"] == "Delivery");
    }
}
