//! Webhook events. Each is a job in the transaction that it tells of, so none is lost and none delays a reply.

use rules::challenge::Purpose;
use rules::job::Task;
use runtime::Runtime;
use serde_json::{Value, json};
use store::{Key, Write, jobs};

/// `None` if no webhook is set. `owner` is an item of the target or the account that it tells of.
pub fn event(runtime: &Runtime, owner: &Key, kind: &str, data: Value) -> Option<Write> {
    runtime.settings.webhook.as_ref()?;
    let now = runtime.now();
    let body = json!({"type": kind, "timestamp": now.rfc3339(), "data": data}).to_string();
    Some(jobs::create_about(owner, Task::Webhook { body }, now))
}

/// An event about a challenge. `more` is an object of further fields.
pub(crate) fn about(runtime: &Runtime, kind: &str, purpose: &Purpose, mut more: Value) -> Option<Write> {
    more["challengeId"] = json!(purpose.id);
    more["context"] = json!(purpose.context);
    more["target"] = json!(purpose.target.address());
    let owner = Key::target_state(&purpose.target);
    Some(event(runtime, &owner, kind, more)?.owned_by(&owner, &format!("JOB#{}", purpose.id), runtime.now()))
}

pub(crate) fn undelivered(runtime: &Runtime, purpose: &Purpose, reason: &str) -> Option<Write> {
    about(runtime, "challenge.delivery_failed", purpose, json!({"reason": reason}))
}
