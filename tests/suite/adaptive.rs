//! The adaptive guard, as callers and support meet it. `simulation` has its figures.

use countersign_tests::*;
use serde_json::{Value, json};

const BLOCK: &str = "guard.adaptive = \"block\"";
const ASK: &str =
    "turnstile = { enabled = true, when = \"suspicious\", base_url = \"CARRIERS\" }\nlimits.per_ip = []";

fn french(n: usize) -> Value {
    about(&format!("+33612{n:02}3456"), "signup")
}

async fn fill_france(app: &TestApp) {
    for n in 0..30 {
        app.from_ip(&format!("10.0.{n}.1"), app.request(french(n))).await.ok();
    }
}

async fn reports(app: &TestApp, name: &str) -> u64 {
    app.work().await;
    let hours = app.call("GET", "/admin/statistics").bearer(&app.variables["OTP_ADMIN_KEY"]).await.ok();
    hours.as_array().unwrap().iter().filter_map(|hour| hour["counts"][name].as_u64()).sum()
}

#[tokio::test]
async fn by_default_it_only_reports() {
    let app = TestApp::start().await;
    fill_france(&app).await;
    app.request(french(30)).await.ok();
    assert_eq!(reports(&app, "guard|watch|new_country").await, 1);
}

#[tokio::test]
async fn a_new_country_gets_thirty_and_two_more_for_each_verified_until_support_trusts_it() {
    let carriers = Carriers::start().await;
    let app = carriers.setup(&format!("{BLOCK}\nwebhook.url = \"CARRIERS/webhook\"")).start().await;
    app.aws.fail("Publish", 1, Fault::ServerError);
    app.request(french(0)).await.refused(502, "OTP_DELIVERY_FAILED");
    fill_france(&app).await;
    app.request(french(30)).await.refused(403, "OTP_DESTINATION_BLOCKED");
    app.verify(with(french(0), "code", app.code(text(&french(0)["phone"])).await)).await.ok();
    app.work().await;
    let burst = in_parallel((30..40).map(|n| app.request(french(n)))).await;
    assert_eq!(count(&burst, "ok"), 3);
    assert_eq!(reports(&app, "guard|block|new_country").await, 8);
    assert_eq!(carriers.take().iter().filter(|event| event.body["type"] == "guard.acting").count(), 1);

    app.as_admin("guard/trust", json!({"country": "XX"})).await.refused(400, "OTP_BAD_REQUEST");
    app.as_admin("guard/trust", json!({"country": "fr", "hours": 1})).await.ok();
    app.request(french(40)).await.ok();
    app.advance(3600).await;
    app.request(french(41)).await.refused(403, "OTP_DESTINATION_BLOCKED");
    app.aws.fail(GUARD, ALWAYS, Fault::Refuse);
    app.request(french(41)).await.ok();
    app.request(french(41)).await.refused(429, "OTP_RATE_LIMIT");
}

#[tokio::test]
async fn an_allowance_holds_across_the_end_of_a_bucket_and_a_refusal_costs_the_caller_nothing() {
    let app = TestApp::with(&format!("{BLOCK}\nlimits.per_ip = [{{ max = 1, seconds = 86400 }}]")).await;
    for n in 0..29 {
        app.from_ip(&format!("10.0.{n}.1"), app.request(french(n))).await.ok();
    }
    // After its two reads, this request is held until another has taken the last place, three hours later.
    app.aws.fail_after(GUARD, 2, 1, Fault::Hold);
    let rival = async {
        app.advance(3 * 3600).await;
        app.from_ip("10.0.99.1", app.request(french(30))).await.ok();
    };
    tokio::join!(app.request(french(29)), app.aws.while_held(rival))
        .0
        .refused(403, "OTP_DESTINATION_BLOCKED");
    assert_eq!(app.items("CHALLENGE#").await.len(), 30);
    app.request(about(PHONE, "signup")).await.ok();
}

/// The sum of one kind of bucket in the items whose keys start so.
async fn counted(app: &TestApp, prefix: &str, letter: char) -> i64 {
    let is_bucket = |name: &str| name.strip_prefix(letter).is_some_and(|rest| rest.parse::<u64>().is_ok());
    let items = app.items(prefix).await;
    let attributes = items.iter().flat_map(|item| item.as_object().unwrap());
    attributes.filter(|(name, _)| is_bucket(name)).map(|(_, count)| count.as_i64().unwrap()).sum()
}

#[tokio::test]
async fn the_worker_counts_what_may_have_gone_and_an_unknown_number_as_a_known_one() {
    let app = TestApp::with("default_region = \"FR\"").await;
    let all = async || {
        app.work().await;
        [
            counted(&app, "PREFIX#", 's').await,
            counted(&app, "GUARD#network", 'c').await,
            counted(&app, "GUARD#country", 'c').await,
        ]
    };
    app.request(french(0)).await.ok();
    assert_eq!((counted(&app, "GUARD#", 'c').await, all().await), (0, [1; 3]));
    for (fault, sum) in [(Fault::ServerError, 1), (Fault::LoseReply, 2)] {
        app.aws.fail("Publish", 1, fault);
        app.request(french(1)).await.refused(502, "OTP_DELIVERY_FAILED");
        assert_eq!(all().await, [sum; 3], "{fault:?}");
    }
    app.request(with(french(2), "context", "password_reset")).await.ok();
    assert_eq!(all().await, [3; 3]);
}

#[tokio::test]
async fn the_worker_drops_the_buckets_that_have_lapsed() {
    let app = TestApp::with("default_region = \"FR\"").await;
    for n in 0..25 {
        app.request(french(n)).await.ok();
        app.work().await;
        app.advance(3600).await;
    }
    assert!(counted(&app, "GUARD#country", 'a').await <= 12);
    assert_eq!(counted(&app, "GUARD#country", 'e').await, 25);
}

#[tokio::test]
async fn a_busy_country_is_read_once_in_five_seconds() {
    use aws_sdk_dynamodb::types::AttributeValue::{N, S};
    let app = TestApp::start().await;
    let lapsing = app.started_at.epoch_seconds() / 60 + 20;
    let busy = [("pk", S("GUARD#country#FR".into())), ("sk", S("-".into())), ("v", N("1".into()))];
    let buckets = ['a', 'b', 'f'].map(|letter| (format!("{letter}{lapsing}"), N("5000".into())));
    let item = busy.map(|(name, value)| (name.to_owned(), value)).into_iter().chain(buckets).collect();
    app.dynamodb().put_item().table_name("countersign").set_item(Some(item)).send().await.unwrap();
    for (n, (pause, is_read)) in [(0, true), (4, false), (1, true)].into_iter().enumerate() {
        app.advance(pause).await;
        app.request(french(n)).await.ok();
        assert_eq!(app.aws.take_calls().iter().any(|call| call.body.contains("GUARD#country")), is_read);
    }
}

#[tokio::test]
async fn a_doubted_browser_is_asked_for_a_puzzle_unless_it_is_known() {
    let carriers = Carriers::start().await;
    let app = carriers.setup(&format!("{BLOCK}\n{ASK}")).start().await;
    let known = app.sign_in(text(&french(50)["phone"])).await;
    app.advance(2 * 86_400).await;
    fill_france(&app).await;
    for n in [30, 50] {
        app.request(french(n)).await.refused(403, "OTP_CAPTCHA_REQUIRED");
    }
    app.request(with(french(30), "turnstileToken", "robot")).await.refused(403, "OTP_DESTINATION_BLOCKED");
    app.request(with(french(30), "turnstileToken", "human")).await.ok();
    app.request(with(french(50), "deviceToken", known["deviceToken"].clone())).await.ok();
    let member = app.sign_in(EMAIL).await;
    app.request(with(french(31), "context", "2fa")).bearer(access(&member)).await.ok();
}

#[tokio::test]
async fn the_home_country_is_never_shut_but_a_rented_network_is() {
    let app = TestApp::with(&format!("default_region = \"FR\"\n{BLOCK}")).await;
    for n in 0..40 {
        app.from_ip(&format!("192.0.2.{n}"), app.request(french(n))).await.ok();
    }
    app.work().await;
    app.advance(300).await;
    app.from_ip("192.0.2.99", app.request(french(40))).await.refused(403, "OTP_DESTINATION_BLOCKED");
    app.from_ip("198.51.100.1", app.request(french(40))).await.ok();
    assert_eq!(reports(&app, "guard|watch|surge").await, 1);
    app.as_admin("guard/trust", json!({"network": "192.0.2.0/24"})).await.ok();
    app.from_ip("192.0.2.99", app.request(french(41))).await.ok();
}
