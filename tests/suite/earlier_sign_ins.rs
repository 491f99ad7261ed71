//! Sessions and tokens that name no way in and no trust, as commit 93036ae issued them. They go on working, and they end.

use countersign_tests::*;
use rules::time::Timestamp;
use serde_json::{Value, json};

const ENDED: &str = "AUTH_INVALID_TOKEN";

/// One account with a password, a phone and an app, and what was given out for it.
async fn restored() -> (TestApp, Value) {
    let mut fixture: Value = serde_json::from_str(include_str!("../fixtures/sign-ins-1.json")).unwrap();
    let app = Setup::new(NO_WAITING)
        .at(Timestamp(fixture["held"]["at"].as_i64().unwrap()))
        .variable("OTP_PUBLIC_URL", "https://auth.example.com")
        .variable("OTP_SECRET", "a root secret for the fixtures only")
        .start()
        .await;
    for item in fixture["items"].as_array().unwrap() {
        let item = serde_json::from_value::<serde_dynamo::Item>(item.clone()).unwrap().into();
        app.dynamodb().put_item().table_name("countersign").set_item(Some(item)).send().await.unwrap();
    }
    (app, fixture["held"].take())
}

fn login_on_remembered_device(app: &TestApp, held: &Value) -> Call {
    let trusted = text(&held["remembered"]["trustedDevice"]);
    app.post("/auth/login", json!({"email": EMAIL, "password": PASSWORD, "trustedDevice": trusted}))
}

fn finish(app: &TestApp, halfway: &Value, held: &Value) -> Call {
    let ticket = &halfway["secondFactor"]["ticket"];
    app.post("/auth/token", json!({"ticket": ticket, "recoveryCode": held["recoveryCodes"][0]}))
}

#[tokio::test]
async fn all_of_it_still_works_and_a_skipped_second_factor_is_not_fresh() {
    let (app, held) = restored().await;
    for name in ["own", "remembered", "skipped", "byPhone"] {
        app.me(&app.refresh(&held[name]).await.ok()).await.ok();
    }
    app.me(&login_on_remembered_device(&app, &held).await.ok()).await.ok();
    app.me(&finish(&app, &held["halfway"], &held).await.ok()).await.ok();
    app.redeem(&held["proof"]).await.ok();
    let check = app.post("/api/v1/voice/check-token", held["call"].clone());
    check.bearer(&app.variables["OTP_VOICE_KEY"]).await.ok();
    assert!(app.knows_device(PHONE, &held["byPhone"]["deviceToken"]).await);
    assert!(app.follow_link(7, text(&held["link"])).await);
    app.as_member("DELETE", "/auth/totp", &held["skipped"]).await.refused(403, "AUTH_NOT_FRESH");
}

#[tokio::test]
async fn a_session_ends_with_its_kind_of_way_in_unless_it_is_the_callers() {
    for (caller, outcome) in [("own", ENDED), ("byPhone", "ok")] {
        let (app, held) = restored().await;
        app.as_member("DELETE", "/auth/me/phone", &held[caller]).await.ok();
        assert_eq!(app.refresh(&held["byPhone"]).await.outcome(), outcome);
        app.refresh(&held["remembered"]).await.ok();
    }
}

#[tokio::test]
async fn ending_a_remembered_device_ends_its_trust_even_after_it_has_confirmed_who_it_is() {
    for confirms in [false, true] {
        let (app, held) = restored().await;
        let mut device = held["remembered"].clone();
        if confirms {
            let body = json!({"email": EMAIL, "password": PASSWORD, "reauthenticate": true});
            let halfway = app.post("/auth/login", body).bearer(access(&device)).await.ok();
            device = finish(&app, &halfway, &held).await.ok();
        }
        app.end_session(&held["own"], &device).await.ok();
        login_on_remembered_device(&app, &held).await.refused(401, ENDED);
    }
}
