//! SNS's `Publish`, to a phone number, and the reads that `doctor` makes.

use std::collections::HashMap;

use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use uuid::Uuid;

use super::{Dev, is_signed_for};
use crate::dev::inbox::Letter;

const MAX_SMS_LENGTH: usize = 1600;

pub fn call(dev: &Dev, headers: &HeaderMap, body: &[u8]) -> Response {
    let form: HashMap<String, String> = serde_urlencoded::from_bytes(body).unwrap_or_default();
    let field = |name: &str| form.get(name).map_or("", String::as_str);
    if !is_signed_for(headers, "sns") {
        return refuse(StatusCode::FORBIDDEN, "MissingAuthenticationToken");
    }
    match field("Action") {
        "Publish" => publish(dev, field("PhoneNumber"), field("Message")),
        action @ "GetSMSSandboxAccountStatus" => answer(action, "<IsInSandbox>false</IsInSandbox>"),
        action @ "GetSMSAttributes" => answer(
            action,
            "<attributes><entry><key>MonthlySpendLimit</key><value>1000</value></entry></attributes>",
        ),
        action @ "ListOriginationNumbers" => answer(
            action,
            "<PhoneNumbers><member><PhoneNumber>+18005550100</PhoneNumber><Status>Active</Status>\
             <Iso2CountryCode>US</Iso2CountryCode><NumberCapabilities><member>SMS</member></NumberCapabilities>\
             </member></PhoneNumbers>",
        ),
        _ => refuse(StatusCode::BAD_REQUEST, "InvalidAction"),
    }
}

fn publish(dev: &Dev, to: &str, text: &str) -> Response {
    let is_e164 = to
        .strip_prefix('+')
        .is_some_and(|digits| (7..=15).contains(&digits.len()) && digits.bytes().all(|c| c.is_ascii_digit()));
    if !is_e164 || !(1..=MAX_SMS_LENGTH).contains(&text.chars().count()) {
        return refuse(StatusCode::BAD_REQUEST, "InvalidParameter");
    }
    dev.inbox.add(Letter {
        channel: "sms",
        provider: "sns",
        to: to.to_owned(),
        text: text.to_owned(),
        ..Letter::default()
    });
    answer("Publish", &format!("<MessageId>{}</MessageId>", Uuid::new_v4()))
}

fn answer(action: &str, result: &str) -> Response {
    xml(StatusCode::OK, &format!("{action}Response"), &format!("<{action}Result>{result}</{action}Result>"))
}

fn refuse(status: StatusCode, code: &str) -> Response {
    xml(status, "ErrorResponse", &format!("<Error><Type>Sender</Type><Code>{code}</Code></Error>"))
}

fn xml(status: StatusCode, root: &str, content: &str) -> Response {
    let document = format!(r#"<{root} xmlns="http://sns.amazonaws.com/doc/2010-03-31/">{content}</{root}>"#);
    (status, [(header::CONTENT_TYPE, "text/xml")], document).into_response()
}
