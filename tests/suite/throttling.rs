//! A provider that says "slow down", or is down, has sent nothing.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use countersign_tests::*;
use futures_util::{StreamExt, stream};
use serde_json::{Value, json};

const QUEUED: &str = "contexts.signup.dispatch = \"queued\"";

#[tokio::test]
async fn inline_a_throttled_provider_is_tried_three_times() {
    let app = TestApp::start().await;
    for (operation, target) in [("Publish", PHONE), ("SendEmail", EMAIL)] {
        app.aws.fail(operation, 3, Fault::Throttle);
        app.request(about(target, "signup")).await.refused(502, "OTP_DELIVERY_FAILED");
        app.aws.fail(operation, 2, Fault::Throttle);
        let sent = app.send(target, "signup").await;
        assert!(!app.aws.heal() && app.messages(target).await.len() == 1);
        app.guess(&sent.id, &sent.code).await.ok();
    }
}

#[tokio::test]
async fn another_provider_comes_before_a_second_try() {
    let app = TestApp::with("channels.sms = [\"sns\", \"log\"]").await;
    app.aws.fail("Publish", 1, Fault::Throttle);
    app.send(PHONE, "signup").await;
    assert_eq!(app.messages(PHONE).await[0]["provider"], "log");
}

#[tokio::test]
async fn a_queued_send_waits_as_long_as_it_is_asked_to_and_outlasts_an_outage() {
    let carriers = Carriers::start().await;
    let app = carriers.setup(&format!("{QUEUED}\nchannels.sms = [\"http\"]")).start().await;
    carriers.ask_to_wait("100");
    carriers.answer("http", 429, json!({}));
    carriers.answer("http", 503, json!({}));
    let sent = app.request(about(PHONE, "signup")).await.ok();
    let mut codes = Vec::new();
    for (pause, tries) in [(0, 1), (99, 0), (2, 1), (101, 1), (60, 0)] {
        app.advance(pause).await;
        app.work().await;
        let received = carriers.take();
        assert_eq!(received.len(), tries, "after {pause}");
        codes.extend(received.iter().map(|it| text(&it.body["data"]["code"]).to_owned()));
    }
    app.guess(text(&sent["challengeId"]), &codes[2]).await.ok();
}

#[tokio::test]
async fn a_queued_send_is_given_up_and_refunded_when_its_code_would_expire() {
    let app = TestApp::with(&format!("{QUEUED}\nlimits.per_target = [{{ max = 1, seconds = 900 }}]")).await;
    app.aws.fail("Publish", ALWAYS, Fault::ServerError);
    app.request(about(PHONE, "signup")).await.ok();
    for _ in 0..3 {
        app.work().await;
        app.advance(150).await;
    }
    app.aws.heal();
    assert!(app.messages(PHONE).await.is_empty() && app.items("JOB#").await.is_empty());
    app.send(PHONE, "signup").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_crowd_of_500_queued_sends_all_arrive_once_through_a_provider_that_takes_20_a_second() {
    let taken = Arc::<Mutex<Vec<(Instant, String)>>>::default();
    let log = taken.clone();
    let provider =
        Server::start(axum::Router::new().fallback(async move |axum::Json(body): axum::Json<Value>| {
            let mut taken = log.lock().unwrap();
            if taken.iter().filter(|(at, _)| at.elapsed() < Duration::from_secs(1)).count() >= 20 {
                return StatusCode::TOO_MANY_REQUESTS;
            }
            taken.push((Instant::now(), text(&body["data"]["to"]).to_owned()));
            StatusCode::OK
        }))
        .await;
    let settings = format!(
        "{QUEUED}\ncontexts.signup.ttl_seconds = 900\nchannels.email = [\"http\"]\nproviders.http.base_url = \"{}\"\n{NO_LIMITS}",
        provider.url
    );
    let app = TestApp::with(&settings).await;
    let ask = async |n| drop(app.request(about(&format!("p{n}@example.com"), "signup")).await.ok());
    stream::iter(0..500).for_each_concurrent(10, ask).await;
    while !app.items("JOB#").await.is_empty() {
        app.work().await;
        app.advance(60).await;
    }
    let taken = taken.lock().unwrap();
    let people: std::collections::BTreeSet<_> = taken.iter().map(|(_, to)| to).collect();
    assert_eq!((taken.len(), people.len()), (500, 500));
}

#[tokio::test]
async fn mail_has_a_budget_of_its_own() {
    let app = TestApp::with("guard.mail_per_day = 3").await;
    let replies =
        in_parallel((0..6).map(|n| app.request(about(&format!("p{n}@example.com"), "signup")))).await;
    assert_eq!((count(&replies, "ok"), count(&replies, "OTP_RATE_LIMIT")), (3, 3));
    app.send(PHONE, "signup").await;
}
