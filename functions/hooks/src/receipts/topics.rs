//! Events from AWS's own services. They come through the stack's SNS topics, which only this account's SES and
//! End User Messaging may publish to and which alone may invoke the function, so IAM vouches for them.

use engine::StoreError;
use runtime::log;
use serde_json::Value;

use super::{ReceiptHooks, aws_sms, ses};

impl ReceiptHooks {
    /// An error makes Lambda bring the event again.
    pub async fn sns_events(&self, request_id: &str, records: &[Value]) -> Result<(), StoreError> {
        let environment = &self.runtime.environment;
        let outcome = |result: &Result<(), StoreError>| if result.is_ok() { "ok" } else { "unavailable" };
        for notification in records.iter().map(|record| &record["Sns"]) {
            let event: Value = serde_json::from_str(notification["Message"].as_str().unwrap_or_default())
                .unwrap_or_default();
            match notification["TopicArn"].as_str() {
                None => {}
                topic if topic == environment.get("OTP_SES_TOPIC") => {
                    log::logged(request_id, "ses event", ses::apply(&self.receipts, &event), outcome).await?
                }
                topic if topic == environment.get("OTP_SMS_TOPIC") => {
                    log::logged(request_id, "sms event", aws_sms::apply(&self.receipts, &event), outcome)
                        .await?
                }
                Some(_) => {}
            }
        }
        Ok(())
    }
}
