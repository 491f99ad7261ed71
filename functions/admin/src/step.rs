//! One request or attempt, as support sees it.

use rules::Error;
use rules::error::Block;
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
    /// If the adaptive guard refused it, which of its rules did.
    #[serde(skip_serializing_if = "Option::is_none")]
    rule: Option<String>,
    ip: Option<String>,
    user_agent: Option<String>,
}

impl Step {
    /// `None` for what would list a request twice, or a code that was sent as refused. The adaptive guard makes a
    /// record of its own, which names its rule, beside that of the refusal or of the send.
    pub fn of(event: &Event) -> Option<Self> {
        let Event { at, context, result, caller, .. } = event.clone();
        let [unusual, captcha] =
            [Error::Blocked(Block::Unusual), Error::CaptchaRequired].map(|it| it.reason());
        let (result, rule) = match result.strip_prefix("guard_").and_then(|it| it.split_once('_')) {
            Some(("block", rule)) => (unusual, Some(rule)),
            Some(("captcha", rule)) => (captcha, Some(rule)),
            Some(_) => return None,
            None if result == unusual || result == captcha => return None,
            None => (result.as_str(), None),
        };
        Some(Self {
            at: at.rfc3339(),
            context,
            result: result.to_owned(),
            rule: rule.map(str::to_owned),
            ip: caller.ip.map(|ip| ip.to_string()),
            user_agent: caller.user_agent,
        })
    }
}
