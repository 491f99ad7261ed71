//! SES's delivery, bounce and complaint events.

use engine::{Receipts, StoreError};
use rules::history::{Failure, FailureKind, Receipt};
use rules::target::Target;
use serde_json::Value;

pub async fn apply(receipts: &Receipts, event: &Value) -> Result<(), StoreError> {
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
