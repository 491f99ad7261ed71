//! What is stored and logged, what is not, and how many calls it takes.

use countersign_tests::*;
use serde_json::{Value, json};

#[tokio::test]
async fn attempts_and_dispatches_are_recorded_and_everything_expires() {
    let app = TestApp::start().await;
    let sent = app.send(PHONE, "signup").await;
    let guess = app
        .guess(&sent.id, &wrong(&sent.code))
        .header("user-agent", "backend")
        .header("x-client-user-agent", "Phone/1.0");
    app.from_ip("203.0.113.9", guess).await.refused(400, "OTP_INVALID_CODE");
    let days_kept =
        |item: &Value| (item["ttl"].as_i64().unwrap() - app.started_at.epoch_seconds()) as f64 / 86_400.0;

    let attempt = app.items("EVENT#").await.into_iter().find(|event| event["kind"] == "attempt").unwrap();
    assert_eq!(
        json!([attempt["result"], attempt["ip"], attempt["userAgent"]]),
        json!(["wrong_code", "203.0.113.9", "Phone/1.0"])
    );
    let dispatch = app.items("DISPATCH#").await.remove(0);
    assert_eq!((text(&dispatch["provider"]), text(&dispatch["messageId"]).len()), ("sns", 36));
    assert_eq!(
        [days_kept(&app.items("CHALLENGE#").await[0]), days_kept(&attempt), days_kept(&dispatch)],
        [1.0, 7.0, 7.0]
    );
    let mut about_people = app.items("").await.into_iter().filter(|item| item["pk"] != "CENSUS#users");
    assert!(about_people.all(|item| item["v"] == 1 && days_kept(&item) > 0.0));
}

#[tokio::test]
async fn after_a_whole_run_no_code_is_in_the_table_and_no_secret_in_the_logs() {
    let (phone, email) = ("+447400654321", "private.person@example.com");
    let settings = format!(
        "{NO_LIMITS}[channels]\nwhatsapp = []\n[contexts.signup]\ncode_length = 10\nalphabet = \"ABCDEFGHJK\"\ncooldown_seconds = 0"
    );
    let app = Setup::new(&settings).variable("OTP_FALLBACK_ENABLED", "true").start().await;
    let (mut codes, mut proofs) = (Vec::new(), Vec::new());
    for target in [phone, email] {
        let (first, second) = (app.send(target, "signup").await, app.send(target, "signup").await);
        app.guess(&first.id, &first.code).await.refused(400, "OTP_INVALID_CODE");
        app.aws.fail(STORE, 1, Fault::LoseReply);
        proofs.push(text(&app.guess(&second.id, &second.code).await.ok()["proof"]).to_owned());
        codes.extend([first.code, second.code]);
    }
    let unsent = app
        .request(with(about(phone, "signup"), "channel", "whatsapp"))
        .header("idempotency-key", "k")
        .await
        .ok();
    codes.push(text(&unsent["fallback"]["devOtp"]).to_owned());

    let (table, logs) = (json!(app.items("").await).to_string(), logs());
    assert!(logs.contains("+44 •••• ••4321") && table.contains(phone));
    assert!(codes.iter().all(|code| !table.contains(code) && !logs.contains(code)));
    let challenges = app.items("CHALLENGE#").await;
    let hashes = challenges.iter().map(|challenge| text(&challenge["codes"][0]["hash"]));
    for secret in hashes.chain(proofs.iter().map(String::as_str)).chain([
        &phone[3..],
        "private.person",
        &app.variables["OTP_SECRET"],
    ]) {
        assert!(!logs.contains(secret), "{secret}");
    }
}

#[tokio::test]
async fn calls_to_the_store_do_not_grow() {
    let app = TestApp::with("[contexts.signup]\ncooldown_seconds = 0").await;
    let calls = || app.aws.take_operations().iter().filter(|operation| *operation != "Publish").count();
    app.send(PHONE, "signup").await;
    assert_eq!(calls(), 6, "request");
    app.request(about(PHONE, "signup")).header("idempotency-key", "k").await.ok();
    assert_eq!(calls(), 7, "resend with a key");
    app.verify(with(about(PHONE, "signup"), "code", wrong(&app.code(PHONE).await)))
        .await
        .refused(400, "OTP_INVALID_CODE");
    assert_eq!(calls(), 4, "wrong, by target");
    let id =
        app.verify(with(about(PHONE, "signup"), "code", app.code(PHONE).await)).await.ok()["challengeId"]
            .clone();
    assert_eq!(calls(), 4, "right, by target");
    app.guess(text(&id), "0").await.refused(409, "OTP_ALREADY_USED");
    assert_eq!(calls(), 5, "the hour's first refusal, by id");
    for _ in 0..10 {
        calls();
        app.guess(text(&id), "0").await.refused(409, "OTP_ALREADY_USED");
    }
    assert_eq!(calls(), 2, "a refusal in a flood, by id");
    app.work().await;
    assert_eq!(calls(), 2, "the worker's credits to the network's two counts");
    let sent = app.send(PHONE, "signup").await;
    assert_eq!(calls(), 6, "request after a verification");
    app.guess(&sent.id, &wrong(&sent.code)).await.refused(400, "OTP_INVALID_CODE");
    assert_eq!(calls(), 2, "wrong, by id");
    app.guess(&sent.id, &sent.code).await.ok();
    assert_eq!(calls(), 2, "right, by id");
}
