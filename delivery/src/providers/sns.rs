//! SMS through Amazon SNS.

use std::collections::HashMap;

use async_trait::async_trait;
use aws_sdk_sns::Client;
use aws_sdk_sns::types::MessageAttributeValue;
use rules::history::Failure;
use runtime::Runtime;

use super::{Provider, aws};
use crate::message::Message;

pub struct Sns {
    client: Client,
    attributes: HashMap<String, MessageAttributeValue>,
}

impl Sns {
    pub fn new(runtime: &Runtime) -> Self {
        let settings = &runtime.settings.providers.sns;
        let attributes = [
            // The default is Promotional, which carriers may delay or drop.
            ("AWS.SNS.SMS.SMSType", Some("Transactional")),
            ("AWS.SNS.SMS.SenderID", settings.sender_id.as_deref()),
            ("AWS.MM.SMS.OriginationNumber", settings.origination_number.as_deref()),
        ];
        let attributes = attributes.into_iter().filter_map(|(name, value)| {
            Some((
                name.to_owned(),
                MessageAttributeValue::builder().data_type("String").string_value(value?).build().ok()?,
            ))
        });
        Self { client: Client::new(&runtime.aws.config("SNS")), attributes: attributes.collect() }
    }
}

#[async_trait]
impl Provider for Sns {
    async fn send(&self, message: &Message<'_>) -> Result<String, Failure> {
        let request = self
            .client
            .publish()
            .phone_number(message.target.address())
            .message(&message.text)
            .set_message_attributes(Some(self.attributes.clone()));
        let sent = request.send().await.map_err(|error| aws::failure(&error))?;
        Ok(sent.message_id.unwrap_or_default())
    }
}
