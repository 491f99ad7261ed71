//! The steps that most tests of accounts start with.

use serde_json::{Value, json};

use crate::{Call, TestApp, about, claims, text, with};

pub const PASSWORD: &str = "seven quiet herons";
pub const OTHER_PASSWORD: &str = "nine loud ravens";

pub fn access(tokens: &Value) -> &str {
    text(&tokens["accessToken"])
}

impl TestApp {
    pub fn register(&self, email: &str, password: &str) -> Call {
        self.post("/auth/register", json!({"email": email, "password": password}))
    }

    pub fn confirm(&self, email: &str, code: &str, registration: &Value) -> Call {
        self.post(
            "/auth/verify-otp",
            json!({"email": email, "otp": code, "registrationId": registration["registrationId"]}),
        )
    }

    pub fn login(&self, email: &str, password: &str) -> Call {
        self.post("/auth/login", json!({"email": email, "password": password}))
    }

    pub fn redeem(&self, proof: &Value) -> Call {
        self.post("/auth/token", json!({"proof": proof}))
    }

    pub fn refresh(&self, tokens: &Value) -> Call {
        self.post("/auth/refresh", json!({"refreshToken": tokens["refreshToken"]}))
    }

    pub fn me(&self, tokens: &Value) -> Call {
        self.call("GET", "/auth/me").bearer(access(tokens))
    }

    pub fn change(&self, tokens: &Value, changes: Value) -> Call {
        self.json("PATCH", "/auth/me", changes).bearer(access(tokens))
    }

    pub async fn proof(&self, target: &str, context: &str) -> Value {
        let sent = self.send(target, context).await;
        self.guess(&sent.id, &sent.code).await.ok()["proof"].clone()
    }

    /// Signs in by code, and gives the tokens.
    pub async fn sign_in(&self, target: &str) -> Value {
        self.redeem(&self.proof(target, "login").await).await.ok()
    }

    /// Makes an account with `PASSWORD`, and gives its tokens.
    pub async fn registered(&self, email: &str) -> Value {
        let registration = self.register(email, PASSWORD).await.ok();
        self.confirm(email, &self.code(email).await, &registration).await.ok();
        self.login(email, PASSWORD).await.ok()
    }

    /// The call that puts `target` on the account.
    pub async fn attach(&self, tokens: &Value, target: &str) -> Call {
        self.work().await;
        self.request(about(target, "signup")).bearer(access(tokens)).await.ok();
        self.verify(with(about(target, "signup"), "code", self.code(target).await)).bearer(access(tokens))
    }

    /// An account with `PASSWORD` and a second factor.
    pub async fn with_second_factor(&self, email: &str, phone: &str) -> Value {
        let tokens = self.registered(email).await;
        self.attach(&tokens, phone).await.await.ok();
        self.change(&tokens, json!({"twoFactor": true})).await.ok();
        self.work().await;
        tokens
    }

    /// A message to the Telegram bot.
    pub fn tell_bot(&self, from: i64, update_id: i64, text: &str) -> Call {
        let person = json!({"id": from, "type": "private"});
        let update =
            json!({"update_id": update_id, "message": {"from": person, "chat": person, "text": text}});
        self.post("/telegram/webhook", update)
            .header("x-telegram-bot-api-secret-token", &self.variables["TELEGRAM_WEBHOOK_SECRET"])
    }

    /// Resets the password to `OTHER_PASSWORD` by a code to `target`, and gives that code's verification.
    pub async fn reset_by(&self, target: &str) -> Value {
        self.work().await;
        let sent = self.send(target, "password_reset").await;
        let verified = self.guess(&sent.id, &sent.code).await.ok();
        let reset = json!({"proof": verified["proof"], "password": OTHER_PASSWORD});
        self.post("/auth/reset-password", reset).await.ok();
        verified
    }

    /// One of support's actions on the account of `tokens`.
    pub fn support(&self, action: &str, tokens: &Value, body: Value) -> Call {
        self.as_admin(&format!("users/{}/{action}", text(&tokens["user"]["id"])), body)
    }

    pub fn end_session(&self, caller: &Value, ended: &Value) -> Call {
        let path = format!("/auth/sessions/{}", text(&claims(&ended["accessToken"])["sid"]));
        self.as_member("DELETE", &path, caller)
    }

    /// A known device gets a challenge of its own, and anyone else the public one.
    pub async fn knows_device(&self, target: &str, device_token: &Value) -> bool {
        let public = self.request(about(target, "signup")).await.ok();
        let own = self.request(with(about(target, "signup"), "deviceToken", device_token.clone())).await;
        own.status == 200 && own.body["challengeId"] != public["challengeId"]
    }

    pub fn finish(&self, halfway: &Value, code: &str) -> Call {
        self.post("/auth/token", json!({"ticket": halfway["secondFactor"]["ticket"], "code": code}))
    }
}
