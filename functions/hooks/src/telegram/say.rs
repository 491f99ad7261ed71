//! The bot's replies.

use accounts::account::Account;
use minijinja::context;
use rules::Error;
use rules::target::Target;
use runtime::phrases::Phrases;
use serde_json::{Value, json};

use super::update::Incoming;

/// A reply, by the name of its template.
pub struct Say {
    template: &'static str,
    target: String,
    error: Option<Error>,
}

impl Say {
    pub fn words(template: &'static str) -> Self {
        Self { template, target: String::new(), error: None }
    }

    pub fn about(template: &'static str, target: &Target) -> Self {
        Self { target: target.masked().to_owned(), ..Self::words(template) }
    }

    pub fn about_account(template: &'static str, account: &Account) -> Self {
        account.targets().next().map_or(Self::words(template), |target| Self::about(template, target))
    }

    pub fn of_error(error: Error) -> Self {
        let template = match error {
            Error::WrongCode { attempts_remaining: 0 } | Error::MaxAttempts => "too_many_tries",
            Error::WrongCode { .. } => "wrong_code",
            Error::Expired => "expired",
            Error::NotFound | Error::AlreadyUsed => "nothing_pending",
            Error::RateLimit { .. } | Error::Locked { .. } => "rate_limit",
            Error::InvalidToken | Error::NoSuchUser => "link_invalid",
            Error::Unavailable => "our_fault",
            _ => "refused",
        };
        Self { error: Some(error), ..Self::words(template) }
    }

    /// The body of `sendMessage`. It has no `parse_mode`, so a name full of markup stays text.
    pub fn message(&self, phrases: &Phrases, errors: &Phrases, incoming: &Incoming) -> Value {
        let explanation = self.error.as_ref().map(|error| errors.explain(error, incoming.locale));
        let variables = context! { name => incoming.name, target => self.target.as_str(), explanation => explanation.unwrap_or_default() };
        let render = |template| phrases.render(incoming.locale, template, &variables);
        let keyboard = |buttons: Value| json!({"keyboard": [buttons], "resize_keyboard": true, "one_time_keyboard": true});
        let reply_markup = match self.template {
            "welcome" | "link_by_contact" | "not_own_contact" | "not_an_address" => {
                keyboard(json!([{"text": render("button_share"), "request_contact": true}]))
            }
            "link_confirm" | "link_reminder" => {
                keyboard(json!([{"text": render("button_yes")}, {"text": render("button_no")}]))
            }
            _ => json!({"remove_keyboard": true}),
        };
        json!({"chat_id": incoming.user_id, "text": render(self.template), "reply_markup": reply_markup, "link_preview_options": {"is_disabled": true}})
    }
}
