//! What a deleted account leaves behind.

use aws_sdk_dynamodb::types::AttributeValue;
use countersign_tests::*;
use serde_json::{Value, json};

const TELEGRAM_ID: i64 = 7_000_123_456;

async fn tell_bot(app: &TestApp, update_id: i64, text: &str) {
    app.tell_bot(TELEGRAM_ID, update_id, text).await.ok();
}

#[tokio::test]
async fn with_the_webhooks_receiver_down_no_identifier_outlives_the_account() {
    let down = Server::start(axum::Router::new()).await;
    let app = TestApp::with(&format!("webhook.url = \"{}\"\n{NO_LIMITS}", down.url)).await;
    let second_email = "later@example.com";
    let (tokens, other) = (app.registered(EMAIL).await, app.login(EMAIL, PASSWORD).await.ok());
    app.refresh(&other).await.ok();
    for target in [PHONE, OTHER_PHONE, second_email] {
        app.attach(&tokens, target).await.await.ok();
    }
    app.work().await;
    tell_bot(&app, 1, "/start").await;
    tell_bot(&app, 2, second_email).await;
    tell_bot(&app, 3, &app.code(second_email).await).await;
    assert!(app.last_text(second_email).await.contains("Telegram was linked"));
    tell_bot(&app, 4, "hello").await;
    app.call("DELETE", "/auth/me/telegram").bearer(access(&tokens)).await.ok();
    app.login(second_email, "wrong").await.refused(401, "AUTH_INVALID_CREDENTIALS");
    app.work().await;
    assert!(app.items("JOB#").await.len() > 4);

    app.call("DELETE", "/auth/me").bearer(access(&tokens)).await.ok();
    assert!(app.last_text(second_email).await.contains("deleted"));
    let identifiers =
        [EMAIL, second_email, &PHONE[1..], &OTHER_PHONE[1..], &TELEGRAM_ID.to_string(), "SESSION#"];
    for item in app.items("").await.iter().map(ToString::to_string) {
        assert!(identifiers.iter().all(|identifier| !item.contains(identifier)), "{item}");
    }
}

/// Takes items out of `byOwner`, or puts them back, as if the index lagged.
async fn set_listed(app: &TestApp, items: &[Value], is_listed: bool) {
    let string = |value: &Value| AttributeValue::S(text(value).to_owned());
    for item in items.iter().filter(|item| item["ownerPk"].is_string()) {
        let owner = if is_listed { &item["ownerPk"] } else { &json!("not yet") };
        let update = app.dynamodb().update_item().table_name(&app.variables["OTP_TABLE"]);
        let update = update.key("pk", string(&item["pk"])).key("sk", string(&item["sk"]));
        let update =
            update.update_expression("SET ownerPk = :owner").condition_expression("attribute_exists(pk)");
        // One that is erased already is refused.
        drop(update.expression_attribute_values(":owner", string(owner)).send().await);
    }
}

async fn items_with(app: &TestApp, identifier: &str) -> Vec<String> {
    app.items("").await.iter().map(ToString::to_string).filter(|item| item.contains(identifier)).collect()
}

#[tokio::test]
async fn a_proof_ends_with_its_account_though_the_index_does_not_list_it_yet() {
    let app = TestApp::with(NO_LIMITS).await;
    let tokens = app.sign_in(EMAIL).await;
    let proof = app.proof(EMAIL, "login").await;
    set_listed(&app, &app.items("CHALLENGE#").await, false).await;

    app.call("DELETE", "/auth/me").bearer(access(&tokens)).await.ok();
    app.redeem(&proof).await.refused(401, "AUTH_INVALID_TOKEN");
}

#[tokio::test]
async fn what_the_index_lists_late_is_erased_too_and_a_return_is_spared() {
    for by_support in [false, true] {
        let app = TestApp::with(NO_LIMITS).await;
        let tokens = app.sign_in(EMAIL).await;
        app.send(EMAIL, "login").await;
        let late = app.items("CHALLENGE#").await;
        set_listed(&app, &late, false).await;
        match by_support {
            true => app.as_admin("targets/erase", json!({"target": EMAIL})).await.ok(),
            false => app.call("DELETE", "/auth/me").bearer(access(&tokens)).await.ok(),
        };
        app.work().await;
        assert_eq!(app.items("CHALLENGE#").await.len(), 1);

        set_listed(&app, &late, true).await;
        app.advance(1).await;
        let returned = app.send(EMAIL, "signup").await;
        app.advance(60).await;
        app.work().await;
        assert_eq!(app.items("CHALLENGE#").await.len(), 1);
        app.guess(&returned.id, &returned.code).await.ok();
        assert_eq!(app.items("JOB#").await, [] as [Value; 0]);
    }
}

#[tokio::test]
async fn a_ticket_that_is_offered_after_an_erasure_leaves_no_record_under_the_erased_id() {
    let app = TestApp::with(NO_LIMITS).await;
    let tokens = app.with_second_factor(EMAIL, PHONE).await;
    let halfway = app.login(EMAIL, PASSWORD).await.ok();
    let code = app.code(PHONE).await;
    app.call("DELETE", "/auth/me").bearer(access(&tokens)).await.ok();

    app.finish(&halfway, &code).await.refused(401, "AUTH_INVALID_TOKEN");
    let resend = json!({"ticket": halfway["secondFactor"]["ticket"]});
    app.post("/auth/resend-otp", resend).await.refused(401, "AUTH_INVALID_TOKEN");
    assert_eq!(items_with(&app, &format!("USER#{}", text(&tokens["user"]["id"]))).await, [""; 0]);
}

#[tokio::test]
async fn a_conversation_that_only_named_the_address_goes_with_it() {
    let app = TestApp::with(NO_LIMITS).await;
    let tokens = app.sign_in(EMAIL).await;
    tell_bot(&app, 1, EMAIL).await;
    assert!(items_with(&app, EMAIL).await.iter().any(|item| item.contains("TELEGRAM#")));

    app.call("DELETE", "/auth/me").bearer(access(&tokens)).await.ok();
    app.work().await;
    assert_eq!(items_with(&app, EMAIL).await, [""; 0]);
}

#[tokio::test]
async fn support_can_unlink_a_chat() {
    let app = TestApp::with(NO_LIMITS).await;
    tell_bot(&app, 1, EMAIL).await;
    tell_bot(&app, 2, &app.code(EMAIL).await).await;
    let user = app.sign_in(EMAIL).await["user"].clone();
    let found = app.as_admin(&format!("users/{}/remove-identities", text(&user["id"])), json!({})).await.ok();
    assert_eq!((&user["telegramId"], &found["user"]["telegramId"]), (&json!(TELEGRAM_ID), &Value::Null));
}

#[tokio::test]
async fn deleting_an_account_does_not_reset_a_telegram_users_count_of_sends() {
    let app = TestApp::with("limits.per_ip = [{ max = 2, seconds = 3600 }]").await;
    tell_bot(&app, 1, "first@example.com").await;
    tell_bot(&app, 2, EMAIL).await;
    tell_bot(&app, 3, &app.code(EMAIL).await).await;
    let tokens = app.sign_in(EMAIL).await;
    app.call("DELETE", "/auth/me").bearer(access(&tokens)).await.ok();
    app.work().await;

    // The send that was verified has gone back, so there is room for one more.
    tell_bot(&app, 4, "second@example.com").await;
    tell_bot(&app, 5, "third@example.com").await;
    assert_eq!(app.messages("second@example.com").await.len(), 1);
    assert_eq!(app.messages("third@example.com").await.len(), 0);
}

/// An account with this many records on its address, and this many sessions with a token each.
async fn account_with_history(app: &TestApp, records: usize, sessions: usize) -> Value {
    let tokens = app.sign_in(EMAIL).await;
    app.work().await;
    let rename =
        |n: usize, item: &mut Value, key: &str| item[key] = json!(format!("{}-{n}", text(&item[key])));
    app.copy(&app.items("EVENT#").await[0], records, |n, event| rename(n, event, "sk")).await;
    for item in app.items("SESSION#").await {
        app.copy(&item, sessions, |n, item| rename(n, item, "pk")).await;
    }
    app.aws.take_calls();
    tokens
}

#[tokio::test]
async fn a_long_history_is_erased_in_pages_and_a_failed_try_keeps_its_place() {
    let app = TestApp::with(NO_LIMITS).await;
    let tokens = account_with_history(&app, 450, 80).await;
    let deleted = app.call("DELETE", "/auth/me").bearer(access(&tokens));
    deleted.await.ok();
    let queries = app.aws.take_operations().into_iter().filter(|operation| operation == "Query");
    assert!(queries.count() < 35, "the reply waits for one page of each list");
    assert!(app.items("EVENT#").await.len() > 300);

    // Each try fails after a few pages. A try that began from the top would never pass the newer records.
    let newer = app.items("EVENT#").await.remove(0);
    let later = format!("EVENT#0#{:014}", app.started_at.plus(1).0);
    app.copy(&newer, 450, |n, event| event["sk"] = json!(format!("{later}#{n}"))).await;
    for tries in 0.. {
        assert!(tries < 20, "the erasure makes no progress");
        let (of_sweep, of_try) = (16, if app.items("SESSION#").await.is_empty() { 3 } else { 30 });
        app.aws.fail_after("Query", of_sweep + of_try, ALWAYS, Fault::Refuse);
        app.advance(60).await;
        app.work().await;
        app.aws.heal();
        if app.items("JOB#").await.is_empty() {
            break;
        }
    }
    assert_eq!((app.items(&later).await.len(), app.items("EVENT#").await.len()), (450, 450));
    assert_eq!(app.items("SESSION#").await.len(), 0);
}

#[tokio::test]
#[ignore = "slow; `make backlogs` runs it"]
async fn a_very_long_history_is_erased_within_the_workers_memory() {
    let app = Setup::new(NO_LIMITS).with_timeouts().start().await;
    let tokens = account_with_history(&app, 72_000, 500).await;
    let began = std::time::Instant::now();
    app.call("DELETE", "/auth/me").bearer(access(&tokens)).await.ok();
    println!("the reply took {:?} and {} store calls", began.elapsed(), app.aws.take_calls().len());

    let (mut worker, mut sweeps) = (Lambda::start("otp-worker", &app.variables).await, 0);
    let is_erasure = |job: &Value| job["task"]["kind"] == "erase";
    while let Some(job) = app.items("JOB#").await.into_iter().find(is_erasure) {
        // This stands in for the minute between two sweeps.
        app.copy(&job, 1, |_, job| (job["heldUntil"], job["timeSk"]) = (json!(0), json!("00000000000001")))
            .await;
        worker.invoke(event("otp-worker-sweep.json")).await;
        sweeps += 1;
    }
    println!("72,000 records and 500 sessions: {sweeps} sweeps, {} MiB", worker.peak_memory());
    assert_eq!((app.items("EVENT#").await.len(), app.items("SESSION#").await.len()), (0, 0));
    assert!(worker.peak_memory() < 256);
}

#[tokio::test]
async fn the_challenge_of_a_phone_that_was_never_verified_goes_and_other_peoples_stay() {
    let down = Server::start(axum::Router::new()).await;
    let app = TestApp::with(&format!("webhook.url = \"{}\"\n{NO_LIMITS}", down.url)).await;
    let (leaver, stayer) = (app.sign_in(EMAIL).await, app.sign_in("stays@example.com").await);
    let ask = |tokens: &Value, phone| app.request(about(phone, "signup")).bearer(access(tokens));
    let visitors = app.send(PHONE, "signup").await;
    let stayers = ask(&stayer, PHONE).await.ok()["challengeId"].clone();
    let own = ask(&leaver, PHONE).await.ok()["challengeId"].clone();
    app.guess(text(&own), &wrong(&app.code(PHONE).await)).await.refused(400, "OTP_INVALID_CODE");
    app.aws.fail("Publish", 1, Fault::Refuse);
    ask(&leaver, OTHER_PHONE).await.refused(502, "OTP_DELIVERY_FAILED");
    tell_bot(&app, 1, "mistyped@example.com").await;
    tell_bot(&app, 2, EMAIL).await;
    tell_bot(&app, 3, &app.code(EMAIL).await).await;
    let others = async || [items_with(&app, &visitors.id).await, items_with(&app, text(&stayers)).await];
    let before = others().await;

    app.call("DELETE", "/auth/me").bearer(access(&leaver)).await.ok();
    app.advance(60).await;
    app.work().await;
    for gone in [&OTHER_PHONE[1..], "mistyped@example.com"] {
        assert_eq!(items_with(&app, gone).await, [""; 0]);
    }
    assert!(items_with(&app, text(&own)).await.iter().all(|item| item.contains(r#""sk":"STATE""#)));
    assert_eq!(others().await.map(|items| items.len()), before.map(|items| items.len()));
    assert_eq!(app.items("PERSON#").await.len(), 1);
    app.guess(&visitors.id, &visitors.code).await.ok();
}

#[tokio::test]
async fn a_send_that_is_under_way_during_an_erasure_leaves_nothing() {
    let app = TestApp::start().await;
    app.aws.fail("Publish", 1, Fault::Hold);
    let erase = async {
        app.as_admin("targets/erase", json!({"target": PHONE})).await.ok();
        app.advance(8).await;
        app.work().await;
    };
    // The provider may have timed out by then, and either way the request leaves a record.
    tokio::join!(app.request(about(PHONE, "signup")), app.aws.while_held(erase));
    assert!(!items_with(&app, PHONE).await.is_empty());
    app.advance(60).await;
    app.work().await;
    assert_eq!(items_with(&app, PHONE).await, [""; 0]);
}
