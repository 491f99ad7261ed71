//! The Telegram bot, for tests that are about accounts.

use std::sync::atomic::{AtomicI64, Ordering};

use serde_json::{Value, json};

use crate::{TestApp, text};

impl TestApp {
    /// Gives the bot's reply, which is empty if the message went to the app.
    async fn ask_bot(&self, person: i64, mut message: Value) -> String {
        static NEXT: AtomicI64 = AtomicI64::new(1000);
        (message["from"], message["chat"]) =
            (json!({"id": person}), json!({"id": person, "type": "private"}));
        let before = self.messages(&person.to_string()).await.len();
        let update = json!({"update_id": NEXT.fetch_add(1, Ordering::Relaxed), "message": message});
        let secret = &self.variables["TELEGRAM_WEBHOOK_SECRET"];
        self.post("/telegram/webhook", update).header("x-telegram-bot-api-secret-token", secret).await.ok();
        self.messages(&person.to_string()).await[before..].iter().map(|it| text(&it["text"])).collect()
    }

    /// Joins the account that has `target`, by a code to it.
    pub async fn join_telegram(&self, person: i64, target: &str) {
        let contact = json!({"contact": {"phone_number": target, "user_id": person}});
        self.ask_bot(person, if target.contains('@') { json!({"text": target}) } else { contact }).await;
        let reply = self.ask_bot(person, json!({"text": self.code(target).await})).await;
        assert!(reply.contains("linked"), "{reply}");
    }

    pub async fn start_link(&self, tokens: &Value) -> String {
        let link = self.as_member("POST", "/api/v1/portal/link-telegram", tokens).await.ok();
        text(&link["url"]).split_once("start=").unwrap().1.to_owned()
    }

    /// Says whether the link worked.
    pub async fn follow_link(&self, person: i64, token: &str) -> bool {
        self.ask_bot(person, json!({"text": format!("/start {token}")})).await;
        self.ask_bot(person, json!({"text": "yes"})).await;
        self.bot_admits(person).await
    }

    /// Whether this person's messages go to the app.
    pub async fn bot_admits(&self, person: i64) -> bool {
        self.ask_bot(person, json!({"text": "hello"})).await.is_empty()
    }
}
