//! What an update from Telegram says.

use accounts::TelegramUser;
use rules::error::TargetProblem;
use rules::target::Target;
use serde_json::Value;

/// A new message from a person, in a private chat. There the chat's id is the person's.
pub struct Incoming<'a> {
    pub update_id: i64,
    pub user_id: i64,
    pub name: &'a str,
    pub locale: &'a str,
    pub content: Content<'a>,
    pub message: &'a Value,
}

pub enum Content<'a> {
    Command {
        name: &'a str,
        argument: &'a str,
    },
    Text(&'a str),
    OwnContact(Result<Target, TargetProblem>),
    /// Anyone can share anyone's card, or an old one of their own.
    OthersContact,
    /// A sticker, a photo and the like.
    Other,
}

impl<'a> Incoming<'a> {
    pub fn user(&self) -> TelegramUser<'a> {
        TelegramUser { id: self.user_id, locale: self.locale }
    }

    /// `None` for edits, groups, bots and every other kind of update.
    pub fn of(update: &'a Value) -> Option<Self> {
        let (message, from) = (&update["message"], &update["message"]["from"]);
        let user_id =
            from["id"].as_i64().filter(|_| message["chat"]["type"] == "private" && from["is_bot"] != true)?;
        let content =
            match (message["text"].as_str().map(str::trim), message["contact"]["phone_number"].as_str()) {
                (Some(text), _) => command(text).unwrap_or(Content::Text(text)),
                // The number may lack its +.
                (_, Some(number)) if is_own_contact(message, user_id) => {
                    Content::OwnContact(Target::phone(&format!("+{}", number.trim_start_matches('+')), None))
                }
                (_, Some(_)) => Content::OthersContact,
                _ => Content::Other,
            };
        let text = |name| from[name].as_str().unwrap_or_default();
        Some(Self {
            update_id: update["update_id"].as_i64()?,
            user_id,
            name: text("first_name"),
            locale: text("language_code"),
            content,
            message,
        })
    }
}

/// A card that is passed on says whose the number was when the card was made, and numbers change hands.
fn is_own_contact(message: &Value, user_id: i64) -> bool {
    let is_passed_on =
        ["forward_origin", "forward_date", "via_bot"].iter().any(|mark| !message[mark].is_null());
    message["contact"]["user_id"] == user_id && !is_passed_on
}

/// Such as `/link@acme_bot token`.
fn command(text: &str) -> Option<Content<'_>> {
    let text = text.strip_prefix('/')?;
    let (name, argument) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    let name = name.split('@').next()?;
    // Phones put a capital at the start of a message.
    let name = ["start", "link", "resend", "cancel"]
        .into_iter()
        .find(|known| known.eq_ignore_ascii_case(name))
        .unwrap_or(name);
    Some(Content::Command { name, argument: argument.trim() })
}
