//! Which use case each message calls for, and what the bot then says.

use accounts::account::Account;
use accounts::chat::Step;
use accounts::link::Link;
use accounts::{Chats, Joined};
use minijinja::context;
use rules::Error;
use rules::code::Code;
use rules::target::Target;
use runtime::phrases::Phrases;
use uuid::Uuid;

use super::say::Say;
use super::update::{Content, Incoming};

pub struct Dialogue<'a> {
    pub chats: &'a Chats,
    pub phrases: &'a Phrases,
    pub incoming: &'a Incoming<'a>,
}

impl Dialogue<'_> {
    pub async fn for_stranger(&self, step: Option<&Step>) -> Result<Option<Say>, Error> {
        let user = self.incoming.user();
        let invalid = |field| move |problem| Error::InvalidTarget { field, problem };
        Ok(Some(match (&self.incoming.content, step) {
            (Content::Other, _) => return Ok(None),
            (Content::Command { name: "link", argument: "" }, _) => {
                self.go_to(Step::LinkByContact, Say::words("link_by_contact")).await?
            }
            (Content::Command { name, argument }, _)
                if *name == "link" || (*name == "start" && Link::read(argument).is_some()) =>
            {
                Say::about_account("link_confirm", &self.chats.offer_link(user, argument).await?)
            }
            (Content::Command { name: "start", .. }, _) => {
                self.go_to(Step::Pending, Say::words("welcome")).await?
            }
            (Content::Command { name: "help", .. }, _) => Say::words("help"),
            (Content::Command { name: "cancel", .. }, Some(_)) => self.end(Say::words("cancelled")).await?,
            (Content::Command { name: "resend", .. }, Some(Step::CodeSent { target, .. })) => {
                self.send_code(target).await?
            }
            (Content::Command { name: "cancel" | "resend", .. }, _) => Say::words("nothing_pending"),

            (Content::OthersContact, _) => Say::words("not_own_contact"),
            (Content::OwnContact(phone), Some(Step::LinkByContact)) => {
                let phone = phone.clone().map_err(invalid("phone"))?;
                Say::about_account("linked", &self.chats.link_by_phone(user, &phone).await?)
            }
            (Content::OwnContact(phone), _) => {
                self.send_code(&phone.clone().map_err(invalid("phone"))?).await?
            }

            (Content::Text(text), Some(Step::ConfirmLink { user_id, link })) => {
                self.confirm_link(text, *user_id, link).await?
            }
            (Content::Text(text), _)
                if text.contains('@')
                    && let Ok(address) = Target::email(text) =>
            {
                self.send_code(&address).await?
            }
            (Content::Text(text), Some(Step::CodeSent { challenge_id, code_length, .. }))
                if let Some(code) = self.code_in(text, *code_length) =>
            {
                match self.chats.check_code(user, *challenge_id, code).await? {
                    (Joined::Registered, target) => Say::about("registered", &target),
                    (Joined::Linked, target) => Say::about("linked", &target),
                }
            }
            (Content::Text(text), None | Some(Step::Pending))
                if self.code_in(text, self.chats.policy()?.code_length).is_some() =>
            {
                Say::words("nothing_pending")
            }

            (_, Some(Step::CodeSent { target, .. })) => Say::about("reminder", target),
            (_, Some(Step::LinkByContact)) => Say::words("link_by_contact"),
            (_, Some(Step::ConfirmLink { .. })) => Say::words("link_reminder"),
            (_, Some(Step::Pending)) => Say::words("not_an_address"),
            (_, None | Some(Step::Verified { .. })) => {
                self.go_to(Step::Pending, Say::words("welcome")).await?
            }
        }))
    }

    /// `None` if the message is the app's to answer.
    pub fn for_registered(&self, account: &Account, step: Option<&Step>) -> Option<Say> {
        match (&self.incoming.content, step) {
            _ if account.disabled => account.check_enabled().err().map(Say::of_error),
            (Content::Command { name: "start" | "link" | "help", .. }, _) => {
                Some(Say::words("already_linked"))
            }
            (Content::Text(text), Some(Step::Verified { code_length })) => {
                self.code_in(text, *code_length).map(|_| Say::words("already_linked"))
            }
            _ => None,
        }
    }

    /// Only text with a code's shape is a guess, so that chatter costs no attempt.
    fn code_in(&self, text: &str, length: usize) -> Option<Code> {
        let alphabet = self.chats.policy().ok()?.alphabet.to_ascii_uppercase();
        let is_allowed = |c: char| c.is_ascii_digit() || alphabet.contains(c.to_ascii_uppercase());
        let fits = |code: &Code| code.reveal().len() == length && code.reveal().chars().all(is_allowed);
        Code::typed("code", text).ok().filter(fits)
    }

    async fn send_code(&self, target: &Target) -> Result<Say, Error> {
        self.chats.send_code(self.incoming.user(), target).await.map(|()| Say::about("code_sent", target))
    }

    async fn confirm_link(&self, text: &str, user_id: Uuid, link: &str) -> Result<Say, Error> {
        // People often leave accents out.
        let plain = |text: &str| {
            text.trim_end_matches(['.', '!', '。', '।']).to_lowercase().replace('í', "i").replace('ã', "a")
        };
        let is = |button| {
            let label = |locale| plain(&self.phrases.render(locale, button, &context! {}));
            [self.incoming.locale, "en"].into_iter().any(|locale| label(locale) == plain(text))
        };
        if is("button_yes") {
            Ok(Say::about_account("linked", &self.chats.link(self.incoming.user(), user_id, link).await?))
        } else if is("button_no") {
            self.end(Say::words("cancelled")).await
        } else {
            Ok(Say::words("link_reminder"))
        }
    }

    async fn go_to(&self, step: Step, say: Say) -> Result<Say, Error> {
        self.chats.go_to(self.incoming.user(), step).await.map(|()| say)
    }

    async fn end(&self, say: Say) -> Result<Say, Error> {
        self.chats.end(self.incoming.user()).await.map(|()| say)
    }
}
