//! `countersign telegram set-webhook`.

use delivery::telegram::Bot;
use runtime::StartError;
use runtime::environment::Environment;
use runtime::languages::{ENGLISH, primary};
use runtime::settings::Settings;
use serde_json::{Value, json};

use crate::outcome::Stop;

/// Points the bot at the deployment at `base_url`, and gives it its menu in each language. Gives the webhook's URL.
pub async fn set_webhook(environment: &Environment, base_url: &str) -> Result<String, Stop> {
    let settings = Settings::load(environment)?;
    let (bot, phrases) = (Bot::new(&settings, environment)?, hooks::telegram::phrases(&settings)?);
    let url = webhook_url(base_url);
    let secret = environment.require("TELEGRAM_WEBHOOK_SECRET")?;
    if secret.len() > 256 || !secret.bytes().all(|c| c.is_ascii_alphanumeric() || b"_-".contains(&c)) {
        return Err(StartError::new(
            "TELEGRAM_WEBHOOK_SECRET",
            "Telegram takes up to 256 of A-Z, a-z, 0-9, _ and -",
        )
        .into());
    }
    call(&bot, "setWebhook", &json!({"url": url, "secret_token": secret, "allowed_updates": ["message"]}))
        .await?;
    // Telegram knows a language by its two letters, and the menu with none is for everyone else.
    for language in [""].into_iter().chain(phrases.languages().filter(|it| *it != ENGLISH).map(primary)) {
        let describe = |name| json!({"command": name, "description": phrases.render(language, &format!("command_{name}"), &minijinja::context! {})});
        call(&bot, "setMyCommands", &json!({"commands": (["start", "resend", "cancel", "link"].map(describe)), "language_code": language})).await?;
    }
    Ok(url)
}

pub fn webhook_url(base_url: &str) -> String {
    format!("{}/telegram/webhook", base_url.trim_end_matches('/').trim_end_matches("/telegram/webhook"))
}

pub async fn call(bot: &Bot, method: &str, body: &Value) -> Result<Value, Stop> {
    let said = |reason: &str| format!("Telegram's {method}: {reason}");
    let answer =
        bot.call(method, body).await.map_err(|failure| Stop::unreachable(said(&failure.detail)))?.body;
    if answer["ok"] == true {
        Ok(answer["result"].clone())
    } else {
        Err(Stop::refused(said(answer["description"].as_str().unwrap_or("refused"))))
    }
}
