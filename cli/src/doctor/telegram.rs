//! The bot's token, and where Telegram sends its updates.

use delivery::telegram::Bot;
use rules::time::HOUR;
use runtime::Runtime;
use serde_json::{Value, json};

use super::finding::{Check, Finding};
use super::{how_to_set, is_development};
use crate::outcome::Exit;
use crate::telegram::{call, webhook_url};
use crate::terminal::cell;

const CHECK: Check = Check("telegram");

/// `None` if Telegram is off.
pub async fn examine(runtime: &Runtime) -> Option<Finding> {
    let bot = Bot::of(runtime).transpose()?;
    let bot = match bot.and_then(|bot| runtime.environment.require("TELEGRAM_WEBHOOK_SECRET").map(|_| bot)) {
        Ok(bot) => bot,
        Err(error) => return Some(CHECK.problem(&error, how_to_set(&error.name))),
    };
    Some(match call(&bot, "getWebhookInfo", &json!({})).await {
        Ok(info) => webhook(runtime, &info),
        Err(stop) if stop.exit == Exit::Unreachable => {
            CHECK.unreachable(stop.message, "Check the network, and telegram.base_url.")
        }
        Err(stop) => {
            CHECK.problem(stop.message, "Check TELEGRAM_BOT_TOKEN against the one that @BotFather gives.")
        }
    })
}

fn webhook(runtime: &Runtime, info: &Value) -> Finding {
    let fix = format!("Run `countersign telegram set-webhook {}`.", runtime.public_url().unwrap_or("URL"));
    // Telegram keeps its last error long after the cause is gone.
    let is_failing = info["last_error_date"].as_i64().is_some_and(|at| {
        at > runtime.now().minus(HOUR).epoch_seconds() || info["pending_update_count"].as_u64() > Some(0)
    });
    match (info["url"].as_str().unwrap_or_default(), runtime.public_url().map(webhook_url)) {
        ("", _) if is_development(runtime) => {
            CHECK.ok("The token is accepted. Development needs no webhook.")
        }
        ("", _) => CHECK.problem("No webhook is set, so the bot hears nothing.", fix),
        (url, Some(ours)) if url != ours => {
            CHECK.problem(format!("The webhook is {url}, and not {ours}."), fix)
        }
        _ if is_failing => CHECK.problem(
            format!("Telegram's calls to the webhook fail: {}.", cell(&info["last_error_message"])),
            format!("{fix} That mends a 401; for anything else, read the log of the hooks function."),
        ),
        (url, None) => CHECK.warning(
            format!("The webhook is {url}."),
            "Pass --public-url to check that it is this deployment's.",
        ),
        (url, Some(_)) => CHECK.ok(format!("The webhook is {url}.")),
    }
}
