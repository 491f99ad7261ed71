//! SES's delivery, bounce and complaint events. They come through the stack's own SNS topic, which only
//! this account's SES may publish to and which alone may invoke the function, so IAM vouches for them.

use engine::{Receipts, StoreError};
use rules::history::{Failure, FailureKind, Receipt};
use rules::target::Target;
use runtime::log;
use serde_json::Value;

use super::ReceiptHooks;

impl ReceiptHooks {
    /// An error makes Lambda bring the event again.
    pub async fn sns_events(&self, request_id: &str, records: &[Value]) -> Result<(), StoreError> {
        let topic = self.runtime.environment.get("OTP_SES_TOPIC");
        for notification in records
            .iter()
            .map(|record| &record["Sns"])
            .filter(|sns| topic.is_some() && sns["TopicArn"].as_str() == topic)
        {
            let event: Value = serde_json::from_str(notification["Message"].as_str().unwrap_or_default())
                .unwrap_or_default();
            log::logged(request_id, "ses event", apply(&self.receipts, &event), |result| {
                if result.is_ok() { "ok" } else { "unavailable" }
            })
            .await?;
        }
        Ok(())
    }
}

async fn apply(receipts: &Receipts, event: &Value) -> Result<(), StoreError> {
    let undelivered = |kind, detail| Receipt::Undelivered(Failure::new(kind, detail));
    let (receipt, suppressed) = match event["eventType"].as_str().or(event["notificationType"].as_str()) {
        Some("Delivery") => (Receipt::Delivered, None),
        Some("Bounce") if event["bounce"]["bounceType"] == "Permanent" => {
            (undelivered(FailureKind::BadTarget, "hard bounce"), Some("bounce"))
        }
        Some("Bounce") => (undelivered(FailureKind::Declined, "soft bounce"), None),
        Some("Reject") => (undelivered(FailureKind::Declined, "rejected"), None),
        Some("Complaint") if event["complaint"]["complaintFeedbackType"] != "not-spam" => {
            (Receipt::Complained, Some("complaint"))
        }
        _ => return Ok(()),
    };
    // The address that we sent to, not the one in the report, which the recipient's server wrote.
    let sent_to = event["mail"]["destination"][0].as_str().and_then(|address| Target::email(address).ok());
    if let Some((reason, target)) = suppressed.zip(sent_to) {
        receipts.suppress(&target, reason).await?;
    }
    receipts.record("ses", event["mail"]["messageId"].as_str().unwrap_or_default(), &receipt).await
}
