//! What goes on the wire: one request for each try, and none into a connection that died during a freeze.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use axum::Router;
use axum::http::StatusCode;
use countersign_tests::*;
use serde_json::json;

#[tokio::test]
async fn one_try_is_one_request_to_dynamodb() {
    let app = TestApp::start().await;
    for fault in [Fault::Throttle, Fault::ServerError, Fault::InProgress, Fault::LoseReply] {
        app.aws.fail("BatchGetItem", 2, fault);
        app.aws.take_calls();
        app.verify(with(about(PHONE, "signup"), "code", "012345")).await.refused(404, "OTP_NOT_FOUND");
        let calls = app.aws.take_calls();
        let reads = calls.iter().filter(|call| call.operation == "BatchGetItem");
        assert_eq!(
            reads.map(|call| &*call.attempt).collect::<Vec<_>>(),
            ["attempt=1; max=1"; 3],
            "{fault:?}"
        );
    }
}

#[tokio::test]
async fn one_try_is_one_request_to_sns_and_to_ses() {
    let app = TestApp::with(&format!("{NO_LIMITS}[contexts.signup]\ncooldown_seconds = 0")).await;
    for (target, operation) in [(PHONE, "Publish"), (EMAIL, "SendEmail")] {
        for fault in [Fault::ServerError, Fault::LoseReply] {
            app.aws.fail(operation, 1, fault);
            app.request(about(target, "signup")).await;
            let sends = app.aws.take_calls().into_iter().filter(|call| call.operation == operation);
            assert_eq!(sends.map(|call| call.attempt).collect::<Vec<_>>(), ["attempt=1; max=1"], "{fault:?}");
        }
    }
}

#[tokio::test]
async fn start_up_asks_secrets_manager_three_times_and_no_more() {
    let (app, requests) = (TestApp::start().await, Arc::new(AtomicUsize::new(0)));
    let seen = requests.clone();
    let manager = Server::start(Router::new().fallback(async move || {
        seen.fetch_add(1, SeqCst);
        StatusCode::INTERNAL_SERVER_ERROR
    }))
    .await;
    let mut variables = app.variables.clone();
    variables.insert("AWS_ENDPOINT_URL_SECRETS_MANAGER".into(), manager.url.clone());
    variables.insert("OTP_SECRET_IDS".into(), "root".into());
    assert!(Lambda::start("otp-verify", &variables).await.refusal().await.contains("cannot read root"));
    assert_eq!(requests.load(SeqCst), 3);
}

#[tokio::test]
async fn the_store_is_reached_after_every_kept_connection_has_died() {
    for death in [Death::Reset, Death::Silence] {
        let relay = Relay::to("").await;
        let app = Setup::new(NO_LIMITS)
            .with_timeouts()
            .variable("AWS_ENDPOINT_URL_DYNAMODB", &relay.url)
            .start()
            .await;
        relay.forward_to(&app.url);
        in_parallel((0..10).map(|n| app.request(about(&format!("p{n}@example.com"), "signup")))).await;
        let sent = app.send(PHONE, "signup").await;
        relay.kill(death);
        let refusal = app.guess(&sent.id, &wrong(&sent.code)).await.refused(400, "OTP_INVALID_CODE");
        assert_eq!(refusal["attemptsRemaining"], 4, "{death:?}");
    }
}

#[tokio::test]
async fn each_provider_reuses_a_connection_that_was_just_used_and_none_that_may_have_died() {
    let providers = [
        ("sns", "sms", PHONE),
        ("ses", "email", EMAIL),
        ("twilio", "sms", PHONE),
        ("twilio_verify", "sms", PHONE),
        ("meta", "whatsapp", PHONE),
        ("http", "sms", PHONE),
    ];
    let scenario = async |(provider, channel, target): (&str, &str, &str)| {
        let (carriers, aws) = (Carriers::start().await, Relay::to("").await);
        let outside = Relay::to(&carriers.server.url).await;
        let settings = format!(
            "channels.{channel} = [\"{provider}\"]\ncontexts.signup.cooldown_seconds = 0\nturnstile = {{ enabled = true, base_url = \"CARRIERS\" }}\n{NO_LIMITS}"
        );
        let setup = Carriers::setup_at(&outside.url, &settings).variable("AWS_ENDPOINT_URL_SNS", &aws.url);
        let app = setup.variable("AWS_ENDPOINT_URL_SESV2", &aws.url).start().await;
        aws.forward_to(&app.url);
        let body = with(with(about(target, "signup"), "channel", channel), "turnstileToken", "human");
        for death in [Death::Reset, Death::Silence, Death::Reset] {
            app.request(body.clone()).await.ok();
            aws.kill(death);
            outside.kill(death);
            tokio::time::sleep(runtime::IDLE_BEFORE_A_SEND + std::time::Duration::from_millis(100)).await;
        }
        let received = carriers.take();
        let carried = received.iter().filter(|call| call.by == provider && call.body["Status"].is_null());
        assert_eq!(carried.count() + app.messages(target).await.len(), 3, "{provider}");
        // A busy machine can put any one pair of sends too far apart.
        for _ in 0..50 {
            let before = aws.opened() + outside.opened();
            app.request(body.clone()).await.ok();
            if aws.opened() + outside.opened() == before {
                return;
            }
        }
        panic!("{provider} opens a connection for every send");
    };
    futures_util::future::join_all(providers.map(scenario)).await;
}

#[tokio::test]
async fn the_worker_runs_a_bounded_number_of_jobs_at_once() {
    let (open, most) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicUsize::new(0)));
    let peak = most.clone();
    let receiver = Server::start(Router::new().fallback(async move || {
        peak.fetch_max(open.fetch_add(1, SeqCst) + 1, SeqCst);
        tokio::time::sleep(std::time::Duration::from_secs(1)).await;
        open.fetch_sub(1, SeqCst);
    }))
    .await;
    let app = TestApp::with(&format!("webhook.url = \"{}\"\n{NO_LIMITS}", receiver.url)).await;
    app.aws.fail("SendEmail", ALWAYS, Fault::Refuse);
    for n in 0..60 {
        app.request(about(&format!("p{n}@example.com"), "signup")).await.refused(502, "OTP_DELIVERY_FAILED");
    }
    assert_eq!(app.items("JOB#").await.len(), 60);
    // A busy machine may leave some of them to a later sweep.
    for _ in 0..5 {
        app.work().await;
        app.advance(61).await;
    }
    assert_eq!(json!(app.items("JOB#").await), json!([]));
    assert!((2..=25).contains(&most.load(SeqCst)), "{most:?}");
}
