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
