//! Seeded damage to what calls carry besides our own JSON: passkeys' answers, proxy headers and providers' events.

use std::collections::BTreeMap;

use aws_lc_rs::hmac;
use base64::prelude::*;
use countersign_tests::*;
use serde_json::{Value, json};

use crate::receipts::{callback, signed_by_meta};

fn damaged_texts(sound: &str, copies: usize) -> Vec<String> {
    damaged(sound.as_bytes(), copies).iter().map(|bytes| String::from_utf8_lossy(bytes).into()).collect()
}

/// Damaged copies, and the two that DynamoDB takes for no key.
fn odd_texts(sound: &str) -> Vec<String> {
    [damaged_texts(sound, 30), vec![String::new(), "9".repeat(3000)]].concat()
}

/// Copies of `sound` with damage to its text, and others with one of its values replaced.
fn odd_documents(sound: &Value, pointers: &[&str]) -> Vec<String> {
    let odd = json!([null, "", "9".repeat(3000), -1, u64::MAX, i64::MIN, 1e300, [], {}]);
    let mut documents = damaged_texts(&sound.to_string(), 200);
    for pointer in pointers {
        for value in odd.as_array().unwrap() {
            let mut copy = sound.clone();
            *copy.pointer_mut(pointer).unwrap() = value.clone();
            documents.push(copy.to_string());
        }
    }
    documents
}

#[tokio::test]
async fn no_damaged_attestation_is_a_fault_of_ours() {
    let app = TestApp::with(PASSKEY_SETTINGS).await;
    let tokens = app.sign_in(EMAIL).await;
    let mut body =
        Passkey::default().create(&app.as_member("POST", "/auth/passkeys/options", &tokens).await.ok());
    let sound =
        BASE64_URL_SAFE_NO_PAD.decode(text(&body["credential"]["response"]["attestationObject"])).unwrap();
    for bytes in damaged(&sound, 200) {
        body["credential"]["response"]["attestationObject"] = json!(BASE64_URL_SAFE_NO_PAD.encode(bytes));
        assert!(
            [200, 401]
                .contains(&app.post("/auth/passkeys", body.clone()).bearer(access(&tokens)).await.status)
        );
    }
}

#[tokio::test]
async fn no_proxy_header_is_a_fault_of_ours() {
    for (name, sound) in
        [("cloudfront-viewer-address", "2001:db8:1:2:3:4:5:6:46532"), ("true-client-ip", "[::1]:80")]
    {
        let app = TestApp::with(&format!("proxy.client_ip_header = \"{name}\"")).await;
        for bytes in damaged(sound.as_bytes(), 300) {
            let Ok(value) = reqwest::header::HeaderValue::from_bytes(&bytes) else { continue };
            let call = app.call("GET", "/auth/me").header("x-proxy-key", &app.variables["OTP_PROXY_KEY"]);
            assert_eq!(Call(call.0.header(name, value)).await.status, 401);
        }
    }
}

#[tokio::test]
async fn no_event_from_aws_is_a_fault_of_ours() {
    let app = TestApp::start().await;
    let mut hooks = Lambda::start("hooks", &app.variables).await.without_logs();
    let sms = json!({"eventType": "TEXT_UNREACHABLE", "messageId": "862a8790"});
    let bounce = serde_json::from_str(text(&bounce_of(EMAIL)["Records"][0]["Sns"]["Message"])).unwrap();
    let of_bounce = ["/mail/messageId", "/mail/destination/0"];
    for (topic, messages) in [
        ("OTP_SMS_TOPIC", odd_documents(&sms, &["/eventType", "/messageId"])),
        ("OTP_SES_TOPIC", odd_documents(&bounce, &of_bounce)),
    ] {
        let record = |message| json!({"Sns": {"TopicArn": app.variables[topic], "Message": message}});
        let records: Vec<_> = messages.into_iter().map(record).collect();
        assert_eq!(hooks.invoke(json!({"Records": records})).await, json!(null), "{topic}");
    }
}

#[tokio::test]
async fn no_receipt_that_twilio_signed_is_a_fault_of_ours() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("channels.sms = [\"twilio\"]").start().await;
    app.request(about(PHONE, "signup")).await.ok();
    let (sid, key) =
        (carriers.one().id, hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, TWILIO_TOKEN.as_bytes()));
    for [id, status] in [["MessageSid", "MessageStatus"], ["CallSid", "CallStatus"]] {
        let sound = BTreeMap::from([(id, sid.as_str()), (status, "failed"), ("ErrorCode", "30003")]);
        for (name, value) in &sound {
            for odd in odd_texts(value) {
                let mut form = sound.clone();
                form.insert(name, &odd);
                let fields: String = form.iter().flat_map(|(name, value)| [*name, value]).collect();
                let tag = hmac::sign(&key, format!("{}/receipts/twilio{fields}", app.url).as_bytes());
                let reply = callback(&app, &json!(form), &BASE64_STANDARD.encode(tag)).await;
                assert_eq!(reply.status, 204, "{form:?}");
            }
        }
    }
}

#[tokio::test]
async fn no_receipt_that_meta_signed_is_a_fault_of_ours() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("channels.whatsapp = [\"meta\"]").start().await;
    app.request(with(about(PHONE, "signup"), "channel", "whatsapp")).await.ok();
    let status = json!({"id": carriers.one().id, "status": "failed", "errors": [{"code": 131026}]});
    let batch =
        |status| format!(r#"{{"entry": [{{"changes": [{{"value": {{"statuses": [{status}]}}}}]}}]}}"#);
    let odd_statuses = odd_documents(&status, &["/id", "/status", "/errors", "/errors/0/code"]);
    for body in odd_statuses.into_iter().map(batch).chain(damaged_texts(&batch(status.to_string()), 100)) {
        assert_eq!(signed_by_meta(&app, META_APP_SECRET, body.clone()).await.status, 200, "{body}");
    }
}

#[tokio::test]
async fn no_update_from_telegram_is_a_fault_of_ours_or_makes_an_account() {
    let app = TestApp::start().await;
    let contact = json!({"phone_number": &PHONE[1..], "user_id": 77});
    for (number, (field, content)) in
        [("text", json!("/start abc")), ("text", json!(EMAIL)), ("contact", contact)].into_iter().enumerate()
    {
        let from = json!({"id": 77, "first_name": "Ana", "language_code": "es"});
        let message = json!({"from": from, "chat": {"id": 77, "type": "private"}, field: content});
        let own = format!("/message/{field}");
        let pointers = [
            "/update_id",
            "/message/from/id",
            "/message/from/first_name",
            "/message/from/language_code",
            "/message/chat/id",
            &own,
        ];
        for (place, body) in
            odd_documents(&json!({"update_id": 424242, "message": message}), &pointers).iter().enumerate()
        {
            // A repeated update is not read, and nor is one from a chat that writes too fast.
            let body = body.replace("424242", &(1000 * number + place).to_string());
            app.advance(60).await;
            let call = app
                .call("POST", "/telegram/webhook")
                .header("x-telegram-bot-api-secret-token", &app.variables["TELEGRAM_WEBHOOK_SECRET"]);
            assert_eq!(call.body(body.clone()).await.status, 200, "{body}");
        }
    }
    assert!(app.messages("77").await.len() > 50, "the bot read too few of them");
    assert!(app.items("USER#").await.is_empty());
}
