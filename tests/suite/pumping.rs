//! The guard on the SMS bill.

use countersign_tests::*;
use serde_json::json;

fn scattered(n: usize) -> String {
    format!("+4474{:02}123456", n % 100)
}

/// Moves to one second past midnight UTC, so that no hour or day ends during the test.
pub async fn at_midnight(settings: &str) -> TestApp {
    let app = TestApp::with(&format!("{settings}\n{NO_LIMITS}")).await;
    app.advance((86_401 - app.started_at.epoch_seconds() % 86_400) as u32).await;
    app
}

#[tokio::test]
async fn the_real_region_and_kind_of_line_decide_and_refusals_are_recorded() {
    let app = TestApp::with("allowed_countries = [\"US\", \"GB\"]").await;
    // Jamaica, Guernsey, a satellite phone; premium rate, toll free, a landline.
    for phone in [
        "+1 876 210 1234",
        "+44 7781 123456",
        "+881 6 123 45678",
        "+44 901 234 5678",
        "+1 800 234 5678",
        "+44 20 7946 0958",
    ] {
        app.request(about(phone, "signup")).await.refused(403, "OTP_DESTINATION_BLOCKED");
    }
    assert_eq!(app.results("request").await, [["country"; 3], ["number_type"; 3]].concat());
    app.send("+1 201 555 0199", "signup").await;
}

#[tokio::test]
async fn budgets_hold_by_hour_day_and_country_and_a_failed_send_is_refunded() {
    let app = at_midnight("guard = { per_hour = 3, per_day = 5, countries.US = { per_day = 1 } }").await;
    let refusal = async |phone: &str| {
        app.request(about(phone, "signup")).await.refused(429, "OTP_RATE_LIMIT")["retryAfter"].clone()
    };
    app.send("+12015550199", "signup").await;
    assert_eq!(refusal("+12015550198").await, 86_399);
    app.aws.fail("Publish", 1, Fault::ServerError);
    app.request(about(&scattered(0), "signup")).await.refused(502, "OTP_DELIVERY_FAILED");
    for n in 1..=2 {
        app.send(&scattered(n), "signup").await;
    }
    assert_eq!(refusal(&scattered(3)).await, 3599);
    app.send(EMAIL, "signup").await;
    app.advance(3599).await;
    for n in 3..=4 {
        app.send(&scattered(n), "signup").await;
    }
    assert_eq!(refusal(&scattered(5)).await, 82_800);
    app.advance(82_800).await;
    app.send("+12015550198", "signup").await;
}

#[tokio::test]
async fn a_budget_is_exact_in_parallel_and_no_item_is_written_by_every_request() {
    let app = at_midnight("guard.per_hour = 13").await;
    let replies = in_parallel((0..30).map(|n| app.request(about(&scattered(n), "signup")))).await;
    assert_eq!((count(&replies, "ok"), count(&replies, "OTP_RATE_LIMIT")), (13, 17));
    let shards = app.items("BUDGET#").await;
    assert!(shards.len() == 8 && shards.iter().all(|shard| shard["total"].as_u64() <= Some(2)));
}

#[tokio::test]
async fn a_range_that_verifies_almost_nothing_is_blocked_for_a_while() {
    let app = at_midnight("guard.prefix = { narrow_sends = 5, wide_sends = 12 }").await;
    let outcome = async |phone: String| {
        app.work().await;
        app.request(about(&phone, "signup")).await.outcome().to_owned()
    };
    for n in 0..5 {
        assert_eq!(outcome(format!("+44740012000{n}")).await, "ok");
        let honest = app.send(&format!("+44750012000{n}"), "signup").await;
        if n == 0 {
            app.guess(&honest.id, &honest.code).await.ok();
        }
    }
    assert_eq!(outcome("+447400129999".into()).await, "OTP_DESTINATION_BLOCKED");
    assert_eq!(outcome("+447500129999".into()).await, "ok");
    for n in 0..7 {
        assert_eq!(outcome(format!("+4474002{n}0000")).await, "ok");
    }
    assert_eq!(outcome("+447400990000".into()).await, "OTP_DESTINATION_BLOCKED");
    app.advance(12 * 3600).await;
    assert_eq!(outcome("+447400129999".into()).await, "OTP_DESTINATION_BLOCKED");
    app.advance(12 * 3600).await;
    assert_eq!(outcome("+447400129999".into()).await, "ok");
}

#[tokio::test]
async fn turnstile_must_vouch_for_a_browser_but_not_for_the_backend() {
    let carriers = Carriers::start().await;
    let app = carriers.setup("turnstile = { enabled = true, base_url = \"CARRIERS\" }").start().await;
    let request = |token: &str| app.request(with(about(PHONE, "signup"), "turnstileToken", token));
    request("").await.refused(403, "OTP_DESTINATION_BLOCKED");
    request("robot").await.refused(403, "OTP_DESTINATION_BLOCKED");
    carriers.answer("turnstile", 500, json!({}));
    request("human").await.refused(503, "OTP_UNAVAILABLE");
    assert_eq!(app.results("request").await, ["bot_check", "bot_check", "unavailable"]);
    carriers.take();
    request("human").header("idempotency-key", "k").await.ok();
    let check = carriers.one().body;
    assert!(
        check["remoteip"] == "127.0.0.1" && text(&check["idempotency_key"]).parse::<uuid::Uuid>().is_ok()
    );
    app.from_ip("192.0.2.1", app.request(about(EMAIL, "signup"))).await.ok();
}

#[tokio::test]
async fn a_turnstile_token_from_another_form_or_host_is_refused() {
    let carriers = Carriers::start().await;
    let settings = "[turnstile]\nenabled = true\nbase_url = \"CARRIERS\"\naction = \"send-code\"\nhostnames = [\"example.com\", \"App.Example.com\"]";
    let app = carriers.setup(settings).start().await;
    for (action, hostname, outcome) in [
        (json!("comment"), json!("example.com"), "OTP_DESTINATION_BLOCKED"),
        (json!(null), json!("example.com"), "OTP_DESTINATION_BLOCKED"),
        (json!("send-code"), json!("blog.example.com"), "OTP_DESTINATION_BLOCKED"),
        (json!("send-code"), json!(null), "OTP_DESTINATION_BLOCKED"),
        (json!("send-code"), json!("app.example.com"), "ok"),
    ] {
        carriers.answer("turnstile", 200, json!({"success": true, "action": action, "hostname": hostname}));
        let reply = app.request(with(about(PHONE, "signup"), "turnstileToken", "token")).await;
        assert_eq!(reply.outcome(), outcome, "{action} {hostname}");
    }
    assert_eq!(app.messages(PHONE).await.len(), 1);
}
