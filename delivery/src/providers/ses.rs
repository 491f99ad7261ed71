//! E-mail through Amazon SES, API v2.

use async_trait::async_trait;
use aws_sdk_sesv2::Client;
use aws_sdk_sesv2::types::{Body, Content, Destination, EmailContent, MessageHeader};
use lettre::message::Mailbox;
use rules::history::Failure;
use runtime::{Runtime, StartError};

use super::{AUTO_SUBMITTED, Provider, aws, sender};
use crate::message::Message;

pub struct Ses {
    client: Client,
    from: String,
    /// Where deliveries, bounces and complaints are reported.
    configuration_set: Option<String>,
}

impl Ses {
    /// `None` if no sender is named.
    pub fn new(runtime: &Runtime) -> Result<Option<Self>, StartError> {
        let from = sender(runtime, runtime.settings.providers.ses.from.as_deref(), "ses")?;
        Ok(from.map(|from| Self {
            client: Client::new(&runtime.aws.config("SESV2")),
            from: ascii_header(from),
            configuration_set: runtime.environment.get("OTP_SES_CONFIGURATION_SET").map(str::to_owned),
        }))
    }
}

#[async_trait]
impl Provider for Ses {
    async fn send(&self, message: &Message<'_>) -> Result<String, Failure> {
        let utf8 = |data: &str| Content::builder().data(data).charset("UTF-8").build().ok();
        let body = Body::builder().set_text(utf8(&message.text)).set_html(utf8(&message.html)).build();
        let automatic = MessageHeader::builder().name(AUTO_SUBMITTED.0).value(AUTO_SUBMITTED.1).build();
        let mail = aws_sdk_sesv2::types::Message::builder()
            .set_subject(utf8(&message.subject))
            .body(body)
            .set_headers(automatic.ok().map(|it| vec![it]))
            .build();
        let request = self
            .client
            .send_email()
            .from_email_address(&self.from)
            .set_configuration_set_name(self.configuration_set.clone())
            .destination(Destination::builder().to_addresses(message.target.address()).build())
            .content(EmailContent::builder().simple(mail).build());
        let sent = request.send().await.map_err(|error| aws::failure(&error))?;
        Ok(sent.message_id.unwrap_or_default())
    }
}

/// SES takes only ASCII here, so a name such as "Café" goes as an RFC 2047 word.
fn ascii_header(from: Mailbox) -> String {
    let mut headers = lettre::message::header::Headers::new();
    headers.set(lettre::message::header::From::from(lettre::message::Mailboxes::from(from)));
    headers.to_string().trim_start_matches("From: ").replace("\r\n", "")
}
