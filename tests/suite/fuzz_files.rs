//! Seeded damage to what the newer parsers read: import files, passkeys' answers, proxy headers and providers' events.

use base64::prelude::*;
use countersign_tests::*;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

/// Copies of `sound`, each with a few bytes changed, dropped or repeated.
fn damaged(sound: &[u8], copies: usize) -> Vec<Vec<u8>> {
    let mut random = StdRng::seed_from_u64(1);
    let mut damage = |_| {
        let mut bytes = sound.to_vec();
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(0..bytes.len());
            match random.random_range(0..4) {
                0 => bytes[at] = random.random(),
                1 => bytes[at] = b"\",;:[]{}\r0E$"[random.random_range(0..12)],
                2 => drop(bytes.remove(at)),
                _ => drop(bytes.splice(at..at, bytes[at..].to_vec())),
            }
        }
        bytes
    };
    (0..copies).map(&mut damage).collect()
}

#[tokio::test]
async fn no_row_crashes_an_import() {
    let (app, file) = (TestApp::start().await, tempfile::NamedTempFile::new().unwrap());
    let hash = "$2b$04$abcdefghijklmnopqrstuuMFdJu9yVgmagVAIC24fOZkaFqd3s9JC";
    let row = format!("{EMAIL};447400123456;{hash};2024-05-01 12:00:00+00;2024-05-01");
    let line = json!({"email": EMAIL, "email_verified": true, "passwordHash": "$argon2id$v=19$m=16,t=2,p=1$c29tZXNhbHQ$RdescudvJCsgt3ub"}).to_string();
    for (start, sound) in [("email;phone;password;verified;created_at", &row), (&line, &line)] {
        std::fs::write(&file, [vec![start.into()], damaged(sound.as_bytes(), 2000)].concat().join(&b'\n'))
            .unwrap();
        let mut import = command(&binary("countersign"));
        let output = import
            .args(["users", "import", "--dry-run", "--dev", &app.url])
            .arg(file.path())
            .output()
            .await
            .unwrap();
        assert_eq!(output.status.code(), Some(1), "{}", String::from_utf8_lossy(&output.stdout));
    }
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
async fn no_proxy_header_or_providers_event_is_a_fault_of_ours() {
    let app = TestApp::with("proxy.client_ip_header = \"CloudFront-Viewer-Address\"").await;
    for bytes in damaged(b"2001:db8:1:2:3:4:5:6:46532", 300) {
        let Ok(value) = reqwest::header::HeaderValue::from_bytes(&bytes) else { continue };
        let call = app.call("GET", "/auth/me").header("x-proxy-key", &app.variables["OTP_PROXY_KEY"]);
        assert_eq!(Call(call.0.header("cloudfront-viewer-address", value)).await.status, 401);
    }
    let mut hooks = Lambda::start("hooks", &app.variables).await;
    let sms = json!({"eventType": "TEXT_UNREACHABLE", "messageId": "862a8790"}).to_string();
    let bounce = text(&bounce_of(EMAIL)["Records"][0]["Sns"]["Message"]).to_owned();
    for (topic, sound) in [("OTP_SMS_TOPIC", sms), ("OTP_SES_TOPIC", bounce)] {
        let record = |bytes: Vec<u8>| json!({"Sns": {"TopicArn": app.variables[topic], "Message": String::from_utf8_lossy(&bytes)}});
        let records: Vec<_> = damaged(sound.as_bytes(), 200).into_iter().map(record).collect();
        assert_eq!(hooks.invoke(json!({"Records": records})).await, json!(null));
    }
}
