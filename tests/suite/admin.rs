//! Support's routes, the aggregates and the metrics.

use countersign_tests::*;
use serde_json::{Value, json};

fn admin(app: &TestApp, path: &str, body: Value) -> Call {
    let call = if body.is_null() {
        app.call("GET", &format!("/admin/{path}"))
    } else {
        app.post(&format!("/admin/{path}"), body)
    };
    call.bearer(&app.variables["OTP_ADMIN_KEY"])
}

fn column<'a>(rows: &'a Value, name: &str) -> Vec<&'a str> {
    rows.as_array().unwrap().iter().map(|row| text(&row[name])).collect()
}

#[tokio::test]
async fn only_the_key_or_a_recent_mailed_code_at_an_exact_domain_gets_in() {
    let app = TestApp::with(&format!(
        "admin_domains = [\"Example.com\"]\ntest_targets.\"review@example.com\" = \"012345\"\n{NO_LIMITS}"
    ))
    .await;
    let search = |token: &str| app.post("/admin/challenges/search", json!({})).bearer(token);
    for key in ["", "guess", &app.variables["OTP_API_KEY"]] {
        search(key).await.refused(401, "AUTH_INVALID_TOKEN");
    }
    app.request(about("review@example.com", "login")).await.ok();
    let reviewer = app
        .redeem(&app.verify(with(about("review@example.com", "login"), "code", "012345")).await.ok()["proof"])
        .await
        .ok();
    let mut outsiders = vec![reviewer, app.registered(EMAIL).await];
    for email in [
        "a@sub.example.com",
        "a@notexample.com",
        "a@example.com.evil.example",
        "a@exаmple.com",
        "example.com@evil.example",
    ] {
        outsiders.push(app.sign_in(email).await);
    }
    for tokens in &outsiders {
        search(access(tokens)).await.refused(403, "AUTH_FORBIDDEN");
    }
    let staff = app.sign_in(EMAIL).await;
    search(access(&staff)).await.ok();
    assert_eq!(
        column(&admin(&app, "audit", Value::Null).await.ok(), "actor")
            .iter()
            .filter(|actor| **actor == EMAIL)
            .count(),
        1
    );
    app.advance(12 * 3600).await;
    search(access(&app.refresh(&staff).await.ok())).await.refused(403, "AUTH_NOT_FRESH");
}

#[tokio::test]
async fn a_search_pages_newest_first_without_a_scan_and_hides_what_is_past_retention() {
    let app = TestApp::with(NO_LIMITS).await;
    let mut ids = Vec::new();
    for n in 0..30 {
        let sent = app.send(PHONE, "signup").await;
        if n < 29 {
            app.guess(&sent.id, &sent.code).await.ok();
        }
        ids.insert(0, sent.id);
        app.advance(1).await;
    }
    for filter in [json!({}), json!({"target": "0044 (0)7400-123456"})] {
        let first = admin(&app, "challenges/search", filter.clone()).await.ok();
        let second =
            admin(&app, "challenges/search", with(filter.clone(), "cursor", first["cursor"].clone()))
                .await
                .ok();
        assert_eq!(
            [column(&first["challenges"], "challengeId"), column(&second["challenges"], "challengeId")]
                .concat(),
            ids
        );
        assert!(second["cursor"].is_null());
        assert_eq!(
            column(
                &admin(&app, "challenges/search", with(filter.clone(), "status", "open")).await.ok()["challenges"],
                "challengeId"
            ),
            ids[..1]
        );
        admin(&app, "challenges/search", with(filter, "cursor", "\u{0}~")).await.ok();
    }
    assert!(!app.aws.take_operations().contains(&"Scan".to_owned()));
    app.advance(86_400).await;
    assert_eq!(
        admin(&app, "challenges/search", json!({"target": PHONE})).await.ok()["challenges"],
        json!([])
    );
    admin(&app, &format!("challenges/{}", ids[0]), Value::Null).await.refused(404, "OTP_NOT_FOUND");
}

#[tokio::test]
async fn a_story_has_everything_but_the_code_and_a_challenge_can_be_cancelled() {
    let carriers = Carriers::start().await;
    let app = carriers
        .setup("channels.sms = [\"twilio\", \"sns\"]\ncontexts.signup.code_length = 10")
        .start()
        .await;
    carriers.answer("twilio", 500, json!({}));
    let sent = app.send(PHONE, "signup").await;
    app.advance(1).await;
    app.request(about(PHONE, "signup")).await.refused(429, "OTP_RATE_LIMIT");
    app.guess(&sent.id, &wrong(&sent.code)).header("user-agent", "Phone/1.0").await;
    let story = admin(&app, &format!("challenges/{}", sent.id), Value::Null).await.ok();
    assert_eq!(
        (column(&story["requests"], "result"), column(&story["attempts"], "userAgent")),
        (vec!["sent", "cooldown"], vec!["Phone/1.0"])
    );
    assert_eq!(
        (column(&story["dispatches"], "provider"), column(&story["dispatches"], "status")),
        (vec!["twilio", "sns"], vec!["failed", "accepted"])
    );
    let hash = app.items("CHALLENGE#").await[0]["codes"][0]["hash"].clone();
    assert!(!story.to_string().contains(&sent.code) && !story.to_string().contains(text(&hash)));

    assert_eq!(
        admin(&app, &format!("challenges/{}/cancel", sent.id), json!({})).await.ok()["status"],
        "cancelled"
    );
    app.guess(&sent.id, &sent.code).await.refused(404, "OTP_NOT_FOUND");
    let mut actions =
        app.items("AUDIT#").await.iter().map(|record| text(&record["action"]).to_owned()).collect::<Vec<_>>();
    actions.sort();
    assert_eq!(actions, ["cancel", "read_challenge"]);
    app.aws.fail("UpdateItem", 1, Fault::Refuse);
    admin(&app, &format!("challenges/{}", sent.id), Value::Null).await.refused(503, "OTP_UNAVAILABLE");
}

#[tokio::test]
async fn unlock_lifts_a_lock_and_a_suppression_and_erase_leaves_no_trace() {
    let app = TestApp::with("limits.lock_after_failures = 1").await;
    app.miss(EMAIL, "signup").await;
    Lambda::start("hooks", &app.variables).await.invoke(bounce_of(EMAIL)).await;
    app.request(about(EMAIL, "login")).await.refused(429, "OTP_LOCKED");
    let standing = &admin(&app, "challenges/search", json!({"target": EMAIL})).await.ok()["standing"];
    assert!(
        standing["lockedUntil"].is_string()
            && standing["suppressed"] == true
            && column(&standing["refusals"], "result") == ["locked"]
    );
    admin(&app, "targets/unlock", json!({"target": "ANA@example.com"})).await.ok();
    let (sent, other) = (app.send(EMAIL, "login").await, app.send(PHONE, "login").await);

    app.register(EMAIL, PASSWORD).await.ok();
    admin(&app, "targets/erase", json!({"target": EMAIL})).await.ok();
    let table = json!(app.items("").await).to_string();
    assert!(!table.contains(EMAIL) && !table.contains("argon2"), "{table}");
    app.guess(&sent.id, &sent.code).await.refused(404, "OTP_NOT_FOUND");
    app.guess(&other.id, &other.code).await.ok();
}

#[tokio::test]
async fn unlock_and_erase_take_a_bounce_off_ses_s_own_list_and_leave_a_complaint() {
    let app = TestApp::with(NO_LIMITS).await;
    let list = "/v2/email/suppression/addresses";
    let put_on_list = async |address: &str, reason| {
        let entry = json!({"EmailAddress": address, "Reason": reason});
        Call(client().put(format!("{}{list}", app.url)).json(&entry)).await.ok();
    };
    for (address, action) in [("a+b/c@example.com", "targets/unlock"), ("ben@example.com", "targets/erase")] {
        put_on_list(address, "BOUNCE").await;
        app.request(about(address, "signup")).await.ok();
        assert!(app.messages(address).await.is_empty());
        app.request(about(address, "login")).await.refused(403, "OTP_DESTINATION_BLOCKED");
        let lift = || admin(&app, action, json!({"target": address}));
        app.aws.fail("DeleteSuppressedDestination", 1, Fault::Refuse);
        lift().await.refused(503, "OTP_UNAVAILABLE");
        assert_eq!(lift().await.ok()["suppressed"], false);
        app.work().await;
        let sent = app.send(address, "login").await;
        app.guess(&sent.id, &sent.code).await.ok();
    }
    put_on_list(EMAIL, "COMPLAINT").await;
    admin(&app, "targets/unlock", json!({"target": EMAIL})).await.ok();
    app.call("GET", &format!("{list}/{EMAIL}")).await.ok();
}

#[tokio::test]
async fn an_account_can_be_found_disabled_and_freed_of_its_second_factor() {
    let app = TestApp::with(NO_LIMITS).await;
    let tokens = app.with_second_factor(EMAIL, PHONE).await;
    let id = admin(&app, "users/search", json!({"target": PHONE})).await.ok()["user"]["id"].clone();
    let act = |action: &str| admin(&app, &format!("users/{}/{action}", text(&id)), json!({}));
    assert_eq!(act("disable").await.ok()["disabled"], true);
    app.login(EMAIL, PASSWORD).await.refused(403, "AUTH_FORBIDDEN");
    app.redeem(&app.proof(EMAIL, "login").await).await.refused(403, "AUTH_FORBIDDEN");
    act("enable").await.ok();
    app.refresh(&tokens).await.refused(401, "AUTH_INVALID_TOKEN");
    assert!(column(&act("reset-two-factor").await.ok()["audit"], "action").contains(&"disable"));
    assert_eq!(app.login(EMAIL, PASSWORD).await.ok()["user"]["phone"], Value::Null);
    assert!(app.last_text(EMAIL).await.contains("second factor"));
}

#[tokio::test]
async fn the_worker_keeps_the_counts() {
    let app = TestApp::with("guard.prefix.narrow_sends = 1").await;
    app.registered(EMAIL).await;
    let sent = app.send(PHONE, "signup").await;
    app.request(about(OTHER_PHONE, "signup")).await.refused(403, "OTP_DESTINATION_BLOCKED");
    app.advance(25).await;
    app.guess(&sent.id, &sent.code).await.ok();
    let mail = app.items("DISPATCH#ses").await.remove(0);
    let delivery = json!({"eventType": "Delivery", "mail": {"messageId": mail["messageId"]}}).to_string();
    let notification = json!({"Sns": {"TopicArn": app.variables["OTP_SES_TOPIC"], "Message": delivery}});
    Lambda::start("hooks", &app.variables)
        .await
        .invoke(json!({"Records": [notification, notification]}))
        .await;
    app.work().await;
    let hours = admin(&app, "statistics", Value::Null).await.ok();
    let counts: serde_json::Map<_, _> = hours
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|hour| hour["counts"].as_object().unwrap().clone())
        .collect();
    assert_eq!(
        json!(counts),
        json!({
            "sent|email||ses": 1, "delivered|email||ses": 1, "verified|email||ses": 1, "sent|sms|GB|sns": 1, "verified|sms|GB|sns": 1,
            "seconds|10": 1, "seconds|30": 1, "refused|prefix": 1, "prefix|+447400": 1, "stopped|GB": 1,
            "registration|started": 1, "registration|finished": 1, "sign_in|pwd": 1,
        })
    );
}

#[tokio::test]
async fn a_log_line_carries_its_metrics_in_the_embedded_format() {
    let app = Setup::new("guard.per_hour = 4").variable("OTP_STACK", "acme").start().await;
    let mut function = Lambda::start("otp-request", &app.variables).await;
    for fault in [Some(STORE), Some("Publish"), None, None] {
        fault.into_iter().for_each(|operation| app.aws.fail(operation, ALWAYS, Fault::Refuse));
        function.http(event("otp-request-phone.json")).await;
        app.aws.heal();
    }
    let lines: Vec<Value> =
        function.stop().await.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for (line, metric) in lines.iter().zip(["Errors", "SendFailures", "Sent", "Refusals"]) {
        let declared = &line["_aws"]["CloudWatchMetrics"][0];
        assert!(line[metric] == 1 && column(&declared["Metrics"], "Name").contains(&metric), "{line}");
        assert!(
            line["Stack"] == "acme"
                && declared["Dimensions"] == json!([["Stack"]])
                && line["_aws"]["Timestamp"].as_i64() > Some(1 << 40)
        );
    }
    assert_eq!(lines[2]["BudgetUsedPercent"], 25);
}

#[tokio::test]
async fn a_filter_that_is_out_of_range_is_told_what_it_may_be() {
    let app = TestApp::start().await;
    let search = |status: &str| admin(&app, "challenges/search", json!({"status": status}));
    let refusal = search("done").await.refused(400, "OTP_BAD_REQUEST");
    let listed = text(&refusal["message"]).strip_prefix("status must be one of: ").unwrap();
    for status in listed.trim_end_matches('.').split(", ") {
        search(status).await.ok();
    }
    admin(&app, "audit?daysAgo=90", Value::Null).await.ok();
    let refusal = admin(&app, "audit?daysAgo=91", Value::Null).await.refused(400, "OTP_BAD_REQUEST");
    assert_eq!(refusal["message"], "daysAgo must be a whole number from 0 to 90.");
}
