//! What a deleted account leaves behind.

use countersign_tests::*;
use serde_json::json;

#[tokio::test]
async fn with_the_webhooks_receiver_down_no_identifier_outlives_the_account() {
    let down = Server::start(axum::Router::new()).await;
    let app = TestApp::with(&format!("webhook.url = \"{}\"\n{NO_LIMITS}", down.url)).await;
    let (second_email, telegram_id) = ("later@example.com", 7_000_123_456_i64);
    let (tokens, other) = (app.registered(EMAIL).await, app.login(EMAIL, PASSWORD).await.ok());
    app.refresh(&other).await.ok();
    for target in [PHONE, OTHER_PHONE, second_email] {
        app.attach(&tokens, target).await.await.ok();
    }
    let say = async |update_id: i64, text: &str| {
        let person = json!({"id": telegram_id, "type": "private"});
        let update =
            json!({"update_id": update_id, "message": {"from": person, "chat": person, "text": text}});
        let secret = &app.variables["TELEGRAM_WEBHOOK_SECRET"];
        app.post("/telegram/webhook", update).header("x-telegram-bot-api-secret-token", secret).await.ok();
    };
    app.work().await;
    say(1, "/start").await;
    say(2, second_email).await;
    say(3, &app.code(second_email).await).await;
    assert!(app.last_text(second_email).await.contains("Telegram was linked"));
    say(4, "hello").await;
    app.call("DELETE", "/auth/me/telegram").bearer(access(&tokens)).await.ok();
    app.login(second_email, "wrong").await.refused(401, "AUTH_INVALID_CREDENTIALS");
    app.work().await;
    assert!(app.items("JOB#").await.len() > 4);

    app.call("DELETE", "/auth/me").bearer(access(&tokens)).await.ok();
    assert!(app.last_text(second_email).await.contains("deleted"));
    let identifiers =
        [EMAIL, second_email, &PHONE[1..], &OTHER_PHONE[1..], &telegram_id.to_string(), "SESSION#"];
    for item in app.items("").await.iter().map(ToString::to_string) {
        assert!(identifiers.iter().all(|identifier| !item.contains(identifier)), "{item}");
    }
}
