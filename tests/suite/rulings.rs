//! Trusting and blocking a country or a network.

use countersign_tests::*;
use serde_json::{Value, json};

const FRENCH: &str = "+33612003456";

fn british(n: usize) -> Value {
    about(&format!("+447400{n:02}3456"), "signup")
}

async fn in_force(app: &TestApp) -> Value {
    app.call("GET", "/admin/guard").bearer(&app.variables["OTP_ADMIN_KEY"]).await.ok()
}

#[tokio::test]
async fn a_blocked_country_is_refused_within_a_minute_whatever_the_guard_does_until_the_block_ends() {
    for mode in ["off", "watch", "block"] {
        let app = TestApp::with(&format!("guard.adaptive = \"{mode}\"\n{NO_LIMITS}")).await;
        app.request(about(FRENCH, "login")).await.ok();
        app.as_admin("guard/trust", json!({"country": "FR"})).await.ok();
        let block = app.as_admin("guard/block", json!({"country": "fr", "hours": 1})).await.ok();
        assert_eq!(in_force(&app).await["blocked"], json!([{"country": "FR", "until": block["until"]}]));
        app.advance(60).await;
        app.request(about(FRENCH, "signup")).await.refused(403, "OTP_DESTINATION_BLOCKED");
        app.request(british(0)).await.ok();
        let standing = app.as_admin("targets/search", json!({"target": FRENCH})).await.ok();
        assert_eq!(
            standing["holds"],
            json!([{"reason": "country_blocked", "scope": "all", "until": block["until"]}])
        );
        assert_eq!(standing["refusals"][0]["result"], "country_blocked");

        app.advance(3540).await;
        app.request(about(FRENCH, "signup")).await.ok();
        let all = in_force(&app).await;
        assert!(all["blocked"] == json!([]) && all["trusted"][0]["country"] == "FR");
    }
}

#[tokio::test]
async fn a_blocked_network_gets_no_paid_message_until_support_ends_that() {
    let app = TestApp::with(NO_LIMITS).await;
    for network in ["10.20.0.0/16", "2001:db8:1::7"] {
        app.as_admin("guard/block", json!({"network": network})).await.ok();
    }
    for ip in ["10.20.0.1", "10.20.255.9", "::ffff:10.20.3.4", "2001:db8:1:ffff::1"] {
        app.from_ip(ip, app.request(british(0))).await.refused(403, "OTP_DESTINATION_BLOCKED");
    }
    app.from_ip("10.21.0.1", app.request(british(0))).await.ok();
    app.from_ip("10.20.0.1", app.request(about(EMAIL, "signup"))).await.ok();

    app.as_admin("guard/block", json!({"network": "10.20.9.9/16", "hours": 0})).await.ok();
    app.advance(60).await;
    app.from_ip("10.20.0.1", app.request(british(1))).await.ok();
    assert_eq!(in_force(&app).await["blocked"][0]["network"], "2001:db8:1::/48");
}

#[tokio::test]
async fn a_block_stops_second_factors_notices_and_codes_that_were_queued_before_it() {
    let app = TestApp::with(&format!("contexts.2fa.dispatch = \"queued\"\n{NO_LIMITS}")).await;
    app.with_second_factor(EMAIL, PHONE).await;
    let other = app.sign_in(OTHER_PHONE).await;
    let texts = async || app.messages(PHONE).await.len() + app.messages(OTHER_PHONE).await.len();
    let before = texts().await;
    app.request(about(PHONE, "2fa")).await.ok();
    app.as_admin("guard/block", json!({"country": "GB"})).await.ok();
    app.advance(60).await;
    app.login(EMAIL, PASSWORD).await.refused(403, "OTP_DESTINATION_BLOCKED");
    app.as_admin(&format!("users/{}/secure", text(&other["user"]["id"])), json!({"keep": OTHER_PHONE}))
        .await
        .ok();
    assert_eq!(texts().await, before);
}

#[tokio::test]
async fn reading_the_rulings_adds_no_call_and_most_requests_do_not_read_them() {
    let app = TestApp::with(&format!("default_region = \"GB\"\n{NO_LIMITS}")).await;
    let mut seen = Vec::new();
    for (n, pause) in [(0, 0), (1, 0), (2, 60)] {
        app.advance(pause).await;
        app.work().await;
        app.aws.take_calls();
        app.request(british(n)).await.ok();
        let calls = app.aws.take_calls();
        seen.push((calls.len(), calls.iter().any(|call| call.body.contains("RULINGS"))));
    }
    let calls = seen[1].0;
    assert_eq!(seen, [(calls, true), (calls, false), (calls, true)]);
}

#[tokio::test]
async fn a_wide_network_is_trusted_as_a_whole() {
    let app =
        TestApp::with(&format!("default_region = \"GB\"\nguard.adaptive = \"block\"\n{NO_LIMITS}")).await;
    let ask = |n| app.from_ip("10.20.7.1", app.request(british(n)));
    for n in 0..40 {
        ask(n).await.ok();
    }
    app.work().await;
    ask(40).await.refused(403, "OTP_DESTINATION_BLOCKED");
    let trust = app.as_admin("guard/trust", json!({"network": "10.20.0.0/16"})).await.ok();
    assert_eq!(trust["network"], "10.20.0.0/16");
    app.advance(60).await;
    ask(40).await.ok();
}

#[tokio::test]
async fn a_place_that_cannot_be_meant_is_refused_with_the_reason() {
    let app = TestApp::with("allowed_countries = [\"GB\"]").await;
    for (field, place, words) in [
        ("country", "UK", "GB for the United Kingdom"),
        ("country", "France", "FR for France"),
        ("country", "FR", "not in allowed_countries"),
        ("network", "0.0.0.0/0", "no wider than /8"),
        ("network", "10.0.0.0/x", "a range such as"),
        ("network", "example.com", "an IP address"),
    ] {
        let refusal =
            app.as_admin("guard/trust", json!({field: place})).await.refused(400, "OTP_BAD_REQUEST");
        assert!(text(&refusal["message"]).contains(words), "{refusal}");
    }
    assert_eq!(in_force(&app).await, json!({"trusted": [], "blocked": []}));
}

#[tokio::test]
async fn the_list_is_bounded_and_what_has_ended_makes_room() {
    let app = TestApp::start().await;
    let block = |n: usize| app.as_admin("guard/block", json!({"network": format!("10.0.{n}.0"), "hours": 1}));
    block(199).await.ok();
    let mut item = app.items("RULINGS").await.remove(0);
    for n in 0..199 {
        item[format!("block 10.0.{n}.0/24")] = item["block 10.0.199.0/24"].clone();
    }
    let put = app.dynamodb().put_item().table_name("countersign");
    put.set_item(Some(serde_dynamo::to_item(item).unwrap())).send().await.unwrap();
    block(200).await.refused(409, "AUTH_CONFLICT");
    block(199).await.ok();
    app.advance(3600).await;
    block(200).await.ok();
    assert!(app.items("RULINGS").await[0].as_object().unwrap().len() < 200);
}
