//! Queued sends, `known_only` and webhooks.

use std::time::{Duration, UNIX_EPOCH};

use axum::Router;
use countersign_tests::*;
use serde_json::{Value, json};

const QUEUED: &str = "contexts.signup = { dispatch = \"queued\", code_length = 10 }";
const WEBHOOK: &str = "webhook.url = \"CARRIERS/webhook\"";

/// The sample stream event, about each stored job.
async fn stream_event(app: &TestApp) -> Value {
    let sample = event("otp-worker-stream.json")["Records"][0].clone();
    let records = app.items("JOB#").await.into_iter().enumerate().map(|(n, job)| {
        let mut record = sample.clone();
        record["dynamodb"]["Keys"]["pk"]["S"] = job["pk"].clone();
        record["dynamodb"]["SequenceNumber"] = json!(format!("10{n}"));
        record
    });
    json!({"Records": records.collect::<Value>()})
}

#[tokio::test]
async fn a_queued_request_replies_first_and_stores_no_code() {
    let app = TestApp::with(QUEUED).await;
    let sent = app.request(about(PHONE, "signup")).await.ok();
    assert_eq!(app.aws.take_operations(), ["BatchGetItem", "UpdateItem", "UpdateItem", "TransactWriteItems"]);
    assert!(app.items("CHALLENGE#").await[0]["codes"][0]["hash"].is_null());
    app.guess(text(&sent["challengeId"]), "000000").await.refused(400, "OTP_INVALID_CODE");
    assert!(app.last_text(PHONE).await.contains("5 minutes"));
    app.guess(text(&sent["challengeId"]), &app.code(PHONE).await).await.ok();
    assert!(app.items("JOB#").await.is_empty());
}

#[tokio::test]
async fn repeated_records_send_once_and_a_failed_one_is_reported_by_its_number() {
    let app = TestApp::with(QUEUED).await;
    app.request(about(PHONE, "signup")).await.ok();
    let (mut worker, batch) = (Lambda::start("otp-worker", &app.variables).await, stream_event(&app).await);
    app.aws.fail(STORE, ALWAYS, Fault::Throttle);
    assert_eq!(worker.invoke(batch.clone()).await, json!({"batchItemFailures": [{"itemIdentifier": "100"}]}));
    app.aws.heal();
    let thrice = json!({"Records": [batch["Records"][0], batch["Records"][0], batch["Records"][0]]});
    for _ in 0..2 {
        assert_eq!(worker.invoke(thrice.clone()).await, json!({"batchItemFailures": []}));
    }
    assert_eq!(worker.invoke(event("otp-worker-sweep.json")).await, json!({"swept": 0}));
    assert_eq!((app.messages(PHONE).await.len(), app.results("request").await), (1, vec!["sent".to_owned()]));
    app.verify(with(about(PHONE, "signup"), "code", app.code(PHONE).await)).await.ok();
}

#[tokio::test]
async fn nothing_is_sent_for_an_expired_or_replaced_send() {
    let app = TestApp::with(QUEUED).await;
    app.request(about(EMAIL, "signup")).await.ok();
    app.advance(270).await;
    app.request(about(PHONE, "signup")).await.ok();
    app.advance(30).await;
    app.request(about(PHONE, "signup")).await.ok();
    assert_eq!((app.messages(EMAIL).await.len(), app.messages(PHONE).await.len()), (0, 1));
    assert_eq!(app.results("request").await, ["sent", "too_late", "too_late"]);
}

#[tokio::test]
async fn a_failed_queued_send_is_refunded_and_leaves_the_earlier_code() {
    let app = TestApp::with(&format!("{QUEUED}\nlimits.per_target = [{{ max = 2, seconds = 900 }}]")).await;
    let first = app.send(PHONE, "signup").await;
    app.advance(30).await;
    app.aws.fail("Publish", 2, Fault::Refuse);
    for _ in 0..2 {
        app.request(about(PHONE, "signup")).await.ok();
        app.work().await;
    }
    app.guess(&first.id, &first.code).await.ok();
}

#[tokio::test]
async fn an_unknown_target_gets_a_challenge_that_no_code_matches_and_no_refund() {
    let app = TestApp::with("contexts.signup.known_only = true").await;
    let sent = app.request(about(EMAIL, "signup")).await.ok();
    assert!(app.messages(EMAIL).await.is_empty());
    assert_eq!(app.results("request").await, ["unknown_target"]);
    app.guess(text(&sent["challengeId"]), "012345").await.refused(400, "OTP_INVALID_CODE");
    app.request(about(EMAIL, "signup")).await.refused(429, "OTP_RATE_LIMIT");
}

#[tokio::test]
async fn each_event_is_a_webhook_that_the_reference_library_accepts() {
    let carriers = Carriers::start().await;
    let app = carriers.setup(&format!("{WEBHOOK}\nlimits.lock_after_failures = 1")).start().await;
    let delivered = async |secret: &str| {
        app.work().await;
        let post = carriers.one();
        json_from(python("check_webhook.py").args([secret, &json!(post.headers).to_string(), &post.raw]))
            .await
    };
    let secret = &app.variables["OTP_WEBHOOK_SECRET"];
    let sent = app.send(PHONE, "signup").await;
    app.guess(&sent.id, &sent.code).await.ok();
    assert!(carriers.take().is_empty(), "the reply does not wait for the webhook");
    let at = app.started_at.rfc3339();
    assert_eq!(
        delivered(secret).await.unwrap(),
        json!({"type": "challenge.verified", "timestamp": at, "data": {
            "challengeId": sent.id, "context": "signup", "target": PHONE, "channel": "sms", "bind": null, "verifiedAt": at,
        }})
    );
    app.aws.fail("Publish", 1, Fault::ServerError);
    app.request(about(PHONE, "signup")).await.refused(502, "OTP_DELIVERY_FAILED");
    assert_eq!(delivered(secret).await.unwrap()["type"], "challenge.delivery_failed");
    app.miss(PHONE, "signup").await.refused(400, "OTP_INVALID_CODE");
    assert_eq!(delivered(secret).await.unwrap()["type"], "target.locked");

    let other = app.send(EMAIL, "signup").await;
    app.guess(&other.id, &other.code).await.ok();
    assert!(
        delivered(&format!("whsec_{}", "A".repeat(44))).await.unwrap_err().contains("No matching signature")
    );
}

#[tokio::test]
async fn a_webhook_is_retried_with_growing_pauses_for_a_day() {
    let carriers = Carriers::start().await;
    let app = carriers.setup(WEBHOOK).start().await;
    let sent = app.send(PHONE, "signup").await;
    app.guess(&sent.id, &sent.code).await.ok();
    let (mut posts, mut tries) = (Vec::new(), Vec::new());
    for (step, status) in [
        (0, 500),
        (3, 302),
        (2, 404),
        (5, 500),
        (8, 500),
        (2, 500),
        (86_000, 500),
        (3000, 500),
        (600, 500),
        (3600, 500),
    ] {
        carriers.answer("webhook", status, json!({}));
        app.advance(step).await;
        app.work().await;
        let new = carriers.take();
        tries.push(new.len());
        posts.extend(new);
    }
    assert_eq!(tries, [1, 0, 1, 1, 0, 1, 1, 0, 1, 0]);
    assert!(
        posts
            .iter()
            .all(|post| post.headers["webhook-id"] == posts[0].headers["webhook-id"]
                && post.raw == posts[0].raw)
    );
    assert_ne!(posts[0].headers["webhook-signature"], posts[1].headers["webhook-signature"]);
    assert!(app.items("JOB#").await.is_empty());
}

async fn cause_an_event(app: &TestApp) {
    let sent = app.send(EMAIL, "signup").await;
    app.guess(&sent.id, &sent.code).await.ok();
    app.work().await;
}

#[tokio::test]
async fn retry_after_lengthens_a_webhook_s_pause_but_not_past_its_day() {
    for (asked, pause) in [("120", 120), ("a date", 7200), ("999999999", 86_400), ("0", 5), ("soon", 5)] {
        let carriers = Carriers::start().await;
        let app = carriers.setup(WEBHOOK).start().await;
        let date = UNIX_EPOCH + Duration::from_secs(app.started_at.plus(pause).epoch_seconds() as u64);
        carriers.ask_to_wait(&asked.replace("a date", &httpdate::fmt_http_date(date)));
        carriers.answer("webhook", 429, json!({}));
        cause_an_event(&app).await;
        let first = carriers.one();
        app.advance(pause - 2).await;
        app.work().await;
        assert!(carriers.take().is_empty(), "{asked}");
        app.advance(2).await;
        app.work().await;
        assert_eq!(carriers.one().raw, first.raw, "{asked}");
        assert!(app.items("JOB#").await.is_empty());
    }
}

#[tokio::test]
async fn a_410_ends_that_event_and_no_other() {
    let carriers = Carriers::start().await;
    let app = carriers.setup(WEBHOOK).start().await;
    carriers.answer("webhook", 410, json!({}));
    cause_an_event(&app).await;
    let unwanted = carriers.one();
    assert!(app.items("JOB#").await.is_empty());
    cause_an_event(&app).await;
    assert_ne!(carriers.one().headers["webhook-id"], unwanted.headers["webhook-id"]);
}

#[tokio::test]
async fn a_webhook_may_take_longer_than_a_provider() {
    let slow = Server::start(Router::new().fallback(|| tokio::time::sleep(Duration::from_secs(6)))).await;
    let app = TestApp::with(&format!("webhook.url = \"{}\"", slow.url)).await;
    cause_an_event(&app).await;
    assert!(app.items("JOB#").await.is_empty());
}
