//! One request or attempt, as support sees it.

use rules::history::Event;
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Step {
    at: String,
    context: String,
    /// What came of it, or why it was refused.
    result: String,
    ip: Option<String>,
    user_agent: Option<String>,
}

impl Step {
    pub fn of(event: &Event) -> Self {
        let Event { at, context, result, caller, .. } = event.clone();
        Self {
            at: at.rfc3339(),
            context,
            result,
            ip: caller.ip.map(|ip| ip.to_string()),
            user_agent: caller.user_agent,
        }
    }
}
