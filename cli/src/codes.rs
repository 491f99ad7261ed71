//! `countersign request` and `countersign verify`.

use runtime::environment::Environment;
use serde_json::json;
use uuid::Uuid;

use crate::deployment::Address;
use crate::outcome::{Outcome, Report};
use crate::terminal;

const DEFAULT_CONTEXT: &str = "signup";

#[derive(clap::Args)]
pub struct Request {
    /// A phone number or an e-mail address.
    target: String,
    /// What the code is for.
    #[arg(long, default_value = DEFAULT_CONTEXT)]
    context: String,
    /// By default sms for a phone, and email for an address.
    #[arg(long, value_parser = ["sms", "whatsapp", "telegram", "voice", "email", "auto"])]
    channel: Option<String>,
    /// The message's language, such as es.
    #[arg(long)]
    locale: Option<String>,
    /// Text to tie the code to.
    #[arg(long)]
    bind: Option<String>,
    #[command(flatten)]
    address: Address,
}

#[derive(clap::Args)]
pub struct Verify {
    /// The challenge's id, or the phone number or address that the code went to.
    challenge: String,
    /// The code in the message.
    code: String,
    /// What the code was for. With a number or an address, signup by default.
    #[arg(long)]
    context: Option<String>,
    /// The text that the code was tied to.
    #[arg(long)]
    bind: Option<String>,
    #[command(flatten)]
    address: Address,
}

impl Request {
    pub async fn run(self, environment: &Environment) -> Outcome {
        let mut deployment = self.address.deployment()?;
        // With Turnstile on, only the backend's key gets a command through.
        if let Some(key) = environment.get("OTP_API_KEY") {
            deployment = deployment.with_key("x-api-key", key)?;
        }
        let body = json!({
            target_field(&self.target): self.target,
            "context": self.context, "channel": self.channel, "locale": self.locale, "bind": self.bind,
        });
        let sent = deployment.post(&["functions", "v1", "otp-request"], body).await?;
        let text =
            terminal::fields(&sent, &["challengeId", "target", "channel", "expiresIn", "resendAvailableAt"])
                + &terminal::fields(&sent["fallback"], &["devOtp", "reason"]);
        Ok(Report::new(text, sent))
    }
}

impl Verify {
    pub async fn run(self) -> Outcome {
        let (field, context) = match Uuid::parse_str(&self.challenge) {
            Ok(_) => ("challengeId", self.context.as_deref()),
            Err(_) => (target_field(&self.challenge), self.context.as_deref().or(Some(DEFAULT_CONTEXT))),
        };
        let body = json!({field: self.challenge, "code": self.code, "context": context, "bind": self.bind});
        let verified = self.address.deployment()?.post(&["functions", "v1", "otp-verify"], body).await?;
        let text = terminal::fields(
            &verified,
            &["verified", "challengeId", "context", "target", "verifiedAt", "proof"],
        );
        Ok(Report::new(text, verified))
    }
}

fn target_field(target: &str) -> &'static str {
    if target.contains('@') { "email" } else { "phone" }
}
