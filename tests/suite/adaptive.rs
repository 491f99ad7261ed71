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
async fn a_read_that_lags_lets_nothing_past_an_allowance_and_costs_the_caller_nothing() {
    let app = TestApp::with(&format!("{BLOCK}\nlimits.per_ip = [{{ max = 1, seconds = 60 }}]")).await;
    app.aws.fail(GUARD, ALWAYS, Fault::Stale);
    fill_france(&app).await;
    for n in 30..33 {
        app.request(french(n)).await.refused(403, "OTP_DESTINATION_BLOCKED");
    }
    app.request(about(PHONE, "signup")).await.ok();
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
    app.advance(300).await;
    app.from_ip("192.0.2.99", app.request(french(40))).await.refused(403, "OTP_DESTINATION_BLOCKED");
    app.from_ip("198.51.100.1", app.request(french(40))).await.ok();
    assert_eq!(reports(&app, "guard|watch|surge").await, 1);
    app.as_admin("guard/trust", json!({"network": "192.0.2.0/24"})).await.ok();
    app.from_ip("192.0.2.99", app.request(french(41))).await.ok();
}
