//! End User Messaging's texts, calls and feedback, and the reads that `doctor` makes. It refuses what the API's model does.

use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use uuid::Uuid;

use super::is_signed_for;
use crate::dev::Dev;
use crate::dev::inbox::Letter;

pub const TARGET_PREFIX: &str = "PinpointSMSVoiceV2.";

pub fn call(dev: &Dev, operation: &str, headers: &HeaderMap, body: &[u8]) -> Response {
    let request: Value = serde_json::from_slice(body).unwrap_or_default();
    let answer = match operation {
        _ if !is_signed_for(headers, "sms-voice") => Err(("MissingAuthenticationTokenException", "")),
        "SendTextMessage" => send(dev, &request, "sms", 1600),
        "SendVoiceMessage" if !request["OriginationIdentity"].is_string() => {
            Err(invalid("OriginationIdentity"))
        }
        "SendVoiceMessage" => send(dev, &request, "voice", 6000),
        "PutMessageFeedback"
            if request["MessageId"].is_string() && request["MessageFeedbackStatus"].is_string() =>
        {
            Ok(request)
        }
        "PutMessageFeedback" => Err(invalid("MessageId")),
        "DescribeAccountAttributes" => {
            Ok(json!({"AccountAttributes": [{"Name": "ACCOUNT_TIER", "Value": "PRODUCTION"}]}))
        }
        "DescribeSpendLimits" => {
            let limit =
                |name| json!({"Name": name, "EnforcedLimit": 1000, "MaxLimit": 1000, "Overridden": false});
            Ok(
                json!({"SpendLimits": [limit("TEXT_MESSAGE_MONTHLY_SPEND_LIMIT"), limit("VOICE_MESSAGE_MONTHLY_SPEND_LIMIT")]}),
            )
        }
        _ => Err(("UnknownOperationException", "")),
    };
    let (status, reply) = match answer {
        Ok(reply) => (StatusCode::OK, reply),
        Err((kind, field)) => (StatusCode::BAD_REQUEST, json!({"__type": kind, "Message": field})),
    };
    (status, [(header::CONTENT_TYPE, "application/x-amz-json-1.0")], reply.to_string()).into_response()
}

fn invalid(field: &'static str) -> (&'static str, &'static str) {
    ("ValidationException", field)
}

fn send(
    dev: &Dev,
    request: &Value,
    channel: &'static str,
    longest: usize,
) -> Result<Value, (&'static str, &'static str)> {
    let field = |name| request[name].as_str().unwrap_or_default();
    let (to, body) = (field("DestinationPhoneNumber"), field("MessageBody"));
    let digits = to.strip_prefix('+').unwrap_or(to);
    let text = if field("MessageBodyTextType") == "SSML" { spoken(body) } else { Some(body.to_owned()) };
    let checks = [
        (
            "DestinationPhoneNumber",
            (2..=19).contains(&digits.len()) && digits.bytes().all(|c| c.is_ascii_digit()),
        ),
        ("MessageBody", text.is_some() && !body.trim().is_empty() && body.chars().count() <= longest),
        ("TimeToLive", request["TimeToLive"].as_i64().is_none_or(|seconds| (5..=259_200).contains(&seconds))),
    ];
    if let Some((name, _)) = checks.into_iter().find(|(_, holds)| !holds) {
        return Err(invalid(name));
    }
    let text = text.unwrap_or_default();
    dev.inbox.add(Letter { channel, provider: "aws_sms", to: to.to_owned(), text, ..Letter::default() });
    Ok(json!({"MessageId": Uuid::new_v4()}))
}

/// The words of an SSML document. `None` if it has no `<speak>` round it, or a stray `<` or `&`.
fn spoken(ssml: &str) -> Option<String> {
    let mut pieces = ssml.strip_prefix("<speak>")?.strip_suffix("</speak>")?.split('<');
    let first = pieces.next();
    let words: String = [first]
        .into_iter()
        .chain(pieces.map(|piece| Some(piece.split_once('>')?.1)))
        .collect::<Option<_>>()?;
    let is_escaped =
        words.split('&').skip(1).all(|rest| ["amp;", "lt;", "gt;"].iter().any(|name| rest.starts_with(name)));
    is_escaped.then(|| words.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&"))
}
