//! How many calls Lambda runs at once in this account and region. All of its functions share that number.

use super::finding::{Check, Finding};
use super::lambda::Lambda;

/// A new account may have 10. The stream's two readers can take 14 for each shard, before any request comes.
const ENOUGH: u32 = 100;

pub async fn examine(lambda: &Lambda) -> Finding {
    let check = Check("concurrency");
    match lambda.unreserved_concurrency().await {
        Err(fault) => check.failed(fault),
        Ok(limit) if limit < ENOUGH => check.warning(
            format!(
                "Lambda runs only {limit} calls at once for all functions, so a burst gets the gateway's 5xx."
            ),
            "In Service Quotas, ask for 1,000 of Lambda's Concurrent executions in this region.",
        ),
        Ok(limit) => check.ok(format!("Lambda runs up to {limit} calls at once.")),
    }
}
