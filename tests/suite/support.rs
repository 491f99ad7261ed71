//! What support is told: who is held back and why, and lists that are longer than a page.

use std::collections::BTreeSet;

use countersign_tests::*;
use serde_json::{Value, json};

const STAFF: &str = "admin_domains = [\"staff.example\"]";

fn get(app: &TestApp, path: &str) -> Call {
    app.call("GET", &format!("/admin/{path}")).bearer(&app.variables["OTP_ADMIN_KEY"])
}

async fn standing(app: &TestApp, target: &str) -> Value {
    app.as_admin("targets/search", json!({"target": target})).await.ok()
}

fn named(holds: &Value) -> Vec<String> {
    holds
        .as_array()
        .unwrap()
        .iter()
        .map(|it| format!("{} {}", text(&it["reason"]), text(&it["scope"])))
        .collect()
}

fn rows(list: &Value) -> Vec<Value> {
    list.as_array().unwrap().clone()
}

#[tokio::test]
async fn only_a_sign_in_code_for_staff_needs_no_puzzle() {
    let carriers = Carriers::start().await;
    let settings = format!("{STAFF}\nturnstile = {{ enabled = true, base_url = \"CARRIERS\" }}");
    let app = carriers.setup(&settings).start().await;
    for (target, context) in
        [("bo@staff.example", "signup"), ("bo@a.staff.example", "login"), (PHONE, "login")]
    {
        app.request(about(target, context)).await.refused(403, "OTP_DESTINATION_BLOCKED");
    }
    let staff = app.sign_in("bo@staff.example").await;
    app.call("GET", "/admin/guard").bearer(access(&staff)).await.ok();
}

#[tokio::test]
async fn closed_sign_up_lets_staff_in_by_a_code_and_nobody_else() {
    let app = TestApp::with(&format!("{STAFF}\naccounts.allow_signup = false")).await;
    for (target, context) in [(EMAIL, "login"), ("bo@staff.example", "password_reset")] {
        app.request(about(target, context)).await.ok();
        assert!(app.messages(target).await.is_empty());
    }
    app.register("bo@staff.example", PASSWORD).await.refused(403, "AUTH_FORBIDDEN");
    let staff = app.sign_in("bo@staff.example").await;
    app.call("GET", "/admin/guard").bearer(access(&staff)).await.ok();
}

#[tokio::test]
async fn every_hold_is_named_with_its_end_and_unlock_says_which_it_lifted() {
    let limits = "[limits]\nlock_after_failures = 1\nper_ip = []\nper_target = [{ max = 2, seconds = 600 }]\n\
                  per_account = [{ max = 2, seconds = 900 }]";
    let app = TestApp::with(limits).await;
    let tokens = app.registered(EMAIL).await;
    let App { uri, .. } = app.add_app(&tokens).await;
    assert_eq!(standing(&app, EMAIL).await["holds"], json!([]));

    app.second_step("totp", &wrong(&app.app_code(&uri, 0).await))
        .await
        .await
        .refused(400, "OTP_INVALID_CODE");
    assert!(standing(&app, EMAIL).await["lockedUntil"].is_string());
    for _ in 0..2 {
        app.login(EMAIL, "not the password").await.refused(401, "AUTH_INVALID_CREDENTIALS");
    }
    app.work().await;
    app.miss(EMAIL, "login").await;
    let id = text(&tokens["user"]["id"]);
    app.as_admin(&format!("users/{id}/disable"), json!({})).await.ok();
    let held = standing(&app, EMAIL).await;
    let liftable =
        ["app_locked all", "password_tries new_devices", "locked new_devices", "quota new_devices"];
    assert_eq!(named(&held["holds"]), [&["disabled all"][..], &liftable].concat());
    assert!(held["userId"] == id && held["holds"][0]["until"].is_null());

    let after = app.as_admin("targets/unlock", json!({"target": EMAIL})).await.ok();
    assert_eq!(named(&after["lifted"]), liftable);
    assert_eq!(named(&after["holds"]), ["disabled all"]);
}

#[tokio::test]
async fn a_known_devices_password_lock_and_a_second_factors_lock_show_under_the_address() {
    let limits = "[limits]\nlock_after_failures = 1\nper_account = [{ max = 1, seconds = 900 }]";
    let app = TestApp::with(limits).await;
    let tokens = app.registered(EMAIL).await;
    let from_device = |password: &str| {
        app.post(
            "/auth/login",
            json!({"email": EMAIL, "password": password, "deviceToken": tokens["deviceToken"]}),
        )
    };
    app.advance(1).await;
    from_device("not the password").await.refused(401, "AUTH_INVALID_CREDENTIALS");
    from_device(PASSWORD).await.refused(429, "OTP_RATE_LIMIT");
    assert_eq!(named(&standing(&app, EMAIL).await["holds"]), ["password_tries known_device"]);
    app.advance(900).await;
    assert_eq!(standing(&app, EMAIL).await["holds"], json!([]));

    let email = "bo@example.com";
    app.with_second_factor(email, PHONE).await;
    let halfway = app.login(email, PASSWORD).await.ok();
    app.finish(&halfway, &wrong(&app.code(PHONE).await)).await.refused(400, "OTP_INVALID_CODE");
    let after = app.as_admin("targets/unlock", json!({"target": email})).await.ok();
    assert_eq!(
        (named(&after["lifted"]), &after["holds"]),
        (vec!["locked second_factor".to_owned()], &json!([]))
    );
    app.advance(60).await;
    app.login(email, PASSWORD).await.ok();
}

#[tokio::test]
async fn a_doubted_request_is_listed_once_if_it_was_refused_and_not_at_all_if_it_was_sent() {
    for (mode, listed) in [("watch", json!([])), ("block", json!([["unusual", "new_country"]]))] {
        let app = TestApp::with(&format!("guard.adaptive = \"{mode}\"\n{NO_LIMITS}")).await;
        for n in 0..=30 {
            app.request(about(&format!("+33612{n:02}3456"), "signup")).await;
        }
        let refusals = rows(&standing(&app, "+33612303456").await["refusals"]);
        assert_eq!(Value::from_iter(refusals.iter().map(|it| json!([it["result"], it["rule"]]))), listed);
    }
}

#[tokio::test]
async fn an_accounts_record_and_the_admins_go_on_past_a_hundred_rows() {
    let app = TestApp::start().await;
    let tokens = app.sign_in(EMAIL).await;
    let id = text(&tokens["user"]["id"]);
    app.advance(1).await;
    for _ in 0..101 {
        app.as_admin(&format!("users/{id}/enable"), json!({})).await.ok();
    }
    app.advance(1).await;
    let first = get(&app, "audit").await.ok();
    let second = get(&app, &format!("audit?cursor={}", text(&first[99]["cursor"]))).await.ok();
    assert_eq!((rows(&first).len(), rows(&second).len(), &second[1]["cursor"]), (100, 2, &Value::Null));

    let page = |cursor: &Value| app.as_admin("users/search", json!({"target": id, "cursor": cursor}));
    let first = page(&Value::Null).await.ok();
    let second = page(&first["cursor"]).await.ok();
    let older: BTreeSet<_> =
        second["audit"].as_array().unwrap().iter().map(|it| text(&it["action"])).collect();
    assert_eq!(
        (rows(&first["audit"]).len(), rows(&second["audit"]).len(), &second["cursor"]),
        (100, 3, &Value::Null)
    );
    assert_eq!(older, ["account_created", "enable", "sign_in_otp_email"].into());
    for cursor in ["\u{0}", "~~", "é", "#"] {
        page(&json!(cursor)).await.ok();
    }
}

#[tokio::test]
async fn a_timeline_and_the_refusals_go_on_past_a_hundred_rows() {
    let settings = "allowed_countries = [\"GB\"]\ncontexts.signup.cooldown_seconds = 0";
    let app = TestApp::with(&format!("{settings}\n{NO_LIMITS}")).await;
    let mut id = String::new();
    for _ in 0..51 {
        id = text(&app.request(about(EMAIL, "signup")).await.ok()["challengeId"]).to_owned();
        app.advance(1).await;
    }
    // Only a few refusals in an hour go on record.
    for _ in 0..11 {
        app.advance(3600).await;
        for _ in 0..10 {
            app.guess(&id, "000000").await.refused(410, "OTP_EXPIRED");
            app.request(about("+33612003456", "signup")).await.refused(403, "OTP_DESTINATION_BLOCKED");
        }
    }
    let first = get(&app, &format!("challenges/{id}")).await.ok();
    let second = get(&app, &format!("challenges/{id}?cursor={}", text(&first["cursor"]))).await.ok();
    let sizes = |page: &Value| ["requests", "dispatches", "attempts"].map(|list| rows(&page[list]).len());
    assert_eq!((sizes(&first), sizes(&second), &second["cursor"]), ([0, 0, 100], [51, 51, 10], &Value::Null));

    let first = standing(&app, "+33612003456").await;
    let second = app
        .as_admin("targets/search", json!({"target": "+33612003456", "cursor": first["cursor"]}))
        .await
        .ok();
    assert_eq!((rows(&first["refusals"]).len(), rows(&second["refusals"]).len()), (100, 10));
    assert_eq!(named(&first["holds"]), ["country_not_allowed all"]);
}
