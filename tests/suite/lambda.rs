//! The built binaries, driven through the Lambda Runtime API with the samples in `events/`.

use base64::prelude::*;
use countersign_tests::*;
use serde_json::{Value, json};

/// The sample event, with `code` in its body.
fn with_code(name: &str, code: &str) -> Value {
    let event = event(name);
    let body = with(serde_json::from_str(text(&event["body"])).unwrap(), "code", code);
    with(event, "body", body.to_string())
}

#[tokio::test]
async fn the_binaries_verify_a_phone_and_an_address_and_another_library_accepts_the_proof() {
    let app = TestApp::start().await;
    let (mut request, mut verify) = (
        Lambda::start("otp-request", &app.variables).await,
        Lambda::start("otp-verify", &app.variables).await,
    );
    let keys = verify.http(event("jwks.json")).await.ok().to_string();
    let check = async |audience: &str, proof: &Value| {
        json_from(python("check_proof.py").args([&keys, audience, text(proof)])).await
    };
    for (suffix, target, channel) in [("phone.json", PHONE, "sms"), ("email-v1.json", EMAIL, "email")] {
        let sent = request.http(event(&format!("otp-request-{suffix}"))).await.ok();
        let proof = &verify
            .http(with_code(&format!("otp-verify-{suffix}"), &app.code(target).await))
            .await
            .ok()["proof"];
        let claims = check("otp:signup", proof).await.unwrap();
        assert_eq!(
            json!([claims["sub"], claims["jti"], claims["channel"], claims["iss"]]),
            json!([target, sent["challengeId"], channel, app.url])
        );
        assert_eq!(claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap(), 300);
        assert!(check("otp:login", proof).await.unwrap_err().contains("InvalidAudience"));
    }
    let sent = app.send_with(with(about(OTHER_PHONE, "2fa"), "bind", "pay 40")).await;
    let guess = json!({"challengeId": sent.id, "code": sent.code, "bind": "pay 40"}).to_string();
    let encoded = with(
        with(event("otp-verify-phone.json"), "body", BASE64_STANDARD.encode(guess)),
        "isBase64Encoded",
        true,
    );
    assert_eq!(check("otp:2fa", &verify.http(encoded).await.ok()["proof"]).await.unwrap()["bind"], "pay 40");

    let lines: Vec<Value> =
        request.stop().await.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(lines.len(), 2);
    let version = command(&binary("countersign")).arg("--version").output().await.unwrap().stdout;
    assert_eq!(String::from_utf8(version).unwrap(), format!("countersign {}\n", text(&lines[0]["version"])));
    assert_eq!(
        json!([lines[0]["requestId"], lines[0]["target"], lines[0]["outcome"]]),
        json!(["sample-request", "+44 •••• ••3456", "ok"])
    );
    assert!(lines[0]["durationMs"].is_number() && lines[0]["challengeId"].is_string());
}

#[tokio::test]
async fn the_caller_s_address_comes_from_the_request_context_in_both_payloads() {
    let app = TestApp::with("[limits]\nper_ip = [{ max = 1, seconds = 600 }]").await;
    let mut request = Lambda::start("otp-request", &app.variables).await;
    request.http(event("otp-request-phone.json")).await.ok();
    let mut v1 = event("otp-request-email-v1.json");
    v1["headers"]["X-Forwarded-For"] = json!("198.51.100.1");
    request.http(v1.clone()).await.refused(429, "OTP_RATE_LIMIT");
    v1["requestContext"]["identity"]["sourceIp"] = json!("198.51.100.2");
    v1["requestContext"]["stage"] = json!("prod");
    request.http(v1).await.ok();
}

#[tokio::test]
async fn a_binary_serves_only_its_own_routes() {
    let app = TestApp::start().await;
    let mut verify = Lambda::start("otp-verify", &app.variables).await;
    for event in [event("otp-request-phone.json"), with(event("jwks.json"), "rawPath", "/dev/env")] {
        verify.http(event).await.refused(404, "OTP_NOT_FOUND");
    }
}

#[tokio::test]
async fn production_refuses_the_fallback() {
    let app = TestApp::start().await;
    let mut variables = app.variables.clone();
    variables.insert("OTP_FALLBACK_ENABLED".into(), "true".into());
    for (function, stage) in [("otp-request", ""), ("otp-request", "dev"), ("otp-verify", "production")] {
        variables.insert("OTP_ENV".into(), stage.into());
        assert!(Lambda::start(function, &variables).await.refusal().await.contains("OTP_FALLBACK_ENABLED"));
    }
}

#[tokio::test]
async fn auth_does_not_start_with_a_sealing_key_that_cannot_work() {
    let app = TestApp::start().await;
    for (changes, cause) in [
        (vec![("OTP_TOTP_KEY", "short")], "OTP_TOTP_KEY: must be"),
        (vec![("OTP_TOTP_KEY_PREVIOUS", "short")], "OTP_TOTP_KEY_PREVIOUS: must be"),
        (vec![("OTP_TOTP_KEY", ""), ("OTP_STACK", "shop")], "OTP_TOTP_KEY: is not set"),
    ] {
        let mut variables = app.variables.clone();
        variables.extend(changes.into_iter().map(|(name, value)| (name.to_owned(), value.to_owned())));
        assert!(Lambda::start("auth", &variables).await.refusal().await.contains(cause), "{cause}");
    }
}

#[tokio::test]
async fn secrets_can_come_from_secrets_manager() {
    let app = TestApp::start().await;
    let mut variables = app.variables.clone();
    let secret = json!({"SecretString": json!({"OTP_SECRET": variables.remove("OTP_SECRET")}).to_string()});
    let manager = Server::start(axum::Router::new().fallback(async move |body: String| {
        if body.contains("root") {
            secret.to_string()
        } else {
            json!({"SecretString": "hunter2"}).to_string()
        }
    }))
    .await;
    assert!(Lambda::start("otp-verify", &variables).await.refusal().await.contains("OTP_SECRET: is not set"));
    variables.extend([
        ("AWS_ENDPOINT_URL_SECRETS_MANAGER".into(), manager.url.clone()),
        ("OTP_SECRET_IDS".into(), "root".into()),
    ]);
    let code = app.send(PHONE, "signup").await.code;
    Lambda::start("otp-verify", &variables).await.http(with_code("otp-verify-phone.json", &code)).await.ok();

    variables.insert("OTP_SECRET_IDS".into(), "root,other".into());
    let refusal = Lambda::start("otp-verify", &variables).await.refusal().await;
    assert!(refusal.contains("other must be a JSON object") && !refusal.contains("hunter2"), "{refusal}");
}
